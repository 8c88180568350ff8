//! `Backplane`: the threads and the connections that any number of linked caches share.

use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::{Arc, Weak};

use super::context::Context;
use super::follower::Follower;
use super::pipeline::Pipeline;
use super::sender::Sender;
use crate::background::{Ending, Signal, Status, Workers};
use crate::error::{Error, ErrorKind};
use crate::publish::ReadOnly;
use crate::redis::{Connection, Redis};
use crate::sync::Mutex;

/// Carries the invalidations of any number of named caches between instances, on one Redis stream.
///
/// [The manual](crate::docs::fleet) has a page on this.
///
/// Once Redis can be reached and things have settled, no instance holds a value that a running instance has invalidated,
/// whether that call succeeded or not. Hits never touch Redis. To share values too, see
/// [`SharedCache`](super::SharedCache).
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
/// price_link.invalidate_many(["tea", "milk"])?;
/// page_link.invalidate_many(&[7, 8])?;
/// assert!(backplane.last_error().is_none() && backplane.status().load().stale_for().is_zero());
/// # Ok::<(), frostmap::config::Error>(())
/// ```
#[derive(Clone)]
pub struct Backplane {
    workers: Arc<Mutex<Workers>>,
    pub(super) context: Arc<Context>,
    /// It lives for as long as any cache shares its values.
    pipeline: Arc<Mutex<Weak<Pipeline>>>,
}

impl Backplane {
    /// Follows the stream under the key of `redis`. See [`Backplane`] for an example.
    ///
    /// If Redis is full, or cannot be reached within its time-out, it starts anyway and shows that in its [`status`](Self::status).
    /// It then clears its caches when it first connects.
    ///
    /// # Errors
    /// If Redis refuses, or the key holds something other than a stream.
    pub fn new(redis: Redis) -> Result<Self, Error> {
        let context = Arc::new(Context::new(redis));
        let (mut follower, mut is_full) = (Follower::new(Arc::clone(&context)), false);
        let joined = Connection::open(&context.redis).and_then(|mut connection| {
            follower
                .join(&mut connection)
                .inspect_err(|_| is_full = connection.refuses_writes())?;
            Ok(connection)
        });
        let first = match joined {
            Ok(connection) => Some(connection),
            Err(error) if is_full || error.kind() == ErrorKind::Io => {
                context.health.note_cannot_follow(error);
                None
            }
            Err(error) => return Err(error),
        };
        let (sender, timer) = (Sender::new(Arc::clone(&context)), Arc::clone(&context));
        let backplane = Self { workers: Arc::default(), context, pipeline: Arc::default() };
        let Context { sender: to_sender, alarms, .. } = &*backplane.context;
        backplane
            .spawn("frostmap-link", &Signal::new(), move |signal| follower.run(first, signal))?;
        backplane.spawn("frostmap-sender", to_sender, move |_| sender.run())?;
        backplane.spawn("frostmap-timer", &alarms.signal, move |_| timer.keep_time())?;
        Ok(backplane)
    }

    fn spawn(
        &self,
        name: &str,
        signal: &Signal,
        work: impl FnOnce(&Signal) -> Ending + Send + 'static,
    ) -> Result<(), Error> {
        self.workers.lock().spawn(name, signal, self.context.redis.timeout, work)
    }

    pub(super) fn pipeline(&self) -> Result<Arc<Pipeline>, Error> {
        if let Some(running) = self.pipeline.lock().upgrade() {
            return Ok(running);
        }
        // Starting one may run a watcher of the status, so it happens under no lock.
        let (new, driver) = Pipeline::start(&self.context);
        self.spawn("frostmap-share", new.signal(), move |_| driver.run())?;
        let (new, mut known) = (Arc::new(new), self.pipeline.lock());
        Ok(known.upgrade().unwrap_or_else(|| {
            *known = Arc::downgrade(&new);
            Arc::clone(&new)
        }))
    }

    /// Whether it can follow the stream and send to it, to read, watch or wait on. See [`Backplane`] for an example.
    pub fn status(&self) -> ReadOnly<Status> {
        self.context.health.status.read_only()
    }

    /// Reports its counts and its health to the `metrics` crate, with the key of its stream as the label `stream`. Call it
    /// before each scrape, or on a timer. [The manual](crate::docs::fleet#metrics-and-events) lists the names.
    ///
    /// ```no_run
    /// # fn scrape(backplane: &frostmap::fleet::Backplane) {
    /// backplane.record_metrics();
    /// # }
    /// ```
    #[cfg(feature = "metrics")]
    pub fn record_metrics(&self) {
        let Context { redis, counts, outbox, health, .. } = &*self.context;
        counts.report(&redis.key, outbox.len(), &health.status.load(), health.can_share());
    }

    /// What keeps it from following or from sending, if anything. See [`Backplane`] for an example.
    pub fn last_error(&self) -> Option<Error> {
        self.context.health.status.load().error().cloned()
    }
}

// A panic in any code that it runs leaves it whole.
impl UnwindSafe for Backplane {}
impl RefUnwindSafe for Backplane {}

impl fmt::Debug for Backplane {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Backplane")
            .field("redis", &self.context.redis)
            .field("last_error", &self.last_error())
            .finish_non_exhaustive()
    }
}
