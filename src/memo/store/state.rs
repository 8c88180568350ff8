//! The parts of a store.

use std::hash::{BuildHasher, Hash, Hasher};
use std::sync::OnceLock;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU16, AtomicU32};

use super::budget::Budget;
use super::extras::{Extras, Tags};
use super::node::NodeRef;
use super::retired::Retired;
use super::shards::Shards;
use crate::memo::expiry::{Expiry, Lifespan, NEVER, Setting, Sweeps, Time};
use crate::memo::reclaim::{Backlog, Epochs};
use crate::memo::report::{RemovalCause, Stats};
use crate::sync::{CacheLine, Seed};

type Measure<K, V, T> = Option<Box<dyn Fn(&K, &V) -> T + Send + Sync>>;
type Listener<K, V> = Option<Box<dyn Fn(&K, &V, RemovalCause) + Send + Sync>>;

/// What a cache was built with.
pub(in crate::memo) struct Rules<K, V> {
    pub(in crate::memo) expiry: Expiry,
    pub(in crate::memo) weigher: Measure<K, V, usize>,
    pub(in crate::memo) lifetime: Measure<K, V, Time>,
    pub(in crate::memo) listener: Listener<K, V>,
    pub(in crate::memo) extras: Option<Box<Extras<K, V>>>,
}

/// What writers often change has cache lines of its own, apart from what every hit reads.
pub(in crate::memo) struct Store<K, V> {
    pub(super) shards: Shards<K, V>,
    seed: Seed,
    pub(super) epochs: Epochs,
    pub(in crate::memo) rules: Rules<K, V>,
    /// Whether writes must read the clock. It can be relaxed, since whoever finds a timed entry has acquired this too.
    is_timed: AtomicBool,
    /// It is cleared when `is_timed` is set. `Store::is_plain` says why it can be relaxed.
    is_plain: AtomicBool,
    /// While there are any, nothing is stored. It is read under a shard's lock, so that a clearing which follows
    /// a rise leaves nothing.
    pub(in crate::memo) suspensions: AtomicU32,
    /// It counts the samples in which a reader came just after its key was evicted. It is only a hint.
    pub(super) late_readers: AtomicU16,
    /// The keys' `Eq`, for the public methods that have no such bound. It is set before the first key comes in.
    pub(super) key_eq: OnceLock<fn(&K, &K) -> bool>,
    pub(super) budget: CacheLine<Budget>,
    pub(super) sweeps: CacheLine<Sweeps>,
    pub(super) backlog: CacheLine<Backlog<Retired<K, V>>>,
}

