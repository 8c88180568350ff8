//! `Leader`: the caller that runs a load, and the ways in which it ends it.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Weak};

use super::insert::PendingInsert;
use super::shard::Shard;
use super::shards::Locked;
use super::state::Store;
use super::writer::Writer;
use crate::events;
use crate::memo::expiry::{Lifespan, Time};
use crate::memo::inflight::{Ended, Failure, Gate, Load, LoadId, Order, Purpose, Signal};

/// Dropping it before the load has ended sends the waiters to try again.
pub(in crate::memo) struct Leader<'a, K, V> {
    store: &'a Store<K, V>,
    /// It is `None` once the load has ended.
    load: Option<LoadId>,
}

/// A load that has been unregistered, and whether a tag of its value was invalidated while it ran.
type Completed<K, V> = Option<(Ended<K, V>, bool)>;

impl<K: Eq, V> Leader<'_, K, V> {
    /// Stores `value`, unless a write has overtaken the load. Waiters get what `share` gives either way, and look
    /// again if that is nothing.
    ///
    /// The entry gets the key that was registered. `make_key` is called if that is out of reach.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(in crate::memo) fn complete(
        &mut self,
        value: V,
        make_key: impl FnOnce() -> K,
        share: impl FnOnce() -> Option<V>,
    ) {
        if self.store.is_plain() {
            self.complete_as::<true>(value, None, make_key, share)
        } else {
            self.complete_as::<false>(value, None, make_key, share)
        }
    }

    /// Like `complete`, for an update whose entry may keep the times that it had.
    pub(in crate::memo) fn complete_update(
        &mut self,
        value: V,
        kept: Option<&Lifespan>,
        make_key: impl FnOnce() -> K,
    ) {
        self.complete_as::<false>(value, kept, make_key, || None);
    }

    #[inline(never)]
    fn complete_as<const PLAIN: bool>(
        &mut self,
        value: V,
        kept: Option<&Lifespan>,
        make_key: impl FnOnce() -> K,
        share: impl FnOnce() -> Option<V>,
    ) {
        let (store, id, kept) = (self.store, self.id(), kept.filter(|_| !PLAIN));
        // 1. Weigh and tag the value. That is the user's code, so it cannot use the registered key, which is under the
        // lock.
        let mut make_key = Some(make_key);
        let mut own_key =
            make_key.take_if(|_| !PLAIN && store.measures()).map(|make_key| make_key());
        let measures = match &own_key {
            Some(key) => store.measure(key, &value, kept.map(|kept| kept.expiry)),
            None => (1, if PLAIN { Lifespan::ENDLESS } else { store.lifespan() }),
        };
        let tags =
            own_key.as_ref().and_then(|key| Some(store.tags()?.reserve(id.hash, key, &value)));
        let mut pending = PendingInsert::new(id.hash, measures, tags.as_ref());
        let mut writer = Writer::<K, V, PLAIN>::begin(store);
        match kept {
            Some(kept) => pending.lifespan = kept.map(|time| time.saturating_sub(writer.now)),
            None => writer.add_jitter(&mut pending),
        }
        writer.sweep_if_due();

        // 2. Exchange the load for an entry. That takes another attempt if the key or the room is not at hand.
        let mut completed = None;
        if let Err(value) =
            writer.try_complete(id, &mut pending, &mut own_key, value, &mut completed)
        {
            own_key = own_key.or_else(|| make_key.map(|make_key| make_key()));
            writer.retry_complete(id, pending, &mut own_key, value, &mut completed);
        }
        self.load = None;

        // 3. Wake the waiters first, since a listener or a destructor may be slow, or need one of them.
        if let Some((ended, is_revoked)) = &mut completed {
            if ended.gate.is_some() {
                share_value(ended, *is_revoked, share);
            }
            if !PLAIN {
                store.record_load_time(ended);
            }
        }
        writer.finish();
    }

    /// Removes the key, unless a write has overtaken the load.
    pub(in crate::memo) fn complete_by_removing(&mut self, signal: &Signal) {
        let (store, id) = (self.store, self.id());
        let mut writer = Writer::new(store);
        writer.sweep_if_due();
        let mut shard = store.shards.lock(id.hash);
        let is_current = shard.loads.is_current(id);
        let found = if is_current { shard.entry_of_load(id) } else { None };
        let ended = end_unstored(&mut shard, id, 0);
        self.load = None;
        if id.purpose == Purpose::Miss {
            writer.unlock(shard)
        } else {
            writer.invalidate(shard, found)
        }
        ended.gate.iter().for_each(|gate| gate.open(signal, Order::Earliest));
        store.record_load_time(&ended);
        writer.finish();
    }
}

