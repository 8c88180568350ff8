//! Finds the server that has the key and connects to it, all within one deadline.
//!
//! The redis crate puts no time-out on a name's look-up, on some handshakes or on asking a sentinel. So each
//! seed is tried on a thread, the first to succeed wins, and the others are left to end by themselves.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::mpsc;
use std::time::{Duration, Instant};

use redis::io::tcp::socket2::TcpKeepalive;
use redis::sentinel::{SentinelClientBuilder, SentinelServerType};
use redis::{Client, ConnectionAddr, ConnectionInfo, RedisResult, TlsMode};

use super::address::{Redis, Topology};
use super::failure::{describe, silence, trouble};
use crate::config::{Error, ErrorKind};

/// A frozen seed holds no more threads than this, and is passed over until it lets them go.
const MOST_ABANDONED: usize = 16;
const MOST_REDIRECTIONS: usize = 5;

pub(super) struct Line {
    pub(super) raw: redis::Connection,
    pub(super) address: ConnectionAddr,
    /// The key has come to this node of a cluster ahead of its slot, so each command needs `ASKING`.
    pub(super) must_ask: bool,
}

pub(super) fn dial(redis: &Redis) -> Result<Line, Error> {
    let deadline = Instant::now() + redis.timeout;
    let (sender, outcomes) = mpsc::channel();
    let mut waits = Vec::new();
    for seed in redis.seeds.iter().filter(|seed| seed.abandoned.load(Relaxed) < MOST_ABANDONED) {
        let attempt = Arc::new(Attempt {
            is_abandoned: AtomicBool::new(false),
            count: Arc::clone(&seed.abandoned),
        });
        waits.push(Wait(Arc::clone(&attempt)));
        let (redis, seed, sender) = (redis.clone(), seed.info.clone(), sender.clone());
        let thread = std::thread::Builder::new().name("frostmap-dial".into()).spawn(move || {
            let outcome = through(&redis, seed);
            drop(attempt);
            _ = sender.send(outcome);
        });
        thread
            .map_err(|error| Error::new(ErrorKind::Io, "cannot start a thread").caused_by(error))?;
    }
    drop(sender);
    let mut failures = Vec::new();
    while let Ok(outcome) =
        outcomes.recv_timeout(deadline.saturating_duration_since(Instant::now()))
    {
        match outcome {
            Ok(line) => return Ok(line),
            Err(error) => failures.push(error),
        }
    }
    // A refusal says more than a server that is away.
    let telling = failures.into_iter().min_by_key(|error| error.kind() == ErrorKind::Io);
    Err(telling.unwrap_or_else(|| silence(redis, redis.seeds[0].info.addr())))
}

/// It is counted from when its `Wait` ends until its thread does.
struct Attempt {
    is_abandoned: AtomicBool,
    count: Arc<AtomicUsize>,
}

struct Wait(Arc<Attempt>);

impl Drop for Wait {
    fn drop(&mut self) {
        self.0.is_abandoned.store(true, Relaxed);
        self.0.count.fetch_add(1, Relaxed);
    }
}

impl Drop for Attempt {
    fn drop(&mut self) {
        self.count.fetch_sub(usize::from(*self.is_abandoned.get_mut()), Relaxed);
    }
}

fn through(redis: &Redis, seed: ConnectionInfo) -> Result<Line, Error> {
    // So that a thread which waits for a host that has vanished ends at last.
    let tcp = seed
        .tcp_settings()
        .clone()
        .set_keepalive(TcpKeepalive::new().with_time(Duration::from_secs(30)));
    let seed = seed.set_tcp_settings(tcp);
    #[cfg(feature = "redis-tls")]
    if matches!(seed.addr(), ConnectionAddr::TcpTls { .. }) {
        // A provider that the program has chosen stays.
        #[allow(
            deprecated,
            reason = "a program that wants post-quantum key exchange installs its own"
        )]
        let provider = rustls::crypto::ring::default_provider();
        _ = provider.install_default();
    }
    match &redis.topology {
        Topology::Single => connect(redis, &seed, seed.addr().clone()),
        Topology::Sentinel(service) => {
            let primary = ask_sentinel(redis, &seed, service).map_err(|error| {
                describe(redis, seed.addr(), "SENTINEL, or its primary ROLE", &error)
            })?;
            connect(redis, &seed, primary)
        }
        Topology::Cluster => follow_redirections(redis, &seed),
    }
}

