//! What a cache tells about itself.

use std::time::Duration;

use crate::memo::expiry::{Age, Deadline, Expiry, NEVER, Times, duration};

/// Why an entry left a cache. See [`MemoBuilder::on_removal`](crate::memo::MemoBuilder::on_removal) for an example.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum RemovalCause {
    /// It made room for others, weighed more than the capacity, or was turned away for its size.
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
/// With the feature `serde` it serialises as a struct with these fields.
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
    /// Loaders that were started, whatever became of them. A bulk loader counts once for each key.
    pub loads: u64,
    /// Entries that were removed as [`RemovalCause::Evicted`].
    pub evictions: u64,
    /// Loaders that returned an error or panicked, and handed-off refreshes that were not completed.
    pub failed_loads: u64,
    /// The loads that were started to refresh an entry.
    pub refreshes: u64,
    /// Entries that were removed as [`RemovalCause::Expired`].
    pub expirations: u64,
    /// Entries that were removed as [`RemovalCause::Invalidated`].
    pub invalidations: u64,
    /// Entries that were removed as [`RemovalCause::Replaced`].
    pub replacements: u64,
    /// What the evicted entries weighed together.
    pub evicted_weight: u64,
    /// Loads that another took over from, for [being too old](crate::memo::MemoBuilder::abandon_loads_after).
    pub abandoned_loads: u64,
    /// Calls that got a [remembered error](crate::memo::MemoBuilder::remember_errors_for), and so ran no loader.
    pub remembered_errors: u64,
}

impl Stats {
    /// The part of all look-ups that hit, or 0 before the first. See [`Stats`] for an example.
    pub fn hit_ratio(&self) -> f64 {
        self.hits as f64 / (self.hits as f64 + self.misses as f64).max(1.0)
    }

    /// The name, the description and the value of each count.
    #[cfg(any(feature = "serde", feature = "metrics"))]
    pub(super) fn fields(&self) -> [(&'static str, &'static str, u64); 12] {
        [
            ("hits", "Look-ups that found a value at once.", self.hits),
            ("misses", "Look-ups that found no value.", self.misses),
            ("loads", "Loads that were started.", self.loads),
            ("evictions", "Entries that made room for others.", self.evictions),
            ("failed_loads", "Loads that returned an error or panicked.", self.failed_loads),
            ("refreshes", "Loads that were started to refresh an entry.", self.refreshes),
            ("expirations", "Entries that expired.", self.expirations),
            ("invalidations", "Entries that were invalidated.", self.invalidations),
            ("replacements", "Entries whose key was given another value.", self.replacements),
            ("evicted_weight", "What the evicted entries weighed.", self.evicted_weight),
            (
                "abandoned_loads",
                "Loads that were given up for being too old.",
                self.abandoned_loads,
            ),
            ("remembered_errors", "Calls that got a remembered error.", self.remembered_errors),
        ]
    }
}

#[cfg(feature = "serde")]
impl serde::Serialize for Stats {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        use serde::ser::SerializeStruct;

        let fields = self.fields();
        let mut output = serializer.serialize_struct("Stats", fields.len())?;
        fields.iter().try_for_each(|(name, _, count)| output.serialize_field(name, count))?;
        output.end()
    }
}

/// How a call got its value, which [`Entry::inspect`](crate::memo::Entry::inspect) reports. See there for an example.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Served {
    outcome: Outcome,
    age: Option<Duration>,
    expires_in: Option<Duration>,
}

/// Where the value of a call came from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Outcome {
    /// The cache had it, and it is not due for a refresh.
    Hit,
    /// The cache had it, but it is due for a refresh, which has failed or is left to another.
    Stale,
    /// This call's own loader gave it.
    Loaded,
    /// This call waited for another's load.
    Joined,
}

impl Served {
    /// Where the value came from.
    pub fn outcome(&self) -> Outcome {
        self.outcome
    }

    /// How long ago the value was loaded or written. It is `None` for a value that neither expires nor is refreshed, since
    /// the cache keeps no times for that.
    pub fn age(&self) -> Option<Duration> {
        self.age
    }

    /// How long the value has left unless it is read again. It is `None` if it never expires.
    pub fn expires_in(&self) -> Option<Duration> {
        self.expires_in
    }
}

/// What a call notes of its value at the moment at which it gets it.
#[derive(Clone, Copy)]
pub(super) struct Provenance(pub(super) Outcome, pub(super) Times);

impl Provenance {
    pub(super) const UNKNOWN: Self = Self(Outcome::Loaded, Times::UNKNOWN);

    /// The provenance of an entry's value.
    #[inline]
    pub(super) fn of_entry(deadline: Option<&Deadline>, age: Age) -> Self {
        let is_stale = age == Age::Stale || deadline.is_some_and(Deadline::is_overdue);
        Self(
            if is_stale { Outcome::Stale } else { Outcome::Hit },
            deadline.map_or(Times::UNKNOWN, Deadline::times),
        )
    }

    pub(super) fn served(self, expiry: &Expiry) -> Served {
        let Self(outcome, times) = self;
        let now = if times.loaded_at == NEVER { 0 } else { expiry.now() };
        let expires_in = (times.due != NEVER).then(|| duration(times.due.saturating_sub(now)));
        Served { outcome, age: times.age(now).map(duration), expires_in }
    }
}