/// If `share` panics, the waiters still look again.
#[inline(never)]
fn share_value<K, V>(ended: &Ended<K, V>, is_revoked: bool, share: impl FnOnce() -> Option<V>) {
    struct Opening<'a, V>(&'a Gate<V>, Signal);
    impl<V> Drop for Opening<'_, V> {
        fn drop(&mut self) {
            self.0.open(&self.1, Order::Earliest);
        }
    }
    let Some(gate) = &ended.gate else { return };
    let mut opening = Opening(gate, Signal::Retry);
    if let Some(value) = share() {
        gate.set_value(value);
        let watch =
            ended.notes.as_ref().and_then(|notes| notes.tags.as_ref()).filter(|_| is_revoked);
        opening.1 = watch.map_or(Signal::Loaded, |watch| Signal::Revoked(watch.since));
    }
}

impl<K: Eq, V, const PLAIN: bool> Writer<'_, K, V, PLAIN> {
    /// Unregisters a load into `completed`, and stores its value unless a write or a tag's invalidation has come since
    /// it began.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn try_complete(
        &mut self,
        id: LoadId,
        pending: &mut PendingInsert,
        own_key: &mut Option<K>,
        value: V,
        completed: &mut Completed<K, V>,
    ) -> Result<(), V> {
        let mut shard = self.store.shards.lock(id.hash);
        let load = shard.loads.get(id).expect("only its leader unregisters a running load");
        let is_revoked = !PLAIN && is_revoked(load, pending);
        if load.is_overtaken || is_revoked {
            self.complete_unstored(shard, id, is_revoked, completed);
            return Ok(());
        }
        if !load.owns_key() && own_key.is_none() {
            return Err(value);
        }
        // The key of a miss still has no entry, or the write that made one would have overtaken the load.
        let mut old = None;
        if id.purpose != Purpose::Miss {
            pending.is_derived = id.purpose.is_refresh() || load.source().is_some();
            old = shard.entry_of_load(id);
        }
        self.put(
            shard,
            pending,
            old,
            value,
            #[inline(always)]
            |shard, value| {
                let mut load = shard.loads.unregister(id);
                let key = load.take_key();
                // `completed` is empty, so this drops nothing under the lock.
                std::mem::forget(completed.replace((load, false)));
                (key.or_else(|| own_key.take()).expect("one of them has the key"), value)
            },
        )
    }

    /// An update whose value is revoked still ends the value before it.
    #[cold]
    fn complete_unstored(
        &mut self,
        mut shard: Locked<'_, K, V>,
        id: LoadId,
        is_revoked: bool,
        completed: &mut Completed<K, V>,
    ) {
        let ends_entry = id.purpose == Purpose::Update && shard.loads.is_current(id);
        let found = if ends_entry { shard.entry_of_load(id) } else { None };
        *completed = Some((end_unstored(&mut shard, id, 0), is_revoked));
        if found.is_some() { self.invalidate(shard, found) } else { self.unlock(shard) }
    }

    #[cold]
    #[inline(never)]
    fn retry_complete(
        &mut self,
        id: LoadId,
        mut pending: PendingInsert,
        own_key: &mut Option<K>,
        mut value: V,
        completed: &mut Completed<K, V>,
    ) {
        while let Err(again) = self.try_complete(id, &mut pending, own_key, value, completed) {
            value = again;
        }
    }
}

#[cfg_attr(not(debug_assertions), inline(always))]
fn is_revoked<K, V>(load: &Load<K, V>, pending: &PendingInsert) -> bool {
    let watch = || load.notes.as_ref()?.tags.as_ref();
    pending
        .tags
        .is_some_and(|reserved| watch().is_some_and(|watch| watch.is_revoked(reserved.tags())))
}

/// Unregisters a load that stores nothing. The entry that it was to renew wants refreshing at `next_try`.
#[inline(never)]
fn end_unstored<K, V>(shard: &mut Shard<K, V>, id: LoadId, next_try: Time) -> Ended<K, V> {
    release_claim(shard, id, next_try);
    shard.loads.unregister(id)
}

fn release_claim<K, V>(shard: &mut Shard<K, V>, id: LoadId, next_try: Time) {
    let Some(load) = shard.loads.get(id).filter(|_| id.purpose != Purpose::Miss) else { return };
    let until = load.abandon_at();
    shard.nodes().each_with_hash(id.hash, |node| {
        node.deadline().into_iter().for_each(|deadline| deadline.release_claim(until, next_try));
    });
}

/// Why a load ends without a value.
enum Cause {
    /// The loader gave an error, which the waiters may or may not be able to share.
    Failed(Option<Failure>),
    /// The caller's future was dropped, or its loader panicked.
    Dropped,
    /// A load that had left its caller was dropped, or its loader panicked.
    Lost,
}

