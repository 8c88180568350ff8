//! Making a key's next value from its present one.

use std::hash::Hash;

use super::cache::Memo;
use super::call::Call;
use super::inflight::{Runner, Signal, run_blocking};
use super::key::BorrowedKey;
use super::store::{Begun, Start, Updating};

/// What [`Entry::update`](crate::Entry::update) does to its key. See there for an example.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[doc(alias("Op"))]
pub enum Update<V> {
    /// Leaves the entry as it is, or the key absent.
    Keep,
    /// Stores this value, with a new lifetime.
    Insert(V),
    /// Stores this value, to expire and be refreshed when the old one would have. On an absent key it inserts.
    Modify(V),
    /// Removes the key.
    Remove,
}

impl<K: Hash + Eq + Clone, V: Clone> Memo<K, V> {
    /// Sets `key` to what `change` makes of its value, or removes it for `None`, and returns that. O(1).
    ///
    /// It is atomic for the key. It waits for other computes and for a load of the key, and they and
    /// [`remove`](Self::remove) wait for it. Readers get the old value meanwhile. An `insert` or an
    /// invalidation that comes while `change` runs counts as just after it, and so wins. The new value
    /// starts a new lifetime; [`Entry::update`](crate::Entry::update) can keep the old one.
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

impl<'a, K: Eq, V: Clone, Q: BorrowedKey<K>, H> Call<'a, K, V, Q, H> {
    pub(super) fn update(self, change: impl FnOnce(Option<&V>) -> Update<V>) -> Option<V> {
        let (hash, mut key) = (self.store.hash(&self.key), Some(self.key.to_key()));
        let updating = loop {
            match self.store.begin_update(Start { hash, key: &mut key, runner: None }, |key| {
                self.key.matches(key)
            }) {
                Begun::Leader(updating) => break updating,
                Begun::Waiter(waiting) => waiting.block_or_overtake(),
                Begun::Changed => {}
            }
        };
        let update = run_blocking(|| change(updating.source.as_deref()));
        self.apply(updating, update)
    }

    pub(super) async fn update_async<F>(self, change: impl FnOnce(Option<V>) -> F) -> Option<V>
    where
        F: IntoFuture<Output = Update<V>>,
    {
        let (hash, mut key) = (self.store.hash(&self.key), Some(self.key.to_key()));
        let runner = Runner::of_this_task();
        let updating = loop {
            let start = Start { hash, key: &mut key, runner: Some(&runner) };
            let begun = self.store.begin_update(start, |key| self.key.matches(key));
            match begun {
                Begun::Leader(updating) => break updating,
                Begun::Waiter(waiting) => waiting.suspend_or_overtake().await,
                Begun::Changed => {}
            }
        };
        let old = updating.source.as_deref().cloned();
        let update = runner.run(|| change(old)).await;
        self.apply(updating, update)
    }

    /// Gives the value afterwards.
    fn apply(self, updating: Updating<'a, K, V>, update: Update<V>) -> Option<V> {
        let Updating { mut leader, source, lifespan } = updating;
        let kept = lifespan.filter(|_| matches!(update, Update::Modify(_)));
        let old = source.as_deref().filter(|_| matches!(update, Update::Keep)).cloned();
        drop(source);
        let value = match update {
            Update::Keep => {
                leader.leave_unchanged();
                old
            }
            Update::Insert(value) | Update::Modify(value) => {
                leader.complete_update(value.clone(), kept.as_ref(), || self.key.to_key());
                Some(value)
            }
            Update::Remove => {
                leader.complete_by_removing(&Signal::Retry);
                None
            }
        };
        drop((leader, self));
        value
    }
}
