//! New dicts from old ones, sharing or returning the old wherever possible.

use std::borrow::Borrow;
use std::hash::Hash;
use std::ops::{BitOr, BitOrAssign};

use smallvec::SmallVec;

use super::FrozenDict;
use crate::table::{Block, Draft};

/// Writes over a dict. It allocates at the first one, and keeps the key table until a key is added.
struct Edit<'a, K, V> {
    base: &'a FrozenDict<K, V>,
    /// The base's values, once any has been replaced.
    draft: Option<Draft<K, V>>,
    /// The entries whose keys the base lacks. A key may be repeated among them.
    added: SmallVec<[(K, V); 2]>,
}

impl<'a, K: Hash + Eq + Clone, V: Clone> Edit<'a, K, V> {
    #[inline]
    fn of(base: &'a FrozenDict<K, V>) -> Self {
        Self { base, draft: None, added: SmallVec::new() }
    }

    #[inline]
    fn replace(&mut self, position: usize, value: V) {
        let block = &self.base.block;
        let draft =
            self.draft.get_or_insert_with(|| block.with_values(block.values().iter().cloned()));
        draft.values_mut()[position] = value;
    }

    #[inline]
    fn add(&mut self, key: K, value: V) {
        self.added.push((key, value));
    }

    #[inline]
    fn finish(self) -> FrozenDict<K, V> {
        let overridden = self.draft.map(|draft| FrozenDict { block: draft.freeze() });
        match self.added.is_empty() {
            true => overridden.unwrap_or_else(|| self.base.clone()),
            false => Self::grown(&overridden.as_ref().unwrap_or(self.base).block, self.added),
        }
    }

    fn grown(base: &Block<K, V>, added: SmallVec<[(K, V); 2]>) -> FrozenDict<K, V> {
        let (keys, values, new) = (base.keys(), base.values(), &added[..]);
        let key_at =
            |position: usize| keys.get(position).unwrap_or_else(|| &new[position - keys.len()].0);
        match base.index().with(keys.len()..keys.len() + new.len(), key_at) {
            Some(index) => {
                FrozenDict { block: Block::of_runs(index, &[(keys, values)], added.into_iter()) }
            }
            None => {
                Vec::from_iter(keys.iter().cloned().zip(values.iter().cloned()).chain(added)).into()
            }
        }
    }
}

impl<K, V> FrozenDict<K, V> {
    /// A dict that shares these keys, with one of `values` for each.
    pub(crate) fn with_values(&self, values: impl Iterator<Item = V>) -> Self {
        Self { block: self.block.with_values(values).freeze() }
    }

    /// Whether both use one key table.
    pub(crate) fn shares_keys(&self, other: &Self) -> bool {
        self.block.shares_keys(&other.block)
    }
}

