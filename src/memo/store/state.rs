//! The parts of a store.

use std::collections::VecDeque;
use std::hash::{BuildHasher, Hash};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU32};

use crossbeam_utils::CachePadded;

use super::budget::Budget;
use super::chores::Chores;
use super::lane::Lanes;
use super::stripe::{Locked, STRIPES, Stripes, Unlinked, stripe_of};
use crate::memo::expiry::{Expiry, NEVER, Time};
use crate::memo::reclaim::{Backlog, Epochs};
use crate::memo::report::{RemovalCause, Stats};
use crate::sync::{Mutex, Seed};

type Measure<K, V, T> = Option<Box<dyn Fn(&K, &V) -> T + Send + Sync>>;
type Listener<K, V> = Option<Box<dyn Fn(&K, &V, RemovalCause) + Send + Sync>>;

/// A thread, and its chores in order.
type Postponed<K, V> = (usize, VecDeque<Chores<K, V>>);

/// What a cache was built with.
pub(in crate::memo) struct Rules<K, V> {
    pub(in crate::memo) expiry: Expiry,
    pub(in crate::memo) weigher: Measure<K, V, usize>,
    pub(in crate::memo) lifetime: Measure<K, V, Time>,
    pub(in crate::memo) listener: Listener<K, V>,
}

pub(in crate::memo) struct Store<K, V> {
    pub(super) stripes: Stripes<K, V>,
    seed: Seed,
    pub(super) epochs: CachePadded<Epochs>,
    pub(in crate::memo) rules: Rules<K, V>,
    /// Whether writes must read the clock. Relaxed: whoever finds a timed entry has acquired this too.
    is_timed: AtomicBool,
    /// While there are any, nothing is stored. It is read under a stripe's lock, so that a clearing which follows
    /// a rise leaves nothing.
    pub(in crate::memo) suspensions: AtomicU32,
    pub(super) budget: CachePadded<Budget>,
    pub(super) lanes: Lanes<K, V>,
    pub(super) backlog: CachePadded<Backlog<Unlinked<K, V>>>,
    /// For each thread that is deep in listeners or destructors, what it has put off.
    pub(super) postponed: Mutex<Vec<Postponed<K, V>>>,
}

impl<K, V> Store<K, V> {
    pub(in crate::memo) fn new(capacity: usize, rules: Rules<K, V>) -> Self {
        let Expiry { to_live, to_idle, to_refresh, .. } = rules.expiry;
        Self {
            stripes: Stripes::new(),
            seed: Seed::default(),
            epochs: CachePadded::new(Epochs::new()),
            is_timed: AtomicBool::new(to_live.min(to_idle).min(to_refresh) != NEVER),
            suspensions: AtomicU32::new(0),
            rules,
            budget: CachePadded::new(Budget::new(capacity)),
            lanes: Lanes::new(capacity),
            backlog: CachePadded::new(Backlog::new()),
            postponed: Mutex::new(Vec::new()),
        }
    }

    #[inline(always)]
    pub(in crate::memo) fn hash<Q: Hash + ?Sized>(&self, key: &Q) -> u32 {
        self.seed.hash_one(key) as u32
    }

    #[inline(always)]
    pub(super) fn lock(&self, hash: u32) -> Locked<'_, K, V> {
        self.stripes.lock(stripe_of(hash))
    }

    /// Starts to fetch what storing a key will need.
    #[inline(always)]
    pub(in crate::memo) fn expect(&self, hash: u32) {
        self.stripes.prefetch_lock(stripe_of(hash));
        self.lanes.hub.expect(hash);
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
        for stripe in (0..STRIPES).map(|number| self.stripes.lock(number)) {
            stats.loads += stripe.loads;
            stats.failed_loads += stripe.failed_loads;
            stats.refreshes += stripe.refreshes;
        }
        for lane in self.lanes.each() {
            stats.evictions += lane.evictions;
            stats.expirations += lane.expirations;
        }
        stats
    }

    /// `None` until an entry has had a time. The clock may be a user's, so no lock may be held.
    #[inline(always)]
    pub(in crate::memo) fn now(&self) -> Option<Time> {
        self.is_timed.load(Relaxed).then(|| self.rules.expiry.now())
    }

    /// Whether storing an entry calls a user's function on its key.
    #[inline(always)]
    pub(super) fn measures(&self) -> bool {
        self.rules.weigher.is_some() || self.rules.lifetime.is_some()
    }

    /// An entry's weight and lifetime. Nothing weighs 0, or no capacity would bound the number of entries.
    #[inline(always)]
    pub(super) fn measure(&self, key: &K, value: &V, given: Option<Time>) -> (usize, Time) {
        let Rules { weigher, lifetime, expiry, .. } = &self.rules;
        let lifetime =
            given.or_else(|| Some(lifetime.as_ref()?(key, value))).unwrap_or(expiry.to_live);
        if lifetime != NEVER && !self.is_timed.load(Relaxed) {
            self.is_timed.store(true, Relaxed);
        }
        (weigher.as_ref().map_or(1, |weigher| weigher(key, value).max(1)), lifetime)
    }
}
