//! The parts of a store: its shards, its one budget, and the options that few caches use.
//!
//! A writer takes weight from it before linking an entry, and gives weight back after unlinking one. What
//! it frees by evicting it may spend itself, so in a full cache of equal weights nobody writes here.

use std::any::Any;
use std::collections::VecDeque;
use std::hash::{BuildHasher, Hash, Hasher};
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU16, AtomicU32, AtomicU64};
use std::sync::{Arc, OnceLock};

use super::observers::{Observers, Written};
use super::removals::Removals;
use crate::memo::eviction::{Fill, Verdict};
use crate::memo::expiry::{Age, Expiry, ExpiryQueue, Lifespan, NEVER, Setting, Time};
use crate::memo::inflight::LoadId;
use crate::memo::reclaim::{Backlog, Epochs};
use crate::memo::report::{RemovalCause, Stats};
use crate::memo::table::{NodeRef, Retired, Shards};
use crate::memo::tags::{Reservation, TagId, TagIds, TagIndex, TagLog};
use crate::sync::{AtomicUsize, CacheLine, Mutex, Seed, count_cores, prepare_heavy_fence};
use crate::value::Text;

type Measure<K, V, T> = Option<Box<dyn Fn(&K, &V) -> T + Send + Sync>>;
type Listener<K, V> = Option<Box<dyn Fn(&K, &V, RemovalCause) + Send + Sync>>;

/// What a cache was built with.
pub(in crate::memo) struct Config<K, V> {
    pub(in crate::memo) expiry: Expiry,
    pub(in crate::memo) weigher: Measure<K, V, usize>,
    pub(in crate::memo) lifetime: Measure<K, V, Time>,
    pub(in crate::memo) listener: Listener<K, V>,
    pub(in crate::memo) extras: Option<Box<Extras<K, V>>>,
}

/// What writers often change has cache lines of its own, apart from what every hit reads.
pub(in crate::memo) struct Store<K, V> {
    pub(in crate::memo) shards: Shards<K, V>,
    seed: Seed,
    pub(in crate::memo) epochs: Epochs,
    pub(in crate::memo) config: Config<K, V>,
    /// Whether writes must read the clock. It can be relaxed, since whoever finds a timed entry has acquired this too.
    is_timed: AtomicBool,
    /// It is cleared when `is_timed` is set. `Store::is_plain` says why it can be relaxed.
    is_plain: AtomicBool,
    /// Nothing is stored while this count is above 0. Writers read it under their shard's lock, so a cache that is cleared
    /// after it was raised stays empty.
    pub(in crate::memo) suspensions: AtomicU32,
    pub(in crate::memo) removals: Removals,
    pub(in crate::memo) observers: Observers,
    /// It counts the samples in which a reader came just after its key was evicted. It is only a hint.
    pub(in crate::memo) late_readers: AtomicU16,
    /// The keys' `Eq`, for the public methods that have no such bound. It is set before the first key comes in.
    pub(in crate::memo) key_eq: OnceLock<fn(&K, &K) -> bool>,
    #[cfg(feature = "metrics")]
    pub(in crate::memo) reported: crate::memo::telemetry::Reported,
    /// It only keeps a warning from being repeated, so it is relaxed.
    pub(in crate::memo) has_warned_of_tags: AtomicBool,
    pub(in crate::memo) budget: CacheLine<Budget>,
    pub(in crate::memo) expiry_queue: CacheLine<ExpiryQueue>,
    pub(in crate::memo) backlog: CacheLine<Backlog<Retired<K, V>>>,
}

