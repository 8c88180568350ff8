//! The options that few caches use. They are in a box of their own, so that other caches pay nothing for them.

use std::any::Any;
use std::collections::VecDeque;
use std::hash::BuildHasher;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use crate::memo::eviction::{Fill, Verdict};
use crate::memo::expiry::{NEVER, Time};
use crate::memo::inflight::LoadId;
use crate::memo::tags::{Reservation, TagId, TagIds, TagIndex, TagLog};
use crate::sync::Mutex;
use crate::value::Text;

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
