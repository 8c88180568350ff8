//! `Link`: the handle that joins a cache to its fellows.

use std::borrow::Borrow;
use std::fmt;
use std::hash::Hash;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::backplane::Backplane;
use super::context::unsent;
use super::invalidation::{CacheName, Scope};
use super::ledger::{Ledger, Subject};
use super::outbox::Receipt;
use crate::background::Status;
use crate::error::{Error, ErrorKind};
use crate::memo::Memo;
use crate::publish::ReadOnly;
use crate::sync::Monitor;

/// Joins a [`Memo`] to the same cache on other instances, so that an invalidation reaches them all.
///
/// Get one from [`Backplane::link`]. Each call acts here at once, and
/// returns when Redis has the invalidation or the [time-out](crate::config::Redis::timeout) is up. One that could not be sent is kept,
/// and sent as soon as it can be.
///
/// ```no_run
/// use std::time::Duration;
/// use frostmap::{Memo, config::Redis, fleet::Backplane};
///
/// let prices = Memo::<String, u32>::new(10_000);
/// let redis = Redis::new("redis://cache.example", "shop:prices")?;
/// let link = Backplane::new(redis)?.link("prices", &prices)?.keep_nothing_after(Duration::from_secs(30))?;
///
/// prices.entry("tea").or_insert_with(|| 350);
/// // After changing the price in the database:
/// link.invalidate("tea")?;
/// assert!(link.last_error().is_none() && link.status().load().stale_for().is_zero());
/// # Ok::<(), frostmap::config::Error>(())
/// ```
#[must_use = "dropping a `Link` stops the following"]
pub struct Link<K, V> {
    pub(super) backplane: Backplane,
    pub(super) name: CacheName,
    pub(super) memo: Memo<K, V>,
    /// It has one once it shares its values.
    pub(super) ledger: Option<Arc<Ledger>>,
    /// Only an owner of the link reads this, so it is relaxed.
    pub(super) has_invalidated: AtomicBool,
}

impl Backplane {
    /// Joins `memo` to the caches of this `name` on other instances, until the link is dropped. What `memo` holds already
    /// is trusted, so link it before filling it. See [`Backplane`] for an example.
    ///
    /// # Errors
    /// If this backplane has a link of that name already.
    pub fn link<K, V>(&self, name: &str, memo: &Memo<K, V>) -> Result<Link<K, V>, Error>
    where
        K: Hash + Eq + Serialize + DeserializeOwned + Send + Sync + 'static,
        V: Send + Sync + 'static,
    {
        if !self.context.caches.add(&name.into(), Arc::new(memo.clone())) {
            let message = format!("a cache is linked as `{name}` already; give each its own name");
            return Err(
                Error::new(ErrorKind::Conflict, message).in_layer(self.context.redis.origin())
            );
        }
        let (backplane, memo) = (self.clone(), memo.clone());
        Ok(Link {
            backplane,
            name: name.into(),
            memo,
            ledger: None,
            has_invalidated: AtomicBool::new(false),
        })
    }
}

