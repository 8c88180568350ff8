//! `Miss`: a call that found no fresh value. It reads one that has come since, waits for the key's load, or begins one.

use std::sync::Arc;

use super::begin::{Begun, Start, begin_load, begin_refresh, begin_uncontended, count_load};
use super::complete::Backdating;
use super::errors::Errors;
use super::guard::LoadGuard;
use super::refresh::Refresh;
use super::served::{Origin, Outcome, Served};
use crate::memo::expiry::{Age, Times};
use crate::memo::inflight::{Class, Failure, Interest, Purpose, Runner, Signal, run_blocking};
use crate::memo::key::BorrowedKey;
use crate::memo::store::{JoinedLoad, Store};
use crate::memo::table::NodeRef;
use crate::memo::write;

/// The key that a call is for.
pub(in crate::memo) struct Target<'a, K, V, Q, H> {
    pub(in crate::memo) store: &'a Arc<Store<K, V>>,
    pub(in crate::memo) key: Q,
    /// Takes the refresh of a stale entry, which the caller would otherwise do itself.
    pub(in crate::memo) hand_off: Option<H>,
}

impl<K, V: Clone, Q: BorrowedKey<K>, H> Target<'_, K, V, Q, H> {
    /// The key's value, even if it is stale. It counts as neither a hit nor a miss.
    pub(in crate::memo) fn present(&self, hash: u32) -> Option<(V, Origin)> {
        let mut guard = self.store.read_guard();
        let (node, age) = guard.visit(hash, &|key| self.key.matches(key))?;
        Some((node.get().value.clone(), Origin::of_entry(node.deadline(), age)))
    }
}

impl<K: Eq, V: Clone, Q: BorrowedKey<K>, H: FnOnce(Refresh<K, V>)> Target<'_, K, V, Q, H> {
    /// The steps of a blocking call that found no fresh value. `Call::load_async` has the same ones.
    #[inline(never)]
    pub(in crate::memo) fn load<E, S: Errors<E>>(
        self,
        (hash, is_stale): (u32, bool),
        loader: &mut dyn FnMut() -> Result<V, E>,
        origin: &mut Origin,
    ) -> Result<V, E> {
        // 1. Begin the key's load, or wait for another's.
        let store = self.store;
        let begun = (!is_stale).then(|| {
            write::sweep_before_load(store);
            begin_uncontended(store, hash, self.key.to_key())
        });
        let mut load_guard = match begun {
            Some(Ok(load_guard)) => load_guard,
            other => {
                let mut miss = Miss::new(self, hash, is_stale);
                miss.key = other.and_then(Result::err);
                let result = miss.wait::<E, S>().unwrap_or_else(|| {
                    miss.complete::<E, S>(run_blocking(store.id(), loader), None)
                });
                *origin = miss.origin;
                drop(miss);
                return result;
            }
        };
        // 2. Run the loader, under no lock and no pin.
        let result = run_blocking(store.id(), loader);
        // 3. Store its value and wake the waiters.
        match &result {
            Ok(value) => {
                origin.1 = load_guard.complete(
                    (value.clone(), None),
                    || self.key.to_key(),
                    || Some(value.clone()),
                )
            }
            Err(error) => load_guard.fail(S::share(error), || self.key.to_key()),
        }
        drop((load_guard, self));
        result
    }
}

/// Tells a call's inspector, if it has one, how it got its value.
#[inline(always)]
pub(in crate::memo) fn report<K, V>(
    store: &Store<K, V>,
    inspect: Option<impl FnOnce(Served)>,
    origin: Option<Origin>,
) {
    if let Some((inspect, origin)) = inspect.zip(origin) {
        inspect(origin.served(&store.config.expiry));
    }
}

#[inline(always)]
pub(in crate::memo) fn interest<E, S: Errors<E>>(class: Class) -> Interest {
    Interest { error_type: S::shared_type(), ..Interest::of(class) }
}

/// A waiter's result, unless it must look again. `tag_count` is that of the call's first wait.
pub(in crate::memo) fn receive<K, V: Clone, E, S: Errors<E>>(
    waiting: &JoinedLoad<'_, K, V>,
    signal: Signal,
    tag_count: u64,
) -> Option<Result<(V, Times), E>> {
    match signal {
        Signal::Loaded => Some(Ok(waiting.value())),
        // A call that came before the invalidation may have the value, as the load's own caller does.
        Signal::Revoked(before_load) if tag_count <= before_load => Some(Ok(waiting.value())),
        Signal::Failed(failure, before_load) if tag_count <= before_load => {
            S::receive(failure).map(Err)
        }
        _ => None,
    }
}

