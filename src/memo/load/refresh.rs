//! `Refresh`: the duty to load one key again, on any thread or task.

use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::{Arc, Weak};

use super::guard::{GiveUp, LoadGuard};
use crate::memo::inflight::LoadId;
use crate::memo::store::Store;

/// The refresh of one stale entry, which [`Entry::refresh_with`](crate::memo::Entry::refresh_with) hands off.
/// See there for an example.
///
/// No other refresh of the key starts while it lives, unless the cache
/// [abandons loads](crate::memo::MemoBuilder::abandon_loads_after), so give its load a time-out. Dropping it counts as a
/// failed load: the old value stays, and the next try waits a pause. Nobody ever waits for it, and it keeps
/// the cache's values alive only while it is being completed or dropped.
#[must_use = "dropping a `Refresh` counts as a failed load"]
pub struct Refresh<K, V> {
    key: K,
    load: Detached<K, V>,
}

impl<K, V> Refresh<K, V> {
    pub(in crate::memo) fn new(
        store: &Arc<Store<K, V>>,
        key: K,
        load_guard: LoadGuard<'_, K, V>,
    ) -> Self {
        Self { key, load: Detached::new(store, load_guard) }
    }

    /// The key to load.
    pub fn key(&self) -> &K {
        &self.key
    }

    /// Stores the new value, unless the key has been written, invalidated or loaded meanwhile.
    pub fn complete(self, value: V)
    where
        K: Eq,
    {
        let Self { key, mut load } = self;
        load.resume(|load_guard| _ = load_guard.complete((value, None), || key, || None));
    }

    /// Removes the old value, since its source no longer has the key. A write or a load that has come meanwhile stays.
    pub fn remove(mut self)
    where
        K: Eq,
    {
        self.load.resume(|load_guard| load_guard.complete_by_removing());
    }
}

/// A load that has left its caller, and that any thread or task may end. It does not keep the cache alive, and dropping
/// it counts as a failure.
pub(super) struct Detached<K, V> {
    store: Weak<Store<K, V>>,
    /// It is `None` once it has been resumed.
    load: Option<LoadId>,
}

impl<K, V> Detached<K, V> {
    pub(super) fn new(store: &Arc<Store<K, V>>, mut load_guard: LoadGuard<'_, K, V>) -> Self {
        Self { store: Arc::downgrade(store), load: load_guard.load.take() }
    }

    /// Lets `end` end the load, unless the cache has been dropped.
    pub(super) fn resume(&mut self, end: impl FnOnce(&mut LoadGuard<'_, K, V>)) {
        if let Some((load, store)) = self.load.take().zip(self.store.upgrade()) {
            end(&mut LoadGuard::new(&store, load));
        }
    }
}

impl<K, V> Drop for Detached<K, V> {
    fn drop(&mut self) {
        self.resume(|load_guard| load_guard.give_up(GiveUp::Lost));
    }
}

// A panic leaves the cache usable, so it leaves a detached load so too.
impl<K: RefUnwindSafe, V: RefUnwindSafe> UnwindSafe for Detached<K, V> {}
impl<K: RefUnwindSafe, V: RefUnwindSafe> RefUnwindSafe for Detached<K, V> {}

impl<K, V> fmt::Debug for Refresh<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Refresh").finish_non_exhaustive()
    }
}
