//! Removing one key.

use super::shard::Found;
use super::shards::Locked;
use super::state::Store;
use super::waiting::Waiting;
use super::writer::Writer;
use crate::memo::inflight::{Interest, Purpose};
use crate::memo::reclaim::Hold;
use crate::memo::report::RemovalCause::Invalidated;

impl<K, V> Store<K, V> {
    /// Removes a key, and gives what `read` makes of its value if it had one. If it `waits_for_update` and one is
    /// running, it joins that instead.
    #[inline]
    pub(in crate::memo) fn remove<R>(
        &self,
        hash: u32,
        is_key: impl Fn(&K) -> bool,
        waits_for_update: bool,
        read: impl FnOnce(&V) -> R,
    ) -> Result<Option<R>, Waiting<'_, K, V>> {
        match self.is_plain() {
            true => self.remove_as::<true, R>(hash, is_key, waits_for_update, read),
            false => self.remove_as::<false, R>(hash, is_key, waits_for_update, read),
        }
    }

    #[inline]
    fn remove_as<const PLAIN: bool, R>(
        &self,
        hash: u32,
        is_key: impl Fn(&K) -> bool,
        waits_for_update: bool,
        read: impl FnOnce(&V) -> R,
    ) -> Result<Option<R>, Waiting<'_, K, V>> {
        let mut writer = Writer::<K, V, PLAIN>::begin(self);
        writer.sweep_if_due();
        let (mut shard, found) = self.lock_key::<PLAIN>(hash, &is_key);
        let result = match shard.loads.current(hash, is_key) {
            Some(load) if waits_for_update && load.purpose == Purpose::Update => {
                let waiting = self.join(&mut shard, load, Interest::OBSERVER);
                drop(shard);
                Err(waiting)
            }
            load => {
                load.into_iter().for_each(|load| shard.loads.overtake(load));
                let index = writer.retired.len();
                writer.invalidate(shard, found);
                let removed =
                    writer.retired.get(index).filter(|item| item.cause() == Some(Invalidated));
                let live = removed
                    .and_then(|item| item.node())
                    .filter(|node| self.rules.expiry.is_live(node.due()));
                Ok(live.map(|node| read(&node.get().value)))
            }
        };
        writer.finish();
        result
    }

    /// Removes a key once no update of it is running, and gives a clone of its value.
    pub(in crate::memo) fn take(&self, hash: u32, is_key: impl Fn(&K) -> bool) -> Option<V>
    where
        V: Clone,
    {
        loop {
            match self.remove(hash, &is_key, true, V::clone) {
                Ok(value) => return value,
                Err(waiting) => waiting.block_or_overtake(),
            }
        }
    }

    /// Removes a key if `is_bad` says so of its value, and the entry has not changed meanwhile.
    pub(in crate::memo) fn remove_if_bad(
        &self,
        hash: u32,
        is_key: impl Fn(&K) -> bool,
        is_bad: impl FnOnce(&V) -> bool,
    ) {
        let view = self.view(Hold::Long);
        let Some(bad) = view.peek(hash, &is_key).filter(|node| is_bad(&node.get().value)) else {
            return;
        };
        let mut writer = Writer::new(self);
        let mut shard = self.shards.lock(hash);
        let found = shard.position_of(bad).map(|position| Found::new((bad, position)));
        if let Some(load) = found.and_then(|_| shard.loads.current(hash, is_key)) {
            shard.loads.overtake(load);
        }
        writer.invalidate(shard, found);
        drop(view);
        writer.finish();
    }
}

impl<K, V, const PLAIN: bool> Writer<'_, K, V, PLAIN> {
    /// Removes an entry, if one was found, and releases the shard. The shard's garbage goes too, since it may have
    /// the key's earlier values.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn invalidate(&mut self, mut shard: Locked<'_, K, V>, found: Option<Found>) {
        if let Some(found) = found {
            let removed = shard.unlink::<PLAIN>(found);
            self.retire(&mut shard, removed, Invalidated);
        }
        shard.drain_garbage(&mut self.retired);
        self.unlock(shard);
    }
}