/// What a look at the key makes of a caller.
pub(in crate::memo) enum Role<'a, K, V> {
    Reader(V),
    Loader,
    Waiter(JoinedLoad<'a, K, V>),
    /// It gets a remembered error.
    Failed(Failure),
}

enum Step<V, E> {
    Done(Result<V, E>),
    Load,
    Wait,
}

pub(in crate::memo) struct Miss<'a, K, V, Q, H> {
    /// It stays `None` for a caller that loads for itself alone, since waiting would never end.
    pub(super) load_guard: Option<LoadGuard<'a, K, V>>,
    /// Its latest wait, and the number of invalidations of tags before its first.
    waiting: Option<(JoinedLoad<'a, K, V>, u64)>,
    pub(in crate::memo) target: Target<'a, K, V, Q, H>,
    hash: u32,
    /// The key to register a load under, until a load takes it.
    key: Option<K>,
    /// Whether the key had an entry at the last look.
    saw_entry: bool,
    pub(in crate::memo) origin: Origin,
}

impl<'a, K: Eq, V: Clone, Q: BorrowedKey<K>, H: FnOnce(Refresh<K, V>)> Miss<'a, K, V, Q, H> {
    #[inline(always)]
    pub(in crate::memo) fn new(target: Target<'a, K, V, Q, H>, hash: u32, saw_entry: bool) -> Self {
        Self {
            load_guard: None,
            waiting: None,
            target,
            hash,
            key: None,
            saw_entry,
            origin: Origin::UNKNOWN,
        }
    }

    /// Blocks until the call has its result, or gives `None` once it must run its own loader.
    #[inline(never)]
    pub(super) fn wait<E, S: Errors<E>>(&mut self) -> Option<Result<V, E>> {
        let mut signal = None;
        loop {
            match self.step::<E, S>(None, signal) {
                Step::Done(result) => return Some(result),
                Step::Load => return None,
                Step::Wait => {
                    signal = self.waiting.as_ref().map(|(waiting, _)| waiting.block(true))
                }
            }
        }
    }

    /// Like `wait`, for a task.
    pub(super) async fn wait_async<E, S: Errors<E>>(
        &mut self,
        runner: &Arc<Runner>,
    ) -> Option<Result<V, E>> {
        let mut signal = None;
        loop {
            match self.step::<E, S>(Some(runner), signal) {
                Step::Done(result) => return Some(result),
                Step::Load => return None,
                Step::Wait => {}
            }
            let (waiting, _) = self.waiting.as_ref()?;
            signal = Some(waiting.suspend(true).await);
        }
    }

    /// Acts on the signal that has ended a wait, if any has. A blocking call has no `runner`.
    #[inline(always)]
    fn step<E, S: Errors<E>>(
        &mut self,
        runner: Option<&Arc<Runner>>,
        signal: Option<Signal>,
    ) -> Step<V, E> {
        let mut interest =
            interest::<E, S>(if runner.is_some() { Class::Task } else { Class::Thread });
        if let Some((signal, (waiting, tag_count))) = signal.zip(self.waiting.as_ref()) {
            if matches!(signal, Signal::Deadlock) {
                self.waiting = None;
                return Step::Load;
            }
            if let Some(result) = receive::<K, V, E, S>(waiting, signal, *tag_count) {
                return Step::Done(result.map(|(value, times)| {
                    self.origin = Origin(Outcome::Joined, times);
                    value
                }));
            }
            interest.first_arrival = Some(waiting.first_arrival());
        }
        match self.role(runner, &interest) {
            Role::Reader(value) => Step::Done(Ok(value)),
            Role::Failed(failure) => {
                Step::Done(Err(S::receive(failure).expect("the error is of the caller's type")))
            }
            Role::Loader => {
                self.waiting = None;
                Step::Load
            }
            Role::Waiter(waiting) => {
                let tag_count =
                    self.waiting.as_ref().map_or(waiting.tag_count(), |&(_, first)| first);
                self.waiting = Some((waiting, tag_count));
                Step::Wait
            }
        }
    }

