//! The stream of invalidations that `docs/formats.md` specifies.
//!
//! Each entry names the one before it. So a reader knows whether it has missed any, whatever became of the
//! stream meanwhile.

use std::time::Duration;

use super::invalidation::{CacheName, Invalidation, MARKER, Scope};
use super::ledger::Place;
use crate::error::{Error, ErrorKind};
use crate::redis::{Connection, decode_value, eval};
use crate::sync::Mutex;
use crate::value::Value;
use crate::value::encoding::tag;

/// An entry of the first format has one key at most, and names no cache. It is for the one whose name is empty.
const UNNAMED_FORMAT: &[u8] = b"1";
const NAMED_FORMAT: &[u8] = b"2";

/// The most entries that are read at once, and the most invalidations that are sent at once.
pub(super) const BATCH: usize = 1_000;

/// This keeps the size of an entry, and so of a full stream, within bounds.
const KEYS_PER_ENTRY: usize = 32;

/// The script takes the key of a witness and its lifetime, which is 0 for none. Then for each entry it takes a name, a value
/// of the field `order`, a key and a cache. It gives the id of the last. An entry `start` follows no other, and is added
/// only if the stream is empty, or ends with the entry whose id is given in place of its key.
///
/// Each entry trims the stream to 100,000 entries, or to as many of its own size as make 4 MiB. A full server refuses
/// `XADD` unless the script has written already, so it then gets an `XTRIM` first, if the user may send one. Some servers
/// would pass a round number to a command as `1e+5`, so numbers are formatted.
const APPEND: &str = "
local last, after, id = call('XREVRANGE', KEYS[1], '+', '-', 'COUNT', 1)[1], '', ''
if ARGV[4] == 'start' then
    if last and last[1] ~= ARGV[5] then return id end
    ARGV[5] = ''
elseif last then
    after = last[1]
    for at = 1, #last[2], 2 do
        if last[2][at] == 'name' then after = last[2][at + 1] end
    end