impl<'a, K, V> Leader<'a, K, V> {
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn new(store: &'a Store<K, V>, load: LoadId) -> Self {
        Self { store, load: Some(load) }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn id(&self) -> LoadId {
        self.load.expect("a load ends once")
    }

    pub(in crate::memo) fn is_refreshing(&self) -> bool {
        self.load.is_some_and(|load| load.purpose.is_refresh())
    }

    /// Ends an update that changes nothing. The refresh that it displaced goes on, unless a write has come.
    pub(in crate::memo) fn leave_unchanged(&mut self) {
        let id = self.load.take().expect("a load ends once");
        let mut shard = self.store.shards.lock(id.hash);
        let current = shard.loads.get(id).filter(|load| !load.is_overtaken);
        let displaced = current.and_then(|load| load.notes.as_ref()?.displaced);
        if let Some(refresh) = displaced.and_then(|refresh| shard.loads.get(refresh)) {
            refresh.is_overtaken = false;
        }
        let ended = end_unstored(&mut shard, id, 0);
        drop(shard);
        ended.gate.iter().for_each(|gate| gate.open(&Signal::Retry, Order::Earliest));
    }

    /// Ends a load whose loader failed. `make_key` is called if a listener must hear of it.
    #[cold]
    pub(in crate::memo) fn fail(&mut self, failure: Option<Failure>, make_key: impl FnOnce() -> K) {
        let listener = self.store.extras().and_then(|extras| extras.on_refresh_error.as_ref());
        let report = listener.filter(|_| self.is_refreshing()).zip(failure.clone());
        self.give_up(Cause::Failed(failure));
        if let Some((listener, failure)) = report {
            // The panic hook has reported it, and the caller must still get the old value.
            _ = catch_unwind(AssertUnwindSafe(|| listener(&make_key(), &*failure)));
        }
    }

    #[cold]
    fn give_up(&mut self, cause: Cause) {
        let store = self.store;
        let next_try = if self.is_refreshing() { store.rules.expiry.after_a_pause() } else { 0 };
        let Some(id) = self.load.take() else { return };
        let has_failed = id.purpose != Purpose::Update
            && (!matches!(cause, Cause::Dropped) || std::thread::panicking());
        let (failure, order) = match &cause {
            Cause::Failed(failure) => (failure.as_ref(), Order::Earliest),
            Cause::Dropped | Cause::Lost => (None, Order::Latest),
        };

        let mut shard = store.shards.lock(id.hash);
        shard.counts.failed_loads += u64::from(has_failed);
        release_claim(&mut shard, id, next_try);
        let load = shard.loads.get(id).expect("only its leader unregisters a running load");
        // The waiters of a cancelled load all look again, since many of them may be about to time out too.
        let gate =
            load.gate.as_ref().filter(|_| !load.is_overtaken && !matches!(cause, Cause::Dropped));
        let ended = if let Some(wake_ups) = gate.and_then(|gate| gate.hand_over(failure, order)) {
            let ended = load.vacate();
            drop(shard);
            wake_ups.send();
            ended
        } else {
            let ended = shard.loads.unregister(id);
            drop(shard);
            let signal = failure.cloned().map_or(Signal::Retry, Signal::Failed);
            ended.gate.iter().for_each(|gate| gate.open(&signal, order));
            ended
        };
        if has_failed {
            store.record_load_time(&ended);
            if id.purpose.is_refresh() {
                events::refresh_failed(store.name());
            }
        }
    }
}

impl<K, V> Drop for Leader<'_, K, V> {
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn drop(&mut self) {
        if self.load.is_some() {
            self.give_up(Cause::Dropped);
        }
    }
}

impl<K, V> Store<K, V> {
    #[cfg_attr(not(debug_assertions), inline(always))]
    #[cfg_attr(not(feature = "metrics"), allow(unused_variables))]
    fn record_load_time(&self, ended: &Ended<K, V>) {
        #[cfg(feature = "metrics")]
        if let Some(stopwatch) = ended.notes.as_ref().and_then(|notes| notes.stopwatch) {
            let name = self.extras().and_then(|extras| extras.name.as_ref());
            crate::memo::telemetry::record_load_time(name, stopwatch.elapsed());
        }
    }
}

/// A load that has left its caller, for any thread or task to end. It does not keep the cache alive, and dropping it
/// counts as a failure.
pub(in crate::memo) struct Detached<K, V> {
    store: Weak<Store<K, V>>,
    /// It is `None` once it has been resumed.
    load: Option<LoadId>,
}

impl<K, V> Detached<K, V> {
    pub(in crate::memo) fn new(store: &Arc<Store<K, V>>, mut leader: Leader<'_, K, V>) -> Self {
        Self { store: Arc::downgrade(store), load: leader.load.take() }
    }

    /// Lets `end` end the load, unless the cache has been dropped.
    pub(in crate::memo) fn resume(&mut self, end: impl FnOnce(&mut Leader<'_, K, V>)) {
        if let Some((load, store)) = self.load.take().zip(self.store.upgrade()) {
            end(&mut Leader::new(&store, load));
        }
    }
}

impl<K, V> Drop for Detached<K, V> {
    fn drop(&mut self) {
        self.resume(|leader| leader.give_up(Cause::Lost));
    }
}