fn connect(redis: &Redis, seed: &ConnectionInfo, address: ConnectionAddr) -> Result<Line, Error> {
    let open = || {
        let info = seed.clone().set_addr(address.clone()).set_redis_settings(redis.login.clone());
        #[cfg(feature = "redis-tls")]
        let info = match &redis.certificates {
            Some(certificates) => {
                Client::build_with_tls(info, certificates.clone())?.get_connection_info().clone()
            }
            None => info,
        };
        let raw = Client::open(info)?.get_connection_with_timeout(redis.timeout)?;
        raw.set_read_timeout(Some(redis.timeout))?;
        raw.set_write_timeout(Some(redis.timeout))?;
        Ok(raw)
    };
    let raw = open().map_err(|error| describe(redis, &address, "AUTH or SELECT", &error))?;
    Ok(Line { raw, address, must_ask: false })
}

fn ask_sentinel(
    redis: &Redis,
    seed: &ConnectionInfo,
    service: &str,
) -> RedisResult<ConnectionAddr> {
    use SentinelClientBuilder as Builder;
    type Setter = fn(Builder, String) -> Builder;

    let mut builder = Builder::new([seed.addr().clone()], service, SentinelServerType::Master)?
        .set_client_to_sentinel_tcp_settings(seed.tcp_settings().clone())
        .set_client_to_redis_tcp_settings(seed.tcp_settings().clone());
    let credentials: [(_, Setter); 4] = [
        (seed.redis_settings().username(), Builder::set_client_to_sentinel_username),
        (seed.redis_settings().password(), Builder::set_client_to_sentinel_password),
        (redis.login.username(), Builder::set_client_to_redis_username),
        (redis.login.password(), Builder::set_client_to_redis_password),
    ];
    for (text, set) in credentials.into_iter().filter_map(|(text, set)| Some((text?, set))) {
        builder = set(builder, text.to_owned());
    }
    if let &ConnectionAddr::TcpTls { insecure, .. } = seed.addr() {
        let mode = if insecure { TlsMode::Insecure } else { TlsMode::Secure };
        builder = builder.set_client_to_sentinel_tls_mode(mode).set_client_to_redis_tls_mode(mode);
    }
    #[cfg(feature = "redis-tls")]
    if let Some(certificates) = &redis.certificates {
        builder = builder
            .set_client_to_sentinel_certificates(certificates.clone())
            .set_client_to_redis_certificates(certificates.clone());
    }
    Ok(builder.build()?.get_client()?.get_connection_info().addr().clone())
}

/// The crate's cluster client is not used: it sends a write again if the answer is lost, and hides a failover,
/// which a link must see.
fn follow_redirections(redis: &Redis, seed: &ConnectionInfo) -> Result<Line, Error> {
    let mut line = connect(redis, seed, seed.addr().clone())?;
    for _ in 0..MOST_REDIRECTIONS {
        let Err(error) = line.query::<()>(redis::cmd("EXISTS").arg(&redis.key)) else {
            return Ok(line);
        };
        let next = error.redirect_node().and_then(|(node, _)| redirected(&line.address, node));
        let next = next.ok_or_else(|| describe(redis, &line.address, "EXISTS", &error))?;
        line = Line { must_ask: error.code() == Some("ASK"), ..connect(redis, seed, next)? };
    }
    Err(trouble(
        redis,
        &line.address,
        ErrorKind::Io,
        "and the others do not agree on who has the key",
    ))
}

/// A node without a host is on the same one.
fn redirected(from: &ConnectionAddr, node: &str) -> Option<ConnectionAddr> {
    let ((new_host, new_port), mut address) = (node.rsplit_once(':')?, from.clone());
    let (ConnectionAddr::Tcp(host, port) | ConnectionAddr::TcpTls { host, port, .. }) =
        &mut address
    else {
        return None;
    };
    if !new_host.is_empty() {
        *host = new_host.trim_matches(['[', ']']).to_owned();
    }
    *port = new_port.parse().ok()?;
    Some(address)
}

impl Line {
    pub(super) fn query<R: redis::FromRedisValue>(
        &mut self,
        command: &redis::Cmd,
    ) -> RedisResult<R> {
        if self.must_ask {
            redis::cmd("ASKING").exec(&mut self.raw)?;
        }
        command.query(&mut self.raw)
    }
}
