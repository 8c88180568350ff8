//! `Detached`: a load that has left its caller.

use std::sync::{Arc, Weak};

use super::guard::{Cause, LoadGuard};
use crate::memo::inflight::LoadId;
use crate::memo::store::Store;

/// Any thread or task may end it. It does not keep the cache alive, and dropping it
/// counts as a failure.
pub(in crate::memo) struct Detached<K, V> {
    store: Weak<Store<K, V>>,
    /// It is `None` once it has been resumed.
    load: Option<LoadId>,
}

impl<K, V> Detached<K, V> {
    pub(in crate::memo) fn new(
        store: &Arc<Store<K, V>>,
        mut load_guard: LoadGuard<'_, K, V>,
    ) -> Self {
        Self { store: Arc::downgrade(store), load: load_guard.load.take() }
    }

    /// Lets `end` end the load, unless the cache has been dropped.
    pub(in crate::memo) fn resume(&mut self, end: impl FnOnce(&mut LoadGuard<'_, K, V>)) {
        if let Some((load, store)) = self.load.take().zip(self.store.upgrade()) {
            end(&mut LoadGuard::new(&store, load));
        }
    }
}

impl<K, V> Drop for Detached<K, V> {
    fn drop(&mut self) {
        self.resume(|load_guard| load_guard.give_up(Cause::Lost));
    }
}
