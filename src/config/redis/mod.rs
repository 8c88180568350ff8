//! One configuration for a fleet: a Redis key as a layer.

pub(super) mod connection;
pub(super) mod entry;
mod writer;

use std::fmt;
use std::time::Duration;

pub use writer::RedisWriter;

use super::{Error, ErrorKind, Origin};

/// Where in Redis a fleet's settings are, and how patient to be with it.
///
/// ```
/// use std::time::Duration;
/// use frostmap::config::{Layers, Redis};
///
/// let redis = Redis::new("redis://config.example:6379/0", "app:settings")?
///     .password("hunter2")
///     .timeout(Duration::from_secs(1))
///     .recheck_every(Duration::from_secs(30));
/// assert!(!format!("{redis:?}").contains("hunter2"));
/// let layers = Layers::new().redis(redis);
/// # Ok::<(), frostmap::config::Error>(())
/// ```
#[derive(Clone)]
#[must_use]
pub struct Redis {
    server: redis::ConnectionInfo,
    pub(super) key: String,
    pub(super) timeout: Duration,
    pub(super) recheck: Duration,
}

impl Redis {
    /// The settings under `key` on the server at `url`. This does not connect yet.
    ///
    /// The URL is `redis://[[user]:password@]host[:port][/database]`, `rediss://…` for TLS, or
    /// `redis+unix:///path`. See [`Redis`] for an example.
    ///
    /// # Errors
    /// If the URL is malformed, or asks for TLS in a build without it.
    pub fn new(url: &str, key: impl Into<String>) -> Result<Self, Error> {
        let key = key.into();
        // The parser's own error is left out: it may repeat a part of the URL.
        let server = redis::IntoConnectionInfo::into_connection_info(url).map_err(|_| {
            let message = if url.starts_with("rediss:") {
                "the URL is malformed, or TLS is off: turn on a `tls-*` feature of the `redis` crate"
            } else {
                "the URL is malformed; write redis://[[user]:password@]host[:port][/database]"
            };
            Error::new(ErrorKind::Syntax, message).in_layer(Origin::Redis(key.clone()))
        })?;
        Ok(Self { server, key, timeout: Duration::from_secs(2), recheck: Duration::from_secs(5) })
    }

    /// Sets the password apart from the URL, where it would need escaping. See [`Redis`] for an example.
    pub fn password(mut self, password: impl AsRef<str>) -> Self {
        let settings = self.server.redis_settings().clone().set_password(password);
        self.server = self.server.set_redis_settings(settings);
        self
    }

    /// The limit on connecting and on each read or write of the socket. The default is 2 s. See
    /// [`Redis`] for an example.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.timeout = timeout.clamp(Duration::from_millis(1), Duration::from_secs(86_400));
        self
    }

    /// How often a follower reads the key without an announcement. The default is 5 s. It bounds how
    /// long a lost message or a frozen server goes unnoticed. See [`Redis`] for an example.
    pub fn recheck_every(mut self, interval: Duration) -> Self {
        self.recheck = interval.max(Duration::from_millis(1));
        self
    }

    /// A writer for this key. It connects when it is first used. See [`RedisWriter`] for an example.
    pub fn writer(&self) -> RedisWriter {
        RedisWriter::new(self.clone())
    }

    pub(super) fn origin(&self) -> Origin {
        Origin::Redis(self.key.clone())
    }
}

/// Shows no credentials.
impl fmt::Debug for Redis {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Redis")
            .field("address", &format_args!("{}", self.server.addr()))
            .field("key", &self.key)
            .finish_non_exhaustive()
    }
}