impl<K, V> Store<K, V> {
    pub(in crate::memo) fn new(capacity: usize, config: Config<K, V>) -> Self {
        count_cores();
        prepare_heavy_fence();
        let Expiry { to_live, to_idle, to_refresh, .. } = &config.expiry;
        let is_timed = to_live.get().min(*to_idle).min(to_refresh.get()) != NEVER;
        let has_functions =
            config.weigher.is_some() || config.lifetime.is_some() || config.listener.is_some();
        Self {
            shards: Shards::new(capacity),
            seed: Seed::default(),
            epochs: Epochs::default(),
            is_timed: AtomicBool::new(is_timed),
            is_plain: AtomicBool::new(!is_timed && !has_functions && config.extras.is_none()),
            suspensions: AtomicU32::new(0),
            removals: Removals::new(),
            observers: Observers::default(),
            late_readers: AtomicU16::new(0),
            key_eq: OnceLock::new(),
            #[cfg(feature = "metrics")]
            reported: Default::default(),
            has_warned_of_tags: AtomicBool::new(false),
            budget: CacheLine(Budget::new(capacity, config.weigher.is_some())),
            config,
            expiry_queue: CacheLine(ExpiryQueue::new()),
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

    /// The hash of a key that the program is about to change or remove.
    #[inline]
    pub(in crate::memo) fn hash_to_write<Q: Hash + ?Sized>(&self, key: &Q) -> u32 {
        let hash = self.hash(key);
        self.observers.tell(Written::Key(hash));
        hash
    }

    /// A number that no other live store has. It is never 0.
    #[inline]
    pub(in crate::memo) fn id(&self) -> usize {
        std::ptr::from_ref(self).addr()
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
        if let Some(extras) = self.extras() {
            stats.abandoned_loads = extras.abandoned_loads.load(Relaxed);
            stats.remembered_errors = extras.remembered_errors.load(Relaxed);
        }
        stats
    }

    #[inline]
    pub(in crate::memo) fn is_timed(&self) -> bool {
        self.is_timed.load(Relaxed)
    }

    /// Whether the cache has no weigher, listener, deadline or extras. Writes are compiled a second time for such a
    /// cache, with `PLAIN` set, so that it pays nothing for them. One that races with the first deadline only fails to
    /// see that an entry has expired, as if it had come first.
    #[inline]
    pub(in crate::memo) fn is_plain(&self) -> bool {
        self.is_plain.load(Relaxed)
    }

    #[inline]
    pub(in crate::memo) fn remember_key_eq(&self)
    where
        K: Eq,
    {
        self.key_eq.get_or_init(|| K::eq);
    }

    pub(in crate::memo) fn is_same_key(&self, one: &K, other: &K) -> bool {
        std::ptr::eq(one, other) || self.key_eq.get().expect("a key has come in")(one, other)
    }

    /// Whether storing an entry calls a user's function on its key.
    #[inline]
    pub(in crate::memo) fn measures(&self) -> bool {
        self.config.weigher.is_some()
            || self.config.lifetime.is_some()
            || self
                .extras()
                .is_some_and(|extras| extras.tags.is_some() || extras.refresh_age.is_some())
    }

    #[inline]
    pub(in crate::memo) fn extras(&self) -> Option<&Extras<K, V>> {
        self.config.extras.as_deref()
    }

    #[inline]
    pub(in crate::memo) fn tags(&self) -> Option<&Tags<K, V>> {
        self.extras()?.tags.as_ref()
    }

    /// Counts a use of an entry, for eviction and for idling, and gives its age unless it has expired.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(in crate::memo) fn note_use(&self, node: NodeRef<'_, K, V>) -> Option<Age> {
        let age = match node.deadline() {
            None => Age::Fresh,
            Some(deadline) => self.config.expiry.visit(deadline),
        };
        if age == Age::Expired {
            return None;
        }
        node.visit();
        Some(age)
    }

    /// Takes a node that has left its shard out of the index of tags.
    #[inline]
    pub(in crate::memo) fn forget_tags(&self, node: NodeRef<'_, K, V>) {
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

    #[inline]
    pub(in crate::memo) fn note_time(&self, time: Time) {
        if time != NEVER && !self.is_timed() {
            self.is_timed.store(true, Relaxed);
            self.is_plain.store(false, Relaxed);
        }
    }

    /// The lifespan of an entry that has none of its own.
    #[inline]
    pub(in crate::memo) fn lifespan(&self) -> Lifespan {
        let Expiry { to_live, to_refresh, .. } = &self.config.expiry;
        Lifespan { expiry: to_live.get(), refresh: to_refresh.get() }
    }

    /// An entry's weight and lifespan. Nothing weighs 0, or no capacity would bound the number of entries.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(in crate::memo) fn measure(
        &self,
        key: &K,
        value: &V,
        given: Option<Time>,
    ) -> (usize, Lifespan) {
        let (Config { weigher, lifetime, .. }, mut lifespan) = (&self.config, self.lifespan());
        if let Some(own) =
            given.or_else(|| Some(lifetime.as_ref()?(key, value).min(lifespan.expiry)))
        {
            self.note_time(own);
            lifespan.expiry = own;
        }
        if let Some(refresh_age) = self.extras().and_then(|extras| extras.refresh_age.as_ref()) {
            lifespan.refresh = refresh_age(key, value);
            self.note_time(lifespan.refresh);
        }
        (weigher.as_ref().map_or(1, |weigher| weigher(key, value).max(1)), lifespan)
    }

    /// Checks that the shards, the budget and the index of tags agree. No other thread may be writing.
    #[cfg(test)]
    pub(in crate::memo) fn validate(&self) {
        let (mut len, mut weight) = (0, 0);
        let mut tagged = Vec::new();
        self.shards.for_each(|shard| {
            shard.validate(&self.expiry_queue);
            for node in shard.nodes().all() {
                tagged.extend(node.tags().iter().map(|&tag| (tag, node.hash())));
            }
            (len, weight) = (len + shard.len(), weight + shard.weight());
        });
        assert_eq!((len, weight), (self.len(), self.weight()));
        assert!(weight <= self.capacity());
        self.tags().inspect(|tags| tags.index.validate(tagged));
    }
}

pub(in crate::memo) struct Budget {
    capacity: AtomicUsize,
    /// The weight of the entries, and the credit that writers have in hand.
    weight: AtomicUsize,
    /// The number of entries. Without a weigher the weight stands for it.
    len: Option<AtomicUsize>,
}

impl Budget {
    pub(in crate::memo) fn new(capacity: usize, has_weigher: bool) -> Self {
        let [capacity, weight, len] = [capacity, 0, 0].map(AtomicUsize::new);
        Self { capacity, weight, len: has_weigher.then_some(len) }
    }

