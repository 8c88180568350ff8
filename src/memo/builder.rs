//! `MemoBuilder`: the options of a cache.

use std::fmt;
use std::time::{Duration, Instant};

use super::expiry::{Clock, Expiry};
use super::store::{Listener, Store};
use super::{Memo, RemovalCause, Weigher};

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
    weigher: Option<Weigher<K, V>>,
    time_to_live: Duration,
    time_to_idle: Duration,
    clock: Clock,
    listener: Option<Listener<K, V>>,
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
        self.weigher = Some(Box::new(weigher));
        self
    }

    /// How long after it was stored an entry expires. `Duration::MAX`, the default, means never.
    /// See [`MemoBuilder`] for an example.
    pub fn time_to_live(mut self, time: Duration) -> Self {
        self.time_to_live = time;
        self
    }

    /// How long after it was last read or stored an entry expires. `Duration::MAX`, the default,
    /// means never.
    ///
    /// So that most hits write nothing, an entry may go early by a 64th of this time. See
    /// [`MemoBuilder`] for an example.
    pub fn time_to_idle(mut self, time: Duration) -> Self {
        self.time_to_idle = time;
        self
    }

    /// The clock for expiry, in place of [`Instant`]: the time since any fixed start. It must not
    /// go back. A test can use it to skip ahead, and a server to read a cheaper clock.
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
        self.clock = Box::new(clock);
        self
    }

    /// Calls `listener` once for each entry that leaves, though not when the cache is dropped.
    ///
    /// It runs on the thread whose write removed the entry, under no lock, and may use the cache. If
    /// it panics, nothing else is affected.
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
        self.listener = Some(Box::new(listener));
        self
    }

    /// The cache. See [`MemoBuilder`] for an example.
    #[must_use]
    pub fn build(self) -> Memo<K, V> {
        let expiry = Expiry::new(self.time_to_live, self.time_to_idle, self.clock);
        Memo { store: Store::new(self.capacity, expiry, self.listener), weigher: self.weigher }
    }
}

impl<K, V> Default for MemoBuilder<K, V> {
    fn default() -> Self {
        let start = Instant::now();
        Self {
            capacity: usize::MAX,
            weigher: None,
            time_to_live: Duration::MAX,
            time_to_idle: Duration::MAX,
            clock: Box::new(move || start.elapsed()),
            listener: None,
        }
    }
}

impl<K, V> fmt::Debug for MemoBuilder<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("MemoBuilder")
            .field("capacity", &self.capacity)
            .field("time_to_live", &self.time_to_live)
            .field("time_to_idle", &self.time_to_idle)
            .finish_non_exhaustive()
    }
}
