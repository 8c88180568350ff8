//! `Redis`: where a key is, and how to reach it.

use std::fmt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use redis::{ConnectionAddr, ConnectionInfo, RedisConnectionInfo};

use super::url;
use crate::error::{Error, ErrorKind, Origin};

/// Where in Redis a fleet's settings or invalidations are, and how patient to be with it.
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
    /// There is at least one.
    pub(super) seeds: Vec<Seed>,
    pub(super) topology: Topology,
    /// This is for the server that has the key, and not for a sentinel.
    login: RedisConnectionInfo,
    password_source: Option<Arc<AssertUnwindSafe<Box<PasswordSource>>>>,
    /// Clones share it, so that one connection's findings serve the next.
    discovered: Arc<Mutex<Discovered>>,
    #[cfg(feature = "redis-tls")]
    pub(super) server_name: Option<String>,
    #[cfg(feature = "redis-tls")]
    pub(super) certificates: Option<redis::TlsCertificates>,
    pub(crate) key: String,
    pub(crate) timeout: Duration,
    pub(crate) recheck: Duration,
    pub(crate) sharing_timeout: Duration,
}

/// A server that the user named.
#[derive(Clone)]
pub(super) struct Seed {
    pub(super) info: ConnectionInfo,
    pub(super) record: Arc<ServerHealth>,
}

/// How a server has answered lately. Both are only hints, so every access is relaxed.
#[derive(Default)]
pub(super) struct ServerHealth {
    /// The attempts to reach it that nobody waits for, and that have not ended.
    pub(super) abandoned: AtomicUsize,
    /// It has not answered since it was last given up on.
    pub(super) is_silent: AtomicBool,
}

/// What the servers have said of each other.
#[derive(Default)]
pub(super) struct Discovered {
    /// The nodes of the cluster, with the one that last had the key first.
    pub(super) nodes: Vec<Seed>,
    pub(super) are_nodes_refused: bool,
    /// The record of whole attempts to connect, through whichever servers.
    pub(super) dials: Arc<ServerHealth>,
    /// The primary with the highest epoch that a sentinel has named.
    pub(super) primary: Option<(u64, ConnectionAddr)>,
}

type PasswordSource =
    dyn Fn() -> Result<String, Box<dyn std::error::Error + Send + Sync>> + Send + Sync;

#[derive(Clone)]
pub(super) enum Topology {
    Single,
    /// It holds the name under which the sentinels know the primary.
    Sentinel(String),
    Cluster,
}

impl Redis {
    /// The key `key` on the server at `url`. This does not connect yet.
    ///
    /// The URL is `redis://[[user]:password@]host[:port][/database]`, `rediss://…` for TLS, or
    /// `redis+unix:///path`. See [`Redis`] for an example.
    ///
    /// # Errors
    /// If the URL is malformed, may have a password that is cut short, or asks for TLS in a build without it.
    pub fn new(url: &str, key: impl Into<String>) -> Result<Self, Error> {
        Self::through([url], Topology::Single, key.into())
    }

    /// The key `key` on whichever server these sentinels name as the primary of `service`.
    ///
    /// Credentials in a URL are that sentinel's own. The primary's are given to [`user`](Self::user) and
    /// [`password`](Self::password), and it is reached by TLS if the sentinel is.
    ///
    /// # Errors
    /// As [`new`](Self::new), and if there is no URL.
    ///
    /// ```
    /// let sentinels = ["redis://a.example:26379", "redis://b.example:26379"];
    /// let redis = frostmap::config::Redis::sentinel(sentinels, "main", "app:settings")?
    ///     .user("app")
    ///     .password("hunter2")
    ///     .database(2);
    /// # Ok::<(), frostmap::config::Error>(())
    /// ```
    pub fn sentinel(
        urls: impl IntoIterator<Item = impl AsRef<str>>,
        service: impl Into<String>,
        key: impl Into<String>,
    ) -> Result<Self, Error> {
        let redis = Self::through(urls, Topology::Sentinel(service.into()), key.into())?;
        Ok(Self { login: RedisConnectionInfo::default(), ..redis })
    }

