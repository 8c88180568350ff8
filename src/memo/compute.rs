//! Making a key's next value from its present one.

use std::hash::Hash;

use super::cache::Memo;
use super::flight::{Outcome, run_blocking};
use super::store::Start;

impl<K: Hash + Eq + Clone, V: Clone> Memo<K, V> {
    /// Sets `key` to what `change` makes of its value, or removes it for `None`, and returns that. O(1).
    ///
    /// It is atomic for the key. It waits for other computes and for a load of the key, and they and
    /// [`remove`](Self::remove) wait for it. Readers get the old value meanwhile. An `insert` or an
    /// invalidation that comes while `change` runs counts as just after it, and so wins. The new value
    /// starts a new lifetime.
    ///
    /// `change` runs once, under no lock, and may use the cache. If it panics, the old value stays. Where
    /// computes would wait for each other in a circle, the last to come wins, as an `insert` would.
    ///
    /// ```
    /// let visits = frostmap::Memo::new(1_000);
    /// let count = || visits.compute("/", |old| Some(old.map_or(1, |count| count + 1)));
    /// assert_eq!([count(), count()], [Some(1), Some(2)]);
    /// ```
    pub fn compute(&self, key: K, change: impl FnOnce(Option<&V>) -> Option<V>) -> Option<V> {
        let (store, hash) = (&*self.store, self.store.hash(&key));
        let (mut spare, mut may_wait) = (Some(key.clone()), true);
        let mut leader = loop {
            match store.begin_compute(
                Start { hash, key: &mut spare, is_async: false },
                |other| *other == key,
                may_wait,
            ) {
                Ok(leader) => break leader,
                Err(place) => may_wait = place.gate.wait().is_ok(),
            }
        };
        // A clone, since a pin would keep every removed value for as long as `change` takes.
        let old =
            store.view().peek(hash, |other| *other == key).map(|node| node.get().value.clone());
        let new = run_blocking(|| change(old.as_ref()));
        drop(old);
        leader.land(new.clone(), || key.clone(), || Outcome::Nothing(None));
        // Not left to the end of the scope: if a destructor panics there, Rust leaks the result.
        drop(key);
        new
    }
}
