//! `Backplane`: the threads and the connections that any number of linked caches share.

use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;

use super::follower::Follower;
use super::sender::Sender;
use super::shared::Shared;
use super::stream::Author;
use crate::publish::ReadOnly;
use crate::redis::Redis;
use crate::background::Status;
use crate::error::{Error, ErrorKind};
use crate::background::{Signal, Worker};

/// Carries the invalidations of any number of named caches between instances, on one Redis stream.
///
/// [The manual](crate::docs::fleet) has a page on this.
///
/// Once Redis can be reached and things have settled, no instance holds a value that a running instance has invalidated,
/// whether that call succeeded or not. Values are not shared, and hits never touch Redis.
///
/// It has three threads and two connections. A clone is another handle on them, and they end with the last handle or
/// link.
///
/// ```no_run
/// use frostmap::{Memo, config::Redis, fleet::Backplane};
///
/// let (prices, pages) = (Memo::<String, u32>::new(10_000), Memo::<u64, String>::new(1_000));
/// let backplane = Backplane::new(Redis::new("redis://cache.example", "shop:invalidations")?)?;
/// let (price_link, page_link) = (backplane.link("prices", &prices)?, backplane.link("pages", &pages)?);
///
/// // After changing the database:
/// price_link.invalidate("tea")?;
/// page_link.invalidate_many(&[7, 8])?;
/// assert!(backplane.last_error().is_none() && backplane.status().load().stale_for().is_zero());
/// # Ok::<(), frostmap::config::Error>(())
/// ```
#[derive(Clone)]
pub struct Backplane {
    _workers: Arc<Workers>,
    pub(super) shared: Arc<Shared>,
}

struct Workers(Vec<Worker>);

impl Drop for Workers {
    fn drop(&mut self) {
        // All are told before any is waited for, so that their time-outs overlap.
        self.0.iter().for_each(Worker::stop);
    }
}

impl Backplane {
    /// Follows the stream under the key of `redis`. See [`Backplane`] for an example.
    ///
    /// If Redis cannot be reached within its time-out, it starts anyway and shows that in its [`status`](Self::status).
    /// It then clears its caches when it first connects.
    ///
    /// # Errors
    /// If Redis refuses, or the key holds something other than a stream.
    pub fn new(redis: Redis) -> Result<Self, Error> {
        Self::start(redis, |error| error.kind() == ErrorKind::Io)
    }

    pub(super) fn start(
        redis: Redis,
        may_start_despite: fn(&Error) -> bool,
    ) -> Result<Self, Error> {
        let (shared, author) = (Arc::new(Shared::new(redis)), Author::new());
        let mut follower = Follower::new(Arc::clone(&shared), author.prefix.clone());
        let first = match follower.join() {
            Ok(connection) => Some(connection),
            Err(error) if may_start_despite(&error) => {
                shared.health.note_cannot_follow(error);
                None
            }
            Err(error) => return Err(error),
        };
        let (sender, timer) = (Sender::new(Arc::clone(&shared), author), Arc::clone(&shared));
        let workers = [
            Worker::spawn("frostmap-link", Signal::new(), move |signal| {
                follower.run(first, signal)
            })?,
            Worker::spawn("frostmap-sender", shared.sender.clone(), move |_| sender.run())?,
            Worker::spawn("frostmap-timer", shared.timer.clone(), move |_| timer.keep_time())?,
        ];
        let workers =
            Workers(workers.map(|worker| worker.awaited_for(shared.redis.timeout)).into());
        Ok(Self { _workers: Arc::new(workers), shared })
    }

    /// Whether it can follow the stream and send to it, to read, watch or wait on. See [`Backplane`] for an example.
    pub fn status(&self) -> ReadOnly<Status> {
        self.shared.health.status.read_only()
    }

    /// What keeps it from following or from sending, if anything. See [`Backplane`] for an example.
    pub fn last_error(&self) -> Option<Error> {
        self.shared.health.status.load().error().cloned()
    }
}

// A panic in any code that it runs leaves it whole.
impl UnwindSafe for Backplane {}
impl RefUnwindSafe for Backplane {}

impl fmt::Debug for Backplane {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Backplane")
            .field("redis", &self.shared.redis)
            .field("last_error", &self.last_error())
            .finish_non_exhaustive()
    }
}