    /// The key `key` in the cluster that has these nodes. The first URL's credentials serve for all.
    ///
    /// # Errors
    /// As [`new`](Self::new), and if there is no URL.
    ///
    /// ```
    /// let redis = frostmap::config::Redis::cluster(["redis://a.example", "redis://b.example"], "app:settings")?;
    /// # Ok::<(), frostmap::config::Error>(())
    /// ```
    pub fn cluster(
        urls: impl IntoIterator<Item = impl AsRef<str>>,
        key: impl Into<String>,
    ) -> Result<Self, Error> {
        Self::through(urls, Topology::Cluster, key.into())
    }

    fn through(
        urls: impl IntoIterator<Item = impl AsRef<str>>,
        topology: Topology,
        key: String,
    ) -> Result<Self, Error> {
        let refusal =
            |message| Error::new(ErrorKind::Syntax, message).in_layer(Origin::Redis(key.clone()));
        let seeds = urls.into_iter().map(|url| {
            Ok(Seed { info: url::parse(url.as_ref()).map_err(refusal)?, record: Arc::default() })
        });
        let seeds = seeds.collect::<Result<Vec<_>, Error>>()?;
        let first = seeds.first().ok_or_else(|| refusal("give the URL of at least one server"))?;
        Ok(Self {
            login: first.info.redis_settings().clone(),
            seeds,
            topology,
            password_source: None,
            discovered: Arc::default(),
            #[cfg(feature = "redis-tls")]
            server_name: None,
            #[cfg(feature = "redis-tls")]
            certificates: None,
            key,
            timeout: Duration::from_secs(2),
            recheck: Duration::from_secs(5),
            sharing_timeout: Duration::from_millis(50),
        })
    }

    /// Sets the user apart from the URL. See [`sentinel`](Self::sentinel) for an example.
    pub fn user(mut self, name: impl AsRef<str>) -> Self {
        self.login = self.login.set_username(name);
        self
    }

    /// Sets the password apart from the URL, where it would need escaping. See [`Redis`] for an example.
    pub fn password(mut self, password: impl AsRef<str>) -> Self {
        self.login = self.login.set_password(password);
        self.password_source = None;
        self
    }

    /// Asks `source` for the password at each connection, for tokens that expire.
    ///
    /// Followers connect afresh at each [recheck](Self::recheck_every), so `source` should keep a token for as long as it
    /// lasts. It runs on one of the library's threads. If it fails, panics or outlasts the
    /// [time-out](Self::timeout), that counts as an outage.
    ///
    /// ```
    /// let redis = frostmap::config::Redis::new("redis://cache.example", "app")?
    ///     .user("app")
    ///     .password_from(|| Ok(std::fs::read_to_string("/run/secrets/redis-token")?));
    /// # Ok::<(), frostmap::config::Error>(())
    /// ```
    pub fn password_from(
        mut self,
        source: impl Fn() -> Result<String, Box<dyn std::error::Error + Send + Sync>>
        + Send
        + Sync
        + 'static,
    ) -> Self {
        self.password_source = Some(Arc::new(AssertUnwindSafe(Box::new(source))));
        self
    }

    /// Sets the database apart from the URL. See [`sentinel`](Self::sentinel) for an example.
    pub fn database(mut self, number: u32) -> Self {
        self.login = self.login.set_db(number.into());
        self
    }

    /// Trusts the authorities in this PEM text, in place of the system's.
    ///
    /// ```no_run
    /// use std::fs::read;
    ///
    /// let redis = frostmap::config::Redis::new("rediss://config.example", "app:settings")?
    ///     .root_certificates(read("ca.pem")?)
    ///     .client_certificate(read("app.pem")?, read("app.key")?);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[cfg(feature = "redis-tls")]
    pub fn root_certificates(mut self, pem: impl Into<Vec<u8>>) -> Self {
        let client_tls = self.certificates.and_then(|old| old.client_tls);
        self.certificates =
            Some(redis::TlsCertificates { client_tls, root_cert: Some(pem.into()) });
        self
    }

