//! Chooses the kind of index that suits a set of keys, and looks keys up through it.

use std::borrow::Borrow;
use std::hash::Hash;

use super::dense::Dense;
use super::hasher::Reading;
use super::perfect::{Failure, Perfect};
use super::sorted::Sorted;
use super::tags::Tags;

/// Each seed fails rarely and independently, so running out of them means a poor `Hash`.
const SEEDS_TO_TRY: usize = 8;

/// Proposes a position for a key. The caller's keys decide: nothing here is trusted for safety.
#[derive(Clone)]
#[repr(u8)]
pub(crate) enum Index {
    Tags(Tags),
    Perfect(Perfect),
    Dense(Dense),
    Sorted(Sorted),
}

impl Index {
    pub(super) const EMPTY: Self = Self::Tags(Tags::EMPTY);

    /// An index that tells the keys apart by their hashes alone, which proves them distinct.
    #[inline]
    pub(crate) fn if_distinct<K: Hash, V>(entries: &[(K, V)]) -> Option<Self> {
        match Tags::build(entries, Reading::Ends) {
            Some(tags) => Some(Self::Tags(tags)),
            None => Self::search(entries),
        }
    }

    /// An index for keys known to be distinct, however they hash.
    pub(crate) fn of_distinct<K: Hash, V>(entries: &[(K, V)]) -> Self {
        Self::if_distinct(entries).unwrap_or_else(|| Self::Sorted(Sorted::build(entries)))
    }

    fn search<K: Hash, V>(entries: &[(K, V)]) -> Option<Self> {
        assert!(
            entries.len() < u32::MAX as usize,
            "a FrozenDict holds fewer than 2^32 - 1 entries"
        );
        if let Some(tags) = Tags::build(entries, Reading::Whole) {
            return Some(Self::Tags(tags));
        }
        if let Some(dense) = Dense::build(entries) {
            return Some(Self::Dense(dense));
        }
        for reading in Reading::CHEAPEST_FIRST {
            for _ in 0..SEEDS_TO_TRY {
                match Perfect::build(entries, reading) {
                    Ok(perfect) => return Some(Self::Perfect(perfect)),
                    Err(Failure::SameHash) => break,
                    Err(Failure::UnluckySeed) => {}
                }
            }
        }
        None
    }

    /// The position of `key` among the `keys` that this index was built for.
    #[inline(always)]
    pub(crate) fn find<K, Q>(&self, keys: &[K], key: &Q) -> Option<usize>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        let position = match self {
            Self::Tags(tags) => tags.candidate(key),
            Self::Perfect(perfect) => perfect.candidate(key),
            Self::Dense(dense) => dense.candidate(key)?,
            Self::Sorted(sorted) => sorted.candidate(keys, key),
        };
        (keys.get(position)?.borrow() == key).then_some(position)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn index_of<K: Hash>(keys: impl Iterator<Item = K>) -> Index {
        Index::of_distinct(&keys.map(|key| (key, ())).collect::<Vec<_>>())
    }

    #[test]
    fn regular_keys_never_get_the_slow_index() {
        for len in [17, 100, 5_000, 40_000] {
            for shift in [2, 8, 16, 32, 44] {
                let index = index_of((0..len).map(|n: u64| n << shift));
                assert!(matches!(index, Index::Perfect(_)), "{len} keys << {shift}");
            }
            let index = index_of((0..len).map(|n| format!("same-start-{n:05}-same-ending")));
            assert!(matches!(index, Index::Perfect(_)), "{len} strings");
        }
    }

    #[test]
    fn small_and_dense_key_sets_get_their_own_indexes() {
        assert!(matches!(index_of(["a", "b"].into_iter()), Index::Tags(_)));
        assert!(matches!(index_of((500..600_u16).rev()), Index::Dense(_)));
    }
}
