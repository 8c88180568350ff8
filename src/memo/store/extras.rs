//! The options that few caches use. They are in a box of their own, so that other caches pay nothing for them.

use std::any::Any;
use std::hash::BuildHasher;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use crate::memo::eviction::SizeFilter;
use crate::memo::expiry::{NEVER, Time};
use crate::memo::tags::{Reservation, TagId, TagIndex, TagLog};
use crate::value::Text;

type Tagger<K, V> = Box<dyn Fn(&K, &V) -> Vec<Text> + Send + Sync>;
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
    pub(in crate::memo) size_filter: Option<SizeFilter>,
    pub(in crate::memo) tags: Option<Tags<K, V>>,
    pub(in crate::memo) on_refresh_error: Option<ErrorListener<K>>,
    /// It publishes no other memory, so every access is relaxed.
    pub(super) abandoned_loads: AtomicU64,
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
            abandoned_loads: AtomicU64::new(0),
        }
    }
}

pub(in crate::memo) struct Tags<K, V> {
    tagger: Tagger<K, V>,
    hasher: TagHasher,
    pub(super) index: TagIndex,
    pub(super) log: TagLog,
}

impl<K, V> Tags<K, V> {
    pub(in crate::memo) fn new(tagger: Tagger<K, V>) -> Self {
        Self { tagger, hasher: TagHasher::default(), index: TagIndex::new(), log: TagLog::new() }
    }

    pub(super) fn id(&self, tag: &str) -> TagId {
        self.hasher.hash_one(tag)
    }

    /// This runs the user's code, so no lock may be held.
    #[inline(never)]
    pub(super) fn reserve(&self, hash: u32, key: &K, value: &V) -> Reservation<'_> {
        self.index.reserve(hash, (self.tagger)(key, value).iter().map(|tag| self.id(tag)))
    }
}
