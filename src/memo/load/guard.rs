//! `LoadGuard`: the duty to end a load, and the ways in which one ends without a value.

use std::sync::atomic::Ordering::Relaxed;

use super::errors::NoValue;
use crate::memo::expiry::Time;
use crate::memo::inflight::{
    Ended, Failure, LoadId, Order, Purpose, RememberedError, Signal, WakeUps,
};
use crate::memo::store::Store;
use crate::memo::table::Shard;
use crate::sync::catch_panic;
use crate::telemetry::events;

/// Dropping it before the load has ended sends the waiters to try again.
pub(in crate::memo) struct LoadGuard<'a, K, V> {
    pub(super) store: &'a Store<K, V>,
    /// It is `None` once the load has ended.
    pub(super) load: Option<LoadId>,
}

/// Wakes the waiter that goes next if there is one, and otherwise all of them. No lock may be held.
#[inline(never)]
pub(super) fn wake<K, V>(
    ended: &Ended<K, V>,
    wake_ups: Option<WakeUps>,
    signal: &Signal,
    order: Order,
) {
    wake_ups.into_iter().for_each(WakeUps::send);
    ended.placeholder.iter().for_each(|placeholder| placeholder.open(signal, order));
}

/// Ends an update. If others wait for it, it stays registered as vacant, to keep their queue for the next one.
#[inline(never)]
pub(super) fn hand_on<K, V>(shard: &mut Shard<K, V>, id: LoadId) -> (Ended<K, V>, Option<WakeUps>) {
    let load = shard.loads.get(id).expect("only its guard unregisters a running load");
    match load.placeholder.as_ref().and_then(|placeholder| placeholder.hand_to_update()) {
        Some(wake_ups) => (load.vacate(), Some(wake_ups)),
        None => (shard.loads.unregister(id), None),
    }
}

/// Ends a load that stores nothing, and whose loader has not failed.
#[inline(never)]
pub(super) fn end_unstored<K, V>(
    shard: &mut Shard<K, V>,
    id: LoadId,
) -> (Ended<K, V>, Option<WakeUps>) {
    let load = shard.loads.get(id).expect("only its guard unregisters a running load");
    let mut keeps_queue = id.purpose == Purpose::Update
        && load.placeholder.as_ref().is_some_and(|placeholder| placeholder.has_updates());
    if keeps_queue && load.is_superseded {
        // A write has come, and the queue goes on after it, unless another load may have the key by now. Comparing
        // hashes is enough for that, and runs none of the user's code.
        keeps_queue = shard.loads.current(id.hash, |_| true).is_none();
        if keeps_queue {
            shard.loads.reinstate(id);
        }
    }
    release_claim(shard, id, 0);
    if keeps_queue { hand_on(shard, id) } else { (shard.loads.unregister(id), None) }
}

/// Supersedes the remembered error of a load's key.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(super) fn forget_error_of<K, V>(store: &Store<K, V>, shard: &mut Shard<K, V>, id: LoadId) {
    if store.extras().is_some_and(|extras| extras.errors_for > 0) {
        let error = shard.loads.supersede_error_of(id, &|one, other| store.is_same_key(one, other));
        store.note_ending(error);
    }
}

/// The entry that a load was to renew wants refreshing at `next_try`.
#[inline(never)]
fn release_claim<K, V>(shard: &mut Shard<K, V>, id: LoadId, next_try: Time) {
    let Some(load) = shard.loads.get(id).filter(|_| id.purpose != Purpose::Miss) else { return };
    let until = load.abandon_at();
    shard.nodes().each_with_hash(id.hash, |node| {
        node.deadline().into_iter().for_each(|deadline| deadline.release_claim(until, next_try));
    });
}

/// Why a load ends without a value.
pub(super) enum Cause {
    /// The loader gave an error, which the waiters may or may not be able to share.
    Failed(Option<Failure>),
    /// The caller's future was dropped, or its loader panicked.
    Dropped,
    /// A load that had left its caller was dropped, or its loader panicked.
    Lost,
}

