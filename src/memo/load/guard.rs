//! `LoadGuard`: the duty to end a load and wake its waiters. Its value becomes an entry, unless a write has superseded it.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use super::errors::{Errors, NoValue};
use crate::memo::expiry::{Lifespan, Time, Times, nanoseconds};
use crate::memo::inflight::{
    Ended, Failure, Load, LoadId, Order, Purpose, RememberedError, WakeReason, WakeUps,
};
use crate::memo::key::BorrowedKey;
use crate::memo::report::RemovalCause;
use crate::memo::store::Store;
use crate::memo::table::{Locked, Shard};
use crate::memo::write::{PendingInsert, Writer};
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
    signal: &WakeReason,
    order: Order,
) {
    if let Some(wake_ups) = wake_ups {
        wake_ups.send();
    }
    if let Some(placeholder) = &ended.placeholder {
        placeholder.open(signal, order);
    }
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
#[inline]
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
        if let Some(deadline) = node.deadline() {
            deadline.release_claim(until, next_try);
        }
    });
}

/// Why a load ends without a value.
pub(super) enum GiveUp {
    /// The loader gave an error, which the waiters may or may not be able to share.
    Failed(Option<Failure>),
    /// The caller's future was dropped, or its loader panicked.
    Dropped,
    /// A load that had left its caller was dropped, or its loader panicked.
    Lost,
}

impl<'a, K, V> LoadGuard<'a, K, V> {
    #[inline]
    pub(in crate::memo) fn new(store: &'a Store<K, V>, load: LoadId) -> Self {
        Self { store, load: Some(load) }
    }

