//! Removing one key.

use super::insert::lock_key;
use super::writer::Writer;
use crate::memo::inflight::{Blocking, Class, Interest, Purpose, poll_once};
use crate::memo::report::RemovalCause::Invalidated;
use crate::memo::store::{JoinedLoad, Store, Written};
use crate::memo::table::{Found, Locked};

/// Removes a key, and gives what `read` makes of its value if it had one. If it `waits_for_update` and one is
/// running, it joins that instead.
#[inline]
pub(in crate::memo) fn remove<K, V, R>(
    store: &Store<K, V>,
    hash: u32,
    is_key: impl Fn(&K) -> bool,
    waits_for_update: bool,
    read: impl FnOnce(&V) -> R,
) -> Result<Option<R>, JoinedLoad<'_, K, V>> {
    match store.is_plain() {
        true => remove_as::<K, V, true, R>(store, hash, is_key, waits_for_update, read),
        false => remove_as::<K, V, false, R>(store, hash, is_key, waits_for_update, read),
    }
}

#[inline]
fn remove_as<K, V, const PLAIN: bool, R>(
    store: &Store<K, V>,
    hash: u32,
    is_key: impl Fn(&K) -> bool,
    waits_for_update: bool,
    read: impl FnOnce(&V) -> R,
) -> Result<Option<R>, JoinedLoad<'_, K, V>> {
    let mut writer = Writer::<K, V, PLAIN>::begin(store);
    writer.sweep_if_due();
    let (mut shard, found) = lock_key::<K, V, PLAIN>(store, hash, &is_key);
    let result = match shard.loads.current(hash, &is_key) {
        Some(load)
            if waits_for_update
                && load.purpose == Purpose::Update
                && shard.loads.get(load).is_some_and(|load| !load.is_vacant) =>
        {
            let waiting = store.join(&mut shard, load, Interest::of(Class::Observer));
            drop(shard);
            Err(waiting)
        }
        load => {
            let error = store.remembered_error::<PLAIN>(&mut shard, hash, is_key);
            load.into_iter().chain(error).for_each(|load| shard.loads.supersede(load));
            let index = writer.retired.len();
            writer.invalidate(shard, found);
            let removed =
                writer.retired.get(index).filter(|item| item.cause() == Some(Invalidated));
            let live = removed
                .and_then(|item| item.node())
                .filter(|node| store.config.expiry.is_live(node.due()));
            Ok(live.map(|node| read(&node.get().value)))
        }
    };
    writer.finish();
    result
}

/// Removes a key once no update of it is running, and gives a clone of its value.
pub(in crate::memo) fn take<K, V>(
    store: &Store<K, V>,
    hash: u32,
    is_key: impl Fn(&K) -> bool,
) -> Option<V>
where
    V: Clone,
{
    loop {
        match remove(store, hash, &is_key, true, V::clone) {
            Ok(value) => return value,
            Err(waiting) => poll_once(waiting.wait_or_supersede::<Blocking>()),
        }
    }
}

/// Removes a key if `is_bad` says so of its value, and the entry has not changed meanwhile.
pub(in crate::memo) fn remove_if_bad<K, V>(
    store: &Store<K, V>,
    hash: u32,
    is_key: impl Fn(&K) -> bool,
    is_bad: impl FnOnce(&V) -> bool,
) {
    let mut guard = store.read_guard();
    let Some(bad) = guard.peek(hash, &is_key).filter(|node| is_bad(&node.get().value)) else {
        return;
    };
    store.observers.tell(Written::Key(hash));
    let mut writer = Writer::new(store);
    let mut shard = store.shards.lock(hash);
    let found = shard.position_of(bad).map(|position| Found::new((bad, position)));
    if let Some(load) = found.and_then(|_| shard.loads.current(hash, is_key)) {
        shard.loads.supersede(load);
    }
    writer.invalidate(shard, found);
    drop(guard);
    writer.finish();
}

impl<K, V, const PLAIN: bool> Writer<'_, K, V, PLAIN> {
    /// Removes an entry, if one was found, and releases the shard. The shard's garbage goes too, since it may have
    /// the key's earlier values.
    #[inline]
    pub(in crate::memo) fn invalidate(
        &mut self,
        mut shard: Locked<'_, K, V>,
        found: Option<Found>,
    ) {
        if let Some(found) = found {
            let removed = shard.unlink::<PLAIN>(found);
            self.retire(&mut shard, removed, Invalidated);
        }
        shard.drain_garbage(&mut self.retired);
        self.unlock(shard);
    }
}
