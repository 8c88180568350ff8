//! Maps that never change. Start at [`FrozenDict`], or at [the manual](crate::docs::dicts).

mod builder;
mod compare;
mod convert;
mod diff;
mod iter;
mod merge;
mod overlay;
#[cfg(feature = "serde")]
pub(crate) mod serde;
mod sets;
#[cfg(not(frostmap_loom))]
#[doc(hidden)]
pub mod statics;

use std::borrow::Borrow;
use std::fmt;
use std::hash::Hash;

pub use builder::Builder;
pub(crate) use compare::{is_identical, term};
pub use diff::Change;
pub use iter::{IntoIter, Iter, Keys, Values};
pub(crate) use overlay::{Found, Lent, Pair, Stack, View, twin_of_view};
pub use overlay::{Overlay, OverlayKey};
pub use sets::{ItemSet, KeySet};

use crate::table::{Batch, Block};

/// A map that never changes, in insertion order, with an index chosen for its very keys.
///
/// [The manual](crate::docs::dicts) has a page on this.
///
/// It is one word wide and a clone shares the contents. Methods that would change another map
/// return a new dict, or the same one when there is nothing to do.
///
/// Equality and [`Hash`] ignore order, and the hash is computed once, so a dict makes a good key.
/// A dict equals its own clone without a look at the contents. As in Python, that holds even with
/// an `f64::NAN` inside.
///
/// ```
/// use frostmap::frozendict;
///
/// let defaults = frozendict! { "retries" => 3, "timeout" => 30 };
/// let options = &defaults | &frozendict! { "timeout" => 5 };
/// assert_eq!(options["timeout"], 5);
/// assert_eq!(options, frozendict! { "timeout" => 5, "retries" => 3 });
/// ```
///
/// Like an `Arc`, it crosses threads only if its contents are both `Send` and `Sync`:
///
/// ```compile_fail,E0277
/// let dict = frostmap::frozendict! { 1 => std::cell::Cell::new(1) };
/// std::thread::spawn(move || drop(dict));
/// ```
#[doc(alias("FrozenMap", "immutabledict"))]
pub struct FrozenDict<K, V> {
    block: Block<K, V>,
}

impl<K, V> FrozenDict<K, V> {
    /// The empty dict. It has no allocation and no reference count, and every empty dict is this one.
    ///
    /// ```
    /// use frostmap::FrozenDict;
    ///
    /// static NO_OPTIONS: FrozenDict<&str, u32> = FrozenDict::EMPTY;
    /// assert!(NO_OPTIONS.ptr_eq(&FrozenDict::from([])));
    /// ```
    pub const EMPTY: Self = Self { block: Block::EMPTY };

    /// The number of entries. O(1).
    ///
    /// ```
    /// assert_eq!(frostmap::frozendict! { "a" => 1 }.len(), 1);
    /// ```
    #[inline]
    pub fn len(&self) -> usize {
        self.block.len()
    }

    /// Whether there are no entries. O(1).
    ///
    /// ```
    /// assert!(frostmap::FrozenDict::<u8, u8>::EMPTY.is_empty());
    /// ```
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Whether both are the same dict in memory, not merely equal. O(1).
    ///
    /// ```
    /// let dict = frostmap::frozendict! { "a" => 1 };
    /// assert!(dict.ptr_eq(&dict.clone()));
    /// assert!(!dict.ptr_eq(&frostmap::frozendict! { "a" => 1 }));
    /// ```
    #[inline]
    pub fn ptr_eq(&self, other: &Self) -> bool {
        self.block.ptr_eq(&other.block)
    }

    /// The value of `key`, given in any borrowed form. O(1).
    ///
    /// ```
    /// let dict = frostmap::frozendict! { String::from("a") => 1 };
    /// assert_eq!(dict.get("a"), Some(&1));
    /// assert_eq!(dict.get("b"), None);
    /// ```
    #[inline(always)]
    pub fn get<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> Option<&V>
    where
        K: Borrow<Q>,
    {
        self.block.get(key)
    }