    #[inline]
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
        if let Some(refresh) = displaced {
            shard.loads.reinstate(refresh);
        }
        // The refresh is the key's one load again, so the other updates cannot keep their queue under this one.
        let (ended, wake_ups) = match displaced.filter(|&refresh| shard.loads.is_current(refresh)) {
            Some(_) => {
                release_claim(&mut shard, id, 0);
                (shard.loads.unregister(id), None)
            }
            None => end_unstored(&mut shard, id),
        };
        drop(shard);
        wake(&ended, wake_ups, &WakeReason::Retry, Order::Earliest);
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
        self.give_up(GiveUp::Failed(failure));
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
    pub(super) fn give_up(&mut self, cause: GiveUp) {
        let store = self.store;
        let Some(id) = self.load else { return };
        let has_failed = id.purpose != Purpose::Update
            && (!matches!(cause, GiveUp::Dropped) || std::thread::panicking());
        // A backend that has failed a refresh gets the same rest as one that has failed a miss.
        let rest = store.extras().filter(|_| has_failed).map_or(0, |extras| extras.errors_for);
        // The load must end even if the user's clock panics, which may be why it is given up.
        let pause = || catch_panic(|| store.config.expiry.after_a_pause(rest));
        let next_try = self.is_refreshing().then(pause).flatten().unwrap_or(0);
        self.load = None;
        let (failure, order) = match &cause {
            GiveUp::Failed(failure) => (failure.clone(), Order::Earliest),
            GiveUp::Dropped | GiveUp::Lost => (None, Order::Latest),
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
            .filter(|_| !load.is_superseded && (has_failed || !matches!(cause, GiveUp::Dropped)));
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
            &failure
                .map_or(WakeReason::Retry, |(failure, count)| WakeReason::Failed(failure, count)),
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
    #[inline]
    fn drop(&mut self) {
        if self.load.is_some() {
            self.give_up(GiveUp::Dropped);
        }
    }
}

#[inline]
#[cfg_attr(not(feature = "metrics"), allow(unused_variables))]
pub(super) fn record_load_time<K, V>(store: &Store<K, V>, ended: &Ended<K, V>) {
    #[cfg(feature = "metrics")]
    if let Some(stopwatch) = ended.context.as_ref().and_then(|context| context.stopwatch) {
        let name = store.extras().and_then(|extras| extras.name.as_ref());
        crate::memo::telemetry::record_load_time(name, stopwatch.elapsed());
    }
}

/// A load that has ended. All of it is dropped under no lock, once its guard knows that the load has ended.
struct Completed<K, V> {
    ended: Ended<K, V>,
    /// It wakes the next update, if the load's waiters stay in their queue.
    wake_ups: Option<WakeUps>,
    /// A tag of the value was invalidated while the load ran.
    is_revoked: bool,
    _unstored: Option<V>,
}

/// A value that was loaded elsewhere: how long ago, and how long it may be kept at most from now.
#[derive(Clone, Copy)]
pub(crate) struct Backdating {
    pub(crate) age: Duration,
    pub(crate) most_left: Duration,
    /// The part of its lifespan that it keeps. This takes the place of a random jitter, since all instances must agree.
    pub(crate) part: f64,
}

/// What a loader gives: a value, or one with its backdating.
pub(in crate::memo) trait Loaded<V> {
    fn into_parts(self) -> (V, Option<Backdating>);
}

impl<V> Loaded<V> for V {
    fn into_parts(self) -> (V, Option<Backdating>) {
        (self, None)
    }
}

impl<V> Loaded<V> for (V, Backdating) {
    fn into_parts(self) -> (V, Option<Backdating>) {
        (self.0, Some(self.1))
    }
}

/// How an entry gets its times.
#[derive(Clone, Copy)]
enum Timing<'t> {
    Usual,
    /// It keeps those of the entry that it replaces, which are on the clock.
    Kept(&'t Lifespan),
    Backdated(&'t Backdating),
}

/// What a load needs of its caller. These are not generic, so that a cache has one copy of the code that stores a value.
struct Callbacks<'c, K, V> {
    /// It is called if the key that was registered is out of reach.
    make_key: &'c mut dyn FnMut() -> K,
    /// It gives the value for the waiters, who look again if there is none.
    share: &'c dyn Fn() -> Option<V>,
}

impl<K: Eq, V> LoadGuard<'_, K, V> {
    /// Completes or fails the load with what its loader gave, and notes the `times` of a value.
    #[inline]
    pub(super) fn end<E, S: Errors<E>, T: Loaded<V>>(
        &mut self,
        loaded: Result<T, E>,
        key: &impl BorrowedKey<K>,
        times: &mut Times,
    ) -> Result<V, E>
    where
        V: Clone,
    {
        let (value, backdating) =
            loaded.inspect_err(|error| self.fail(S::share(error), || key.to_key()))?.into_parts();
        *times = self.complete(
            (value.clone(), backdating.as_ref()),
            || key.to_key(),
            || Some(value.clone()),
        );
        Ok(value)
    }

    /// Stores `value`, unless a write has superseded the load, and gives its times. Waiters get what `share` gives either
    /// way, and look again if that is nothing. `make_key` is called once at most.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(in crate::memo) fn complete(
        &mut self,
        (value, backdating): (V, Option<&Backdating>),
        make_key: impl FnOnce() -> K,
        share: impl Fn() -> Option<V>,
    ) -> Times {
        let value = match backdating {
            None if self.store.is_plain() && self.id().purpose == Purpose::Miss => {
                match self.complete_uncontended(value) {
                    Ok(()) => return Times::UNKNOWN,
                    Err(value) => value,
                }
            }
            _ => value,
        };
        let mut make_key = Some(make_key);
        let make_key = &mut || make_key.take().expect("a key is made once")();
        self.complete_any(
            value,
            backdating.map_or(Timing::Usual, Timing::Backdated),
            Callbacks { make_key, share: &share },
        )
    }

    /// The usual end of a miss in a plain cache. It gives the value back if anyone else has come to the load.
    #[inline(never)]
    fn complete_uncontended(&mut self, mut value: V) -> Result<(), V> {
        let (store, id) = (self.store, self.id());
        let mut pending = PendingInsert::new(id.hash, (1, Lifespan::ENDLESS), None);
        pending.note_recursion(store);
        let (mut writer, mut context) = (Writer::<K, V, true>::begin(store), None);
        let outcome = loop {
            let mut shard = store.shards.lock(id.hash);
            if !shard.loads.get(id).is_some_and(|load| load.is_uncontended()) {
                writer.general().unlock_rarely(shard);
                break Err(value);
            }
            let stored = writer.put(
                shard,
                &mut pending,
                None,
                value,
                #[inline(always)]
                |shard, value| {
                    let (key, its_context) = shard.loads.unregister(id).into_parts();
                    // `context` is empty, so this drops nothing under the lock.
                    std::mem::forget(std::mem::replace(&mut context, its_context));
                    self.load = None;
                    (key, value)
                },
            );
            match stored {
                Ok(()) => break Ok(()),
                Err(again) => value = again,
            }
        };
        if let Some(context) = context {
            drop(context)
        }
        writer.finish();
        outcome
    }

