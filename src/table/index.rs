//! Chooses the kind of index that suits a set of keys, and looks keys up through it.

use std::borrow::Borrow;
use std::hash::Hash;
use std::ops::Range;

use super::cuckoo::Cuckoo;
use super::dense::Dense;
use super::mixer::Coverage;
use super::small::Small;
use super::sorted::Sorted;
use crate::strings::{bytes_of, equal, is_integer};

/// Proposes a position for a key. Nothing that it says is trusted for safety.
///
/// The discriminants are far apart so that a look-up compares them instead of using a jump table.
#[repr(u8)]
pub(crate) enum Index {
    Small(Coverage, Small) = 0,
    Cuckoo(Coverage, Cuckoo) = 1,
    Dense(Dense) = 100,
    Sorted(Sorted) = 200,
}

impl Index {
    pub(super) const EMPTY: Self = Self::Small(Coverage::ENDS, Small::EMPTY);

    /// The most keys that `fit_small` takes.
    pub(crate) const SMALL: usize = Small::CAPACITY;

    /// Makes the empty index tell a few keys apart by their hashes alone, which proves them distinct. Says whether it could.
    #[inline]
    pub(crate) fn fit_small<K: Hash, V>(&mut self, entries: &[(K, V)]) -> bool {
        let Self::Small(coverage, small) = self else { return false };
        small.fit(entries).map(|found| *coverage = found).is_some()
    }

    /// An index of the distinct keys, which it moves to the front and counts. It treats repeats, and fails, as
    /// `Cuckoo::build` does.
    pub(crate) fn build<K: Hash + Eq, V>(
        entries: &mut [(K, V)],
        merges_repeats: bool,
    ) -> Result<(Self, usize), Range<usize>> {
        assert!(entries.len() <= Cuckoo::CAPACITY, "a FrozenDict holds at most 2^30 entries");
        if let Some(index) = Self::small_or_dense(entries) {
            return Ok((index, entries.len()));
        }
        let (coverage, cuckoo, len) = Cuckoo::build(entries, merges_repeats)?;
        let better = match len < entries.len() {
            true if cuckoo.is_sized_for(len) => Self::small_or_dense(&entries[..len]),
            true => Self::build(&mut entries[..len], false).ok().map(|(index, _)| index),
            false => None,
        };
        Ok((better.unwrap_or(Self::Cuckoo(coverage, cuckoo)), len))
    }

    /// An index of keys that are known to be distinct, however they hash.
    pub(crate) fn of_distinct<K: Hash + Eq, V>(entries: &mut [(K, V)]) -> Self {
        Self::build(entries, false)
            .map_or_else(|_| Self::Sorted(Sorted::build(entries)), |(index, _)| index)
    }

    fn small_or_dense<K: Hash, V>(entries: &[(K, V)]) -> Option<Self> {
        let mut small = Self::EMPTY;
        let dense = || Dense::build_run(entries).or_else(|| Dense::build(entries)).map(Self::Dense);
        small.fit_small(entries).then_some(small).or_else(dense)
    }

    /// A copy that has the keys at the `added` positions too, if they are distinct and that is quicker than a new index.
    #[inline]
    pub(crate) fn with<'k, K: Hash + Eq + 'k>(
        &self,
        added: Range<usize>,
        key_at: impl Fn(usize) -> &'k K + Copy,
    ) -> Option<Self> {
        match self {
            Self::Cuckoo(coverage, cuckoo) => {
                Some(Self::Cuckoo(*coverage, cuckoo.with(*coverage, added, key_at)?))
            }
            Self::Dense(dense) => dense.with(added, key_at).map(Self::Dense),
            Self::Small(coverage, small) => Some(Self::Small(
                *coverage,
                small.with_same_seed(*coverage, (0..added.end).map(key_at))?,
            )),
            Self::Sorted(_) => None,
        }
    }

    /// A copy without the one of its `keys` at `position`, if that is quicker than a new index.
    pub(crate) fn without<K: Hash>(&self, keys: &[K], position: usize) -> Option<Self> {
        let len = keys.len() - 1;
        match self {
            Self::Small(coverage, small) => {
                let kept = (0..len).map(|at| &keys[at + usize::from(at >= position)]);
                Some(Self::Small(*coverage, small.with_same_seed(*coverage, kept)?))
            }
            _ if len <= Self::SMALL => None,
            Self::Cuckoo(coverage, cuckoo) => Some(Self::Cuckoo(
                *coverage,
                cuckoo.without(*coverage, &keys[position], position, len)?,
            )),
            Self::Dense(dense) => dense.without(position, len).map(Self::Dense),
            Self::Sorted(_) => None,
        }
    }

