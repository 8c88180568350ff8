//! Equality and hashing of dicts, both blind to order.

use std::collections::{BTreeMap, HashMap};
use std::hash::{BuildHasher, Hash, Hasher};
use std::num::NonZeroU64;

use foldhash::SharedSeed;
use foldhash::quality::SeedableRandomState;

use super::FrozenDict;

impl<K: Hash + Eq, V> FrozenDict<K, V> {
    /// The value of `key`, which is likely to be at `position`.
    #[inline]
    pub(crate) fn get_near(&self, position: usize, key: &K) -> Option<&V> {
        match self.get_index(position) {
            Some((there, value)) if std::ptr::eq(there, key) || there == key => Some(value),
            _ => self.get(key),
        }
    }
}

impl<K: Hash + Eq, V: PartialEq> FrozenDict<K, V> {
    fn has_same_entries(&self, other: &Self) -> bool {
        if self.block.shares_keys(&other.block) {
            return self.block.values() == other.block.values();
        }
        let mut entries = self.iter().enumerate();
        self.len() == other.len()
            && entries.all(|(at, (key, value))| other.get_near(at, key) == Some(value))
    }

    fn equals_map<'a>(&'a self, mut map: impl ExactSizeIterator<Item = (&'a K, &'a V)>) -> bool {
        self.len() == map.len() && map.all(|(key, value)| self.get(key) == Some(value))
    }
}

impl<K: Hash + Eq, V: PartialEq> PartialEq for FrozenDict<K, V> {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        self.ptr_eq(other) || self.has_same_entries(other)
    }
}

impl<K: Hash + Eq, V: Eq> Eq for FrozenDict<K, V> {}

impl<K: Hash + Eq, V: PartialEq, S> PartialEq<HashMap<K, V, S>> for FrozenDict<K, V> {
    fn eq(&self, map: &HashMap<K, V, S>) -> bool {
        self.equals_map(map.iter())
    }
}

impl<K: Hash + Eq, V: PartialEq> PartialEq<BTreeMap<K, V>> for FrozenDict<K, V> {
    fn eq(&self, map: &BTreeMap<K, V>) -> bool {
        self.equals_map(map.iter())
    }
}

impl<K: Hash + Eq, V: PartialEq, S> PartialEq<FrozenDict<K, V>> for HashMap<K, V, S> {
    fn eq(&self, dict: &FrozenDict<K, V>) -> bool {
        dict == self
    }
}

impl<K: Hash + Eq, V: PartialEq> PartialEq<FrozenDict<K, V>> for BTreeMap<K, V> {
    fn eq(&self, dict: &FrozenDict<K, V>) -> bool {
        dict == self
    }
}

impl<K: Hash, V: Hash> FrozenDict<K, V> {
    /// A sum ignores order. Each term mixes a key with its value, so swapped values change it.
    #[inline(never)]
    fn hash_entries(&self) -> NonZeroU64 {
        let seed = SeedableRandomState::with_seed(0, SharedSeed::global_random());
        let terms = self.iter().map(|entry| seed.hash_one(entry));
        NonZeroU64::new(terms.fold(0, u64::wrapping_add)).unwrap_or(NonZeroU64::MIN)
    }
}

/// The hash is seeded per process. [`fingerprint`](FrozenDict::fingerprint) is the one to store.
impl<K: Hash, V: Hash> Hash for FrozenDict<K, V> {
    #[inline]
    fn hash<H: Hasher>(&self, state: &mut H) {
        state.write_u64(self.block.cached_hash(|| self.hash_entries()));
    }
}
