//! `Overlay`: the merge of two dicts, read without being built.

mod pair;
mod stack;

use std::borrow::Borrow;
use std::fmt;
use std::hash::{Hash, Hasher};

pub(crate) use pair::{Lent, Pair, View};
pub(crate) use stack::{Found, Stack};

use super::FrozenDict;

impl<K, V> FrozenDict<K, V> {
    /// A view that reads, compares and hashes as `self | top` would, and borrows both. O(1).
    ///
    /// A value of `top` replaces a whole nested table. To keep the rest of that table, use
    /// [`overlay_deep`](Self::overlay_deep). See [`Overlay`] for an example.
    #[inline]
    pub fn overlay<'a>(&'a self, top: &'a Self) -> Overlay<'a, K, V> {
        Overlay(Lent::new(self, top))
    }
}

/// A request's options laid over defaults, at a cost that depends on the request alone.
///
/// Reading, hashing and comparing it allocate nothing and touch no reference count. Two overlays are
/// equal just when their merges are, so it is a key of a [`Memo`](crate::Memo), which stores an
/// [`OverlayKey`]. Comparing overlays of two different bases is O(n).
///
/// ```
/// use frostmap::{Memo, frozendict};
///
/// let defaults = frozendict! { "retries" => 3, "timeout" => 30 };
/// let request = frozendict! { "timeout" => 5 };
/// let options = defaults.overlay(&request);
/// let budgets = Memo::<frostmap::dict::OverlayKey<&str, u32>, u32>::new(1_000);
/// assert_eq!(budgets.entry(&options).or_insert_with(|| options["retries"] * options["timeout"]), 15);
/// ```
///
/// It cannot outlive either dict, nor can one that a key lends outlive the key:
///
/// ```compile_fail,E0716
/// let defaults = frostmap::frozendict! { "retries" => 3 };
/// let options = defaults.overlay(&frostmap::frozendict! { "retries" => 0 });
/// assert_eq!(options["retries"], 0);
/// ```
///
/// ```compile_fail,E0505
/// # use std::borrow::Borrow;
/// let defaults = frostmap::frozendict! { "retries" => 3 };
/// let key = defaults.overlay(&defaults).to_owned();
/// let lent: &frostmap::dict::Overlay<'static, _, _> = key.borrow();
/// let retries = lent.get("retries");
/// drop(key);
/// assert_eq!(retries, Some(&3));
/// ```
///
/// ```compile_fail,E0505
/// let defaults = frostmap::frozendict! { "retries" => 3 };
/// let key = defaults.overlay(&defaults).to_owned();
/// let retries = &key["retries"];
/// drop(key);
/// assert_eq!(*retries, 3);
/// ```
#[repr(transparent)]
#[must_use = "an overlay changes neither dict"]
pub struct Overlay<'a, K, V>(Lent<'a, K, V>);

// SAFETY: `Overlay` is a transparent wrapper of a `Lent`. It is not `Clone`, and every reference that its methods return
// is tied to `&self`, so nothing outlives the borrow through which a key lends it.
#[allow(unsafe_code)]
unsafe impl<K, V> View<K, V> for Overlay<'_, K, V> {}

impl<K, V> Overlay<'_, K, V> {
    #[inline]
    pub(crate) fn stack(&self) -> Stack<'_, K, V> {
        self.0.stack()
    }

    /// Whether both dicts are empty. O(1).
    pub fn is_empty(&self) -> bool {
        self.stack().base.is_empty() && self.stack().top.is_empty()
    }
}

impl<K: Hash + Eq, V> Overlay<'_, K, V> {
    /// The request's value of `key`, or else the default. O(1).
    #[inline]
    pub fn get<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> Option<&V>
    where
        K: Borrow<Q>,
    {
        let Stack { base, top } = self.stack();
        let given = if top.is_empty() { None } else { top.get(key) };
        if given.is_some() { given } else { base.get(key) }
    }

    /// Whether either dict has `key`. O(1).
    #[inline]
    pub fn contains_key<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> bool
    where
        K: Borrow<Q>,
    {
        self.get(key).is_some()
    }

    /// The number of keys in either dict. O(the request).
    pub fn len(&self) -> usize {
        self.stack().len()
    }

    /// The entries in the order of the defaults, and then the request's new ones.
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = (&K, &V)> + Clone {
        self.stack().entries().map(|(key, found)| (key, found.value))
    }

    /// The merge as a dict of its own. O(n).
    #[must_use]
    pub fn freeze(&self) -> FrozenDict<K, V>
    where
        K: Clone,
        V: Clone,
    {
        self.stack().base | self.stack().top
    }
}

