//! Iterators over a dict, in insertion order.

use std::iter::{FusedIterator, Zip};
use std::ops::Range;
use std::{fmt, slice};

use super::FrozenDict;

impl<K, V> FrozenDict<K, V> {
    /// The entries, in insertion order.
    ///
    /// ```
    /// let dict = frostmap::frozendict! { "b" => 1, "a" => 2 };
    /// assert!(dict.iter().eq([(&"b", &1), (&"a", &2)]));
    /// ```
    #[inline]
    pub fn iter(&self) -> Iter<'_, K, V> {
        Iter(self.block.keys().iter().zip(self.block.values()))
    }

    /// The keys, in insertion order.
    ///
    /// ```
    /// assert!(frostmap::frozendict! { "b" => 1, "a" => 2 }.keys().eq(&["b", "a"]));
    /// ```
    #[inline]
    pub fn keys(&self) -> Keys<'_, K> {
        Keys(self.block.keys().iter())
    }

    /// The values, in insertion order.
    ///
    /// ```
    /// assert_eq!(frostmap::frozendict! { "b" => 1, "a" => 2 }.values().sum::<u32>(), 3);
    /// ```
    #[inline]
    pub fn values(&self) -> Values<'_, V> {
        Values(self.block.values().iter())
    }

    /// Clones of the keys, in insertion order.
    ///
    /// ```
    /// assert!(frostmap::frozendict! { "b" => 1, "a" => 2 }.into_keys().eq(["b", "a"]));
    /// ```
    pub fn into_keys(self) -> impl DoubleEndedIterator<Item = K> + ExactSizeIterator
    where
        K: Clone,
    {
        (0..self.len()).map(move |at| self.block.keys()[at].clone())
    }

    /// Clones of the values, in insertion order.
    ///
    /// ```
    /// assert!(frostmap::frozendict! { "b" => 1, "a" => 2 }.into_values().eq([1, 2]));
    /// ```
    pub fn into_values(self) -> impl DoubleEndedIterator<Item = V> + ExactSizeIterator
    where
        V: Clone,
    {
        (0..self.len()).map(move |at| self.block.values()[at].clone())
    }
}

macro_rules! borrowing_iterator {
    ($(#[$doc:meta])* $name:ident<$($param:ident),+>($inner:ty) -> $item:ty) => {
        $(#[$doc])*
        #[must_use = "iterators are lazy"]
        pub struct $name<'a, $($param),+>($inner);

        impl<'a, $($param),+> Iterator for $name<'a, $($param),+> {
            type Item = $item;

            #[inline]
            fn next(&mut self) -> Option<$item> {
                self.0.next()
            }

            #[inline]
            fn nth(&mut self, n: usize) -> Option<$item> {
                self.0.nth(n)
            }

            #[inline]
            fn size_hint(&self) -> (usize, Option<usize>) {
                self.0.size_hint()
            }

            #[inline]
            fn fold<B, F: FnMut(B, $item) -> B>(self, start: B, step: F) -> B {
                self.0.fold(start, step)
            }
        }

        impl<$($param),+> DoubleEndedIterator for $name<'_, $($param),+> {
            #[inline]
            fn next_back(&mut self) -> Option<Self::Item> {
                self.0.next_back()
            }
        }

        impl<$($param),+> ExactSizeIterator for $name<'_, $($param),+> {}
        impl<$($param),+> FusedIterator for $name<'_, $($param),+> {}

        impl<$($param),+> Clone for $name<'_, $($param),+> {
            fn clone(&self) -> Self {
                Self(self.0.clone())
            }
        }

        impl<$($param: fmt::Debug),+> fmt::Debug for $name<'_, $($param),+> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.debug_list().entries(self.clone()).finish()
            }
        }
    };
}

borrowing_iterator! {
    /// The entries of a dict. See [`FrozenDict::iter`] for an example.
    Iter<K, V>(Zip<slice::Iter<'a, K>, slice::Iter<'a, V>>) -> (&'a K, &'a V)
}

borrowing_iterator! {
    /// The keys of a dict. See [`FrozenDict::keys`] for an example.
    Keys<K>(slice::Iter<'a, K>) -> &'a K
}

borrowing_iterator! {
    /// The values of a dict. See [`FrozenDict::values`] for an example.
    Values<V>(slice::Iter<'a, V>) -> &'a V
}

impl<'a, K, V> IntoIterator for &'a FrozenDict<K, V> {
    type Item = (&'a K, &'a V);
    type IntoIter = Iter<'a, K, V>;

    #[inline]
    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}

/// Clones of a dict's entries, since other handles may still read the originals.
///
/// ```
/// let pairs: Vec<_> = frostmap::frozendict! { "a" => 1 }.into_iter().collect();
/// assert_eq!(pairs, [("a", 1)]);
/// ```
#[derive(Clone, Debug)]
#[must_use = "iterators are lazy"]
pub struct IntoIter<K, V> {
    dict: FrozenDict<K, V>,
    positions: Range<usize>,
}

impl<K: Clone, V: Clone> IntoIter<K, V> {
    fn entry(&self, position: usize) -> Option<(K, V)> {
        let (key, value) = self.dict.get_index(position)?;
        Some((key.clone(), value.clone()))
    }
}

impl<K: Clone, V: Clone> IntoIterator for FrozenDict<K, V> {
    type Item = (K, V);
    type IntoIter = IntoIter<K, V>;

    fn into_iter(self) -> Self::IntoIter {
        IntoIter { positions: 0..self.len(), dict: self }
    }
}

impl<K: Clone, V: Clone> Iterator for IntoIter<K, V> {
    type Item = (K, V);

    fn next(&mut self) -> Option<(K, V)> {
        self.positions.next().and_then(|position| self.entry(position))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.positions.size_hint()
    }
}

impl<K: Clone, V: Clone> DoubleEndedIterator for IntoIter<K, V> {
    fn next_back(&mut self) -> Option<(K, V)> {
        self.positions.next_back().and_then(|position| self.entry(position))
    }
}

impl<K: Clone, V: Clone> ExactSizeIterator for IntoIter<K, V> {}
impl<K: Clone, V: Clone> FusedIterator for IntoIter<K, V> {}