    /// Shows the server this chain of certificates. It and its private key are PEM text. See
    /// [`root_certificates`](Self::root_certificates) for an example.
    #[cfg(feature = "redis-tls")]
    pub fn client_certificate(
        mut self,
        chain: impl Into<Vec<u8>>,
        key: impl Into<Vec<u8>>,
    ) -> Self {
        let client_tls =
            Some(redis::ClientTlsConfig { client_cert: chain.into(), client_key: key.into() });
        let root_cert = self.certificates.and_then(|old| old.root_cert);
        self.certificates = Some(redis::TlsCertificates { client_tls, root_cert });
        self
    }

    /// Checks every server's certificate against this name, whatever address it is reached by. A cluster and sentinels
    /// often give IP addresses, which a certificate seldom has. With a `redis://` URL, every connection is refused.
    ///
    /// ```
    /// let redis = frostmap::config::Redis::cluster(["rediss://cache.example"], "app")?.tls_server_name("cache.example");
    /// # Ok::<(), frostmap::config::Error>(())
    /// ```
    #[cfg(feature = "redis-tls")]
    pub fn tls_server_name(mut self, name: impl Into<String>) -> Self {
        self.server_name = Some(name.into());
        self
    }

    /// How long the server may stay silent before a miss of a [shared cache](crate::fleet::SharedCache) loads without it.
    /// The default is 50 ms.
    ///
    /// ```
    /// let far = frostmap::config::Redis::new("redis://cache.example", "app")?.sharing_timeout(std::time::Duration::from_millis(200));
    /// # Ok::<(), frostmap::config::Error>(())
    /// ```
    pub fn sharing_timeout(mut self, timeout: Duration) -> Self {
        self.sharing_timeout = timeout.clamp(Duration::from_millis(1), Duration::from_secs(86_400));
        self
    }

    /// The limit on all of connecting, on each read or write of the socket, on a whole invalidation, and on dropping a
    /// follower. The default is 2 s. See [`Redis`] for an example.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.timeout = timeout.clamp(Duration::from_millis(1), Duration::from_secs(86_400));
        self
    }

    /// How often a follower reads the key without an announcement, and connects afresh to find the right
    /// server. The default is 5 s. It bounds how long a lost message or a frozen server goes unnoticed. See
    /// [`Redis`] for an example.
    pub fn recheck_every(mut self, interval: Duration) -> Self {
        self.recheck = interval.max(Duration::from_millis(1));
        self
    }

    /// Connecting costs far more than a read, so a short recheck does not hasten it beyond this.
    pub(crate) fn renewal_interval(&self) -> Duration {
        self.recheck.max(Duration::from_millis(200))
    }

    /// Like `renewal_interval`, but shorter while the last attempt has failed, since the status shows that.
    pub(crate) fn time_to_renewal(&self, has_failed: bool) -> Duration {
        self.renewal_interval().min(if has_failed { Duration::from_secs(1) } else { Duration::MAX })
    }

    pub(super) fn discovered(&self) -> MutexGuard<'_, Discovered> {
        self.discovered.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The credentials for the server that has the key. This may run the user's code.
    pub(super) fn login(&self) -> Result<RedisConnectionInfo, Error> {
        let Some(source) = &self.password_source else { return Ok(self.login.clone()) };
        match catch_unwind(AssertUnwindSafe(|| (source.0)()))
            .unwrap_or_else(|_| Err("it panicked".into()))
        {
            Ok(password) => Ok(self.login.clone().set_password(password)),
            Err(cause) => {
                let error =
                    Error::new(ErrorKind::Io, "the function given to `password_from` failed");
                Err(error.caused_by(cause).in_layer(self.origin()))
            }
        }
    }

    pub(crate) fn origin(&self) -> Origin {
        Origin::Redis(self.key.clone())
    }
}

/// Shows no credentials.
impl fmt::Debug for Redis {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let addresses = Vec::from_iter(self.seeds.iter().map(|seed| seed.info.addr().to_string()));
        f.debug_struct("Redis")
            .field("address", &format_args!("{}", addresses.join(" or ")))
            .field("key", &self.key)
            .finish_non_exhaustive()
    }
}
