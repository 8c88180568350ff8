//! The stream of invalidations that `docs/formats.md` specifies.
//!
//! Each entry names the one before it. So a reader knows whether it has missed any, whatever became of the
//! stream meanwhile.

use std::time::Duration;

use super::invalidation::{CacheName, Invalidation, Scope};
use super::ledger::Place;
use crate::error::Error;
use crate::redis::{Connection, decode_value, eval};
use crate::sync::Mutex;
use crate::value::Value;
use crate::value::encoding::tag;

/// An entry of the first format is for the cache without a name, and has one key at most.
const UNNAMED_FORMAT: &[u8] = b"1";
const NAMED_FORMAT: &[u8] = b"2";

/// The most entries that are read at once, and the most invalidations that are sent at once.
pub(super) const BATCH: usize = 1_000;

/// This keeps the size of an entry, and so of a full stream, within bounds.
const KEYS_PER_ENTRY: usize = 32;

/// For each entry, the script takes a format, a name, a value of the field `order`, a key and a cache. It gives the id
/// of the last. The entry `start` is added only to an empty stream.
///
/// Each entry trims the stream to 100,000 entries, or to as many of its own size as make 4 MiB. A full server refuses
/// `XADD` unless the script has written already, so it then gets an `XTRIM` first, if the user may send one.
const APPEND: &str = "
local last, after, id = call('XREVRANGE', KEYS[1], '+', '-', 'COUNT', 1)[1], '', ''
if last then
    if ARGV[3] == 'start' then return id end
    after = last[1]
    for at = 1, #last[2], 2 do
        if last[2][at] == 'name' then after = last[2][at + 1] end
    end
end
for at = 1, #ARGV, 5 do
    local kept = math.max(4, math.min(100000, math.floor(4194304 / (#ARGV[at + 3] + 1))))
    local add = {'XADD', KEYS[1], 'MAXLEN', '~', kept, '*', 'format', ARGV[at], 'name', ARGV[at + 1],
        'after', after, 'order', ARGV[at + 2], 'key', ARGV[at + 3]}
    if ARGV[at] ~= '1' then add[17], add[18] = 'cache', ARGV[at + 4] end
    id = redis.pcall(unpack(add))
    if type(id) == 'table' then
        if id.err:find('OOM') then redis.pcall('XTRIM', KEYS[1], 'MAXLEN', '~', math.min(kept, 1000)) end
        id = call(unpack(add))
    end
    after = ARGV[at + 1]
end
return id
";

/// The script fails as `APPEND` would on a server that takes no writes. It adds nothing, since no entry may have that id.
const TRY_APPEND: &str = "
local function refusal() return redis.pcall('XADD', KEYS[1], '0-0', 'order', '').err end
if refusal():find('OOM') then redis.pcall('XTRIM', KEYS[1], 'MAXLEN', '~', 1000) end
if not refusal():find('0%-0') then call('XADD', KEYS[1], '0-0', 'order', '') end
";

/// Gives names that no other entry has: a random prefix, and then a count.
pub(super) struct Author {
    prefix: String,
    named: Mutex<u64>,
}

/// Identifies an entry that has been written.
pub(super) struct Written {
    id: String,
    name: String,
}

impl Author {
    pub(super) fn new() -> Self {
        let now = (std::process::id(), std::time::SystemTime::now());
        let random = std::hash::BuildHasher::hash_one(&std::hash::RandomState::new(), now);
        Self { prefix: format!("{random:016x}-"), named: Mutex::new(0) }
    }

    /// An entry with a higher number than this will be written after this call.
    pub(super) fn last_number(&self) -> u64 {
        *self.named.lock()
    }

    /// The number of an entry, if this author wrote it.
    pub(super) fn number_of(&self, entry: &Entry) -> Option<u64> {
        str::from_utf8(entry.name().strip_prefix(self.prefix.as_bytes())?).ok()?.parse().ok()
    }

    fn next_name(&self) -> String {
        let mut named = self.named.lock();
        *named += 1;
        format!("{}{named}", self.prefix)
    }

    /// Gives the readers of an empty stream a place to be at.
    pub(super) fn start(&self, connection: &mut Connection) -> Result<(), Error> {
        let mut command = eval(APPEND, &connection.redis.key);
        connection.call(command.arg((UNNAMED_FORMAT, self.next_name(), "start", "", "")))
    }

    /// There must be at least one. It gives the last entry.
    pub(super) fn append(
        &self,
        connection: &mut Connection,
        all: &[&Invalidation],
    ) -> Result<Written, Error> {
        let (mut command, mut name) = (eval(APPEND, &connection.redis.key), String::new());
        let share_an_entry = |one: &&Invalidation, next: &&Invalidation| {
            one.cache.is_some()
                && one.cache == next.cache
                && matches!((&one.scope, &next.scope), (Scope::Key(_), Scope::Key(_)))
        };
        for some in all.chunk_by(share_an_entry).flat_map(|alike| alike.chunks(KEYS_PER_ENTRY)) {
            let Invalidation { cache, scope } = some[0];
            let order = match scope {
                Scope::All => "clear",
                Scope::Key(_) => "invalidate",
                Scope::Tag(_) => "tag",
            };
            let mut key = Vec::new();
            if cache.is_some() && matches!(scope, Scope::Key(_)) {
                key.push(tag::LIST);
                key.extend((some.len() as u64).to_le_bytes());
            }
            some.iter().for_each(|one| key.extend(one.scope.bytes()));
            name = self.next_name();
            let format = if cache.is_some() { NAMED_FORMAT } else { UNNAMED_FORMAT };
            command.arg((format, &name, order, &key[..], cache.as_deref().unwrap_or_default()));
        }
        Ok(Written { id: connection.call(&command)?, name })
    }
}

impl Written {
    /// If the stream has this entry, it has every one that was written before it on the same connection.
    pub(super) fn is_in_stream(&self, connection: &mut Connection) -> Result<bool, Error> {
        let mut command = redis::cmd("XREVRANGE");
        command.arg((&connection.redis.key, &self.id, &self.id));
        Ok(entries(connection, &command)?.iter().any(|entry| entry.name() == self.name.as_bytes()))
    }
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
            UNNAMED_FORMAT => Some(None),
            NAMED_FORMAT => Some(Some(str::from_utf8(self.field("cache")?).ok()?.into())),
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
        let (time, sequence) = self.id.split_once('-').unwrap_or_default();
        Place { milliseconds: time.parse().unwrap_or(0), sequence: sequence.parse().unwrap_or(0) }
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

/// A batch of the entries up to and including `last`, the latest first.
pub(super) fn read_back(connection: &mut Connection, last: Place) -> Result<Vec<Entry>, Error> {
    let mut command = redis::cmd("XREVRANGE");
    command.arg((
        &connection.redis.key,
        format!("{}-{}", last.milliseconds, last.sequence),
        "-",
        "COUNT",
        BATCH,
    ));
    entries(connection, &command)
}

pub(super) fn last(connection: &mut Connection) -> Result<Option<Entry>, Error> {
    let mut command = redis::cmd("XREVRANGE");
    command.arg((&connection.redis.key, "+", "-", "COUNT", 1));
    Ok(entries(connection, &command)?.pop())
}

/// The reason why the server would refuse every instance's invalidations, if it would.
pub(super) fn refusal_of_writes(connection: &mut Connection) -> Option<Error> {
    let refusal = connection.call::<()>(&eval(TRY_APPEND, &connection.redis.key)).err()?;
    connection
        .refuses_writes()
        .then(|| refusal.adding("other instances cannot send their invalidations"))
}
