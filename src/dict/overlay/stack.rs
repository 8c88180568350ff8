//! Two dicts read as their merge, whatever a merge does with a key that both have.

use std::borrow::Borrow;
use std::hash::Hash;

use crate::dict::FrozenDict;

pub(crate) struct Stack<'a, K, V> {
    pub(crate) base: &'a FrozenDict<K, V>,
    pub(crate) top: &'a FrozenDict<K, V>,
}

/// What a stack has for one key.
pub(crate) struct Found<'a, V> {
    pub(crate) value: &'a V,
    /// The base's value, if `value` is the top's and hides one.
    pub(crate) under: Option<&'a V>,
}

impl<'a, K: Hash + Eq, V> Stack<'a, K, V> {
    #[inline]
    pub(crate) fn find<Q: Hash + Eq + ?Sized>(self, key: &Q) -> Option<Found<'a, V>>
    where
        K: Borrow<Q>,
    {
        let under = self.base.get(key);
        match self.top.get(key) {
            Some(value) => Some(Found { value, under }),
            None => under.map(|value| Found { value, under: None }),
        }
    }

    pub(crate) fn len(self) -> usize {
        self.base.len() + self.added().count()
    }

    /// The entries, in the order that the merged dict would have.
    pub(crate) fn entries(self) -> impl DoubleEndedIterator<Item = (&'a K, Found<'a, V>)> + Clone {
        let kept = self.base.iter().map(move |(key, ours)| {
            let theirs = self.top.get(key);
            (key, Found { value: theirs.unwrap_or(ours), under: theirs.and(Some(ours)) })
        });
        kept.chain(self.added().map(|(key, value)| (key, Found { value, under: None })))
    }

    fn added(self) -> impl DoubleEndedIterator<Item = (&'a K, &'a V)> + Clone {
        self.top.iter().filter(move |(key, _)| !self.base.contains_key(*key))
    }

    /// Whether both have the same keys, and `same` holds for each. Over one base, only the keys of
    /// the tops can differ.
    pub(crate) fn agrees_with(
        self,
        other: Self,
        same: impl Fn(Found<'a, V>, Found<'a, V>) -> bool,
    ) -> bool {
        let other_has = |key, ours| other.find(key).is_some_and(|theirs| same(ours, theirs));
        if !self.base.ptr_eq(other.base) {
            return self.len() == other.len()
                && self.entries().all(|(key, ours)| other_has(key, ours));
        }
        let only_theirs = other.top.keys().filter(|key| !self.top.contains_key(*key));
        let mut keys = self.top.keys().chain(only_theirs);
        keys.all(|key| self.find(key).is_some_and(|ours| other_has(key, ours)))
    }

    /// Whether both make the same merge. `agree` is asked unless they are equal tops over one base, as a request
    /// and its stored twin nearly always are. Equal bases count as one.
    #[inline]
    pub(crate) fn is_equal(self, mut other: Self, agree: impl FnOnce(Self, Self) -> bool) -> bool
    where
        V: PartialEq,
    {
        if self.base.ptr_eq(other.base) || self.base.is_equal_base(other.base) {
            if self.top == other.top {
                return true;
            }
            other.base = self.base;
        }
        agree(self, other)
    }

    /// The hash of the merge, if the top's values replace those that they hide.
    #[inline]
    pub(crate) fn sum(self) -> u64
    where
        V: Hash,
    {
        let (base_sum, kept_terms) = self.base.known_hash();
        if self.top.is_empty() {
            return base_sum;
        }
        let both = base_sum.wrapping_add(self.top.known_hash().0);
        let hidden = self.top.keys().filter_map(|key| self.base.get_index_of(key));
        hidden.fold(both, |sum, position| sum.wrapping_sub(self.base.term_at(position, kept_terms)))
    }
}

impl<K, V> Clone for Stack<'_, K, V> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<K, V> Copy for Stack<'_, K, V> {}

impl<V> Clone for Found<'_, V> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<V> Copy for Found<'_, V> {}
