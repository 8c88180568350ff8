//! `Pinned`: many reads of a cache, by reference.

use std::borrow::Borrow;
use std::fmt;
use std::hash::Hash;

use crate::memo::key::is;
use crate::memo::store::{Walk, WholePin};

/// A borrow of a [`Memo`](crate::Memo) that lends out values instead of cloning them.
///
/// It blocks nobody, and sees later writes. But until it is dropped, nothing that this cache removes
/// is dropped either, so the memory grows with every eviction. Keep it for a batch of reads.
///
/// ```
/// let memo = frostmap::Memo::new(10);
/// memo.insert(1, String::from("one"));
/// let pinned = memo.pin();
/// let one = pinned.get(&1).unwrap();
/// memo.clear();
/// assert_eq!((one.as_str(), pinned.get(&1)), ("one", None));
/// ```
///
/// It stays on its thread, so a spawned task cannot keep it across an `.await`:
///
/// ```compile_fail,E0277
/// let memo = frostmap::Memo::<u8, u8>::new(10);
/// let pinned = memo.pin();
/// std::thread::scope(|scope| drop(scope.spawn(move || drop(pinned))));
/// ```
///
/// A value cannot outlive it:
///
/// ```compile_fail,E0716
/// let memo = frostmap::Memo::<u8, u8>::new(10);
/// let value = memo.pin().get(&1);
/// assert_eq!(value, None);
/// ```
#[must_use]
pub struct Pinned<'a, K, V>(pub(in crate::memo) WholePin<'a, K, V>);

impl<K: Hash + Eq, V> Pinned<'_, K, V> {
    /// The value of `key`, given in any borrowed form. O(1). See [`Pinned`] for an example.
    #[inline]
    pub fn get<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> Option<&V>
    where
        K: Borrow<Q>,
    {
        self.0.get(self.0.store.hash(key), is(key))
    }
}

impl<K, V> Pinned<'_, K, V> {
    /// Like [`Memo::iter`](crate::Memo::iter), but lends the entries.
    ///
    /// ```
    /// let memo = frostmap::Memo::new(10);
    /// memo.insert(1, String::from("one"));
    /// assert!(memo.pin().iter().map(|(_, name)| name).eq(["one"]));
    /// ```
    pub fn iter(&self) -> impl Iterator<Item = (&K, &V)> {
        entries(|walk, found| {
            walk.next(&self.0)
                .map(|hash| self.0.each_live(hash, |key, value| found.push((key, value))))
        })
    }
}

/// What `step` finds, each time it takes a walk one hash further, until it gives `None`.
pub(in crate::memo) fn entries<T>(
    mut step: impl FnMut(&mut Walk, &mut Vec<T>) -> Option<()>,
) -> impl Iterator<Item = T> {
    let (mut walk, mut found) = (Walk::default(), Vec::new());
    std::iter::from_fn(move || {
        while found.is_empty() {
            step(&mut walk, &mut found)?;
        }
        found.pop()
    })
}

impl<K, V> fmt::Debug for Pinned<'_, K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Pinned").finish_non_exhaustive()
    }
}
