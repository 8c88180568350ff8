//! The stream of invalidations that `docs/formats.md` specifies.
//!
//! Each entry names the one before it. So a reader knows whether it has missed any, whatever became of the
//! stream meanwhile.

use std::borrow::Borrow;
use std::time::Duration;

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::config::Error;
use crate::config::redis::connection::Connection;
use crate::config::redis::{entry, script};
use crate::value::Value;
use crate::value::encoding::{self, Form};

const FORMAT: &str = "1";
/// Redis trims the stream to about this many entries, and never to fewer.
const KEPT: usize = 100_000;
pub(super) const BATCH: usize = 1_000;

/// Takes the format, the cap, and a name, an order and a key for each entry. The order `start` is given only to
/// an empty stream.
const APPEND: &str = "
local last, after = call('XREVRANGE', KEYS[1], '+', '-', 'COUNT', 1)[1], ''
if last then
    if ARGV[4] == 'start' then return 0 end
    after = last[1]
    for at = 1, #last[2], 2 do
        if last[2][at] == 'name' then after = last[2][at + 1] end
    end
end
for at = 3, #ARGV, 3 do
    call('XADD', KEYS[1], 'MAXLEN', '~', ARGV[2], '*',
        'format', ARGV[1], 'name', ARGV[at], 'after', after, 'order', ARGV[at + 1], 'key', ARGV[at + 2])
    after = ARGV[at]
end
return 0
";

pub(super) enum Order {
    /// Gives readers of a new stream a place to be at.
    Start,
    Clear,
    Invalidate(Vec<u8>),
}

impl Order {
    /// `None` for a key that would not be read back as itself.
    pub(super) fn to_invalidate<K, Q>(key: &Q) -> Option<Self>
    where
        K: Serialize + DeserializeOwned + Borrow<Q>,
        Q: Serialize + Eq + ?Sized,
    {
        let mut bytes = Vec::new();
        encoding::write_value(&mut bytes, &Value::from_serialize(key).ok()?, Form::Exact);
        (decode::<K>(&bytes)?.borrow() == key).then_some(Self::Invalidate(bytes))
    }
}

/// A key that is read only by dropping or converting a part of it was written for another type.
pub(super) fn decode<K: Serialize + DeserializeOwned>(bytes: &[u8]) -> Option<K> {
    let value = entry::decode_value(bytes).ok()?;
    value.extract().ok().filter(|key| Value::from_serialize(key).is_ok_and(|again| again == value))
}

/// Gives names that no other entry has.
pub(super) struct Author {
    pub(super) prefix: String,
    written: u64,
}

impl Author {
    pub(super) fn new() -> Self {
        let now = (std::process::id(), std::time::SystemTime::now());
        let random = std::hash::BuildHasher::hash_one(&std::hash::RandomState::new(), now);
        Self { prefix: format!("{random:016x}-"), written: 0 }
    }

    pub(super) fn append<'o>(
        &mut self,
        connection: &mut Connection,
        orders: impl IntoIterator<Item = &'o Order>,
    ) -> Result<(), Error> {
        let mut command = script::eval(APPEND, &connection.redis.key);
        command.arg(FORMAT).arg(KEPT);
        for order in orders {
            self.written += 1;
            command.arg(format!("{}{}", self.prefix, self.written)).arg(match order {
                Order::Start => ("start", &[][..]),
                Order::Clear => ("clear", &[][..]),
                Order::Invalidate(key) => ("invalidate", &key[..]),
            });
        }
        connection.call(&command)
    }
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

    /// What it says, if it is the very next entry after `previous` and can be understood.
    pub(super) fn order_after(&self, previous: &Self) -> Option<Order> {
        if self.field("format")? != FORMAT.as_bytes() || self.field("after")? != previous.name() {
            return None;
        }
        match self.field("order")? {
            b"clear" => Some(Order::Clear),
            b"invalidate" => Some(Order::Invalidate(self.field("key")?.to_vec())),
            _ => None,
        }
    }

    /// Whether reading on from `place` would come to it, or it is that place.
    pub(super) fn is_reached_from(&self, place: &Self) -> bool {
        let number =
            |entry: &Self| Vec::from_iter(entry.id.split('-').map(|part| part.parse::<u64>().ok()));
        number(self) > number(place) || self.name() == place.name()
    }

    /// Replies nest their entries differently in the two protocols.
    fn collect(reply: redis::Value, entries: &mut Vec<Self>) {
        use redis::Value::{Array, BulkString, Map};
        match reply {
            Array(mut items) => match &mut items[..] {
                [BulkString(id), Array(fields)]
                    if matches!(fields.first(), Some(BulkString(_))) =>
                {
                    let bytes =
                        |field| if let BulkString(bytes) = field { bytes } else { Vec::new() };
                    let fields = fields.drain(..).map(bytes).collect();
                    entries.push(Self { id: String::from_utf8_lossy(id).into_owned(), fields });
                }
                _ => items.into_iter().for_each(|item| Self::collect(item, entries)),
            },
            Map(streams) => {
                streams.into_iter().for_each(|(_, stream)| Self::collect(stream, entries))
            }
            _ => {}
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

/// It differs after a restart, a promotion or a replica's full copy, any of which may lose the latest entries
/// and leave no trace in the stream.
pub(super) fn history_id(connection: &mut Connection) -> Result<String, Error> {
    let info: String = connection.call(&redis::cmd("INFO"))?;
    Ok(info
        .lines()
        .filter(|line| line.starts_with("run_id:") || line.starts_with("master_replid:"))
        .collect())
}
