//! A loading call, from top to bottom: a hit, or else wait, load and complete.
//!
//! The steps of a miss are written once, as async functions. A blocking call polls them once, and blocks where a task
//! would be suspended. The hit and the loader are compiled at each call, and the rest once for each type of cache and key.
//!
//! Rust leaks a result if a destructor panics on the way out of a function. So whatever may run a user's destructor is
//! dropped by name before a value is returned.

use std::future::ready;
use std::sync::Arc;

use super::errors::Errors;
use super::guard::Loaded;
use super::miss::{Miss, Role, begin_uncontended, count_load, interest, present, receive};
use super::refresh::Refresh;
use crate::memo::expiry::Age;
use crate::memo::inflight::{Blocking, Class, Mode, Runner, WakeReason, poll_once, run};
use crate::memo::key::BorrowedKey;
use crate::memo::report::{Outcome, Provenance, Served};
use crate::memo::store::Store;

/// What a caller asks of the cache.
pub(in crate::memo) struct Call<'a, K, V, Q, H, I = fn(Served)> {
    pub(in crate::memo) store: &'a Arc<Store<K, V>>,
    pub(in crate::memo) key: Q,
    /// It takes the refresh of a stale entry, which the caller would otherwise do itself.
    pub(in crate::memo) hand_off: Option<H>,
    pub(in crate::memo) inspect: Option<I>,
}

impl<'a, K, V, Q> Call<'a, K, V, Q, fn(Refresh<K, V>)> {
    #[inline]
    pub(in crate::memo) fn new(store: &'a Arc<Store<K, V>>, key: Q) -> Self {
        Self { store, key, hand_off: None, inspect: None }
    }
}

pub(super) enum Lookup<V> {
    Fresh(V, Option<Provenance>),
    Stale,
    Absent,
}

/// Reads a key under no lock. This is a call's one count as a hit or a miss.
#[inline(always)]
pub(super) fn look_up<K, V: Clone>(
    store: &Store<K, V>,
    hash: u32,
    key: &impl BorrowedKey<K>,
    is_inspected: bool,
) -> Lookup<V> {
    match store.read_guard().look_up(
        hash,
        #[inline(always)]
        |other| key.matches(other),
    ) {
        Some((node, Age::Fresh)) => {
            let provenance =
                is_inspected.then(|| Provenance::of_entry(node.deadline(), Age::Fresh));
            Lookup::Fresh(node.get().value.clone(), provenance)
        }
        Some(_) => Lookup::Stale,
        None => Lookup::Absent,
    }
}

/// Tells a call's inspector, if it has one, how the call got its value, if it got one.
#[inline(always)]
pub(super) fn report<K, V>(
    store: &Store<K, V>,
    inspect: Option<impl FnOnce(Served)>,
    provenance: Option<Provenance>,
) {
    if let Some((inspect, provenance)) = inspect.zip(provenance) {
        inspect(provenance.served(&store.config.expiry));
    }
}

impl<K: Eq, V: Clone, Q: BorrowedKey<K>, H: FnOnce(Refresh<K, V>), I: FnOnce(Served)>
    Call<'_, K, V, Q, H, I>
{
    /// Loads nothing, but hands off a refresh that is due.
    #[inline(always)]
    pub(in crate::memo) fn get(self) -> Option<V> {
        let Self { store, key, hand_off, inspect } = self;
        let (hash, mut guard) = (store.hash(&key), store.read_guard());
        let found = guard.get(hash, |other| key.matches(other));
        let is_stale = found.is_some_and(|(_, age)| age == Age::Stale);
        let provenance = found
            .filter(|_| inspect.is_some())
            .map(|(node, age)| Provenance::of_entry(node.deadline(), age));
        let value = found.map(|(node, _)| node.get().value.clone());
        drop(guard);
        match is_stale && hand_off.is_some() {
            true => drop(Miss::new(store, (hash, key), hand_off, true).read(None)),
            false => drop((key, hand_off)),
        }
        report(store, inspect, provenance);
        value
    }

    #[inline(always)]
    pub(in crate::memo) fn load<E, S: Errors<E>, T: Loaded<V>>(
        self,
        load: impl FnOnce() -> Result<T, E>,
    ) -> Result<V, E> {
        let Self { store, key, hand_off, inspect } = self;
        let hash = store.hash(&key);
        match look_up(store, hash, &key, inspect.is_some()) {
            Lookup::Fresh(value, provenance) => {
                drop((load, key, hand_off));
                report(store, inspect, provenance);
                Ok(value)
            }
            found => {
                let is_stale = matches!(found, Lookup::Stale);
                Self { store, key, hand_off, inspect }.miss::<E, S, T>(hash, is_stale, load)
            }
        }
    }

    /// Erases the loader's type, so that all blocking calls share the steps of a miss.
    #[inline(never)]
    fn miss<E, S: Errors<E>, T: Loaded<V>>(
        self,
        hash: u32,
        is_stale: bool,
        load: impl FnOnce() -> Result<T, E>,
    ) -> Result<V, E> {
        let Self { store, key, hand_off, inspect } = self;
        let (mut load, mut provenance) = (Some(load), Provenance::UNKNOWN);
        let loader = &mut || load.take().expect("a loader runs once")();
        let call = Call::<_, _, _, _> { store, key, hand_off, inspect: None };
        let result = call.resolve_blocking::<E, S, T>((hash, is_stale), loader, &mut provenance);
        drop(load);
        report(store, inspect, result.is_ok().then_some(provenance));
        result
    }

    #[inline(never)]
    fn resolve_blocking<E, S: Errors<E>, T: Loaded<V>>(
        self,
        (hash, is_stale): (u32, bool),
        load: &mut dyn FnMut() -> Result<T, E>,
        provenance: &mut Provenance,
    ) -> Result<V, E> {
        let Self { store, key, hand_off, .. } = self;
        let mode = Blocking(store.id());
        let mut load_guard = match (!is_stale).then(|| begin_uncontended(store, hash, &key)) {
            Some(Ok(load_guard)) => load_guard,
            other => {
                let mut miss = Miss::new(store, (hash, key), hand_off, is_stale);
                miss.own_key = other.and_then(Result::err);
                let result = poll_once(miss.resolve::<_, E, S, T, _>(&mode, || ready(load())));
                *provenance = miss.provenance;
                drop(miss);
                return result;
            }
        };
        // The usual miss meets no other load, so it has nothing to wait for and spares itself a `Miss` and a future.
        let result = load_guard.end::<E, S, T>(mode.step(load), &key, &mut provenance.1);
        drop((load_guard, key, hand_off));
        result
    }

    pub(in crate::memo) async fn load_async<E, S: Errors<E>, T: Loaded<V>, F>(
        self,
        load: impl FnOnce() -> F,
    ) -> Result<V, E>
    where
        F: IntoFuture<Output = Result<T, E>>,
    {
        let Self { store, key, hand_off, inspect } = self;
        let hash = store.hash(&key);
        let is_stale = match look_up(store, hash, &key, inspect.is_some()) {
            Lookup::Fresh(value, provenance) => {
                drop((load, key, hand_off));
                report(store, inspect, provenance);
                return Ok(value);
            }
            found => matches!(found, Lookup::Stale),
        };
        let runner = Runner::of_this_task(store.id());
        let mut miss = Miss::new(store, (hash, key), hand_off, is_stale);
        let result = miss.resolve::<_, E, S, T, F>(&runner, load).await;
        let provenance = result.is_ok().then_some(miss.provenance);
        drop(miss);
        report(store, inspect, provenance);
        result
    }
}

