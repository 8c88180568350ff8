//! What a cache tells about itself.

/// Why an entry left a cache. See [`MemoBuilder::on_removal`](crate::MemoBuilder::on_removal) for an example.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum RemovalCause {
    /// It made room for others, or weighed more than the capacity.
    Evicted,
    /// Its lifetime or its time to idle had run out.
    Expired,
    /// It was invalidated, or the cache was cleared.
    Invalidated,
    /// Its key was given another value.
    Replaced,
}

/// The counts of a cache since it was made. Each reader counts on a cache line of its own.
///
/// ```
/// let memo = frostmap::Memo::new(10);
/// (0..4).for_each(|_| memo.get_or_insert_with(&"a", || ()));
/// let stats = memo.stats();
/// assert_eq!((stats.hits, stats.misses, stats.loads, stats.evictions), (3, 1, 1, 0));
/// assert_eq!(stats.hit_ratio(), 0.75);
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Stats {
    /// Look-ups that found a value at once.
    pub hits: u64,
    /// The other look-ups, with those that then waited for another caller's load.
    pub misses: u64,
    /// Loaders that were started, whatever became of them.
    pub loads: u64,
    /// Entries that were removed as [`RemovalCause::Evicted`].
    pub evictions: u64,
    /// Loaders that returned an error or panicked, and handed-off refreshes that were not completed.
    pub failed_loads: u64,
    /// The loads that were started to refresh an entry.
    pub refreshes: u64,
    /// Entries that were removed as [`RemovalCause::Expired`].
    pub expirations: u64,
}

impl Stats {
    /// The part of all look-ups that hit, or 0 before the first. See [`Stats`] for an example.
    pub fn hit_ratio(&self) -> f64 {
        self.hits as f64 / (self.hits as f64 + self.misses as f64).max(1.0)
    }
}