    /// Like `complete`, for an update whose entry may keep the times that it had.
    pub(super) fn complete_update(
        &mut self,
        value: V,
        kept: Option<&Lifespan>,
        make_key: &mut dyn FnMut() -> K,
    ) {
        self.complete_any(
            value,
            kept.map_or(Timing::Usual, Timing::Kept),
            Callbacks { make_key, share: &|| None },
        );
    }

    #[inline(never)]
    fn complete_any(&mut self, value: V, timing: Timing<'_>, caller: Callbacks<'_, K, V>) -> Times {
        let (store, id) = (self.store, self.id());
        // 1. Weigh and tag the value. That is the user's code, so it cannot use the registered key, which is under the
        // lock.
        let mut own_key = store.measures().then(&mut *caller.make_key);
        let kept_expiry = if let Timing::Kept(kept) = timing { Some(kept.expiry) } else { None };
        let measures = match &own_key {
            Some(key) => store.measure(key, &value, kept_expiry),
            None => (1, store.lifespan()),
        };
        let tags =
            own_key.as_ref().and_then(|key| Some(store.tags()?.reserve(id.hash, key, &value)));
        let mut pending = PendingInsert::new(id.hash, measures, tags.as_ref());
        pending.note_recursion(store);
        if let Timing::Backdated(backdating) = timing {
            store.note_time(nanoseconds(backdating.most_left));
        }
        let mut writer = Writer::new(store);
        set_times(&writer, &mut pending, timing);
        writer.sweep_if_due();

        // 2. Exchange the load for an entry. That takes another attempt if the key or the room is not at hand.
        let (mut completed, mut value) = (None, value);
        while let Err(again) =
            try_complete(&mut writer, id, &mut pending, &mut own_key, value, &mut completed)
        {
            value = again;
            own_key.get_or_insert_with(&mut *caller.make_key);
        }
        self.load = None;

        // 3. Wake the waiters first, since a listener or a destructor may be slow, or need one of them.
        let deadline = writer
            .is_timed()
            .then(|| store.config.expiry.deadline(writer.now, pending.lifespan, pending.age));
        let times = deadline.flatten().map_or(Times::UNKNOWN, |deadline| deadline.times());
        if let Some(completed) = &mut completed {
            if completed.ended.placeholder.is_some() || completed.wake_ups.is_some() {
                completed.wake_waiters(caller.share, times);
            }
            record_load_time(store, &completed.ended);
        }
        writer.finish();
        times
    }

    /// Removes the key, unless a write has superseded the load. The waiters of an update look again.
    pub(super) fn complete_by_removing(&mut self) {
        let (store, id) = (self.store, self.id());
        let mut writer = Writer::new(store);
        writer.sweep_if_due();
        let mut shard = store.shards.lock(id.hash);
        let is_current = shard.loads.is_current(id);
        let load = shard.loads.get(id).filter(|_| id.purpose != Purpose::Update);
        let signal = &load.map_or(WakeReason::Retry, |load| WakeReason::Absent(load.tag_count()));
        let found = if is_current { shard.entry_of_load(id) } else { None };
        if is_current {
            forget_error_of(store, &mut shard, id);
        }
        let (ended, wake_ups) = end_unstored(&mut shard, id);
        self.load = None;
        if id.purpose == Purpose::Miss {
            writer.unlock(shard)
        } else {
            writer.invalidate(shard, found)
        }
        wake(&ended, wake_ups, signal, Order::Earliest);
        record_load_time(store, &ended);
        writer.finish();
    }
}

impl<K, V> Completed<K, V> {
    /// If `share` panics, the waiters still look again.
    #[inline(never)]
    fn wake_waiters(&mut self, share: &dyn Fn() -> Option<V>, times: Times) {
        struct Opening<'a, K, V>(&'a mut Completed<K, V>, WakeReason);
        impl<K, V> Drop for Opening<'_, K, V> {
            fn drop(&mut self) {
                wake(&self.0.ended, self.0.wake_ups.take(), &self.1, Order::Earliest);
            }
        }
        let Opening(Self { ended, is_revoked, .. }, signal) = &mut Opening(self, WakeReason::Retry);
        if let Some((placeholder, value)) =
            ended.placeholder.as_ref().and_then(|placeholder| Some((placeholder, share()?)))
        {
            placeholder.set_value(value, times);
            let watch = ended
                .context
                .as_ref()
                .and_then(|context| context.tags.as_ref())
                .filter(|_| *is_revoked);
            *signal = watch.map_or(WakeReason::Loaded, |watch| WakeReason::Revoked(watch.since));
        }
    }
}

