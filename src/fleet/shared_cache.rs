//! `SharedCache`: a linked cache whose misses ask Redis before they load.

use std::borrow::Borrow;
use std::fmt;
use std::hash::{BuildHasher, Hash, RandomState};
use std::ops::Deref;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;
use std::time::{Duration, Instant};

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::alarms::block_on;
use super::commands::{Action, Answer, Command};
use super::history::History;
use super::invalidation::Scope;
use super::ledger::{Ledger, Stamp, Subject, SubjectHash, Unjudged};
use super::link::Link;
use super::pipeline::Pipeline;
use super::server_time::ServerTime;
use super::shared_entry::{self, HEADER_BYTES, Header, MOST_BYTES};
use crate::error::{Error, ErrorKind};
use crate::memo::Backdating;

/// A caller that waits for another instance's load asks again after these pauses, which double.
const FIRST_PAUSE: Duration = Duration::from_millis(1);
const LONGEST_PAUSE: Duration = Duration::from_millis(32);

/// Redis refuses an expiry that its clock cannot hold. This is a century.
const LONGEST_LIFE: Duration = Duration::from_secs(100 * 365 * 86_400);

/// A [`Link`] whose instances also share what they load, with Redis as a second level. Get one from [`Link::share`].
///
/// A hit stays local. A miss asks Redis, and runs its loader only if no instance has a valid value or is loading one. It
/// dereferences to its link, whose invalidations cover shared values too. [The manual](crate::docs::fleet#shared-values)
/// has the guarantees.
///
/// ```no_run
/// use std::time::Duration;
/// use frostmap::{Memo, config::Redis, fleet::Backplane};
///
/// let backplane = Backplane::new(Redis::new("redis://cache.example", "shop:invalidations")?)?;
/// let link = backplane.link("prices", &Memo::<String, u32>::new(10_000))?;
/// let prices = link.share("v1", Duration::from_secs(600))?;
///
/// let price = prices.get_or_try_insert_with("tea", || "350".parse::<u32>())?;
/// // After changing the price in the database:
/// prices.invalidate("tea")?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[must_use = "dropping a `SharedCache` stops the following"]
pub struct SharedCache<K, V> {
    pipeline: Arc<Pipeline>,
    link: Link<K, V>,
    ledger: Arc<Ledger>,
    /// What each of its keys in Redis starts with.
    prefix: Vec<u8>,
    time_to_live: Duration,
}

impl<K, V> Link<K, V>
where
    K: Hash + Eq + Serialize + DeserializeOwned + Send + Sync + 'static,
    V: Serialize + DeserializeOwned + Clone + PartialEq + Send + Sync + 'static,
{
    /// Shares loaded values with the instances that give the same `version`. Change that whenever the type or the meaning
    /// of the values changes. See [`SharedCache`] for an example.
    ///
    /// No copy of a value, local or shared, is used for longer than `time_to_live` from its load. This call blocks while it
    /// reads the recent invalidations, so make it at the start, after any [`keep_nothing_after`](Self::keep_nothing_after).
    /// If Redis cannot be used for values, it succeeds anyway and the [`status`](Self::status) says why.
    ///
    /// # Errors
    /// If `time_to_live` is under a millisecond, or a thread cannot be started.
    pub fn share(
        mut self,
        version: &str,
        time_to_live: Duration,
    ) -> Result<SharedCache<K, V>, Error> {
        let (context, ledger) = (Arc::clone(&self.backplane.context), Arc::new(Ledger::new()));
        if time_to_live.as_millis() == 0 {
            let message = "the time to live of shared values must be a millisecond or more";
            return Err(Error::new(ErrorKind::Invalid, message).in_layer(context.redis.origin()));
        }
        let time_to_live = time_to_live.min(LONGEST_LIFE);
        self.memo.observe(&(Arc::clone(&ledger) as _));
        // The follower records every entry after the stamp that is read here, and the history has those up to it.
        context.caches.set_ledger(&self.name, &ledger, time_to_live);
        let mut is_rolled_back = false;
        if let Some(newest) = context.stamps.read() {
            let history =
                History { name: &self.name, cache: &self.memo, ledger: &ledger, time_to_live };
            let oldest = history
                .read_back(&context.redis, &context.witness(), newest)
                .unwrap_or(Some(newest.place));
            is_rolled_back = oldest.is_none();
            ledger.begin(Stamp { place: oldest.unwrap_or(newest.place), ..newest });
        }
        if is_rolled_back || *self.has_invalidated.get_mut() {
            ledger.expect(Subject::All, context.outbox.last_number());
            context.post_marker();
        }
        self.ledger = Some(Arc::clone(&ledger));
        let prefix = shared_entry::prefix_of_cache(&context.prefix, &self.name, version);
        Ok(SharedCache {
            pipeline: self.backplane.pipeline()?,
            link: self,
            ledger,
            prefix,
            time_to_live,
        })
    }
}

