//! A dict's keys, or its entries, seen as a set.

use std::fmt;
use std::hash::Hash;

use super::FrozenDict;
use crate::table::Index;

/// The keys of a dict as a set. Dicts with different value types can be compared through it.
///
/// ```
/// # use frostmap::frozendict;
/// let (given, known) = (frozendict! { "a" => 1, "z" => 2 }, frozendict! { "a" => "help" });
/// assert!(given.key_set().difference(known.key_set()).eq(&["z"]));
/// ```
pub struct KeySet<'a, K> {
    index: &'a Index,
    keys: &'a [K],
}

/// The entries of a dict as a set: two are the same if key and value are equal.
///
/// ```
/// # use frostmap::frozendict;
/// let (wanted, labels) = (frozendict! { "env" => 1 }, frozendict! { "env" => 1, "app" => 2 });
/// assert!(wanted.item_set().is_subset(labels.item_set()));
/// ```
pub struct ItemSet<'a, K, V>(&'a FrozenDict<K, V>);

impl<K, V> FrozenDict<K, V> {
    /// The keys, for set operations. O(1).
    ///
    /// ```
    /// let dict = frostmap::frozendict! { "a" => 1 };
    /// assert!(dict.key_set().is_subset(dict.with("a", 2).key_set()));
    /// ```
    pub fn key_set(&self) -> KeySet<'_, K> {
        KeySet { index: self.block.index(), keys: self.block.keys() }
    }

    /// The entries, for set operations. O(1).
    ///
    /// ```
    /// let dict = frostmap::frozendict! { "a" => 1 };
    /// assert!(dict.item_set().is_disjoint(dict.with("a", 2).item_set()));
    /// ```
    pub fn item_set(&self) -> ItemSet<'_, K, V> {
        ItemSet(self)
    }
}

impl<'a, K> KeySet<'a, K> {
    fn members(self) -> std::slice::Iter<'a, K> {
        self.keys.iter()
    }

    fn has(self, key: &K) -> bool
    where
        K: Hash + Eq,
    {
        self.index.find(self.keys, key).is_some()
    }
}

impl<'a, K, V> ItemSet<'a, K, V> {
    fn members(self) -> super::Iter<'a, K, V> {
        self.0.iter()
    }

    fn has(self, (key, value): (&K, &V)) -> bool
    where
        K: Hash + Eq,
        V: PartialEq,
    {
        self.0.get(key) == Some(value)
    }
}

/// The start of an example with two dicts that agree on `"y"` only.
macro_rules! example {
    ($view:ident, $line:literal) => {
        concat!(
            "```\n",
            "let a = frostmap::frozendict! { \"x\" => 1, \"y\" => 2 };\n",
            "let b = frostmap::frozendict! { \"y\" => 2, \"z\" => 3 };\n",
            "let (a, b) = (a.",
            stringify!($view),
            "(), b.",
            stringify!($view),
            "());\n",
            $line,
            "\n```"
        )
    };
}

macro_rules! set_operations {
    ($set:ident<$($param:ident),+> from $view:ident of $member:ty where $($bounds:tt)+) => {
        impl<'a, $($param),+> $set<'a, $($param),+> where $($bounds)+ {
            /// Whether `other` has every member of this set. O(n).
            ///
            #[doc = example!($view, "assert!(a.is_subset(a) && !a.is_subset(b));")]
            pub fn is_subset(self, other: Self) -> bool {
                self.difference(other).next().is_none()
            }

            /// Whether this set has every member of `other`. O(n).
            ///
            #[doc = example!($view, "assert!(a.is_superset(a) && !a.is_superset(b));")]
            pub fn is_superset(self, other: Self) -> bool {
                other.is_subset(self)
            }

            /// Whether the two have no member in common. O(n).
            ///
            #[doc = example!($view, "assert!(!a.is_disjoint(b));")]
            pub fn is_disjoint(self, other: Self) -> bool {
                self.intersection(other).next().is_none()
            }

            /// This set's members, then those that only `other` has. O(n).
            ///
            #[doc = example!($view, "assert_eq!(a.union(b).count(), 3);")]
            pub fn union(self, other: Self) -> impl DoubleEndedIterator<Item = $member> {
                self.members().chain(other.difference(self))
            }

            /// The members of both, in this set's order. O(n).
            ///
            #[doc = example!($view, "assert_eq!(a.intersection(b).count(), 1);")]
            pub fn intersection(self, other: Self) -> impl DoubleEndedIterator<Item = $member> {
                self.members().filter(move |&member| other.has(member))
            }

            /// The members that `other` lacks, in this set's order. O(n).
            ///
            #[doc = example!($view, "assert_eq!(a.difference(b).count(), 1);")]
            pub fn difference(self, other: Self) -> impl DoubleEndedIterator<Item = $member> {
                self.members().filter(move |&member| !other.has(member))
            }

            /// The members that only this set has, then those that only `other` has. O(n).
            ///
            #[doc = example!($view, "assert_eq!(a.symmetric_difference(b).count(), 2);")]
            pub fn symmetric_difference(self, other: Self) -> impl DoubleEndedIterator<Item = $member> {
                self.difference(other).chain(other.difference(self))
            }
        }

        impl<$($param),+> Clone for $set<'_, $($param),+> {
            fn clone(&self) -> Self {
                *self
            }
        }

        impl<$($param),+> Copy for $set<'_, $($param),+> {}

        impl<$($param: fmt::Debug),+> fmt::Debug for $set<'_, $($param),+> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.debug_set().entries(self.members()).finish()
            }
        }
    };
}

set_operations!(KeySet<K> from key_set of &'a K where K: Hash + Eq);
set_operations!(ItemSet<K, V> from item_set of (&'a K, &'a V) where K: Hash + Eq, V: PartialEq);
