//! `Refresh`: the duty to load one key again, on any thread or task.

use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::{Arc, Weak};

use super::flight::{Outcome, Ticket};
use super::store::{Leader, Store};

/// The refresh of one stale entry, which [`Entry::refresh_with`](crate::Entry::refresh_with) hands off.
/// See there for an example.
///
/// No other refresh of the key starts while it lives, so give its load a time-out. Dropping it counts as a
/// failed load: the old value stays, and the next try waits a pause. Nobody ever waits for it, and it does
/// not keep the cache alive.
#[must_use = "dropping a `Refresh` counts as a failed load"]
pub struct Refresh<K, V> {
    key: K,
    flight: Pending<K, V>,
}

struct Pending<K, V> {
    store: Weak<Store<K, V>>,
    /// `None` once it has been resumed.
    ticket: Option<Ticket>,
}

impl<K, V> Pending<K, V> {
    fn resume(&mut self, end: impl FnOnce(&mut Leader<'_, K, V>)) {
        if let Some((ticket, store)) =
            self.ticket.take().and_then(|ticket| Some((ticket, self.store.upgrade()?)))
        {
            end(&mut Leader::resume(&store, ticket));
        }
    }
}

impl<K, V> Drop for Pending<K, V> {
    fn drop(&mut self) {
        self.resume(|leader| leader.fail(None));
    }
}

impl<K, V> Refresh<K, V> {
    pub(super) fn new(store: &Arc<Store<K, V>>, key: K, leader: Leader<'_, K, V>) -> Self {
        Self {
            key,
            flight: Pending { store: Arc::downgrade(store), ticket: Some(leader.suspend()) },
        }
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
        let Self { key, mut flight } = self;
        let mut key = Some(key);
        let only_key = || key.take().expect("a landing asks for a key once at most");
        flight.resume(|leader| leader.land(Some(value), only_key, || Outcome::Nothing(None)));
    }
}

// As for the cache.
impl<K: RefUnwindSafe, V: RefUnwindSafe> UnwindSafe for Pending<K, V> {}
impl<K: RefUnwindSafe, V: RefUnwindSafe> RefUnwindSafe for Pending<K, V> {}

impl<K, V> fmt::Debug for Refresh<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Refresh").finish_non_exhaustive()
    }
}
