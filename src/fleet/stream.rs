//! The stream of invalidations that `docs/formats.md` specifies.
//!
//! Each entry names the one before it. So a reader knows whether it has missed any, whatever became of the
//! stream meanwhile.

use std::time::Duration;

use super::invalidation::{CacheName, Invalidation, Scope};
use crate::redis::{Connection, decode_value, eval};
use crate::error::Error;
use crate::value::Value;
use crate::value::encoding::tag;

/// An entry of the first format is for the cache without a name, and has one key at most.
const UNNAMED_FORMAT: &[u8] = b"1";
const NAMED_FORMAT: &[u8] = b"2";

/// Redis trims the stream to about this many entries, and never to fewer.
const KEPT: usize = 100_000;

/// The most entries that are read at once, and the most invalidations that are sent at once.
pub(super) const BATCH: usize = 1_000;

/// This keeps the size of an entry, and so of a full stream, within bounds.
const KEYS_PER_ENTRY: usize = 32;

/// The script takes the cap, and for each entry a format, a name, a value of the field `order`, a key and a cache. It
/// gives the id of the last. The entry `start` is added only to an empty stream.
const APPEND: &str = "
local last, after, id = call('XREVRANGE', KEYS[1], '+', '-', 'COUNT', 1)[1], '', ''
if last then
    if ARGV[4] == 'start' then return id end
    after = last[1]
    for at = 1, #last[2], 2 do
        if last[2][at] == 'name' then after = last[2][at + 1] end
    end
end
for at = 2, #ARGV, 5 do
    local cache = ARGV[at] == '1' and {} or {'cache', ARGV[at + 4]}
    id = call('XADD', KEYS[1], 'MAXLEN', '~', ARGV[1], '*', 'format', ARGV[at], 'name', ARGV[at + 1],
        'after', after, 'order', ARGV[at + 2], 'key', ARGV[at + 3], unpack(cache))
    after = ARGV[at + 1]
end
return id
";

/// Gives names that no other entry has.
pub(super) struct Author {
    pub(super) prefix: String,
    written: u64,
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
        Self { prefix: format!("{random:016x}-"), written: 0 }
    }

    fn next_name(&mut self) -> String {
        self.written += 1;
        format!("{}{}", self.prefix, self.written)
    }

    /// Gives the readers of an empty stream a place to be at.
    pub(super) fn start(&mut self, connection: &mut Connection) -> Result<(), Error> {
        let mut command = eval(APPEND, &connection.redis.key);
        connection.call(command.arg((KEPT, UNNAMED_FORMAT, self.next_name(), "start", "", "")))
    }

    /// There must be at least one. It gives the last entry.
    pub(super) fn append(
        &mut self,
        connection: &mut Connection,
        all: &[&Invalidation],
    ) -> Result<Written, Error> {
        let (mut command, mut name) = (eval(APPEND, &connection.redis.key), String::new());
        command.arg(KEPT);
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

    /// Whether reading on from `place` would come to it, or it is that place.
    pub(super) fn is_reached_from(&self, place: &Self) -> bool {
        let number =
            |entry: &Self| Vec::from_iter(entry.id.split('-').map(|part| part.parse::<u64>().ok()));
        number(self) > number(place) || self.name() == place.name()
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

pub(super) fn last(connection: &mut Connection) -> Result<Option<Entry>, Error> {
    let mut command = redis::cmd("XREVRANGE");
    command.arg((&connection.redis.key, "+", "-", "COUNT", 1));
    Ok(entries(connection, &command)?.pop())
}
