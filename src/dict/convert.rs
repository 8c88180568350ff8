//! Freezing other collections into a dict, and thawing it into them.

use std::collections::{BTreeMap, HashMap};
use std::hash::{BuildHasher, Hash};
use std::ops::Range;

use super::{Builder, FrozenDict};
use crate::table::{Block, Index};

/// A request seldom brings more options than this.
const FEW: usize = 4;

impl<K: Hash + Eq, V> FrozenDict<K, V> {
    /// A dict that gives each of `keys` a clone of `value`. O(n).
    ///
    /// ```
    /// let flags = frostmap::FrozenDict::from_keys(["audit", "trace"], false);
    /// assert_eq!(flags.get("trace"), Some(&false));
    /// ```
    pub fn from_keys(keys: impl IntoIterator<Item = K>, value: V) -> Self
    where
        V: Clone,
    {
        keys.into_iter().map(|key| (key, value.clone())).collect()
    }

    /// A repeated key sends the entries through a builder.
    #[inline(always)]
    fn from_entries<E>(entries: E) -> Self
    where
        E: AsRef<[(K, V)]> + AsMut<[(K, V)]> + IntoIterator<Item = (K, V)>,
    {
        Self::try_from_entries(entries, true).unwrap_or_else(|(entries, merged)| {
            let left = entries.into_iter().enumerate().filter(|(at, _)| !merged.contains(at));
            Builder::from_iter(left.map(|(_, entry)| entry)).freeze()
        })
    }

    /// It treats repeats, and fails, as `Index::build` does.
    #[inline(always)]
    fn try_from_entries<E>(entries: E, merges_repeats: bool) -> Result<Self, (E, Range<usize>)>
    where
        E: AsRef<[(K, V)]> + AsMut<[(K, V)]> + IntoIterator<Item = (K, V)>,
    {
        let small = if entries.as_ref().len() <= Index::SMALL {
            Block::small(entries)
        } else {
            Err(entries)
        };
        let block =
            small.or_else(|mut entries| match Index::build(entries.as_mut(), merges_repeats) {
                Ok((index, len)) => Ok(Block::new(index, len, entries.into_iter())),
                Err(merged) => Err((entries, merged)),
            });
        Ok(Self { block: block? })
    }

    /// Gathers the entries on the stack, unless they turn out to be many.
    #[inline]
    fn from_few(first: (K, V), entries: &mut impl Iterator<Item = (K, V)>) -> Self {
        let Some(second) = entries.next() else { return [first].into() };
        let Some(third) = entries.next() else { return [first, second].into() };
        let Some(fourth) = entries.next() else { return [first, second, third].into() };
        let Some(fifth) = entries.next() else { return [first, second, third, fourth].into() };
        Vec::from_iter([first, second, third, fourth, fifth].into_iter().chain(entries)).into()
    }

    /// Like `from`, but fails with the first key to repeat an earlier one, and its position.
    #[cfg(feature = "serde")]
    pub(crate) fn without_repeats(entries: Vec<(K, V)>) -> Result<Self, (usize, K)> {
        let mut entries = match Self::try_from_entries(entries, false) {
            Ok(dict) => return Ok(dict),
            Err((entries, _)) => entries,
        };
        let mut seen = std::collections::HashSet::new();
        match entries.iter().position(|(key, _)| !seen.insert(key)) {
            Some(position) => Err((position, entries.swap_remove(position).0)),
            None => Ok(Self::from_distinct(entries)),
        }
    }

    pub(super) fn from_distinct(mut entries: Vec<(K, V)>) -> Self {
        Self {
            block: Block::new(Index::of_distinct(&mut entries), entries.len(), entries.into_iter()),
        }
    }
}

impl<K: Hash + Eq, V> FromIterator<(K, V)> for FrozenDict<K, V> {
    /// A repeated key keeps its first position and its last value.
    #[inline]
    fn from_iter<I: IntoIterator<Item = (K, V)>>(entries: I) -> Self {
        let mut entries = entries.into_iter();
        if entries.size_hint().0 > FEW || size_of::<(K, V)>() > 128 {
            return Vec::from_iter(entries).into();
        }
        entries.next().map_or(Self::EMPTY, |first| Self::from_few(first, &mut entries))
    }
}

impl<K: Hash + Eq, V, const N: usize> From<[(K, V); N]> for FrozenDict<K, V> {
    #[inline]
    fn from(entries: [(K, V); N]) -> Self {
        Self::from_entries(entries)
    }
}

impl<K: Hash + Eq, V> From<Vec<(K, V)>> for FrozenDict<K, V> {
    fn from(entries: Vec<(K, V)>) -> Self {
        Self::from_entries(entries)
    }
}

impl<K: Hash + Eq, V, S> From<HashMap<K, V, S>> for FrozenDict<K, V> {
    fn from(map: HashMap<K, V, S>) -> Self {
        map.into_iter().collect()
    }
}

impl<K: Hash + Eq, V> From<BTreeMap<K, V>> for FrozenDict<K, V> {
    fn from(map: BTreeMap<K, V>) -> Self {
        map.into_iter().collect()
    }
}

impl<K: Clone, V: Clone> From<FrozenDict<K, V>> for Vec<(K, V)> {
    fn from(dict: FrozenDict<K, V>) -> Self {
        dict.into_iter().collect()
    }
}

impl<K, V, S> From<FrozenDict<K, V>> for HashMap<K, V, S>
where
    K: Clone + Hash + Eq,
    V: Clone,
    S: BuildHasher + Default,
{
    fn from(dict: FrozenDict<K, V>) -> Self {
        dict.into_iter().collect()
    }
}

impl<K: Clone + Ord, V: Clone> From<FrozenDict<K, V>> for BTreeMap<K, V> {
    fn from(dict: FrozenDict<K, V>) -> Self {
        dict.into_iter().collect()
    }
}
