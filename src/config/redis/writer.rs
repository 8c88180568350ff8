//! `RedisWriter`: stores and announces a version in one step.

use super::connection::Connection;
use super::{Redis, entry};
use crate::config::{Error, ErrorKind};
use crate::value::Dict;

/// Redis runs a script as one step but cannot undo it. So the announcement goes first: if the write
/// then fails, followers read the old entry again, which does no harm.
const STORE: &str = "
local format, expected, data = ARGV[1], ARGV[2], ARGV[3]
local stored = redis.call('HMGET', KEYS[1], 'format', 'version')
if stored[1] ~= format and redis.call('EXISTS', KEYS[1]) == 1 then
    return {'format', stored[1] or ''}
end
local version = string.match(stored[2] or '', '^[1-9]%d*$') or '0'
if expected ~= '' and expected ~= version then
    return {'conflict', version}
end
version = string.format('%.0f', version + 1)
redis.call('PUBLISH', KEYS[1], version)
redis.call('HSET', KEYS[1], 'format', format, 'version', version, 'data', data)
return {'stored', version}
";

/// Stores the settings that a fleet follows. Versions start at 1 and rise by one.
///
/// A write that fails with [`ErrorKind::Io`] may still have been stored: read to find out.
///
/// ```no_run
/// use frostmap::{config::Redis, dict};
///
/// let mut writer = Redis::new("redis://config.example", "app:settings")?.writer();
/// writer.write(&dict! { "rate" => 10 })?;
///
/// // This edit fails, instead of undoing another operator's, if one came between.
/// let (version, settings) = writer.read()?.unwrap_or_default();
/// writer.write_if(version, &settings.merge_deep(&dict! { "rate" => 20 }))?;
/// # Ok::<(), frostmap::config::Error>(())
/// ```
pub struct RedisWriter {
    redis: Redis,
    connection: Option<Connection>,
}

impl RedisWriter {
    pub(super) fn new(redis: Redis) -> Self {
        Self { redis, connection: None }
    }

    /// The stored version and settings, if there are any. See [`RedisWriter`] for an example.
    ///
    /// # Errors
    /// If Redis cannot be reached, or the entry is invalid.
    pub fn read(&mut self) -> Result<Option<(u64, Dict)>, Error> {
        self.with_connection(entry::read)
    }

    /// Stores and announces `settings`, and returns their version. See [`RedisWriter`] for an example.
    ///
    /// # Errors
    /// If Redis cannot be reached, the key holds data of another format, or the settings pass the
    /// limits of 64 MiB and 128 levels.
    pub fn write(&mut self, settings: &Dict) -> Result<u64, Error> {
        self.store(None, settings)
    }

    /// Like [`write`](Self::write), only if the stored version is `expected`, where 0 means that
    /// there is none. See [`RedisWriter`] for an example.
    ///
    /// # Errors
    /// Also [`ErrorKind::Conflict`], if another version is stored.
    pub fn write_if(&mut self, expected: u64, settings: &Dict) -> Result<u64, Error> {
        self.store(Some(expected), settings)
    }

    fn store(&mut self, expected: Option<u64>, settings: &Dict) -> Result<u64, Error> {
        let origin = self.redis.origin();
        let data = entry::encode(settings).map_err(|error| error.in_layer(origin.clone()))?;
        let expected = expected.map(|version| version.to_string()).unwrap_or_default();
        let mut command = redis::cmd("EVAL");
        command.arg(STORE).arg(1).arg(&self.redis.key).arg(entry::FORMAT).arg(&expected).arg(data);
        let (outcome, found): (String, Vec<u8>) =
            self.with_connection(|connection| connection.call(&command))?;
        let error = match (&*outcome, entry::number(&found)) {
            ("stored", Some(version)) => return Ok(version),
            ("conflict", Some(version)) => Error::new(
                ErrorKind::Conflict,
                format_args!(
                    "expected version {expected}, but version {version} is stored; read it and try again"
                ),
            ),
            (_, format) => entry::unknown_format(format),
        };
        Err(error.in_layer(origin))
    }

    /// A write cannot safely be repeated, so a kept connection is tried before it is trusted with one.
    fn with_connection<R>(
        &mut self,
        work: impl FnOnce(&mut Connection) -> Result<R, Error>,
    ) -> Result<R, Error> {
        let kept = self.connection.take_if(|kept| kept.call::<()>(&redis::cmd("PING")).is_ok());
        self.connection = None;
        let mut connection = kept.map_or_else(|| Connection::open(&self.redis), Ok)?;
        let result = work(&mut connection)?;
        self.connection = Some(connection);
        Ok(result)
    }
}

impl std::fmt::Debug for RedisWriter {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("RedisWriter").field(&self.redis).finish()
    }
}