impl<K: Hash + Eq + Borrow<Q>, Q: Hash + Eq + ?Sized, V> std::ops::Index<&Q> for Overlay<'_, K, V> {
    type Output = V;

    /// # Panics
    /// If neither dict has `key`.
    #[inline]
    #[track_caller]
    fn index(&self, key: &Q) -> &V {
        self.get(key).expect("the key is in neither dict of this Overlay")
    }
}

impl<K: Hash + Eq, V: PartialEq> PartialEq for Overlay<'_, K, V> {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        self.stack().is_equal(other.stack(), |ours, theirs| {
            ours.agrees_with(theirs, |a, b| a.value == b.value)
        })
    }
}

impl<K: Hash + Eq, V: Eq> Eq for Overlay<'_, K, V> {}

/// The same as the hash of the merge.
impl<K: Hash + Eq, V: Hash> Hash for Overlay<'_, K, V> {
    #[inline]
    fn hash<H: Hasher>(&self, state: &mut H) {
        state.write_u64(self.stack().sum());
    }
}

impl<K: Hash + Eq + fmt::Debug, V: fmt::Debug> fmt::Debug for Overlay<'_, K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_map().entries(self.iter()).finish()
    }
}

impl<K: Hash, V: Hash> ToOwned for Overlay<'_, K, V> {
    type Owned = OverlayKey<K, V>;

    /// O(1), but for the first key over these defaults. That leaves them 8 bytes for each entry, so
    /// that later overlays need not hash the values that they hide.
    fn to_owned(&self) -> OverlayKey<K, V> {
        self.stack().base.keep_terms();
        OverlayKey(self.0.to_pair())
    }
}

/// An [`Overlay`] that shares the ownership of both its dicts: what a cache keyed by overlays stores.
/// It dereferences to the view, as a `String` does to a `str`.
///
/// ```
/// use frostmap::dict::OverlayKey;
/// use frostmap::{Memo, Text, Value};
///
/// struct App {
///     plans: Memo<OverlayKey<Text, Value>, String>,
/// }
/// ```
pub struct OverlayKey<K, V>(Pair<K, V>);

/// Makes `$key` the owned twin of `$view`, equal and hashed as that is.
macro_rules! twin_of_view {
    ($key:ident, $view:ident $(, $param:ident)*) => {
        impl<$($param),*> std::ops::Deref for $key<$($param),*> {
            type Target = $view<'static, $($param),*>;

            #[inline]
            fn deref(&self) -> &Self::Target {
                self.0.lend()
            }
        }

        impl<'a, $($param),*> std::borrow::Borrow<$view<'a, $($param),*>> for $key<$($param),*> {
            #[inline]
            fn borrow(&self) -> &$view<'a, $($param),*> {
                self.0.lend()
            }
        }

        impl<$($param),*> Clone for $key<$($param),*> {
            fn clone(&self) -> Self {
                Self(self.0.clone())
            }
        }

        impl<$($param),*> PartialEq for $key<$($param),*>
        where
            for<'a> $view<'a, $($param),*>: PartialEq,
        {
            #[inline]
            fn eq(&self, other: &Self) -> bool {
                **self == **other
            }
        }

        impl<$($param),*> Eq for $key<$($param),*> where for<'a> $view<'a, $($param),*>: Eq {}

        impl<$($param),*> Hash for $key<$($param),*>
        where
            for<'a> $view<'a, $($param),*>: Hash,
        {
            #[inline]
            fn hash<H: Hasher>(&self, state: &mut H) {
                (**self).hash(state);
            }
        }

        impl<$($param),*> fmt::Debug for $key<$($param),*>
        where
            for<'a> $view<'a, $($param),*>: fmt::Debug,
        {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                fmt::Debug::fmt(&**self, f)
            }
        }
    };
}

pub(crate) use twin_of_view;

twin_of_view!(OverlayKey, Overlay, K, V);
