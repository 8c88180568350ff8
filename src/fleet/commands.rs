//! The commands on shared entries, and what Redis is sent for a batch of them.

use std::sync::Arc;
use std::time::Duration;

use redis::{Cmd, Value};

use super::ledger::Place;
use super::server_time::ServerTime;
use super::shared_entry::place_digits;
use crate::redis::eval_on;
use crate::sync::Monitor;

/// The script takes the time of a lease, and then four arguments for each key, as `Action` has them. It gives the server's
/// time, and the entry that each fetch left, as `TIME` and `MGET` would. In a header, bytes 3 to 22 are
/// the server, 23 to 62 the place, and 63 to 82 the time of the load.
///
/// A full server refuses `SET` only until the script has written. So releases come last, or they would let values in. A server
/// that evicts nothing gets no value once it is four fifths full, but only a header that lasts as long as a lease.
const SCRIPT: &str = "
local time, entries, released, room = call('TIME'), {}, {}
local now = time[1] * 1000 + math.floor(time[2] / 1000)
local function has_room(bytes)
    if not room then
        local memory = redis.pcall('INFO', 'memory')
        local most = type(memory) == 'string' and memory:find('policy:noeviction') and tonumber(memory:match('\\nmaxmemory:(%d+)'))
        room = most and most > 0 and most * 0.8 - memory:match('used_memory:(%d+)') or math.huge
    end
    room = room - bytes
    return room > 0
end
for at, key in ipairs(KEYS) do
    local action, new, bound, refused = unpack(ARGV, 4 * at - 2, 4 * at + 1)
    local old = redis.pcall('GET', key)
    local place = type(old) == 'string' and old:sub(3, 22) == new:sub(3, 22) and old:sub(23, 62)
    if action == 'fetch' then
        local is_usable = place and place >= bound and old:sub(1, 82) ~= refused
        if not is_usable then call('SET', key, new, 'PX', ARGV[1]) end
        entries[#entries + 1] = is_usable and old or new
    elseif action == 'store' then
        local left = new:sub(63, 82) + bound - now
        if not has_room(#key + #new) then new, left = new:sub(1, 82), math.min(left, ARGV[1]) end
        if left > 0 and not (place and place > new:sub(23, 62)) then call('SET', key, new, 'PX', string.format('%d', left)) end
    elseif old == new and action == 'renew' then call('SET', key, new, 'PX', ARGV[1])
    elseif old == new then released[#released + 1] = key end
end
for _, key in ipairs(released) do call('DEL', key) end
return {time, entries}
";

/// It tries each command that `requests` may use.
pub(super) const PROBE: &str = "call('TIME') call('GET', KEYS[1]) call('MGET', KEYS[1]) call('SET', KEYS[1], '', 'PX', 1) call('DEL', KEYS[1])";

pub(super) struct Command {
    pub(super) key: Arc<[u8]>,
    /// A lease, or the entry to store.
    pub(super) entry: Vec<u8>,
    pub(super) action: Action,
}

pub(super) enum Action {
    /// Gives the key's entry, and takes the lease if there is none. If it `expects_invalid`, it also takes the lease in place
    /// of an entry that is stamped before `oldest` or has the `refused` header. The caller must judge any entry that it gets.
    Fetch {
        expects_invalid: bool,
        oldest: Place,
        refused: Vec<u8>,
        reply: Reply,
    },
    /// Stores a value for so many milliseconds from its load, unless the key has an entry with a later stamp.
    Store {
        lifetime: u64,
    },
    RenewLease,
    EndLease,
}

pub(super) struct Answer {
    /// It is the fetch's own lease if that was granted, and empty if the key holds no string.
    pub(super) entry: Vec<u8>,
    pub(super) server_time: ServerTime,
}

/// It is `Some(None)` once it is known that no answer will come.
pub(super) type Reply = Arc<Monitor<Option<Option<Answer>>>>;

/// The Redis commands that carry out a batch in one round trip.
///
/// A script costs the server several times what plain commands do, so it is used only for a batch that needs it.
pub(super) fn requests(batch: &[Command], lease_time: Duration, needs_time: bool) -> Vec<Cmd> {
    let is_plain =
        |command: &Command| matches!(command.action, Action::Fetch { expects_invalid: false, .. });
    match batch.iter().all(is_plain) {
        true => plain_fetches(batch, lease_time, needs_time),
        false => vec![script(batch, lease_time)],
    }
}

/// Takes the lease of each key that has no entry, reads the server's clock if it `needs_time`, and then reads all the keys.
fn plain_fetches(batch: &[Command], lease_time: Duration, needs_time: bool) -> Vec<Cmd> {
    // The capacities only save reallocations. The constants allow for each command's own words.
    let key_bytes: usize = batch.iter().map(|command| command.key.len()).sum();
    let mut get = Cmd::with_capacity(1 + batch.len(), 4 + key_bytes);
    get.arg("MGET");
    let mut requests = Vec::with_capacity(batch.len() + 2);
    for Command { key, entry, .. } in batch {
        let mut set = Cmd::with_capacity(6, key.len() + entry.len() + 32);
        set.arg(("SET", &**key, entry, "NX", "PX", lease_time.as_millis() as u64));
        requests.push(set);
        get.arg(&**key);
    }
    requests.extend(needs_time.then(|| redis::cmd("TIME")));
    requests.push(get);
    requests
}

fn script(batch: &[Command], lease_time: Duration) -> Cmd {
    let mut script = eval_on(SCRIPT, batch.iter().map(|command| &*command.key));
    script.arg(lease_time.as_millis() as u64);
    for Command { entry, action, .. } in batch {
        match action {
            Action::Fetch { oldest, refused, .. } => {
                script.arg(("fetch", entry, place_digits(*oldest), refused))
            }
            Action::Store { lifetime } => script.arg(("store", entry, lifetime, "")),
            Action::RenewLease => script.arg(("renew", entry, "", "")),
            Action::EndLease => script.arg(("release", entry, "", "")),
        };
    }
    script
}

/// The response to `TIME` if that was sent, and the entry of each fetch, from the responses to a batch's `requests`.
pub(super) fn results(mut responses: Vec<Value>) -> (Option<Value>, impl Iterator<Item = Vec<u8>>) {
    // The script's one response is a pair of the time and the entries. Plain fetches always have two responses or more.
    if let [Value::Array(of_script)] = &mut responses[..] {
        responses = std::mem::take(of_script);
    }
    let entries =
        responses.pop().and_then(|entries| entries.into_sequence().ok()).unwrap_or_default();
    let bytes = |entry| if let Value::BulkString(entry) = entry { entry } else { Vec::new() };
    (responses.pop_if(|time| matches!(time, Value::Array(_))), entries.into_iter().map(bytes))
}

/// The replies that the fetches of a batch wait on, in the order of their `results`.
pub(super) fn replies(batch: &[Command]) -> impl Iterator<Item = &Reply> {
    batch.iter().filter_map(|command| {
        if let Action::Fetch { reply, .. } = &command.action { Some(reply) } else { None }
    })
}