impl<K, V> Store<K, V> {
    pub(in crate::memo) fn new(capacity: usize, rules: Rules<K, V>) -> Self {
        let Expiry { to_live, to_idle, to_refresh, .. } = &rules.expiry;
        let is_timed = to_live.get().min(*to_idle).min(to_refresh.get()) != NEVER;
        let has_functions =
            rules.weigher.is_some() || rules.lifetime.is_some() || rules.listener.is_some();
        Self {
            shards: Shards::new(capacity),
            seed: Seed::default(),
            epochs: Epochs::default(),
            is_timed: AtomicBool::new(is_timed),
            is_plain: AtomicBool::new(!is_timed && !has_functions && rules.extras.is_none()),
            suspensions: AtomicU32::new(0),
            late_readers: AtomicU16::new(0),
            key_eq: OnceLock::new(),
            budget: CacheLine(Budget::new(capacity, rules.weigher.is_some())),
            rules,
            sweeps: CacheLine(Sweeps::new()),
            backlog: CacheLine(Backlog::new()),
        }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    #[allow(
        clippy::manual_hash_one,
        reason = "the compiler leaves `hash_one` of a string out of line"
    )]
    pub(in crate::memo) fn hash<Q: Hash + ?Sized>(&self, key: &Q) -> u32 {
        let mut hasher = self.seed.build_hasher();
        key.hash(&mut hasher);
        hasher.finish() as u32
    }

    pub(in crate::memo) fn capacity(&self) -> usize {
        self.budget.capacity()
    }

    pub(in crate::memo) fn len(&self) -> usize {
        self.budget.len()
    }

    pub(in crate::memo) fn weight(&self) -> usize {
        self.budget.weight()
    }

    pub(in crate::memo) fn stats(&self) -> Stats {
        let (hits, misses) = self.epochs.counts();
        let mut stats = Stats { hits, misses, ..Stats::default() };
        self.shards.for_each(|shard| {
            stats.loads += shard.counts.loads;
            stats.failed_loads += shard.counts.failed_loads;
            stats.refreshes += shard.counts.refreshes;
            stats.evictions += shard.counts.evictions;
            stats.expirations += shard.counts.expirations;
            stats.invalidations += shard.counts.invalidations;
            stats.replacements += shard.counts.replacements;
            let evicted_weight = shard.counts.evictions.saturating_add(shard.counts.evicted_excess);
            stats.evicted_weight = stats.evicted_weight.saturating_add(evicted_weight);
        });
        stats.abandoned_loads =
            self.extras().map_or(0, |extras| extras.abandoned_loads.load(Relaxed));
        stats
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn is_timed(&self) -> bool {
        self.is_timed.load(Relaxed)
    }

    /// Whether the cache has no weigher, listener, deadline or extras. Writes are compiled a second time for such a
    /// cache, with `PLAIN` set, so that it pays nothing for them. One that races with the first deadline only fails to
    /// see that an entry has expired, as if it had come first.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn is_plain(&self) -> bool {
        self.is_plain.load(Relaxed)
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn remember_key_eq(&self)
    where
        K: Eq,
    {
        self.key_eq.get_or_init(|| K::eq);
    }

    /// Whether storing an entry calls a user's function on its key.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn measures(&self) -> bool {
        self.rules.weigher.is_some() || self.rules.lifetime.is_some() || self.tags().is_some()
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(in crate::memo) fn extras(&self) -> Option<&Extras<K, V>> {
        self.rules.extras.as_deref()
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn tags(&self) -> Option<&Tags<K, V>> {
        self.extras()?.tags.as_ref()
    }

    /// Takes a node that has left its shard out of the index of tags.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn forget_tags(&self, node: NodeRef<'_, K, V>) {
        if let Some(tags) = self.tags() {
            tags.index.release(node.hash(), node.tags());
        }
    }

    pub(in crate::memo) fn name(&self) -> Option<&str> {
        self.extras()?.name.as_deref()
    }

    /// Changes the time to live or the refresh age of the entries that are stored from now on.
    pub(in crate::memo) fn change(&self, setting: &Setting, time: Time) {
        self.note_time(time);
        setting.set(time);
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn note_time(&self, time: Time) {
        if time != NEVER && !self.is_timed() {
            self.is_timed.store(true, Relaxed);
            self.is_plain.store(false, Relaxed);
        }
    }

    /// The lifespan of an entry that has none of its own.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn lifespan(&self) -> Lifespan {
        let Expiry { to_live, to_refresh, .. } = &self.rules.expiry;
        Lifespan { expiry: to_live.get(), refresh: to_refresh.get() }
    }

    /// An entry's weight and lifespan. Nothing weighs 0, or no capacity would bound the number of entries.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn measure(&self, key: &K, value: &V, given: Option<Time>) -> (usize, Lifespan) {
        let (Rules { weigher, lifetime, .. }, mut lifespan) = (&self.rules, self.lifespan());
        if let Some(own) = given.or_else(|| Some(lifetime.as_ref()?(key, value))) {
            self.note_time(own);
            lifespan.expiry = own;
        }
        (weigher.as_ref().map_or(1, |weigher| weigher(key, value).max(1)), lifespan)
    }
}
