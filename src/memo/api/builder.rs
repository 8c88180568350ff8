//! `MemoBuilder`: the options of a cache.

use std::any::Any;
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use super::cache::Memo;
use crate::memo::eviction::SizeFilter;
use crate::memo::expiry::{Clock, Expiry, NEVER, Setting, duration, nanoseconds};
use crate::memo::report::RemovalCause;
use crate::memo::store::{Config, Extras, Store, Tags};
use crate::value::Text;

/// The options of a [`Memo`].
///
/// ```
/// use std::time::Duration;
///
/// let pages = frostmap::Memo::<String, String>::builder()
///     .capacity(64 << 20)
///     .weigher(|url, body| url.len() + body.len())
///     .time_to_live(Duration::from_secs(600))
///     .time_to_idle(Duration::from_secs(60))
///     .build();
/// pages.insert("/".into(), "home".into());
/// assert_eq!(pages.weight(), 5);
/// ```
#[must_use = "call `build` to get the cache"]
#[doc(alias("CacheBuilder"))]
pub struct MemoBuilder<K, V> {
    capacity: usize,
    config: Config<K, V>,
}

impl<K, V> Memo<K, V> {
    /// A cache of at most `capacity` entries. Memory is taken only as it fills.
    ///
    /// ```
    /// assert_eq!(frostmap::Memo::<u8, u8>::new(100).capacity(), 100);
    /// ```
    pub fn new(capacity: usize) -> Self {
        Self::builder().capacity(capacity).build()
    }

    /// Starts a cache with a weigher, expiry, refreshing or a listener. See [`MemoBuilder`] for an example.
    pub fn builder() -> MemoBuilder<K, V> {
        MemoBuilder::default()
    }
}

impl<K, V> MemoBuilder<K, V> {
    /// The most entries, or with a weigher the most weight. The default is no limit. See
    /// [`MemoBuilder`] for an example.
    #[doc(alias("max_capacity"))]
    pub fn capacity(mut self, capacity: usize) -> Self {
        self.capacity = capacity;
        self
    }

    /// What an entry counts against the capacity, asked once when it is stored. 0 counts as 1. See
    /// [`MemoBuilder`] for an example.
    pub fn weigher(mut self, weigher: impl Fn(&K, &V) -> usize + Send + Sync + 'static) -> Self {
        self.config.weigher = Some(Box::new(weigher));
        self
    }

    /// How long after it was stored an entry expires. `Duration::MAX`, the default, means never.
    /// See [`MemoBuilder`] for an example.
    #[doc(alias("ttl"))]
    pub fn time_to_live(self, time: Duration) -> Self {
        self.config.expiry.to_live.set(nanoseconds(time));
        self
    }

    /// How long after it was last read or stored an entry expires. `Duration::MAX`, the default,
    /// means never.
    ///
    /// So that most hits write nothing, an entry may go early by a small part of this time. See
    /// [`MemoBuilder`] for an example.
    pub fn time_to_idle(mut self, time: Duration) -> Self {
        self.config.expiry.to_idle = nanoseconds(time);
        self
    }

    /// Gives each entry a time to live of its own, asked once when it is stored. The cache's time to live and
    /// time to idle still apply, and the earliest deadline wins. Zero stores nothing, and `Duration::MAX` sets no deadline.
    ///
    /// ```
    /// use std::time::Duration;
    ///
    /// let addresses = frostmap::Memo::<String, Option<u32>>::builder()
    ///     .expire_after(|_, address| Duration::from_secs(if address.is_some() { 300 } else { 5 }))
    ///     .build();
    /// addresses.insert("typo.example".into(), None);
    /// assert!(addresses.expires_in("typo.example").unwrap().as_secs() <= 5);
    /// ```
    #[doc(alias("Expiry"))]
    pub fn expire_after(
        mut self,
        lifetime: impl Fn(&K, &V) -> Duration + Send + Sync + 'static,
    ) -> Self {
        self.config.lifetime = Some(Box::new(move |key, value| nanoseconds(lifetime(key, value))));
        self
    }