    /// The values of many keys, in their order. O(1) each.
    ///
    /// On a dict too large for the processor's cache this beats a loop of [`get`](Self::get), since
    /// it waits for the memory of many keys at once. It may read `keys` ahead of its results.
    ///
    /// ```
    /// let dict = frostmap::frozendict! { 1 => 'a', 2 => 'b' };
    /// assert!(dict.get_many(&[2, 7]).eq([Some(&'b'), None]));
    /// ```
    pub fn get_many<'q, Q, I>(&self, keys: I) -> impl Iterator<Item = Option<&V>>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized + 'q,
        I: IntoIterator<Item = &'q Q>,
    {
        Batch::new(&self.block, keys.into_iter())
    }

    /// Whether `key` is present. O(1).
    ///
    /// ```
    /// assert!(frostmap::frozendict! { "a" => 1 }.contains_key("a"));
    /// ```
    #[inline]
    pub fn contains_key<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> bool
    where
        K: Borrow<Q>,
    {
        self.block.find(key).is_some()
    }

    /// The stored key and its value. O(1).
    ///
    /// ```
    /// assert_eq!(frostmap::frozendict! { "a" => 1 }.get_key_value("a"), Some((&"a", &1)));
    /// ```
    #[inline]
    pub fn get_key_value<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> Option<(&K, &V)>
    where
        K: Borrow<Q>,
    {
        self.get_index(self.block.find(key)?)
    }

    /// The position of `key` in insertion order. O(1).
    ///
    /// ```
    /// assert_eq!(frostmap::frozendict! { "a" => 1, "b" => 2 }.get_index_of("b"), Some(1));
    /// ```
    #[inline]
    pub fn get_index_of<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> Option<usize>
    where
        K: Borrow<Q>,
    {
        self.block.find(key)
    }

    /// The entry at a position in insertion order. O(1).
    ///
    /// ```
    /// assert_eq!(frostmap::frozendict! { "a" => 1, "b" => 2 }.get_index(1), Some((&"b", &2)));
    /// ```
    #[inline]
    pub fn get_index(&self, index: usize) -> Option<(&K, &V)> {
        self.block.keys().get(index).zip(self.block.values().get(index))
    }

    /// The first entry. O(1).
    ///
    /// ```
    /// assert_eq!(frostmap::frozendict! { "a" => 1, "b" => 2 }.first(), Some((&"a", &1)));
    /// ```
    pub fn first(&self) -> Option<(&K, &V)> {
        self.get_index(0)
    }

    /// The last entry. O(1).
    ///
    /// ```
    /// assert_eq!(frostmap::frozendict! { "a" => 1, "b" => 2 }.last(), Some((&"b", &2)));
    /// ```
    pub fn last(&self) -> Option<(&K, &V)> {
        self.get_index(self.len().checked_sub(1)?)
    }
}

impl<K, V> Clone for FrozenDict<K, V> {
    #[inline]
    fn clone(&self) -> Self {
        Self { block: self.block.clone() }
    }
}

impl<K, V> Default for FrozenDict<K, V> {
    fn default() -> Self {
        Self::EMPTY
    }
}

impl<K: fmt::Debug, V: fmt::Debug> fmt::Debug for FrozenDict<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_map().entries(self).finish()
    }
}

impl<K: Borrow<Q>, Q: Hash + Eq + ?Sized, V> std::ops::Index<&Q> for FrozenDict<K, V> {
    type Output = V;

    /// # Panics
    /// If `key` is not present.
    #[inline]
    #[track_caller]
    fn index(&self, key: &Q) -> &V {
        self.get(key).expect("the key is not in this FrozenDict")
    }
}

/// Freezes a [`FrozenDict`] from `key => value` pairs.
///
/// A repeated key keeps its first position and its last value.
///
/// ```
/// let dict = frostmap::frozendict! { "retries" => 3, "timeout" => 30 };
/// assert_eq!(dict["retries"], 3);
/// ```
#[macro_export]
macro_rules! frozendict {
    () => { $crate::FrozenDict::EMPTY };
    ($($key:expr => $value:expr),+ $(,)?) => { $crate::FrozenDict::from([$(($key, $value)),+]) };
}