#[cfg_attr(not(debug_assertions), inline(always))]
fn set_times<K: Eq, V>(writer: &Writer<'_, K, V>, pending: &mut PendingInsert, timing: Timing<'_>) {
    match timing {
        Timing::Kept(kept) => pending.lifespan = kept.map(|time| time.saturating_sub(writer.now)),
        Timing::Usual => writer.add_jitter(pending),
        Timing::Backdated(&Backdating { age, most_left, part }) => {
            let age = nanoseconds(age);
            pending.lifespan =
                pending.lifespan.map(|time| ((time as f64 * part) as u64).saturating_sub(age));
            pending.lifespan.expiry = pending.lifespan.expiry.min(nanoseconds(most_left));
            pending.age = age;
        }
    }
}

/// Ends a load into `completed`, and stores its value unless a write or a tag's invalidation has come since it began.
#[cfg_attr(not(debug_assertions), inline(always))]
fn try_complete<K: Eq, V>(
    writer: &mut Writer<'_, K, V>,
    id: LoadId,
    pending: &mut PendingInsert,
    own_key: &mut Option<K>,
    value: V,
    completed: &mut Option<Completed<K, V>>,
) -> Result<(), V> {
    let mut shard = writer.store.shards.lock(id.hash);
    let load = shard.loads.get(id).expect("only its guard unregisters a running load");
    let is_revoked = is_revoked(load, pending);
    if load.is_superseded || is_revoked {
        complete_unstored(writer, shard, id, is_revoked, value, completed);
        return Ok(());
    }
    // The queue of further updates stays under the registered key, so the entry needs another.
    let keeps_queue = id.purpose == Purpose::Update
        && load.placeholder.as_ref().is_some_and(|placeholder| placeholder.has_updates());
    if (keeps_queue || !load.owns_key()) && own_key.is_none() {
        return Err(value);
    }
    // The key of a miss still has no entry, or the write that made one would have superseded the load.
    let mut old = None;
    if id.purpose != Purpose::Miss {
        pending.is_derived = id.purpose.is_refresh() || load.source().is_some();
        old = shard.entry_of_load(id);
    }
    forget_error_of(writer.store, &mut shard, id);
    writer.put(
        shard,
        pending,
        old,
        value,
        #[inline(always)]
        |shard, value| {
            let (mut ended, wake_ups) =
                if keeps_queue { hand_on(shard, id) } else { (shard.loads.unregister(id), None) };
            let key = ended.take_key();
            // `completed` is empty, so this drops nothing under the lock.
            std::mem::forget(completed.replace(Completed {
                ended,
                wake_ups,
                is_revoked: false,
                _unstored: None,
            }));
            (key.or_else(|| own_key.take()).expect("one of them has the key"), value)
        },
    )
}

/// An update whose value is revoked still ends the value before it.
#[cold]
fn complete_unstored<K: Eq, V>(
    writer: &mut Writer<'_, K, V>,
    mut shard: Locked<'_, K, V>,
    id: LoadId,
    is_revoked: bool,
    value: V,
    completed: &mut Option<Completed<K, V>>,
) {
    let ends_entry = id.purpose == Purpose::Update && shard.loads.is_current(id);
    let found = if ends_entry { shard.entry_of_load(id) } else { None };
    let (ended, wake_ups) = end_unstored(&mut shard, id);
    *completed = Some(Completed { ended, wake_ups, is_revoked, _unstored: Some(value) });
    if let Some(found) = found {
        writer.remove(&mut shard, found, RemovalCause::Invalidated);
        shard.drain_garbage(&mut writer.retired);
    }
    writer.unlock_rarely(shard);
}

#[inline]
fn is_revoked<K, V>(load: &Load<K, V>, pending: &PendingInsert) -> bool {
    let watch = || load.context.as_ref()?.tags.as_ref();
    pending
        .tags
        .is_some_and(|reserved| watch().is_some_and(|watch| watch.is_revoked(reserved.tags())))
}