    /// Reads the key's value, joins its load or registers one.
    #[inline(never)]
    pub(in crate::memo) fn role(
        &mut self,
        runner: Option<&Arc<Runner>>,
        interest: &Interest,
    ) -> Role<'a, K, V> {
        let store: &'a Store<K, V> = self.target.store;
        loop {
            if self.saw_entry {
                if let Some(role) = self.read(runner) {
                    return role;
                }
                write::drop_expired(store, self.hash, &|key| self.target.key.matches(key));
            }
            write::sweep_before_load(store);
            self.make_key();
            let start = Start { hash: self.hash, key: &mut self.key, runner };
            match begin_load(store, start, |key| self.target.key.matches(key), interest) {
                Begun::Loader(load_guard) => {
                    // There was none, and this spares a miss the call that would find that out.
                    std::mem::forget(self.load_guard.replace(load_guard));
                    return Role::Loader;
                }
                Begun::Waiter(waiting) => return Role::Waiter(waiting),
                Begun::Failed(failure) => return Role::Failed(failure),
                Begun::Changed => self.saw_entry = true,
            }
        }
    }

    #[inline(always)]
    fn make_key(&mut self) {
        self.key.get_or_insert_with(|| self.target.key.to_key());
    }

    /// The role of a caller whose key has a value.
    #[inline(never)]
    pub(in crate::memo) fn read(&mut self, runner: Option<&Arc<Runner>>) -> Option<Role<'a, K, V>> {
        let store: &'a Store<K, V> = self.target.store;
        let mut guard = store.read_guard();
        let (node, age) = guard.visit(self.hash, &|key| self.target.key.matches(key))?;
        let load_guard = if age == Age::Stale { self.claim_refresh(node, runner) } else { None };
        if load_guard.is_some() && self.target.hand_off.is_none() {
            self.load_guard = load_guard;
            return Some(Role::Loader);
        }
        let value = node.get().value.clone();
        self.origin = Origin::of_entry(node.deadline(), age);
        if self.waiting.is_some() && self.origin.0 == Outcome::Hit {
            self.origin.0 = Outcome::Joined;
        }
        drop(guard);
        if let Some((load_guard, hand_off)) =
            load_guard.and_then(|load_guard| Some((load_guard, self.target.hand_off.take()?)))
        {
            hand_off(Refresh::new(self.target.store, self.target.key.to_key(), load_guard));
        }
        Some(Role::Reader(value))
    }

    fn claim_refresh(
        &mut self,
        stale: NodeRef<'_, K, V>,
        runner: Option<&Arc<Runner>>,
    ) -> Option<LoadGuard<'a, K, V>> {
        let store: &'a Store<K, V> = self.target.store;
        self.make_key();
        let (purpose, runner) = match self.target.hand_off {
            Some(_) => (Purpose::HandedOff, None),
            None => (Purpose::Refresh, runner),
        };
        let start = Start { hash: self.hash, key: &mut self.key, runner };
        begin_refresh(store, start, stale, &|key| self.target.key.matches(key), purpose)
    }

    /// Ends the load with what its loader gave, and gives the call's result.
    #[inline(never)]
    pub(in crate::memo) fn complete<E, S: Errors<E>>(
        &mut self,
        mut result: Result<V, E>,
        backdating: Option<&Backdating>,
    ) -> Result<V, E> {
        let (store, key) = (self.target.store, &self.target.key);
        match (&mut self.load_guard, &result) {
            (None, _) => count_load(store, self.hash, result.is_err()),
            (Some(load_guard), Ok(value)) => {
                self.origin.1 = load_guard.complete(
                    (value.clone(), backdating),
                    || key.to_key(),
                    || Some(value.clone()),
                );
                // A load guard that has completed owns nothing, and this spares a miss the call that would find that out.
                std::mem::forget(self.load_guard.take());
            }
            (Some(load_guard), Err(_)) if S::MEANS_ABSENT && load_guard.is_refreshing() => {
                load_guard.complete_by_removing();
            }
            (Some(load_guard), Err(error)) => {
                let was_refreshing = load_guard.is_refreshing();
                load_guard.fail(S::share(error), || key.to_key());
                if let Some((value, origin)) =
                    was_refreshing.then(|| self.target.present(self.hash)).flatten()
                {
                    self.origin = origin;
                    drop(std::mem::replace(&mut result, Ok(value)));
                }
            }
        }
        result
    }

    /// Ends the call, and tells its inspector how it got its value if it `has_value`.
    #[inline(always)]
    pub(in crate::memo) fn finish(self, inspect: Option<impl FnOnce(Served)>, has_value: bool) {
        let (store, origin) = (self.target.store, has_value.then_some(self.origin));
        drop(self);
        report(store, inspect, origin);
    }
}
