//! `Link`: the handle that joins a cache to its fellows.

use std::borrow::Borrow;
use std::fmt;
use std::hash::Hash;
use std::sync::Arc;
use std::time::Duration;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::follower::Follower;
use super::outbox::{Outbox, Receipt};
use super::stream::{Author, Order};
use super::watchdog::Contact;
use crate::config::redis::connection::Connection;
use crate::config::worker::{Signal, Worker};
use crate::config::{Error, ErrorKind, Redis, Status};
use crate::memo::Memo;
use crate::publish::ReadOnly;

/// Joins a [`Memo`] to the same cache on other instances, so that an invalidation reaches them all.
///
/// Values are not shared, and hits never touch Redis. An instance that was cut off replays what it missed, or
/// clears its cache if it cannot know. Dropping the link stops its threads.
///
/// ```no_run
/// use std::sync::Arc;
/// use std::time::Duration;
/// use frostmap::{Memo, config::Redis, fleet::Link};
///
/// let prices = Arc::new(Memo::<String, u32>::new(10_000));
/// let redis = Redis::new("redis://cache.example", "shop:prices")?;
/// let link = Link::new(Arc::clone(&prices), redis)?.keep_nothing_after(Duration::from_secs(30))?;
///
/// prices.get_or_insert_with("tea", || 350);
/// // After changing the price in the database:
/// link.invalidate("tea")?;
/// assert!(link.last_error().is_none() && link.status().load().stale_for().is_zero());
/// # Ok::<(), frostmap::config::Error>(())
/// ```
#[must_use = "dropping a `Link` stops the following"]
pub struct Link<K, V> {
    workers: [Worker; 2],
    watchdog: Option<Worker>,
    contact: Arc<Contact<K, V>>,
    outbox: Arc<Outbox>,
    redis: Redis,
}

impl<K, V> Link<K, V>
where
    K: Hash + Eq + Serialize + DeserializeOwned + Send + Sync + 'static,
    V: Send + Sync + 'static,
{
    /// Follows the stream under the key of `redis`, from before this returns. What `memo` holds already is
    /// trusted, so join it before filling it. See [`Link`] for an example.
    ///
    /// # Errors
    /// If Redis cannot be reached or refuses, or the key holds something other than a stream.
    pub fn new(memo: Arc<Memo<K, V>>, redis: Redis) -> Result<Self, Error> {
        let (contact, outbox, author) =
            (Arc::new(Contact::new(memo)), Arc::new(Outbox::new()), Author::new());
        let mut connection = Connection::open(&redis)?;
        let follower =
            Follower::join(&mut connection, Arc::clone(&contact), author.prefix.clone())?;
        let (source, target, sending) = (redis.clone(), redis.clone(), Arc::clone(&outbox));
        let workers = [
            Worker::spawn("frostmap-link", Signal::new(), move |signal| {
                follower.run(&source, connection, signal)
            })?,
            Worker::spawn("frostmap-outbox", outbox.signal.clone(), move |_| {
                sending.run(target, author)
            })?,
        ];
        let workers = workers.map(|worker| worker.awaited_for(redis.timeout));
        Ok(Self { workers, watchdog: None, contact, outbox, redis })
    }

    /// Once the link has been out of touch for `limit`, empties the cache and keeps nothing in it until it has
    /// caught up. A limit under 300 ms counts as that. See [`Link`] for an example.
    ///
    /// # Errors
    /// If the thread that keeps the time cannot be started.
    pub fn keep_nothing_after(mut self, limit: Duration) -> Result<Self, Error> {
        let contact = Arc::clone(&self.contact);
        self.watchdog = Some(Worker::spawn("frostmap-watchdog", Signal::new(), move |signal| {
            contact.guard(limit, signal)
        })?);
        Ok(self)
    }

    /// Invalidates `key` here at once, and then everywhere, loads in progress included. It returns when Redis has
    /// the order. See [`Link`] for an example.
    ///
    /// # Errors
    /// If the others may not know. Also if serde does not read the key back as itself, in which case they are
    /// told to clear their caches.
    pub fn invalidate<Q>(&self, key: &Q) -> Result<(), Error>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + Serialize + ?Sized,
    {
        let (receipt, verdict) = self.start_invalidating(key);
        wait(&receipt).and(verdict)
    }

    /// Like [`invalidate`](Self::invalidate), for any async runtime. It acts when it is called, and the future
    /// only tells the outcome.
    ///
    /// ```no_run
    /// async fn reprice(link: &frostmap::fleet::Link<String, u32>) -> Result<(), frostmap::config::Error> {
    ///     link.invalidate_async("tea").await?;
    ///     link.clear_async().await
    /// }
    /// ```
    pub fn invalidate_async<Q>(
        &self,
        key: &Q,
    ) -> impl Future<Output = Result<(), Error>> + Send + use<K, V, Q>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + Serialize + ?Sized,
    {
        let (receipt, verdict) = self.start_invalidating(key);
        async move { receipt.until(Option::take).await.and(verdict) }
    }

    /// Clears the cache here at once, and then everywhere.
    ///
    /// # Errors
    /// If the others may not know.
    ///
    /// ```no_run
    /// fn after_an_import(link: &frostmap::fleet::Link<String, u32>) -> Result<(), frostmap::config::Error> {
    ///     link.clear()
    /// }
    /// ```
    pub fn clear(&self) -> Result<(), Error> {
        wait(&self.start(Order::Clear, Memo::clear))
    }

    /// Like [`clear`](Self::clear), as [`invalidate_async`](Self::invalidate_async) is. See there for an example.
    pub fn clear_async(&self) -> impl Future<Output = Result<(), Error>> + Send + use<K, V> {
        let receipt = self.start(Order::Clear, Memo::clear);
        async move { receipt.until(Option::take).await }
    }

    fn start_invalidating<Q>(&self, key: &Q) -> (Receipt, Result<(), Error>)
    where
        K: Borrow<Q>,
        Q: Hash + Eq + Serialize + ?Sized,
    {
        let order = Order::to_invalidate::<K, Q>(key);
        let verdict = order.as_ref().map(drop).ok_or_else(|| {
            let message = "serde does not read this key back as itself, so the other instances were told to clear their caches";
            Error::new(ErrorKind::Invalid, message).in_layer(self.redis.origin())
        });
        (self.start(order.unwrap_or(Order::Clear), |memo| _ = memo.invalidate(key)), verdict)
    }

    /// The order is posted first, so that a listener's panic cannot keep it from the others.
    fn start(&self, order: Order, act: impl FnOnce(&Memo<K, V>)) -> Receipt {
        let receipt = self.outbox.post(order);
        act(&self.contact.memo);
        receipt
    }
}

fn wait(receipt: &Receipt) -> Result<(), Error> {
    receipt.wait(None, Option::take).expect("a wait without a deadline ends with an outcome")
}

impl<K, V> Link<K, V> {
    /// Whether the link is in touch with the others, to read, watch or wait on. See [`Link`] for an example.
    pub fn status(&self) -> ReadOnly<Status> {
        self.contact.status.read_only()
    }

    /// What keeps the link from following, if anything. See [`Link`] for an example.
    pub fn last_error(&self) -> Option<Error> {
        self.contact.status.load().error().cloned()
    }
}

impl<K, V> Drop for Link<K, V> {
    fn drop(&mut self) {
        // All are told before any is waited for, so that their time-outs overlap.
        self.workers.iter().chain(&self.watchdog).for_each(Worker::stop);
    }
}

impl<K, V> fmt::Debug for Link<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Link")
            .field("redis", &self.redis)
            .field("last_error", &self.last_error())
            .finish_non_exhaustive()
    }
}
