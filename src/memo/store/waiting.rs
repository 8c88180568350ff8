//! `Waiting`: a caller that has joined another's load.

use std::ops::Deref;
use std::sync::Arc;

use super::shard::Shard;
use super::state::Store;
use crate::memo::inflight::{Interest, Load, LoadId, Order, Purpose, Signal, Waiter};

/// If it was woken to take over a failed load, dropping it before anybody has wakes the next waiter. So it must be kept
/// until the caller has looked at the key again, and be dropped under no lock.
pub(in crate::memo) struct Waiting<'a, K, V>(Box<Joined<'a, K, V>>);

struct Joined<'a, K, V> {
    store: &'a Store<K, V>,
    load: LoadId,
    waiter: Waiter<V>,
    /// The number of invalidations of tags before it joined.
    tag_count: u64,
}

impl<K, V> Store<K, V> {
    #[inline(never)]
    pub(super) fn join(
        &self,
        shard: &mut Shard<K, V>,
        load: LoadId,
        interest: Interest,
    ) -> Waiting<'_, K, V> {
        let tag_count = self.tags().map_or(0, |tags| tags.log.count());
        Waiting(Box::new(Joined {
            store: self,
            load,
            waiter: shard.loads.join(load, interest),
            tag_count,
        }))
    }
}

impl<K, V> Waiting<'_, K, V> {
    /// The number of invalidations of tags before it joined.
    pub(in crate::memo) fn tag_count(&self) -> u64 {
        self.0.tag_count
    }

    /// Blocks an update or a removal until the load in its way has ended. If that would deadlock, it overtakes that
    /// one load instead.
    pub(in crate::memo) fn block_or_overtake(self) {
        self.overtake_if_stuck(&self.block(self.0.load.purpose != Purpose::Update));
    }

    /// Like `block_or_overtake`, for a task.
    pub(in crate::memo) async fn suspend_or_overtake(self) {
        self.overtake_if_stuck(&self.suspend(self.0.load.purpose != Purpose::Update).await);
    }

    fn overtake_if_stuck(&self, signal: &Signal) {
        if matches!(signal, Signal::Deadlock) {
            self.0.store.shards.lock(self.0.load.hash).loads.overtake(self.0.load);
        }
    }

    /// Wakes the next waiter of a failed load. If none can take over, the load ends.
    #[cold]
    fn pass_on(&self) {
        let (Joined { store, load, waiter, .. }, gate) = (&*self.0, &self.0.waiter.gate);
        let mut shard = store.shards.lock(load.hash);
        let is_it = |load: &Load<K, V>| {
            load.is_vacant
                && load.gate.as_ref().is_some_and(|other| Arc::ptr_eq(other, &waiter.gate))
        };
        let Some(load) = shard.loads.find(load.hash, is_it) else { return };
        let (id, is_current) = (load.id, !load.is_overtaken);
        if let Some(wake_ups) = is_current.then(|| gate.hand_over(None, Order::Earliest)).flatten()
        {
            drop(shard);
            return wake_ups.send();
        }
        let _ended = shard.loads.unregister(id);
        drop(shard);
        gate.open(&Signal::Retry, Order::Earliest);
    }
}

impl<K, V> Deref for Waiting<'_, K, V> {
    type Target = Waiter<V>;

    fn deref(&self) -> &Waiter<V> {
        &self.0.waiter
    }
}

impl<K, V> Drop for Waiting<'_, K, V> {
    #[inline(never)]
    fn drop(&mut self) {
        if self.leave() {
            self.pass_on();
        }
    }
}