    /// How long after it was stored an entry is loaded again. `Duration::MAX`, the default, means never.
    ///
    /// The first loading call that finds an older entry runs its loader, and all others get the old value
    /// at once. If that loader fails, panics or is cancelled, the old value stays until it expires, and
    /// the next try waits for this time or a second, whichever is less. A failed loader's caller gets the
    /// old value too. A write or an invalidation during a refresh wins.
    /// [`Entry::refresh_with`](crate::memo::Entry::refresh_with) spares even the first caller the wait.
    ///
    /// ```
    /// let rates = frostmap::Memo::builder().refresh_after(std::time::Duration::ZERO).build();
    /// rates.insert("EUR", 1.1);
    /// assert_eq!(rates.entry(&"EUR").or_try_insert_with(|| Err("down")), Ok(1.1));
    /// assert_eq!(rates.stats().failed_loads, 1);
    /// ```
    pub fn refresh_after(self, time: Duration) -> Self {
        self.config.expiry.to_refresh.set(nanoseconds(time));
        self
    }

    /// Gives each entry a [refresh age](Self::refresh_after) of its own, asked once when it is stored. It replaces the
    /// cache's, and `None` means never. After a failed refresh, the next try waits a second.
    ///
    /// With [`expire_after`](Self::expire_after) it follows an origin's `Cache-Control`:
    ///
    /// ```
    /// use std::time::Duration;
    ///
    /// #[derive(Clone)]
    /// struct Response { max_age: Duration, stale_while_revalidate: Duration }
    ///
    /// let responses = frostmap::Memo::<String, Response>::builder()
    ///     .refresh_after_with(|_, response| Some(response.max_age))
    ///     .expire_after(|_, response| response.max_age + response.stale_while_revalidate)
    ///     .build();
    /// ```
    pub fn refresh_after_with(
        mut self,
        age: impl Fn(&K, &V) -> Option<Duration> + Send + Sync + 'static,
    ) -> Self {
        self.extras().refresh_age =
            Some(Box::new(move |key, value| age(key, value).map_or(NEVER, nanoseconds)));
        self
    }

    /// After a load fails, calls for its key get the same error for this long, and do not run their loaders. That lets a
    /// failing backend rest. Zero, the default, remembers nothing.
    ///
    /// It serves the calls that share errors, and whose errors are of that type: those of [`Entry`](crate::memo::Entry), bulk
    /// loads, and [`memoize!`](crate::memoize) with an error that can be cloned. After a failed refresh, all callers get the old value,
    /// and none refreshes it for this long. If it expires meanwhile, the next call loads.
    ///
    /// An error is no entry: `get`, `len` and listeners do not see it. Whatever would remove or replace a value of its key
    /// ends it. It has no value to judge, so `invalidate_if` and `invalidate_tag` end every error. The cache keeps as many
    /// as its capacity, but from 100 to 10,000, and forgets the oldest first.
    ///
    /// ```
    /// let rates = frostmap::Memo::<&str, f64>::builder().remember_errors_for(std::time::Duration::from_secs(5)).build();
    /// assert!(rates.entry(&"EUR").or_try_insert_with(|| Err("down")).is_err());
    /// assert_eq!(*rates.entry(&"EUR").or_try_insert_with(|| Ok::<_, &str>(1.1)).unwrap_err(), "down");
    /// assert_eq!((rates.stats().loads, rates.stats().remembered_errors), (1, 1));
    /// ```
    pub fn remember_errors_for(mut self, time: Duration) -> Self {
        self.extras().errors_for = nanoseconds(time);
        self
    }