/// What asking Redis for a key comes to.
enum Fetched<'a, V> {
    Value(V, Backdating),
    /// The caller must load, and shares its value if it has a lease's grant.
    Nothing(Option<Lease<'a>>),
}

/// The right to load a key for the whole fleet. Dropping it lets another instance load at once.
struct Lease<'a> {
    pipeline: &'a Pipeline,
    key: Arc<[u8]>,
    /// It is empty while the server is known not to have the lease.
    header: Vec<u8>,
    /// The stamp from before the load, and a reading of the server's clock by which to date the value.
    grant: Option<(Stamp, ServerTime)>,
}

impl Drop for Lease<'_> {
    fn drop(&mut self) {
        if !self.header.is_empty() {
            self.pipeline.end_lease(&self.key, std::mem::take(&mut self.header));
        }
    }
}

impl<K, V> SharedCache<K, V>
where
    K: Hash + Eq + Serialize + DeserializeOwned + Send + Sync + 'static,
    V: Serialize + DeserializeOwned + Clone + PartialEq + Send + Sync + 'static,
{
    /// The value of `key`: from this instance, else from Redis, else from `load`. See [`SharedCache`] for an example.
    ///
    /// Within the instance it is [`Entry::or_try_insert_with`](crate::memo::Entry::or_try_insert_with): callers of one key share
    /// one load and its error. Trouble with Redis never fails it.
    ///
    /// # Errors
    /// That of `load`, or of this instance's load that the call waited for.
    #[inline]
    pub fn get_or_try_insert_with<Q, E>(
        &self,
        key: &Q,
        load: impl FnOnce() -> Result<V, E>,
    ) -> Result<V, Arc<E>>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned: Into<K>> + ?Sized,
        E: Send + Sync + 'static,
    {
        self.link.memo.load_backdated(key, || {
            let key = key.to_owned().into();
            match block_on(self.fetch(&key, true)) {
                Fetched::Value(value, backdating) => Ok((value, backdating)),
                Fetched::Nothing(lease) => Ok(self.store(lease, &key, load()?)),
            }
        })
    }

    /// Like [`get_or_try_insert_with`](Self::get_or_try_insert_with), for any async runtime.
    ///
    /// # Errors
    /// As there.
    ///
    /// ```no_run
    /// async fn price(prices: &frostmap::fleet::SharedCache<String, u32>, item: &str) -> Option<u32> {
    ///     prices.get_or_try_insert_with_async(item, || look_up(item)).await.ok()
    /// }
    /// # async fn look_up(_: &str) -> std::io::Result<u32> { Ok(7) }
    /// ```
    pub async fn get_or_try_insert_with_async<Q, E, F>(
        &self,
        key: &Q,
        load: impl FnOnce() -> F,
    ) -> Result<V, Arc<E>>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned: Into<K>> + ?Sized,
        E: Send + Sync + 'static,
        F: IntoFuture<Output = Result<V, E>>,
    {
        // The box keeps this future small for a hit.
        let fetch_or_load = move || {
            Box::pin(async move {
                let key: K = key.to_owned().into();
                match self.fetch(&key, false).await {
                    Fetched::Value(value, backdating) => Ok((value, backdating)),
                    Fetched::Nothing(lease) => Ok(self.store(lease, &key, load().await?)),
                }
            })
        };
        self.link.memo.load_backdated_async(key, fetch_or_load).await
    }

    /// This runs inside the cache's own load, so an invalidation that arrives meanwhile discards what it gives.
    async fn fetch(&self, key: &K, may_block: bool) -> Fetched<'_, V> {
        let (fetched, counts) =
            (self.try_fetch(key, may_block).await, &self.link.backplane.context.counts);
        match fetched {
            Some(Fetched::Value(..)) => counts.shared_hits.add(1),
            Some(Fetched::Nothing(_)) => counts.shared_misses.add(1),
            None => counts.bypasses.add(1),
        }
        fetched.unwrap_or(Fetched::Nothing(None))
    }

    /// It gives `None` if Redis cannot be used for this key now.
    async fn try_fetch(&self, key: &K, may_block: bool) -> Option<Fetched<'_, V>> {
        let context = &self.link.backplane.context;
        let name = Arc::<[u8]>::from([&self.prefix, Scope::of_key::<K, K>(key)?.bytes()].concat());
        let room = MOST_BYTES.checked_sub(name.len());
        let mut lease =
            Lease { pipeline: &self.pipeline, key: name, header: Vec::new(), grant: None };
        let (slot, mut busy_since) = (self.link.memo.hash_of(key), Instant::now());
        let (mut refused, mut pause) = (None, FIRST_PAUSE);
        while busy_since.elapsed() < context.redis.timeout {
            if room.is_none()
                || context.health.status.load().error().is_some()
                || self.link.memo.is_suspended()
            {
                return None;
            }
            let oldest = match self.oldest_valid(&[slot]) {
                Ok(oldest) => oldest,
                Err(Unjudged::Unconfirmed)
                    if busy_since.elapsed() < context.redis.sharing_timeout =>
                {
                    self.pipeline.pause(FIRST_PAUSE).await;
                    continue;
                }
                Err(_) => return None,
            };
            let stamp = context.stamps.for_loader()?;
            lease.header =
                Header::Lease { stamp, token: RandomState::new().hash_one(()) }.to_bytes();
            let expects_invalid = refused.is_some()
                || self.ledger.was_invalidated_within(slot, self.time_to_live, stamp.place);
            let command = |reply| Command {
                key: Arc::clone(&lease.key),
                entry: lease.header.clone(),
                action: Action::Fetch {
                    expects_invalid,
                    oldest: oldest.place,
                    refused: refused.clone().unwrap_or_default(),
                    reply,
                },
            };
            let Answer { entry, server_time } = self.pipeline.ask(may_block, command).await?;
            if entry == lease.header {
                self.pipeline.keep_lease(&lease.key, &lease.header);
                lease.grant = Some((stamp, server_time));
                return Some(Fetched::Nothing(Some(lease)));
            }
            lease.header.clear();
            match Header::split(&entry) {
                Some((Header::Lease { stamp, .. }, _)) if self.ledger.is_valid(stamp, &[slot]) => {
                    // The cache itself makes callers wait for this instance's loads, unless they would wait for ever.
                    if self.pipeline.holds(&entry) {
                        return Some(Fetched::Nothing(None));
                    }
                    self.pipeline.pause(pause).await;
                    (pause, busy_since) = (LONGEST_PAUSE.min(2 * pause), Instant::now());
                    continue;
                }
                // The last value could not be shared, so nobody would gain by waiting for this one.
                Some((Header::Value { stamp: theirs, .. }, []))
                    if self.ledger.is_valid(theirs, &[slot]) =>
                {
                    lease.grant = Some((stamp, server_time));
                    return Some(Fetched::Nothing(Some(lease)));
                }
                Some((Header::Value { stamp, loaded_at }, bytes)) => {
                    let backdating =
                        self.backdating(&lease.key, loaded_at, server_time.since(loaded_at));
                    if let Some(value) = self.accept((key, slot), stamp, backdating, bytes) {
                        return Some(Fetched::Value(value, backdating));
                    }
                }
                _ => {}
            }
            refused = Some(entry[..entry.len().min(HEADER_BYTES)].to_vec());
        }
        Some(Fetched::Nothing(None))
    }

    /// Asks the ledger, and sends the marker that it may need.
    fn oldest_valid(&self, slots: &[SubjectHash]) -> Result<Stamp, Unjudged> {
        let oldest = self.ledger.oldest_valid(slots);
        if oldest != Err(Unjudged::Unmarked) {
            return oldest;
        }
        let context = &self.link.backplane.context;
        self.ledger.expect_marker(context.outbox.last_number());
        context.post_marker();
        Err(Unjudged::Unconfirmed)
    }

    /// The times of a value of this `age`. Every instance draws the same jitter from its name and the time of its load.
    fn backdating(&self, name: &[u8], loaded_at: u64, age: Duration) -> Backdating {
        let draw = seahash::hash_seeded(name, loaded_at, 1, 2, 3) as u32;
        let part = 1.0 - self.link.memo.jitter() * f64::from(draw) / f64::from(u32::MAX);
        Backdating { age, most_left: self.time_to_live.mul_f64(part).saturating_sub(age), part }
    }

    /// The age at which this cache would let a value expire, or refresh it.
    fn fresh_for(&self, key: &K, value: &V, backdating: Backdating) -> Duration {
        self.link.memo.fresh_for(key, value).min(self.time_to_live).mul_f64(backdating.part)
    }

    /// A shared value, unless it has been invalidated or is no longer fresh.
    fn accept(
        &self,
        (key, slot): (&K, SubjectHash),
        stamp: Stamp,
        backdating: Backdating,
        bytes: &[u8],
    ) -> Option<V> {
        let value = shared_entry::decode(bytes)?;
        let tags = self.link.memo.tags_of(key, &value);
        let slots =
            Vec::from_iter(tags.iter().map(|tag| self.ledger.slot_of_tag(tag)).chain([slot]));
        let is_valid = self.oldest_valid(&slots).is_ok_and(|oldest| stamp.is_from(oldest));
        (is_valid && backdating.age < self.fresh_for(key, &value, backdating)).then_some(value)
    }

    /// Shares a value that this instance has just loaded, without waiting for Redis.
    fn store(&self, lease: Option<Lease<'_>>, key: &K, value: V) -> (V, Backdating) {
        let Some((lease, (stamp, server_time))) =
            lease.as_ref().and_then(|lease| Some((lease, lease.grant?)))
        else {
            return (value, self.backdating(&[0], RandomState::new().hash_one(()), Duration::ZERO));
        };
        let loaded_at = server_time.now();
        let (header, backdating) = (
            Header::Value { stamp, loaded_at },
            self.backdating(&lease.key, loaded_at, Duration::ZERO),
        );
        let entry = shared_entry::encode(&value, header.to_bytes(), MOST_BYTES - lease.key.len());
        // The lease's release follows, and does nothing if this has replaced it.
        self.pipeline.post(Command {
            key: Arc::clone(&lease.key),
            entry: entry.unwrap_or_else(|| header.to_bytes()),
            action: Action::Store {
                lifetime: self.fresh_for(key, &value, backdating).as_millis() as u64,
            },
        });
        (value, backdating)
    }
}

impl<K, V> Deref for SharedCache<K, V> {
    type Target = Link<K, V>;

    fn deref(&self) -> &Link<K, V> {
        &self.link
    }
}

// A panic in any code that it runs leaves it whole.
impl<K: RefUnwindSafe, V: RefUnwindSafe> UnwindSafe for SharedCache<K, V> {}
impl<K: RefUnwindSafe, V: RefUnwindSafe> RefUnwindSafe for SharedCache<K, V> {}

impl<K, V> fmt::Debug for SharedCache<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SharedCache")
            .field("link", &self.link)
            .field("time_to_live", &self.time_to_live)
            .finish_non_exhaustive()
    }
}