impl<K, V> Link<K, V>
where
    K: Hash + Eq + Serialize + DeserializeOwned + Send + Sync + 'static,
    V: Send + Sync + 'static,
{
    /// Once the link has been out of touch for `limit`, empties the cache and keeps nothing in it until it has
    /// caught up. Without a limit, it is only cleared every half minute. See [`Link`] for an example.
    ///
    /// # Errors
    /// It never fails.
    pub fn keep_nothing_after(self, limit: Duration) -> Result<Self, Error> {
        self.backplane.context.caches.set_limit(&self.name, limit);
        self.backplane.context.alarms.signal.nudge();
        Ok(self)
    }

    /// Invalidates `key` here at once, and then everywhere, loads in progress included. See [`Link`] for an example.
    ///
    /// # Errors
    /// If the others may not know yet. Also if serde does not read the key back as itself, in which case they are
    /// told to clear their caches.
    pub fn invalidate<Q>(&self, key: &Q) -> Result<(), Error>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + Serialize + ?Sized,
    {
        self.wait(self.start_keys(&[key]))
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
        self.start_keys(&[key]).outcome()
    }

    /// Like [`invalidate`](Self::invalidate), for many keys in few round trips. See [`Backplane`] for an example.
    ///
    /// # Errors
    /// As there.
    pub fn invalidate_many<'k, Q>(&self, keys: impl IntoIterator<Item = &'k Q>) -> Result<(), Error>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + Serialize + ?Sized + 'k,
    {
        self.wait(self.start_keys(&Vec::from_iter(keys)))
    }

    /// Like [`invalidate_many`](Self::invalidate_many), as [`invalidate_async`](Self::invalidate_async) is.
    pub fn invalidate_many_async<'k, Q, I>(
        &self,
        keys: I,
    ) -> impl Future<Output = Result<(), Error>> + Send + 'static + use<K, V, Q, I>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + Serialize + ?Sized + 'k,
        I: IntoIterator<Item = &'k Q>,
    {
        self.start_keys(&Vec::from_iter(keys)).outcome()
    }

    /// Does [`Memo::invalidate_tag`] here at once, and then everywhere. Another instance whose cache has no
    /// [tags](crate::memo::MemoBuilder::tags) clears it instead.
    ///
    /// # Errors
    /// If the others may not know yet.
    ///
    /// ```no_run
    /// fn close_account(link: &frostmap::fleet::Link<String, u32>, tenant: u32) -> Result<(), frostmap::config::Error> {
    ///     link.invalidate_tag(&format!("tenant:{tenant}"))
    /// }
    /// ```
    pub fn invalidate_tag(&self, tag: &str) -> Result<(), Error> {
        self.wait(self.start_tag(tag))
    }

    /// Like [`invalidate_tag`](Self::invalidate_tag), as [`invalidate_async`](Self::invalidate_async) is.
    pub fn invalidate_tag_async(
        &self,
        tag: &str,
    ) -> impl Future<Output = Result<(), Error>> + Send + use<K, V> {
        self.start_tag(tag).outcome()
    }

    /// Clears the cache here at once, and then everywhere.
    ///
    /// # Errors
    /// If the others may not know yet.
    ///
    /// ```no_run
    /// fn after_an_import(link: &frostmap::fleet::Link<String, u32>) -> Result<(), frostmap::config::Error> {
    ///     link.clear()
    /// }
    /// ```
    pub fn clear(&self) -> Result<(), Error> {
        self.wait(self.start_clear())
    }

    /// Like [`clear`](Self::clear), as [`invalidate_async`](Self::invalidate_async) is. See there for an example.
    pub fn clear_async(&self) -> impl Future<Output = Result<(), Error>> + Send + use<K, V> {
        self.start_clear().outcome()
    }

    fn start_keys<Q>(&self, keys: &[&Q]) -> Sending
    where
        K: Borrow<Q>,
        Q: Hash + Eq + Serialize + ?Sized,
    {
        let keys = keys.iter().copied();
        let scopes = Option::<Vec<_>>::from_iter(keys.clone().map(Scope::of_key::<K, Q>));
        let verdict = scopes.as_ref().map(drop).ok_or_else(|| {
            let message = "serde does not read this key back as itself, so the other instances were told to clear their caches";
            Error::new(ErrorKind::Invalid, message).in_layer(self.backplane.context.redis.origin())
        });
        match scopes {
            Some(_) => {
                keys.clone().for_each(|key| self.expect(|_| Subject::One(self.memo.hash_of(key))))
            }
            None => self.expect(|_| Subject::All),
        }
        let invalidate = |memo: &Memo<K, V>| memo.forget_keys(keys);
        Sending { verdict, ..self.start(scopes.unwrap_or_else(|| vec![Scope::All]), invalidate) }
    }

    fn start_tag(&self, tag: &str) -> Sending {
        self.expect(|ledger| {
            if self.memo.has_tags() { Subject::One(ledger.slot_of_tag(tag)) } else { Subject::All }
        });
        self.start(vec![Scope::Tag(tag.into())], |memo| memo.forget_tag(tag))
    }

    fn start_clear(&self) -> Sending {
        self.expect(|_| Subject::All);
        self.start(vec![Scope::All], Memo::forget_all)
    }

    /// Keeps this instance from fetching what it is about to invalidate, until it has read that invalidation back.
    fn expect(&self, subject: impl FnOnce(&Ledger) -> Subject) {
        match &self.ledger {
            Some(ledger) => {
                ledger.expect(subject(ledger), self.backplane.context.outbox.last_number())
            }
            None => self.has_invalidated.store(true, Relaxed),
        }
    }

    /// The invalidations are posted first, so that a listener's panic cannot keep them from the others.
    fn start(&self, scopes: Vec<Scope>, act: impl FnOnce(&Memo<K, V>)) -> Sending {
        let context = &self.backplane.context;
        let (deadline, _hold) = (Instant::now() + context.redis.timeout, context.stamps.hold());
        let receipt = match scopes.is_empty() {
            true => Arc::new(Monitor::new(Some(Ok(())))),
            false => context.outbox.post(&self.name, scopes, deadline),
        };
        context.sender.nudge();
        act(&self.memo);
        Sending { receipt, deadline, verdict: Ok(()) }
    }

    /// It keeps its own time, since the timer's thread may be inside a watcher of the status.
    fn wait(&self, Sending { receipt, deadline, verdict }: Sending) -> Result<(), Error> {
        let context = &self.backplane.context;
        let outcome = receipt.wait(Some(deadline), Option::take).unwrap_or_else(|| {
            context.fail_overdue();
            receipt
                .wait(Some(deadline), Option::take)
                .unwrap_or_else(|| Err(unsent(context.late())))
        });
        outcome.and(verdict)
    }
}

/// A call that has acted here, and waits for Redis.
struct Sending {
    receipt: Receipt,
    deadline: Instant,
    /// The outcome if Redis takes it.
    verdict: Result<(), Error>,
}

impl Sending {
    async fn outcome(self) -> Result<(), Error> {
        self.receipt.until(Option::take).await.and(self.verdict)
    }
}

impl<K, V> Link<K, V> {
    /// The [status](Backplane::status) of its backplane. See [`Link`] for an example.
    pub fn status(&self) -> ReadOnly<Status> {
        self.backplane.status()
    }

    /// Does [`Backplane::record_metrics`] for its backplane. See there for an example.
    #[cfg(feature = "metrics")]
    pub fn record_metrics(&self) {
        self.backplane.record_metrics();
    }

    /// What keeps its backplane from following or from sending, if anything. See [`Link`] for an example.
    pub fn last_error(&self) -> Option<Error> {
        self.backplane.last_error()
    }
}

impl<K, V> Drop for Link<K, V> {
    fn drop(&mut self) {
        self.backplane.context.caches.forget(&self.name);
    }
}

impl<K, V> fmt::Debug for Link<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Link")
            .field("name", &self.name)
            .field("backplane", &self.backplane)
            .finish_non_exhaustive()
    }
}