impl<'a, K, V> LoadGuard<'a, K, V> {
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(in crate::memo) fn new(store: &'a Store<K, V>, load: LoadId) -> Self {
        Self { store, load: Some(load) }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(in crate::memo) fn id(&self) -> LoadId {
        self.load.expect("a load ends once")
    }

    pub(super) fn is_refreshing(&self) -> bool {
        self.load.is_some_and(|load| load.purpose.is_refresh())
    }

    /// Ends an update that changes nothing. The refresh that it displaced goes on, unless a write has come.
    pub(super) fn leave_unchanged(&mut self) {
        let id = self.load.take().expect("a load ends once");
        let mut shard = self.store.shards.lock(id.hash);
        let current = shard.loads.get(id).filter(|load| !load.is_superseded);
        let displaced = current.and_then(|load| load.context.as_ref()?.displaced);
        displaced.into_iter().for_each(|refresh| shard.loads.reinstate(refresh));
        // The refresh is the key's one load again, so the other updates cannot keep their queue under this one.
        let (ended, wake_ups) = match displaced.filter(|&refresh| shard.loads.is_current(refresh)) {
            Some(_) => {
                release_claim(&mut shard, id, 0);
                (shard.loads.unregister(id), None)
            }
            None => end_unstored(&mut shard, id),
        };
        drop(shard);
        wake(&ended, wake_ups, &Signal::Retry, Order::Earliest);
    }

    /// Ends a load whose loader failed. `make_key` is called if a listener must hear of it, or if it is to be remembered.
    #[cold]
    pub(in crate::memo) fn fail(&mut self, failure: Option<Failure>, make_key: impl FnOnce() -> K) {
        let mut make_key = Some(make_key);
        self.fail_with(failure, &mut || make_key.take().expect("a key is made once")());
    }

    fn fail_with(&mut self, failure: Option<Failure>, make_key: &mut dyn FnMut() -> K) {
        let extras = self.store.extras().zip(failure.clone());
        if let Some((extras, failure)) = extras
            .clone()
            .filter(|(extras, _)| extras.errors_for > 0 && self.id().purpose == Purpose::Miss)
            .filter(|(_, failure)| !failure.is::<NoValue>())
        {
            self.remember(
                make_key(),
                failure,
                self.store.config.expiry.now().saturating_add(extras.errors_for),
            );
        }
        let report = extras
            .filter(|_| self.is_refreshing())
            .and_then(|(extras, failure)| Some((extras.on_refresh_error.as_ref()?, failure)));
        self.give_up(Cause::Failed(failure));
        if let Some((listener, failure)) = report {
            // The panic hook has reported it, and the caller must still get the old value.
            catch_panic(|| listener(&make_key(), &*failure));
        }
    }

    /// Remembers the error of this load, unless a write has superseded it. The load is still registered, so no caller can
    /// slip in between its end and its error.
    fn remember(&self, key: K, failure: Failure, until: Time) {
        let (store, id) = (self.store, self.id());
        let mut shard = store.shards.lock(id.hash);
        let is_suspended = store.suspensions.load(Relaxed) > 0;
        let Some(load) = shard.loads.get(id).filter(|load| !load.is_superseded && !is_suspended)
        else {
            return;
        };
        let tag_count = load.tag_count();
        forget_error_of(store, &mut shard, id);
        let error = store.remember_error(
            &mut shard,
            id.hash,
            key,
            RememberedError { failure, until, tag_count },
        );
        drop(shard);
        store.list_error(error, until);
    }

    #[cold]
    pub(super) fn give_up(&mut self, cause: Cause) {
        let store = self.store;
        let Some(id) = self.load else { return };
        let has_failed = id.purpose != Purpose::Update
            && (!matches!(cause, Cause::Dropped) || std::thread::panicking());
        // A backend that has failed a refresh gets the same rest as one that has failed a miss.
        let rest = store.extras().filter(|_| has_failed).map_or(0, |extras| extras.errors_for);
        // The load must end even if the user's clock panics, which may be why it is given up.
        let pause = || catch_panic(|| store.config.expiry.after_a_pause(rest));
        let next_try = self.is_refreshing().then(pause).flatten().unwrap_or(0);
        self.load = None;
        let (failure, order) = match &cause {
            Cause::Failed(failure) => (failure.clone(), Order::Earliest),
            Cause::Dropped | Cause::Lost => (None, Order::Latest),
        };

        let mut shard = store.shards.lock_rarely(id.hash);
        shard.counts.failed_loads += u64::from(has_failed);
        release_claim(&mut shard, id, next_try);
        let load = shard.loads.get(id).expect("only its guard unregisters a running load");
        let failure = failure.map(|failure| (failure, load.tag_count()));
        // The waiters of a cancelled load all look again, since many of them may be about to time out too.
        let placeholder = load
            .placeholder
            .as_ref()
            .filter(|_| !load.is_superseded && (has_failed || !matches!(cause, Cause::Dropped)));
        let (ended, wake_ups) = match placeholder
            .and_then(|placeholder| placeholder.hand_over(failure.as_ref(), order))
        {
            Some(wake_ups) => (load.vacate(), Some(wake_ups)),
            None if id.purpose == Purpose::Update => end_unstored(&mut shard, id),
            None => (shard.loads.unregister(id), None),
        };
        drop(shard);
        wake(
            &ended,
            wake_ups,
            &failure.map_or(Signal::Retry, |(failure, count)| Signal::Failed(failure, count)),
            order,
        );
        if has_failed {
            record_load_time(store, &ended);
            if id.purpose.is_refresh() {
                events::refresh_failed(store.name());
            }
        }
    }
}

impl<K, V> Drop for LoadGuard<'_, K, V> {
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn drop(&mut self) {
        if self.load.is_some() {
            self.give_up(Cause::Dropped);
        }
    }
}

#[cfg_attr(not(debug_assertions), inline(always))]
#[cfg_attr(not(feature = "metrics"), allow(unused_variables))]
pub(super) fn record_load_time<K, V>(store: &Store<K, V>, ended: &Ended<K, V>) {
    #[cfg(feature = "metrics")]
    if let Some(stopwatch) = ended.context.as_ref().and_then(|context| context.stopwatch) {
        let name = store.extras().and_then(|extras| extras.name.as_ref());
        crate::memo::telemetry::record_load_time(name, stopwatch.elapsed());
    }
}