    /// Calls `listener` with the key and the error of each refresh that fails, which no caller would otherwise see.
    ///
    /// It gets the errors that waiters can share: those of [`Entry`](crate::memo::Entry)'s loaders, of bulk loaders, and of
    /// [`memoize!`](crate::memoize) with an error that can be cloned. It runs under no lock, and its panic affects nothing else.
    ///
    /// ```
    /// let (sender, errors) = std::sync::mpsc::channel();
    /// let rates = frostmap::Memo::builder()
    ///     .refresh_after(std::time::Duration::ZERO)
    ///     .on_refresh_error(move |_, error| _ = sender.send(error.downcast_ref::<&str>().copied()))
    ///     .build();
    /// rates.insert("EUR", 1.1);
    /// assert_eq!(rates.entry(&"EUR").or_try_insert_with(|| Err("down")), Ok(1.1));
    /// assert_eq!(errors.try_recv(), Ok(Some("down")));
    /// ```
    pub fn on_refresh_error(
        mut self,
        listener: impl Fn(&K, &(dyn Any + Send + Sync)) + Send + Sync + 'static,
    ) -> Self {
        self.extras().on_refresh_error = Some(Box::new(listener));
        self
    }

    /// Shortens each entry's time to live and refresh age by a random part of up to `fraction`, so that entries which
    /// were stored together are not loaded again together. Time to idle stays as it is.
    ///
    /// # Panics
    /// If `fraction` is not from 0 to 1.
    ///
    /// ```
    /// use std::time::Duration;
    ///
    /// let memo = frostmap::Memo::builder().time_to_live(Duration::from_secs(100)).jitter(0.25).build();
    /// memo.insert("a", 1);
    /// assert!((74..100).contains(&memo.expires_in("a").unwrap().as_secs()));
    /// ```
    #[track_caller]
    pub fn jitter(mut self, fraction: f64) -> Self {
        assert!((0.0..=1.0).contains(&fraction), "the jitter must be a fraction from 0 to 1");
        self.extras().jitter = fraction;
        self
    }

    /// The first caller that finds a load or a refresh older than this starts another, whose result all waiters get.
    /// `Duration::MAX`, the default, means never.
    ///
    /// The old loader is not stopped: its own caller gets its result, which is not stored. There is no timer, so nothing
    /// happens until a caller comes. An update is never abandoned, since that would lose its write.
    ///
    /// ```
    /// use std::time::Duration;
    ///
    /// let rates = frostmap::Memo::<String, f64>::builder()
    ///     .refresh_after(Duration::from_secs(60))
    ///     .abandon_loads_after(Duration::from_secs(10))
    ///     .build();
    /// assert_eq!(rates.stats().abandoned_loads, 0);
    /// ```
    pub fn abandon_loads_after(mut self, time: Duration) -> Self {
        self.extras().abandon_after = nanoseconds(time);
        self
    }

    /// Gives each entry tags for [`Memo::invalidate_tag`], asked once when it is stored.
    ///
    /// ```
    /// let pages = frostmap::Memo::<(u32, &str), String>::builder()
    ///     .tags(|(tenant, _), _| vec![format!("tenant:{tenant}").into()])
    ///     .build();
    /// pages.insert((1, "/"), "one".into());
    /// pages.insert((2, "/"), "two".into());
    /// pages.invalidate_tag("tenant:1");
    /// assert_eq!((pages.get(&(1, "/")), pages.len()), (None, 1));
    /// ```
    pub fn tags(mut self, tags: impl Fn(&K, &V) -> Vec<Text> + Send + Sync + 'static) -> Self {
        self.extras().tags = Some(Tags::new(Box::new(tags)));
        self
    }

    /// Lets a full cache turn away a new entry that is much heavier than most, until its key has come often enough.
    /// That raises the hit ratio where weights differ widely.
    ///
    /// An entry that is turned away counts as evicted at once, so a read straight after an `insert` may miss. A loading
    /// call still returns its value. A key that has an entry is never turned away.
    ///
    /// ```
    /// let files = frostmap::Memo::builder().capacity(1_000).weigher(|_, &size| size).admit_by_size().build();
    /// (0..100).for_each(|file| files.insert(file, 10));
    /// files.insert(100, 900);
    /// assert_eq!((files.len(), files.get(&100)), (100, None));
    /// ```
    pub fn admit_by_size(mut self) -> Self {
        let filter = SizeFilter::new();
        self.extras().size_filter =
            Some(Box::new(move |hash, weight, fill| filter.judge(hash, weight, fill)));
        self
    }