impl<K: Hash + Eq + Clone, V: Clone> FrozenDict<K, V> {
    /// This dict with `layers` over it. The last value of a key wins, and new keys go at the end.
    ///
    /// Empty layers are skipped. If only one dict is left, however often, it is returned and nothing
    /// is allocated. Otherwise the result is built once, in O(n); if no key is new, it shares this
    /// dict's keys and index. Values are never compared: see [`merge_changes`](Self::merge_changes).
    ///
    /// ```
    /// use frostmap::{FrozenDict, frozendict};
    ///
    /// let defaults = frozendict! { "retries" => 3, "timeout" => 30 };
    /// let (user, request) = (frozendict! { "timeout" => 10 }, frozendict! { "timeout" => 5 });
    /// assert_eq!(defaults.merge_with([&user, &request])["timeout"], 5);
    /// assert!(defaults.merge_with([&FrozenDict::EMPTY]).ptr_eq(&defaults));
    /// ```
    #[must_use = "this returns a new dict"]
    pub fn merge_with<'a>(&'a self, layers: impl IntoIterator<Item = &'a Self>) -> Self {
        let mut layers = layers.into_iter().filter(|layer| !layer.is_empty());
        let base = if self.is_empty() { layers.next().unwrap_or(self) } else { self };
        let mut edit = Edit::of(base);
        for layer in layers.skip_while(|layer| layer.ptr_eq(base)) {
            for (key, value) in layer {
                match base.get_index_of(key) {
                    Some(position) => edit.replace(position, value.clone()),
                    None => edit.add(key.clone(), value.clone()),
                }
            }
        }
        edit.finish()
    }

    /// Like `self | other`, but returns this very dict if no value would differ. O(`other`) then.
    ///
    /// ```
    /// let defaults = frostmap::frozendict! { "retries" => 3, "timeout" => 30 };
    /// assert!(defaults.merge_changes(&frostmap::frozendict! { "retries" => 3 }).ptr_eq(&defaults));
    /// ```
    #[must_use = "this returns a new dict"]
    pub fn merge_changes(&self, other: &Self) -> Self
    where
        V: PartialEq,
    {
        if self.ptr_eq(other) {
            return self.clone();
        }
        self.merge_where(other, |_, old, new| (old != new).then(|| new.clone()))
    }

    /// This dict and the keys of `other` that it lacks, or this very dict if there are none. O(n).
    ///
    /// ```
    /// # use frostmap::frozendict;
    /// let merged = frozendict! { "a" => 1 }.merge_missing(&frozendict! { "a" => 7, "b" => 2 });
    /// assert_eq!(merged, frozendict! { "a" => 1, "b" => 2 });
    /// ```
    #[must_use = "this returns a new dict"]
    pub fn merge_missing(&self, other: &Self) -> Self {
        self.merge_where(other, |_, _, _| None)
    }

    /// Merges in `other`, calling `combine(key, ours, theirs)` for each key in both. O(n).
    ///
    /// ```
    /// # use frostmap::frozendict;
    /// let hits = frozendict! { "a" => 1 }.merge_by(&frozendict! { "a" => 7 }, |_, x, y| x + y);
    /// assert_eq!(hits["a"], 8);
    /// ```
    #[must_use = "this returns a new dict"]
    pub fn merge_by(&self, other: &Self, mut combine: impl FnMut(&K, &V, &V) -> V) -> Self {
        self.merge_where(other, |key, ours, theirs| Some(combine(key, ours, theirs)))
    }

    /// Adds the keys that only `other` has. For the rest, `replacement` may give a new value.
    pub(crate) fn merge_where(
        &self,
        other: &Self,
        mut replacement: impl FnMut(&K, &V, &V) -> Option<V>,
    ) -> Self {
        if self.is_empty() {
            return other.clone();
        }
        let mut edit = Edit::of(self);
        for (key, theirs) in other {
            let Some(position) = self.get_index_of(key) else {
                edit.add(key.clone(), theirs.clone());
                continue;
            };
            if let Some(value) = replacement(key, &self.block.values()[position], theirs) {
                edit.replace(position, value);
            }
        }
        edit.finish()
    }

    /// This dict with plain pairs, or any map, over it. With no pairs it is this very dict. O(n).
    ///
    /// ```
    /// let dict = frostmap::frozendict! { "a" => 1 }.merge_pairs([("a", 2), ("b", 3)]);
    /// assert!(dict.values().eq(&[2, 3]));
    /// ```
    #[must_use = "this returns a new dict"]
    pub fn merge_pairs(&self, pairs: impl IntoIterator<Item = (K, V)>) -> Self {
        let mut edit = Edit::of(self);
        for (key, value) in pairs {
            match self.get_index_of(&key) {
                Some(position) => edit.replace(position, value),
                None => edit.add(key, value),
            }
        }
        edit.finish()
    }

    /// This dict with `key` set to `value`. O(n): use [`to_builder`](Self::to_builder) for many edits.
    ///
    /// It converts nothing. For a [`Dict`](crate::Dict), `&dict | dict! { "size" => 8 }` does.
    ///
    /// ```
    /// assert_eq!(frostmap::frozendict! { "a" => 1 }.with("b", 2).len(), 2);
    /// ```
    #[must_use = "this returns a new dict"]
    pub fn with(&self, key: K, value: V) -> Self {
        self.merge_pairs([(key, value)])
    }

    /// This dict without `key`, in O(n), or this very dict if it lacks the key.
    ///
    /// ```
    /// let dict = frostmap::frozendict! { "a" => 1 };
    /// assert!(dict.without("a").is_empty());
    /// assert!(dict.without("b").ptr_eq(&dict));
    /// ```
    #[must_use = "this returns a new dict"]
    pub fn without<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> Self
    where
        K: Borrow<Q>,
    {
        let Some(position) = self.get_index_of(key) else {
            return self.clone();
        };
        let (keys, values) = (self.block.keys(), self.block.values());
        if let Some(index) = self.block.index().without(keys, position) {
            let runs = [
                (&keys[..position], &values[..position]),
                (&keys[position + 1..], &values[position + 1..]),
            ];
            return Self { block: Block::of_runs(index, &runs, std::iter::empty()) };
        }
        let kept = self.iter().take(position).chain(self.iter().skip(position + 1));
        Self::from_distinct(kept.map(|(key, value)| (key.clone(), value.clone())).collect())
    }
}

macro_rules! merge_operators {
    ($($right:ty),*) => {$(
        impl<K: Hash + Eq + Clone, V: Clone> BitOr<$right> for &FrozenDict<K, V> {
            type Output = FrozenDict<K, V>;

            /// See [`FrozenDict::merge_with`].
            fn bitor(self, layer: $right) -> Self::Output {
                self.merge_with([Borrow::<FrozenDict<K, V>>::borrow(&layer)])
            }
        }

        impl<K: Hash + Eq + Clone, V: Clone> BitOr<$right> for FrozenDict<K, V> {
            type Output = Self;

            /// See [`FrozenDict::merge_with`].
            fn bitor(mut self, layer: $right) -> Self {
                self |= layer;
                self
            }
        }

        impl<K: Hash + Eq + Clone, V: Clone> BitOrAssign<$right> for FrozenDict<K, V> {
            /// Points this handle at the merged dict. Its clones keep the old one.
            fn bitor_assign(&mut self, layer: $right) {
                if !layer.is_empty() {
                    *self = &*self | layer;
                }
            }
        }
    )*};
}

merge_operators!(&FrozenDict<K, V>, FrozenDict<K, V>);
