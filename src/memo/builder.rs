//! `MemoBuilder`: the options of a cache.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use super::cache::Memo;
use super::expiry::{Clock, Expiry, NEVER, duration, nanoseconds};
use super::report::RemovalCause;
use super::store::{Rules, Store};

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
pub struct MemoBuilder<K, V> {
    capacity: usize,
    rules: Rules<K, V>,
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
    pub fn capacity(mut self, capacity: usize) -> Self {
        self.capacity = capacity;
        self
    }

    /// What an entry counts against the capacity, asked once when it is stored. 0 counts as 1. See
    /// [`MemoBuilder`] for an example.
    pub fn weigher(mut self, weigher: impl Fn(&K, &V) -> usize + Send + Sync + 'static) -> Self {
        self.rules.weigher = Some(Box::new(weigher));
        self
    }

    /// How long after it was stored an entry expires. `Duration::MAX`, the default, means never.
    /// See [`MemoBuilder`] for an example.
    pub fn time_to_live(mut self, time: Duration) -> Self {
        self.rules.expiry.to_live = nanoseconds(time);
        self
    }

    /// How long after it was last read or stored an entry expires. `Duration::MAX`, the default,
    /// means never.
    ///
    /// So that most hits write nothing, an entry may go early by a 64th of this time. See
    /// [`MemoBuilder`] for an example.
    pub fn time_to_idle(mut self, time: Duration) -> Self {
        self.rules.expiry.to_idle = nanoseconds(time);
        self
    }

    /// Gives each entry a time to live of its own, asked once when it is stored. It replaces the
    /// cache's; time to idle still applies. Zero stores nothing, and `Duration::MAX` means never.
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
    pub fn expire_after(
        mut self,
        lifetime: impl Fn(&K, &V) -> Duration + Send + Sync + 'static,
    ) -> Self {
        self.rules.lifetime = Some(Box::new(move |key, value| nanoseconds(lifetime(key, value))));
        self
    }

    /// How long after it was stored an entry is loaded again. `Duration::MAX`, the default, means never.
    ///
    /// The first loading call that finds an older entry runs its loader, and all others get the old value
    /// at once. If that loader fails, panics or is cancelled, the old value stays until it expires, and
    /// the next try waits for this time or a second, whichever is less. A failed loader's caller gets the
    /// old value too. A write or an invalidation during a refresh wins.
    /// [`Entry::refresh_with`](crate::Entry::refresh_with) spares even the first caller the wait.
    ///
    /// ```
    /// let rates = frostmap::Memo::builder().refresh_after(std::time::Duration::ZERO).build();
    /// rates.insert("EUR", 1.1);
    /// assert_eq!(rates.entry(&"EUR").or_try_insert_with(|| Err("down")), Ok(1.1));
    /// assert_eq!(rates.stats().failed_loads, 1);
    /// ```
    pub fn refresh_after(mut self, time: Duration) -> Self {
        self.rules.expiry.to_refresh = nanoseconds(time);
        self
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
        self.rules.expiry.clock = Clock::Users(Box::new(clock));
        self
    }

    /// Calls `listener` once for each entry that leaves, though not when the cache is dropped.
    ///
    /// It runs on the thread whose write removed the entry, under no lock, and may use the cache. If
    /// it panics, nothing else is affected. Where listeners cause removals in turn, those beyond the eighth
    /// level are told after the listener that caused them has returned.
    ///
    /// ```
    /// use frostmap::{Memo, RemovalCause};
    ///
    /// let (sender, removals) = std::sync::mpsc::channel();
    /// let memo = Memo::builder().on_removal(move |_, &value, cause| _ = sender.send((value, cause))).build();
    /// memo.insert("a", 1);
    /// memo.insert("a", 2);
    /// assert_eq!(removals.try_recv(), Ok((1, RemovalCause::Replaced)));
    /// ```
    pub fn on_removal(
        mut self,
        listener: impl Fn(&K, &V, RemovalCause) + Send + Sync + 'static,
    ) -> Self {
        self.rules.listener = Some(Box::new(listener));
        self
    }

    /// The cache. See [`MemoBuilder`] for an example.
    #[must_use]
    pub fn build(self) -> Memo<K, V> {
        Memo { store: Arc::new(Store::new(self.capacity, self.rules)) }
    }
}

impl<K, V> Default for MemoBuilder<K, V> {
    fn default() -> Self {
        let expiry =
            Expiry { clock: Clock::System, to_live: NEVER, to_idle: NEVER, to_refresh: NEVER };
        Self {
            capacity: usize::MAX,
            rules: Rules { expiry, weigher: None, lifetime: None, listener: None },
        }
    }
}

impl<K, V> fmt::Debug for MemoBuilder<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("MemoBuilder")
            .field("capacity", &self.capacity)
            .field("time_to_live", &duration(self.rules.expiry.to_live))
            .field("time_to_idle", &duration(self.rules.expiry.to_idle))
            .field("refresh_after", &duration(self.rules.expiry.to_refresh))
            .finish_non_exhaustive()
    }
}
