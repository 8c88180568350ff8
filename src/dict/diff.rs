//! What changed from one dict to another.

use std::hash::Hash;

use super::FrozenDict;

/// One difference between two dicts. See [`FrozenDict::diff`] for an example.
#[derive(Debug, PartialEq, Eq, Hash)]
pub enum Change<'a, K, V> {
    /// Only the newer dict has the key.
    Added {
        /// The key.
        key: &'a K,
        /// Its value in the newer dict.
        value: &'a V,
    },
    /// Both have the key, with unequal values.
    Modified {
        /// The key.
        key: &'a K,
        /// Its value in the older dict.
        old: &'a V,
        /// Its value in the newer dict.
        new: &'a V,
    },
    /// Only the older dict has the key.
    Deleted {
        /// The key.
        key: &'a K,
        /// Its value in the older dict.
        value: &'a V,
    },
}

impl<'a, K, V> Change<'a, K, V> {
    /// The key that changed.
    ///
    /// ```
    /// # use frostmap::frozendict;
    /// let (old, new) = (frozendict! { "a" => 1 }, frozendict! { "b" => 1 });
    /// assert!(old.diff(&new).map(|change| *change.key()).eq(["a", "b"]));
    /// ```
    pub fn key(&self) -> &'a K {
        match *self {
            Self::Added { key, .. } | Self::Modified { key, .. } | Self::Deleted { key, .. } => key,
        }
    }
}

impl<K, V> Clone for Change<'_, K, V> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<K, V> Copy for Change<'_, K, V> {}

impl<K: Hash + Eq, V: PartialEq> FrozenDict<K, V> {
    /// What turns this dict into `newer`: deleted and modified keys in this dict's order, then
    /// added keys in `newer`'s. O(n), and O(1) for a dict and its clone.
    ///
    /// ```
    /// use frostmap::dict::Change;
    /// use frostmap::frozendict;
    ///
    /// let old = frozendict! { "a" => 1, "b" => 2 };
    /// let new = old.with("b", 3);
    /// assert!(old.diff(&new).eq([Change::Modified { key: &"b", old: &2, new: &3 }]));
    /// ```
    pub fn diff<'a>(&'a self, newer: &'a Self) -> impl Iterator<Item = Change<'a, K, V>> {
        self.changes(newer, V::eq)
    }

    /// Like `diff`, where `is_same` compares the values.
    pub(crate) fn changes<'a>(
        &'a self,
        newer: &'a Self,
        is_same: impl Fn(&V, &V) -> bool + 'a,
    ) -> impl Iterator<Item = Change<'a, K, V>> {
        let limit = if self.ptr_eq(newer) { 0 } else { usize::MAX };
        let entries = move |dict: &'a Self| dict.iter().enumerate().take(limit);
        let changed =
            entries(self).filter_map(move |(at, (key, old))| match newer.get_near(at, key) {
                None => Some(Change::Deleted { key, value: old }),
                Some(new) => (!is_same(old, new)).then_some(Change::Modified { key, old, new }),
            });
        let added = entries(newer).filter(|&(at, (key, _))| self.get_near(at, key).is_none());
        changed.chain(added.map(|(_, (key, value))| Change::Added { key, value }))
    }
}
