//! Equality and hashing of dicts, both blind to order.

use std::cell::Cell;
use std::collections::{BTreeMap, HashMap};
use std::hash::{BuildHasher, Hash, Hasher};

use foldhash::SharedSeed;
use foldhash::quality::SeedableRandomState;

use super::FrozenDict;
use crate::table::Known;

thread_local! {
    /// Whether a comparison of two dicts has found a key at two positions.
    static IS_REORDERED: Cell<bool> = const { Cell::new(false) };
}

/// Whether two values are equal, and each dict that their `PartialEq` compares has its keys in the same order in both.
pub(crate) fn is_identical<T: PartialEq + ?Sized>(one: &T, other: &T) -> bool {
    let outer = IS_REORDERED.replace(false);
    let is_equal = one == other;
    !IS_REORDERED.replace(outer) && is_equal
}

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
        let is_there = |((key, value), (there, theirs)): ((&K, &V), (&K, &V))| {
            if key == there {
                return value == theirs;
            }
            IS_REORDERED.set(true);
            other.get(key) == Some(value)
        };
        self.len() == other.len() && self.iter().zip(other).all(is_there)
    }

    /// Whether this is equal to `other`, where both have been hashed and one has kept its terms, as the base of a
    /// stored overlay has. Two such dicts are compared only once. For any others the answer is `false`.
    #[inline(never)]
    pub(crate) fn is_equal_base(&self, other: &Self) -> bool {
        let Some((ours, theirs)) = self.block.digest().zip(other.block.digest()) else {
            return false;
        };
        match (ours.peek(), theirs.peek()) {
            (Some((a, _)), Some((b, _))) if a != b => false,
            (Some((_, Some(a))), Some((_, Some(b)))) => {
                a.equivalence.is_equal(&b.equivalence, || self.has_same_entries(other))
            }
            (Some((_, Some(_))), Some(_)) => other.is_equal_base(self),
            (Some(_), Some((_, Some(kept)))) if self.has_same_entries(other) => {
                if self.keys().eq(other.keys()) {
                    ours.share_terms(theirs);
                } else {
                    ours.keep_terms(
                        self.keys().filter_map(|key| Some(kept.each[other.get_index_of(key)?])),
                    );
                    if let Some((_, Some(own))) = ours.peek() {
                        own.equivalence.is_equal(&kept.equivalence, || true);
                    }
                }
                true
            }
            _ => false,
        }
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

/// One entry's part of a dict's hash, which is a sum so as to ignore order. It mixes the key with the
/// value, so that swapped values change the sum. It is even, which leaves the digest a bit of its own.
#[inline(always)]
pub(crate) fn term<K: Hash, V: Hash>(key: &K, value: &V) -> u64 {
    let mut hasher = SeedableRandomState::with_seed(0, SharedSeed::global_random()).build_hasher();
    key.hash(&mut hasher);
    value.hash(&mut hasher);
    hasher.finish() & !1
}

impl<K: Hash, V: Hash> FrozenDict<K, V> {
    #[inline]
    pub(crate) fn known_hash(&self) -> Known<'_> {
        self.block.known_hash(|| self.sum_terms())
    }

    /// The term of one entry, from the `kept` ones if there are any.
    #[inline]
    pub(crate) fn term_at(&self, position: usize, kept: &[u64]) -> u64 {
        kept.get(position).copied().unwrap_or_else(|| self.compute_term(position))
    }

    #[inline(never)]
    fn compute_term(&self, position: usize) -> u64 {
        term(&self.block.keys()[position], &self.block.values()[position])
    }

    /// Makes every later `known_hash` come with its terms.
    pub(crate) fn keep_terms(&self) {
        if let Some(digest) = self.block.digest() {
            digest.keep_terms(self.terms());
        }
    }

    #[inline(never)]
    fn sum_terms(&self) -> u64 {
        self.terms().fold(0, u64::wrapping_add)
    }

    fn terms(&self) -> impl Iterator<Item = u64> {
        self.iter().map(|(key, value)| term(key, value))
    }
}

/// The hash is seeded per process. [`fingerprint`](FrozenDict::fingerprint) is the one to store.
impl<K: Hash, V: Hash> Hash for FrozenDict<K, V> {
    #[inline]
    fn hash<H: Hasher>(&self, state: &mut H) {
        state.write_u64(self.known_hash().0);
    }
}
