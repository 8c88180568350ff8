//! `RedisWriter`: stores and announces a version in one step.

use std::time::Duration;

use super::entry;
use crate::config::{Error, ErrorKind};
use crate::redis::{Connection, Redis, eval};
use crate::value::Dict;

/// An endpoint may have moved to another server while the old one stays up, and only a new connection shows that.
const LONGEST_KEPT: Duration = Duration::from_secs(1);

/// Redis runs a script as one step but cannot undo it. So the announcement goes first: if the write
/// then fails, followers read the old entry again, which does no harm.
const STORE: &str = "
local format, expected, seen, data = ARGV[1], ARGV[2], ARGV[3], ARGV[4]
local stored = call('HMGET', KEYS[1], 'format', 'version', 'data')
if stored[1] ~= format and call('EXISTS', KEYS[1]) == 1 then
    return {'format', stored[1] or ''}
end
local version = string.match(stored[2] or '', '^[1-9]%d*$') or '0'
if expected ~= '' and expected ~= version then
    return {'conflict', version}
end
if seen ~= '' and seen ~= stored[3] then
    return {'other', version}
end
version = string.format('%.0f', version + 1)
call('PUBLISH', KEYS[1], version)
call('HSET', KEYS[1], 'format', format, 'version', version, 'data', data)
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
    /// The version that it last read or wrote, and its data.
    seen: Option<(u64, Vec<u8>)>,
}

impl Redis {
    /// A writer for this key. It connects when it is first used. See [`RedisWriter`] for an example.
    pub fn writer(&self) -> RedisWriter {
        RedisWriter { redis: self.clone(), connection: None, seen: None }
    }
}

impl RedisWriter {
    /// The stored version and settings, if there are any. See [`RedisWriter`] for an example.
    ///
    /// # Errors
    /// If Redis cannot be reached, or the entry is invalid.
    pub fn read(&mut self) -> Result<Option<(u64, Dict)>, Error> {
        let stored = self.with_connection(entry::read)?;
        Ok(stored.map(|stored| {
            self.seen = Some((stored.version, stored.data));
            (stored.version, stored.settings)
        }))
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
    /// Also [`ErrorKind::Conflict`], if another version is stored. A server that lost data can give one number
    /// to two versions, so if this writer last saw that number, the settings must be those that it saw.
    pub fn write_if(&mut self, expected: u64, settings: &Dict) -> Result<u64, Error> {
        self.store(Some(expected), settings)
    }

    fn store(&mut self, expected: Option<u64>, settings: &Dict) -> Result<u64, Error> {
        let origin = self.redis.origin();
        let data = entry::encode(settings).map_err(|error| error.in_layer(origin.clone()))?;
        let seen = self.seen.as_ref().filter(|(version, _)| Some(*version) == expected);
        let seen = seen.map_or(&[][..], |(_, data)| data);
        let expected = expected.map(|version| version.to_string()).unwrap_or_default();
        let mut command = eval(STORE, &self.redis.key);
        command.arg(entry::FORMAT).arg(&expected).arg(seen).arg(&data);
        let (outcome, found): (String, Vec<u8>) =
            self.with_connection(|connection| connection.call(&command))?;
        let error = match (&*outcome, entry::number(&found)) {
            ("stored", Some(version)) => {
                self.seen = Some((version, data));
                return Ok(version);
            }
            ("other", _) => Error::new(
                ErrorKind::Conflict,
                format_args!(
                    "version {expected} is no longer what was read, so Redis lost data; read it and try again"
                ),
            ),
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

    /// A write cannot safely be repeated, so a kept connection is tried before it is trusted with one. Only a write that
    /// a replica has refused is sent again.
    fn with_connection<R>(
        &mut self,
        work: impl Fn(&mut Connection) -> Result<R, Error>,
    ) -> Result<R, Error> {
        let is_old = |kept: &Connection| kept.age() >= LONGEST_KEPT.min(self.redis.recheck);
        let fresh =
            self.connection.as_ref().is_some_and(is_old).then(|| Connection::open(&self.redis));
        let kept = self.connection.take().filter(|_| !matches!(fresh, Some(Ok(_))));
        let kept = kept.and_then(|mut kept| kept.check_route().is_ok().then_some(kept));
        let is_kept = kept.is_some();
        let mut connection =
            kept.map(Ok).or(fresh).unwrap_or_else(|| Connection::open(&self.redis))?;
        let mut result = work(&mut connection);
        if result.is_err() && is_kept && connection.is_read_only() {
            connection = Connection::open(&self.redis)?;
            result = work(&mut connection);
        }
        let result = result?;
        self.connection = Some(connection);
        Ok(result)
    }
}

impl std::fmt::Debug for RedisWriter {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("RedisWriter").field(&self.redis).finish()
    }
}