impl<K: Eq, V: Clone, Q: BorrowedKey<K>, H: FnOnce(Refresh<K, V>)> Miss<'_, K, V, Q, H> {
    /// The steps of a call that found no fresh value.
    async fn resolve<M: Mode, E, S: Errors<E>, T: Loaded<V>, F>(
        &mut self,
        mode: &M,
        load: impl FnOnce() -> F,
    ) -> Result<V, E>
    where
        F: IntoFuture<Output = Result<T, E>>,
    {
        // 1. Begin the key's load, or get the result of another's.
        if let Some(result) = self.wait::<M, E, S>(mode).await {
            drop(load);
            return result;
        }
        // 2. Run the loader, under no lock and no pin.
        let loaded = run(mode, load).await;
        // 3. Store its value and wake the waiters.
        self.complete::<E, S, T>(loaded)
    }

    /// Waits until the call has its result, or gives `None` once it must run its own loader.
    pub(super) async fn wait<M: Mode, E, S: Errors<E>>(
        &mut self,
        mode: &M,
    ) -> Option<Result<V, E>> {
        let mut interest = interest::<E, S>(if M::BLOCKS { Class::Thread } else { Class::Task });
        let mut first_tag_count = None;
        loop {
            let waiting = match self.role(mode.runner(), &interest) {
                Role::Reader(value) => return Some(Ok(value)),
                Role::Failed(failure) => {
                    return Some(Err(
                        S::receive(failure).expect("the error is of the caller's type")
                    ));
                }
                Role::Loader => break,
                Role::Waiter(waiting) => &*self.waiting.insert(waiting),
            };
            let tag_count = *first_tag_count.get_or_insert(waiting.tag_count());
            interest.first_arrival = Some(waiting.first_arrival());
            let signal = waiting.wait::<M>(true).await;
            if matches!(signal, WakeReason::Deadlock) {
                break;
            }
            if let Some(result) = receive::<K, V, E, S>(waiting, signal, tag_count) {
                return Some(result.map(|(value, times)| {
                    self.provenance = Provenance(Outcome::Joined, times);
                    value
                }));
            }
        }
        self.waiting = None;
        None
    }

    /// Ends the load with what its loader gave, and gives the call's result.
    #[inline(never)]
    pub(super) fn complete<E, S: Errors<E>, T: Loaded<V>>(
        &mut self,
        loaded: Result<T, E>,
    ) -> Result<V, E> {
        let (store, key) = (self.store, &self.key);
        let Some(load_guard) = &mut self.load_guard else {
            count_load(store, self.hash, loaded.is_err());
            return loaded.map(|loaded| loaded.into_parts().0);
        };
        let was_refreshing = load_guard.is_refreshing();
        if S::MEANS_ABSENT && was_refreshing && loaded.is_err() {
            load_guard.complete_by_removing();
            return loaded.map(|loaded| loaded.into_parts().0);
        }
        let mut result = load_guard.end::<E, S, T>(loaded, key, &mut self.provenance.1);
        // The caller of a failed refresh gets the old value, unless that has gone.
        let old = (was_refreshing && result.is_err()).then(|| present(store, self.hash, key));
        if let Some((value, provenance)) = old.flatten() {
            self.provenance = provenance;
            drop(std::mem::replace(&mut result, Ok(value)));
        }
        result
    }
}