    /// What the cache is called in its metrics and its tracing events. With the feature `metrics`, a cache that has a
    /// name also records how long each load takes.
    ///
    /// ```
    /// let pages = frostmap::Memo::<String, String>::builder().name("pages").build();
    /// assert!(format!("{pages:?}").contains("pages"));
    /// ```
    pub fn name(mut self, name: impl AsRef<str>) -> Self {
        self.extras().name = Some(name.as_ref().into());
        self
    }

    fn extras(&mut self) -> &mut Extras<K, V> {
        self.config.extras.get_or_insert_default()
    }

    /// The clock for expiry, in place of the system's: the time since any fixed start. It must not
    /// go back. A test can use it to skip ahead.
    ///
    /// ```
    /// use std::{sync::atomic::{AtomicU64, Ordering::Relaxed}, time::Duration};
    ///
    /// static SECONDS: AtomicU64 = AtomicU64::new(0);
    /// let memo = frostmap::Memo::builder()
    ///     .time_to_live(Duration::from_secs(60))
    ///     .clock(|| Duration::from_secs(SECONDS.load(Relaxed)))
    ///     .build();
    /// memo.insert("a", 1);
    /// SECONDS.store(60, Relaxed);
    /// assert_eq!(memo.get("a"), None);
    /// ```
    pub fn clock(mut self, clock: impl Fn() -> Duration + Send + Sync + 'static) -> Self {
        self.config.expiry.clock = Clock::Users(Box::new(clock));
        self
    }

    /// Calls `listener` once for each entry that leaves, though not when the cache is dropped.
    ///
    /// It runs on the thread whose write removed the entry, under no lock, and may use the cache. If
    /// it panics, nothing else is affected. Where listeners cause removals in turn, those beyond the eighth
    /// level are told after the listener that caused them has returned.
    ///
    /// ```
    /// use frostmap::memo::RemovalCause;
    /// use frostmap::Memo;
    ///
    /// let (sender, removals) = std::sync::mpsc::channel();
    /// let memo = Memo::builder().on_removal(move |_, &value, cause| _ = sender.send((value, cause))).build();
    /// memo.insert("a", 1);
    /// memo.insert("a", 2);
    /// assert_eq!(removals.try_recv(), Ok((1, RemovalCause::Replaced)));
    /// ```
    #[doc(alias("eviction_listener"))]
    pub fn on_removal(
        mut self,
        listener: impl Fn(&K, &V, RemovalCause) + Send + Sync + 'static,
    ) -> Self {
        self.config.listener = Some(Box::new(listener));
        self
    }

    /// The cache. See [`MemoBuilder`] for an example.
    #[must_use]
    pub fn build(self) -> Memo<K, V> {
        Memo { store: Arc::new(Store::new(self.capacity, self.config)) }
    }
}

impl<K, V> Default for MemoBuilder<K, V> {
    fn default() -> Self {
        let expiry = Expiry {
            clock: Clock::System,
            to_live: Setting::never(),
            to_idle: NEVER,
            to_refresh: Setting::never(),
        };
        Self {
            capacity: usize::MAX,
            config: Config { expiry, weigher: None, lifetime: None, listener: None, extras: None },
        }
    }
}

impl<K, V> fmt::Debug for MemoBuilder<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("MemoBuilder")
            .field("capacity", &self.capacity)
            .field("time_to_live", &duration(self.config.expiry.to_live.get()))
            .field("time_to_idle", &duration(self.config.expiry.to_idle))
            .field("refresh_after", &duration(self.config.expiry.to_refresh.get()))
            .finish_non_exhaustive()
    }
}