end
for at = 3, #ARGV, 4 do
    local kept = math.max(4, math.min(100000, math.floor(4194304 / (#ARGV[at + 2] + 1))))
    local add = {'XADD', KEYS[1], 'MAXLEN', '~', string.format('%d', kept), 'LIMIT', '0', '*', 'format', '2',
        'name', ARGV[at], 'after', after, 'order', ARGV[at + 1], 'key', ARGV[at + 2], 'cache', ARGV[at + 3]}
    id = redis.pcall(unpack(add))
    if type(id) == 'table' then
        if id.err:find('OOM') then
            redis.pcall('XTRIM', KEYS[1], 'MAXLEN', '~', string.format('%d', math.min(kept, 1000)), 'LIMIT', '0')
        end
        id = call(unpack(add))
    end
    after = ARGV[at]
end
if ARGV[2] ~= '0' then redis.pcall('SET', ARGV[1], id, 'PX', ARGV[2]) end
return id
";

/// The script fails as `APPEND` would on a server that takes no writes. It adds nothing, since no entry may have that id.
const TRY_APPEND: &str = "
local function refusal() return redis.pcall('XADD', KEYS[1], '0-0', 'order', '').err end
if refusal():find('OOM') then redis.pcall('XTRIM', KEYS[1], 'MAXLEN', '~', '1000', 'LIMIT', '0') end
if not refusal():find('0%-0') then call('XADD', KEYS[1], '0-0', 'order', '') end
";

/// Gives names that no other entry has: a random prefix, the number of the call that an entry comes from, and a count.
pub(super) struct Author {
    prefix: String,
    named: Mutex<u64>,
}

/// Identifies an entry that has been written.
pub(super) struct Written {
    place: Place,
    name: String,
}

/// A key that holds the id of the last invalidation for as long as shared values live. It shows whether the stream has been
/// rolled back, even to an instance that starts afterwards.
pub(super) struct Witness<'a> {
    pub(super) key: &'a str,
    pub(super) lifetime: Duration,
}

impl Author {
    pub(super) fn new() -> Self {
        let now = (std::process::id(), std::time::SystemTime::now());
        let random = std::hash::BuildHasher::hash_one(&std::hash::RandomState::new(), now);
        Self { prefix: format!("{random:016x}-"), named: Mutex::new(0) }
    }

    /// The number of an entry, if this author wrote it.
    pub(super) fn number_of(&self, entry: &Entry) -> Option<u64> {
        str::from_utf8(entry.name().strip_prefix(self.prefix.as_bytes())?)
            .ok()?
            .split_once('-')?
            .0
            .parse()
            .ok()
    }

    fn next_name(&self, number: u64) -> String {
        let mut named = self.named.lock();
        *named += 1;
        format!("{}{number}-{named}", self.prefix)
    }

    /// Gives the readers of an empty stream a place to be at. If the stream ends with `last`, it makes a gap instead.
    fn start(connection: &mut Connection, last: Option<&Entry>) -> Result<(), Error> {
        let (mut command, last) =
            (eval(APPEND, &connection.redis.key), last.map_or("", |last| &last.id));
        connection.call(command.arg(("", 0, Self::new().next_name(0), "start", last, MARKER)))
    }

    /// There must be at least one invalidation, and each has its number. It gives the last entry.
    pub(super) fn append(
        &self,
        connection: &mut Connection,
        all: &[(&Invalidation, u64)],
        witness: &Witness<'_>,
    ) -> Result<Written, Error> {
        let (mut command, mut name) = (eval(APPEND, &connection.redis.key), String::new());
        command.arg((witness.key, witness.lifetime.as_millis() as u64));
        let share_an_entry = |(one, _): &(&Invalidation, _), (next, _): &(&Invalidation, _)| {
            one.cache == next.cache
                && matches!((&one.scope, &next.scope), (Scope::Key(_), Scope::Key(_)))
        };
        for some in all.chunk_by(share_an_entry).flat_map(|alike| alike.chunks(KEYS_PER_ENTRY)) {
            let Invalidation { cache, scope } = some[0].0;
            let order = match scope {
                Scope::All => "clear",
                Scope::Key(_) => "invalidate",
                Scope::Tag(_) => "tag",
            };
            let mut key = Vec::new();
            if matches!(scope, Scope::Key(_)) {
                key.push(tag::LIST);
                key.extend((some.len() as u64).to_le_bytes());
            }
            some.iter().for_each(|(one, _)| key.extend(one.scope.bytes()));
            name = self.next_name(some[some.len() - 1].1);
            command.arg((&name, order, &key[..], cache.as_str()));
        }
        Ok(Written { place: place_of(&connection.call::<String>(&command)?), name })
    }
}

impl Written {
    /// If the stream has this entry, it has had every one that was written before it on the same connection. It is `None`
    /// if the stream has only later entries, as after trimming.
    pub(super) fn is_in_stream(&self, connection: &mut Connection) -> Result<Option<bool>, Error> {
        Ok(match read_back(connection, self.place, 1)?.pop() {
            Some(entry) => Some(entry.name() == self.name.as_bytes()),
            None => last(connection)?.is_none().then_some(false),
        })
    }
}

/// The last entry. An empty stream gets one, since a reader at no entry could not tell if others came and went.
pub(super) fn end(connection: &mut Connection) -> Result<Entry, Error> {
    if let Some(last) = last(connection)? {
        return Ok(last);
    }
    Author::start(connection, None)?;
    last(connection)?.ok_or_else(|| {
        let message = "the stream was gone as soon as it was made; give Redis more memory, and a `volatile-*` policy";
        Error::new(ErrorKind::Io, message).in_layer(connection.redis.origin())
    })
}

/// Whether the stream has been rolled back to before an entry that it had, as by restoring a dump. If so, it gets a gap,
/// unless it has one already. That keeps instances which start later from trusting what came before.
pub(super) fn mark_if_lost(connection: &mut Connection, known: Place) -> Result<bool, Error> {
    if read_back(connection, known, 1)?.pop().is_none_or(|entry| entry.place() == known) {
        return Ok(false);
    }
    // Each attempt fails only if another entry has just been added.
    for _ in 0..8 {
        let latest = read_back(connection, Place { milliseconds: u64::MAX, sequence: 0 }, BATCH)?;
        if latest
            .iter()
            .any(|entry| entry.place() > known && entry.field("order") == Some(b"start"))
        {
            break;
        }
        Author::start(connection, latest.first())?;
    }
    Ok(true)
}

pub(super) fn place_of(id: &str) -> Place {
    let (time, sequence) = id.split_once('-').unwrap_or_default();
    Place { milliseconds: time.parse().unwrap_or(0), sequence: sequence.parse().unwrap_or(0) }
}

/// What an entry tells one cache to remove.
pub(super) enum Removal<'e> {
    All,
    Keys(&'e [Value]),
    Tag(&'e str),
}

/// One entry of the stream, and so a place in it.
#[derive(Default)]
pub(super) struct Entry {
    id: String,
    fields: Vec<Vec<u8>>,
}

impl Entry {
    fn field(&self, name: &str) -> Option<&[u8]> {
        self.fields
            .chunks_exact(2)
            .rfind(|pair| pair[0] == name.as_bytes())
            .map(|pair| &pair[1][..])
    }

    pub(super) fn name(&self) -> &[u8] {
        self.field("name").unwrap_or(self.id.as_bytes())
    }

    /// The cache that it is for. It is `None` unless this is the very next entry after `previous`, in a known format.
    pub(super) fn cache_after(&self, previous: &Self) -> Option<CacheName> {
        match self.field("format").filter(|_| self.field("after") == Some(previous.name()))? {
            UNNAMED_FORMAT => Some("".into()),
            NAMED_FORMAT => Some(str::from_utf8(self.field("cache")?).ok()?.into()),
            _ => None,
        }
    }

    /// Gives `apply` what it tells its cache to remove, which is everything if that cannot be read.
    pub(super) fn with_removal(&self, apply: impl FnOnce(Removal<'_>)) {
        let key = self.field("key");
        match self.field("order") {
            Some(b"invalidate") => {
                match (self.field("format"), key.and_then(|key| decode_value(key).ok())) {
                    (Some(UNNAMED_FORMAT), Some(key)) => apply(Removal::Keys(&[key])),
                    (_, Some(Value::List(keys))) => apply(Removal::Keys(&keys)),
                    _ => apply(Removal::All),
                }
            }
            Some(b"tag") => apply(
                key.and_then(|tag| str::from_utf8(tag).ok()).map_or(Removal::All, Removal::Tag),
            ),
            _ => apply(Removal::All),
        }
    }

    /// Whether reading on from `other` would come to it, or it is that entry.
    pub(super) fn is_reached_from(&self, other: &Self) -> bool {
        self.place() > other.place() || self.name() == other.name()
    }

    /// How many keys, tags or clears it has.
    pub(super) fn count(&self) -> usize {
        let is_list = self.field("format") == Some(NAMED_FORMAT)
            && self.field("order") == Some(b"invalidate");
        let length =
            self.field("key").filter(|_| is_list).and_then(|key| key.get(1..)?.first_chunk());
        length.map_or(1, |length| u64::from_le_bytes(*length).min(KEYS_PER_ENTRY as u64) as usize)
    }

    pub(super) fn place(&self) -> Place {
        place_of(&self.id)
    }

    /// `XREAD` nests its entries deeper than `XREVRANGE` does.
    fn collect(reply: redis::Value, entries: &mut Vec<Self>) {
        use redis::Value::{Array, BulkString};
        let Array(mut items) = reply else { return };
        match &mut items[..] {
            [BulkString(id), Array(fields)] if matches!(fields.first(), Some(BulkString(_))) => {
                let bytes = |field| if let BulkString(bytes) = field { bytes } else { Vec::new() };
                let fields = fields.drain(..).map(bytes).collect();
                entries.push(Self { id: String::from_utf8_lossy(id).into_owned(), fields });
            }
            _ => items.into_iter().for_each(|item| Self::collect(item, entries)),
        }
    }
}

fn entries(connection: &mut Connection, command: &redis::Cmd) -> Result<Vec<Entry>, Error> {
    let mut entries = Vec::new();
    Entry::collect(connection.call(command)?, &mut entries);
    Ok(entries)
}

/// The next batch after `place`. It is empty if none comes within `wait`.
pub(super) fn read(
    connection: &mut Connection,
    place: &Entry,
    wait: Duration,
) -> Result<Vec<Entry>, Error> {
    let mut command = redis::cmd("XREAD");
    command.arg((
        "COUNT",
        BATCH,
        "BLOCK",
        wait.as_millis() as u64,
        "STREAMS",
        &connection.redis.key,
        &place.id,
    ));
    entries(connection, &command)
}

/// So many of the entries up to and including `last`, the latest first.
pub(super) fn read_back(
    connection: &mut Connection,
    last: Place,
    count: usize,
) -> Result<Vec<Entry>, Error> {
    let mut command = redis::cmd("XREVRANGE");
    command.arg((
        &connection.redis.key,
        format!("{}-{}", last.milliseconds, last.sequence),
        "-",
        "COUNT",
        count,
    ));
    entries(connection, &command)
}

pub(super) fn last(connection: &mut Connection) -> Result<Option<Entry>, Error> {
    let mut command = redis::cmd("XREVRANGE");
    command.arg((&connection.redis.key, "+", "-", "COUNT", 1));
    Ok(entries(connection, &command)?.pop())
}

/// The reason why the server would refuse every instance's invalidations, if it would.
pub(super) fn refusal_of_writes(connection: &mut Connection) -> Result<Option<Error>, Error> {
    match connection.call::<()>(&eval(TRY_APPEND, &connection.redis.key)) {
        Ok(()) => Ok(None),
        // After a time-out the answer may still come, and would be taken for that of the next command.
        Err(error) if error.kind() == ErrorKind::Io => Err(error),
        Err(refusal) => Ok(connection
            .refuses_writes()
            .then(|| refusal.adding("other instances cannot send their invalidations"))),
    }
}
