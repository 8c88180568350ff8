//! `Memo::compute`.

use std::hash::Hash;

use super::cache::Memo;
use crate::memo::load::{Call, Update};

impl<K: Hash + Eq + Clone, V: Clone> Memo<K, V> {
    /// Sets `key` to what `change` makes of its value, or removes it for `None`, and returns that. O(1).
    ///
    /// It is atomic for the key. It waits for other computes and for a load of the key, and they and
    /// [`remove`](Self::remove) wait for it. Readers get the old value meanwhile. An `insert` or an
    /// invalidation that comes while `change` runs counts as just after it, and so wins. The new value
    /// starts a new lifetime; [`Entry::update`](crate::memo::Entry::update) can keep the old one.
    ///
    /// `change` runs once, under no lock, and may use the cache. If it panics, the old value stays. Where
    /// computes would wait for each other in a cycle, the last to come wins, as an `insert` would.
    ///
    /// ```
    /// let visits = frostmap::Memo::new(1_000);
    /// let count = || visits.compute("/", |old| Some(old.map_or(1, |count| count + 1)));
    /// assert_eq!([count(), count()], [Some(1), Some(2)]);
    /// ```
    pub fn compute(&self, key: K, change: impl FnOnce(Option<&V>) -> Option<V>) -> Option<V> {
        let new = Call::new(&self.store, &key)
            .update(|old| change(old).map_or(Update::Remove, Update::Insert));
        // This is not left to the end of the scope, since Rust leaks the result if a destructor panics there.
        drop(key);
        new
    }
}