    #[inline]
    pub(in crate::memo) fn capacity(&self) -> usize {
        self.capacity.load(Relaxed)
    }

    #[inline]
    pub(in crate::memo) fn weight(&self) -> usize {
        self.weight.load(Acquire)
    }

    /// The count lags behind the writes in progress, so it could be above the weight for a moment.
    #[inline]
    pub(in crate::memo) fn len(&self) -> usize {
        self.len.as_ref().map_or(usize::MAX, |len| len.load(Acquire)).min(self.weight())
    }

    /// Returns the old capacity.
    pub(in crate::memo) fn set_capacity(&self, capacity: usize) -> usize {
        self.capacity.swap(capacity, Relaxed)
    }

    /// Takes all of `weight`, or none. The caller must hold a shard's lock, so that whoever lowers the capacity can
    /// wait for those that saw the old one.
    #[inline]
    pub(in crate::memo) fn take(&self, weight: usize) -> bool {
        let capacity = self.capacity();
        let if_it_fits =
            |taken: usize| taken.checked_add(weight).filter(|&total| total <= capacity);
        self.weight.fetch_update(Relaxed, Relaxed, if_it_fits).is_ok()
    }

    /// Records that a writer has added so many entries, and gives back the credit that it has left.
    #[inline]
    pub(in crate::memo) fn settle(&self, added: isize, unspent: usize) {
        // Release pairs with the loads in `len` and `weight`, so a thread that has seen the cache empty cannot then find
        // an old entry.
        if let Some(len) = self.len.as_ref().filter(|_| added != 0) {
            len.fetch_add(added as usize, Release);
        }
        if unspent != 0 {
            self.weight.fetch_sub(unspent, Release);
        }
    }
}

type Tagger<K, V> = Box<dyn Fn(&K, &V) -> Vec<Text> + Send + Sync>;
type RefreshAge<K, V> = Box<dyn Fn(&K, &V) -> Time + Send + Sync>;
/// It is a closure so that only a program that asks for a `SizeFilter` links one.
type SizeJudge = Box<dyn Fn(u32, usize, Fill) -> Verdict + Send + Sync>;
type ErrorListener<K> = Box<dyn Fn(&K, &(dyn Any + Send + Sync)) + Send + Sync>;

/// Loom needs the same hashes in every run. Real tags may come from users, so they get SipHash.
#[cfg(frostmap_loom)]
type TagHasher = crate::sync::Seed;
#[cfg(not(frostmap_loom))]
type TagHasher = std::hash::RandomState;

pub(in crate::memo) struct Extras<K, V> {
    pub(in crate::memo) name: Option<Arc<str>>,
    pub(in crate::memo) abandon_after: Time,
    pub(in crate::memo) jitter: f64,
    pub(in crate::memo) size_filter: Option<SizeJudge>,
    pub(in crate::memo) tags: Option<Tags<K, V>>,
    pub(in crate::memo) on_refresh_error: Option<ErrorListener<K>>,
    pub(in crate::memo) refresh_age: Option<RefreshAge<K, V>>,
    /// How long errors are remembered. It is 0 if they are not.
    pub(in crate::memo) errors_for: Time,
    /// The remembered errors with their ends, the oldest first. A shard's lock may be taken under this one.
    pub(in crate::memo) errors: Mutex<VecDeque<(LoadId, Time)>>,
    /// The errors that writes are superseding. This lock may be taken under a shard's.
    pub(in crate::memo) ending_errors: Mutex<Vec<LoadId>>,
    /// From this time on, a write has errors to drop. It is only a hint.
    pub(in crate::memo) errors_due: AtomicU64,
    /// These publish no other memory, so every access is relaxed.
    pub(in crate::memo) abandoned_loads: AtomicU64,
    pub(in crate::memo) remembered_errors: AtomicU64,
}

impl<K, V> Default for Extras<K, V> {
    fn default() -> Self {
        Self {
            name: None,
            abandon_after: NEVER,
            jitter: 0.0,
            size_filter: None,
            tags: None,
            on_refresh_error: None,
            refresh_age: None,
            errors_for: 0,
            errors: Mutex::new(VecDeque::new()),
            ending_errors: Mutex::new(Vec::new()),
            errors_due: AtomicU64::new(NEVER),
            abandoned_loads: AtomicU64::new(0),
            remembered_errors: AtomicU64::new(0),
        }
    }
}

pub(in crate::memo) struct Tags<K, V> {
    pub(in crate::memo) tagger: Tagger<K, V>,
    hasher: TagHasher,
    /// It is a pointer so that only a program whose caches have tags links the code that hashes them.
    ids_of: fn(&Self, &K, &V) -> TagIds,
    pub(in crate::memo) index: TagIndex,
    pub(in crate::memo) log: TagLog,
}

impl<K, V> Tags<K, V> {
    pub(in crate::memo) fn new(tagger: Tagger<K, V>) -> Self {
        let ids_of = |tags: &Self, key: &K, value: &V| {
            (tags.tagger)(key, value).iter().map(|tag| tags.id(tag)).collect()
        };
        Self {
            tagger,
            hasher: TagHasher::default(),
            ids_of,
            index: TagIndex::new(),
            log: TagLog::new(),
        }
    }

    pub(in crate::memo) fn id(&self, tag: &str) -> TagId {
        self.hasher.hash_one(tag)
    }

    /// This runs the user's code, so no lock may be held.
    #[inline(never)]
    pub(in crate::memo) fn reserve(&self, hash: u32, key: &K, value: &V) -> Reservation<'_> {
        self.index.reserve(hash, (self.ids_of)(self, key, value))
    }
}
