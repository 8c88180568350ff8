//! Chooses the kind of index that suits a set of keys, and looks keys up through it.

use std::borrow::Borrow;
use std::hash::Hash;

use super::dense::Dense;
use super::hasher::Coverage::{self, Ends, EndsAndMiddle};
use super::perfect::Perfect;
use super::small::Small;
use super::sorted::Sorted;
use crate::strings::{bytes_of, equal, is_integer};

/// Proposes a position for a key. Nothing that it says is trusted for safety.
///
/// The discriminants are far apart so that a look-up compares them instead of using a jump table.
#[repr(u8)]
pub(crate) enum Index {
    Small(Coverage, Small) = 0,
    Perfect(Coverage, Perfect) = 1,
    Dense(Dense) = 100,
    Sorted(Sorted) = 200,
}

impl Index {
    pub(super) const EMPTY: Self = Self::Small(Coverage::Ends, Small::EMPTY);

    /// Makes the empty index tell the keys apart by their hashes alone, which proves them distinct.
    /// Says whether it could.
    #[inline]
    pub(crate) fn fit<K: Hash, V>(&mut self, entries: &[(K, V)]) -> bool {
        if let Self::Small(coverage, small) = self {
            if let Some(found) = small.fit(entries) {
                *coverage = found;
                return true;
            }
        }
        Self::large(entries).map(|index| *self = index).is_some()
    }

    /// Like `fit`, for keys known to be distinct, however they hash.
    pub(crate) fn fit_distinct<K: Hash, V>(&mut self, entries: &[(K, V)]) -> bool {
        if !self.fit(entries) {
            *self = Self::Sorted(Sorted::build(entries));
        }
        true
    }

    fn large<K: Hash, V>(entries: &[(K, V)]) -> Option<Self> {
        assert!(entries.len() <= Perfect::CAPACITY, "a FrozenDict holds at most 2^30 entries");
        Dense::build_run(entries).or_else(|| Dense::build(entries)).map(Self::Dense).or_else(|| {
            Perfect::build(entries).map(|(coverage, perfect)| Self::Perfect(coverage, perfect))
        })
    }

    /// The position of `key` among the `keys` that this index was built for.
    #[inline(always)]
    pub(crate) fn find<K, Q>(&self, keys: &[K], key: &Q) -> Option<usize>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        self.find_then(keys, key, |position| (position < keys.len()).then_some(position))
    }

    /// Passes the position of `key` to `found`, which must check that it is in bounds.
    ///
    /// Each way out calls `found` itself, so that no flag is computed and then tested again. Only
    /// the common cases are inlined, where hashing and comparing share the loads of the key's bytes.
    #[inline(always)]
    pub(super) fn find_then<K, Q, R>(
        &self,
        keys: &[K],
        key: &Q,
        found: impl Fn(usize) -> Option<R>,
    ) -> Option<R>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        match bytes_of(key).map(<[u8]>::len) {
            // One copy of the code for each width of word, so that the length is tested only here.
            Some(8..) => self.find_string(keys, key, found),
            Some(4..) => self.find_string(keys, key, found),
            Some(_) => found(self.find_any(keys, key)?),
            None => {
                let position = match self {
                    Self::Small(coverage, small) => small.candidate(*coverage, key),
                    Self::Perfect(coverage, perfect) => perfect.candidate(*coverage, key),
                    Self::Dense(dense) if is_integer::<Q>() => return found(dense.candidate(key)?),
                    Self::Dense(dense) => dense.candidate(key)?,
                    Self::Sorted(_) => return found(self.find_any(keys, key)?),
                };
                found(confirm(keys, position, key)?)
            }
        }
    }

    #[inline(always)]
    fn find_string<K, Q, R>(
        &self,
        keys: &[K],
        key: &Q,
        found: impl Fn(usize) -> Option<R>,
    ) -> Option<R>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        let position = match self {
            Self::Small(coverage @ (Ends | EndsAndMiddle), small) => {
                small.candidate(*coverage, key)
            }
            Self::Perfect(coverage, perfect) => perfect.candidate(*coverage, key),
            _ => return found(self.find_any(keys, key)?),
        };
        found(confirm(keys, position, key)?)
    }

    #[cold]
    #[inline]
    fn find_any<K, Q>(&self, keys: &[K], key: &Q) -> Option<usize>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        let position = match self {
            Self::Small(coverage, small) => small.candidate(*coverage, key),
            Self::Perfect(coverage, perfect) => perfect.candidate(*coverage, key),
            Self::Dense(dense) => dense.candidate(key)?,
            Self::Sorted(sorted) => {
                return sorted.candidates(key).find_map(|position| confirm(keys, position, key));
            }
        };
        confirm(keys, position, key)
    }
}

#[inline(always)]
pub(super) fn confirm<K: Borrow<Q>, Q: Eq + ?Sized>(
    keys: &[K],
    position: usize,
    key: &Q,
) -> Option<usize> {
    equal(keys.get(position)?.borrow(), key).then_some(position)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn index_of<K: Hash>(keys: impl Iterator<Item = K>) -> Index {
        let mut index = Index::EMPTY;
        index.fit_distinct(&keys.map(|key| (key, ())).collect::<Vec<_>>());
        index
    }

    #[test]
    fn regular_keys_never_get_the_slow_index() {
        for len in [17, 100, 5_000, 40_000] {
            for shift in [2, 8, 16, 32, 44] {
                let index = index_of((0..len).map(|n: u64| n << shift));
                assert!(matches!(index, Index::Perfect(..)), "{len} keys << {shift}");
            }
            let index = index_of((0..len).map(|n| (n / 7, n % 7)));
            assert!(matches!(index, Index::Perfect(..)), "{len} pairs");
        }
    }

    #[test]
    fn strings_are_read_no_further_than_tells_them_apart() {
        let padding = "-".repeat(40);
        for (before, after, expected) in [
            ("", "", Coverage::Ends),
            ("", &*padding, Coverage::Ends),
            (&*padding, &*padding, Coverage::EndsAndMiddle),
            ("same-start", &*padding, Coverage::Whole),
        ] {
            for len in [5, 100, 5_000] {
                let index = index_of((0..len).map(|n| format!("{before}{n:04}{after}")));
                assert!(
                    matches!(index, Index::Small(r, _) | Index::Perfect(r, _) if r == expected),
                    "{len} keys between {before:?} and {after:?}"
                );
            }
        }
    }

    #[test]
    fn small_and_dense_key_sets_get_their_own_indexes() {
        assert!(matches!(index_of(["a", "b"].into_iter()), Index::Small(..)));
        assert!(matches!(index_of(-50..50_i64), Index::Dense(_)));
        assert!(matches!(index_of(-50..50_000_i64), Index::Dense(_)));
        assert!(matches!(index_of((500..600_u16).rev()), Index::Dense(_)));
    }
}