    /// The position of `key` among the `keys` that this index was built for.
    #[cfg_attr(not(debug_assertions), inline(always))]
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
    /// the common cases are inlined, where hashing and comparing share the loads of the key's bytes. A debug
    /// build inlines nothing, since that would swell the stack frames of the callers that recurse.
    #[cfg_attr(not(debug_assertions), inline(always))]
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
            Some(_) => found(self.find_short(keys, key)?),
            None => {
                let is_at = |position: usize| Some(keys.get(position)?.borrow() == key);
                let position = match self {
                    Self::Small(coverage, small) => small.candidate(*coverage, key),
                    Self::Cuckoo(coverage, cuckoo) => {
                        let [first, second] = cuckoo.positions(cuckoo.hash(*coverage, key));
                        let likely = first.min(second);
                        if is_at(likely)? {
                            return found(likely);
                        }
                        first ^ second ^ likely
                    }
                    Self::Dense(dense) if is_integer::<Q>() => return found(dense.candidate(key)?),
                    Self::Dense(dense) => dense.candidate(key)?,
                    Self::Sorted(_) => return found(self.find_any(keys, key)?),
                };
                is_at(position)?.then(|| found(position))?
            }
        }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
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
        match self {
            Self::Small(coverage, small) if *coverage != Coverage::WHOLE => {
                let position = small.candidate(*coverage, key);
                equal(keys.get(position)?.borrow(), key).then(|| found(position))?
            }
            Self::Cuckoo(coverage, cuckoo) => found(self.confirm(
                keys,
                cuckoo.likely_position(cuckoo.hash(*coverage, key)),
                key,
            )?),
            _ => found(self.find_any(keys, key)?),
        }
    }

    #[inline(never)]
    fn find_short<K: Borrow<Q>, Q: Hash + Eq + ?Sized>(
        &self,
        keys: &[K],
        key: &Q,
    ) -> Option<usize> {
        bytes_of(key).filter(|bytes| bytes.len() < 4)?;
        self.find_string(keys, key, Some)
    }

    /// The position of `key`, given the one that it is likely to have.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn confirm<K: Borrow<Q>, Q: Hash + Eq + ?Sized>(
        &self,
        keys: &[K],
        likely: usize,
        key: &Q,
    ) -> Option<usize> {
        match equal(keys.get(likely)?.borrow(), key) {
            true => Some(likely),
            false => self.find_any(keys, key),
        }
    }

    #[cold]
    #[inline]
    fn find_any<K: Borrow<Q>, Q: Hash + Eq + ?Sized>(&self, keys: &[K], key: &Q) -> Option<usize> {
        let is_at =
            |&position: &usize| keys.get(position).is_some_and(|there| there.borrow() == key);
        match self {
            Self::Small(coverage, small) => Some(small.candidate(*coverage, key)).filter(is_at),
            Self::Cuckoo(coverage, cuckoo) => {
                cuckoo.positions(cuckoo.hash(*coverage, key)).into_iter().find(is_at)
            }
            Self::Dense(dense) => dense.candidate(key).filter(is_at),
            Self::Sorted(sorted) => sorted.candidates(key).find(is_at),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn index_of<K: Hash + Eq>(keys: impl Iterator<Item = K>) -> Index {
        Index::of_distinct(&mut Vec::from_iter(keys.map(|key| (key, ()))))
    }

    #[test]
    fn regular_keys_never_get_the_slow_index() {
        for len in [17, 100, 5_000, 40_000] {
            for shift in [2, 8, 16, 32, 44] {
                let index = index_of((0..len).map(|n: u64| n << shift));
                assert!(matches!(index, Index::Cuckoo(..)), "{len} keys << {shift}");
            }
            let index = index_of((0..len).map(|n| (n / 7, n % 7)));
            assert!(matches!(index, Index::Cuckoo(..)), "{len} pairs");
        }
    }

    #[test]
    fn strings_are_read_no_further_than_tells_them_apart() {
        let padding = "-".repeat(40);
        for (before, after, expected) in [
            ("", "", Coverage::ENDS),
            ("", &*padding, Coverage::ENDS),
            (&*padding, &*padding, Coverage(40)),
            ("same-start", &*padding, Coverage(10)),
        ] {
            for len in [5, 100, 5_000] {
                let index = index_of((0..len).map(|n| format!("{before}{n:04}{after}")));
                assert!(
                    matches!(index, Index::Small(r, _) | Index::Cuckoo(r, _) if (expected.0..expected.0 + 4).contains(&r.0)),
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
