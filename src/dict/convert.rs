//! Freezing other collections into a dict, and thawing it into them.

use std::collections::{BTreeMap, HashMap};
use std::hash::{BuildHasher, Hash};

use super::{Builder, FrozenDict};
use crate::table::{Block, Index};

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

    #[inline]
    fn from_entries<E>(entries: E) -> Self
    where
        E: AsRef<[(K, V)]> + IntoIterator<Item = (K, V), IntoIter: ExactSizeIterator>,
    {
        match Index::if_distinct(entries.as_ref()) {
            Some(index) => Self { block: Block::new(index, entries.into_iter()) },
            None => Builder::from_iter(entries).freeze(),
        }
    }

    /// Like `from`, but fails with the first key to repeat an earlier one, and its position.
    #[cfg(feature = "config")]
    pub(crate) fn without_repeats(mut entries: Vec<(K, V)>) -> Result<Self, (usize, K)> {
        if let Some(index) = Index::if_distinct(&entries) {
            return Ok(Self { block: Block::new(index, entries.into_iter()) });
        }
        let mut seen = std::collections::HashSet::new();
        match entries.iter().position(|(key, _)| !seen.insert(key)) {
            Some(position) => Err((position, entries.swap_remove(position).0)),
            None => Ok(Self::from_distinct(entries)),
        }
    }

    pub(super) fn from_distinct(entries: Vec<(K, V)>) -> Self {
        let index = Index::of_distinct(&entries);
        Self { block: Block::new(index, entries.into_iter()) }
    }
}

impl<K: Hash + Eq, V> FromIterator<(K, V)> for FrozenDict<K, V> {
    /// A repeated key keeps its first position and its last value.
    fn from_iter<I: IntoIterator<Item = (K, V)>>(entries: I) -> Self {
        Self::from_entries(Vec::from_iter(entries))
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
