//! `JoinedLoad`: a caller that has joined another's load.

use std::ops::Deref;
use std::sync::Arc;

use super::state::Store;
use crate::memo::inflight::{Interest, Load, LoadId, Mode, Order, Purpose, Waiter, WakeReason};
use crate::memo::table::Shard;

/// If it was woken to take over a failed load, dropping it before anybody has wakes the next waiter. So it must be kept
/// until the caller has looked at the key again, and be dropped under no lock.
pub(in crate::memo) struct JoinedLoad<'a, K, V>(Box<Joined<'a, K, V>>);

struct Joined<'a, K, V> {
    store: &'a Store<K, V>,
    load: LoadId,
    waiter: Waiter<V>,
    /// The number of invalidations of tags before it joined.
    tag_count: u64,
}

impl<K, V> Store<K, V> {
    #[inline(never)]
    pub(in crate::memo) fn join(
        &self,
        shard: &mut Shard<K, V>,
        load: LoadId,
        interest: Interest,
    ) -> JoinedLoad<'_, K, V> {
        let tag_count = self.tags().map_or(0, |tags| tags.log.count());
        JoinedLoad(Box::new(Joined {
            store: self,
            load,
            waiter: shard.loads.join(load, interest),
            tag_count,
        }))
    }
}

impl<K, V> JoinedLoad<'_, K, V> {
    /// The number of invalidations of tags before it joined.
    pub(in crate::memo) fn tag_count(&self) -> u64 {
        self.0.tag_count
    }

    /// Holds up an update or a removal until the load in its way has ended. If that would deadlock, it supersedes that
    /// one load instead.
    pub(in crate::memo) async fn wait_or_supersede<M: Mode>(&self) {
        let Joined { store, load, .. } = *self.0;
        if matches!(self.wait::<M>(load.purpose != Purpose::Update).await, WakeReason::Deadlock) {
            store.shards.lock_rarely(load.hash).loads.supersede(load);
        }
    }

    /// Wakes the next waiter of a failed load. If none can take over, the load ends.
    #[cold]
    fn pass_on(&self) {
        let (Joined { store, load, waiter, .. }, placeholder) =
            (&*self.0, &self.0.waiter.placeholder);
        let mut shard = store.shards.lock_rarely(load.hash);
        let is_it = |load: &Load<K, V>| {
            load.is_vacant
                && load
                    .placeholder
                    .as_ref()
                    .is_some_and(|other| Arc::ptr_eq(other, &waiter.placeholder))
        };
        let Some(load) = shard.loads.find(load.hash, &is_it) else { return };
        let (id, is_current) = (load.id, !load.is_superseded);
        let next = || match id.purpose {
            Purpose::Update => placeholder.hand_to_update(),
            _ => placeholder.hand_over(None, Order::Earliest),
        };
        if let Some(wake_ups) = is_current.then(next).flatten() {
            drop(shard);
            return wake_ups.send();
        }
        let _ended = shard.loads.unregister(id);
        drop(shard);
        placeholder.open(&WakeReason::Retry, Order::Earliest);
    }
}

impl<K, V> Deref for JoinedLoad<'_, K, V> {
    type Target = Waiter<V>;

    fn deref(&self) -> &Waiter<V> {
        &self.0.waiter
    }
}

impl<K, V> Drop for JoinedLoad<'_, K, V> {
    #[inline(never)]
    fn drop(&mut self) {
        if self.leave() {
            self.pass_on();
        }
    }
}
