//! A loading call: whether it reads, leads the load or waits, and what it makes of the outcome.
//!
//! Rust leaks a result if a destructor panics on the way out of a function. So whatever may run a user's
//! destructor is dropped by name before a value is returned.

use std::sync::Arc;

use super::expiry::{Age, Time};
use super::flight::{Deadlock, Failure, Outcome, Place, Purpose, run_blocking};
use super::key::BorrowedKey;
use super::refresh::Refresh;
use super::store::{Begun, Leader, NodeRef, Start, Store};

/// Whether waiters get a leader's error.
pub(super) trait Errors<E> {
    fn share(error: &E) -> Option<Failure>;
    fn receive(failure: Failure) -> Option<E>;
}

pub(super) enum Private {}
pub(super) enum Shared {}

impl<E> Errors<E> for Private {
    fn share(_: &E) -> Option<Failure> {
        None
    }

    fn receive(_: Failure) -> Option<E> {
        None
    }
}

impl<E: Send + Sync + 'static> Errors<Arc<E>> for Shared {
    fn share(error: &Arc<E>) -> Option<Failure> {
        Some(Arc::<E>::clone(error))
    }

    fn receive(failure: Failure) -> Option<Arc<E>> {
        failure.downcast().ok()
    }
}

pub(super) struct Call<'a, K, V, Q, H> {
    pub(super) store: &'a Arc<Store<K, V>>,
    pub(super) key: Q,
    /// Takes the refresh of a stale entry, which the caller would otherwise do itself.
    pub(super) hand_off: Option<H>,
}

impl<'a, K, V, Q> Call<'a, K, V, Q, fn(Refresh<K, V>)> {
    #[inline(always)]
    pub(super) fn new(store: &'a Arc<Store<K, V>>, key: Q) -> Self {
        Self { store, key, hand_off: None }
    }
}

impl<'a, K: Eq, V: Clone, Q: BorrowedKey<K>, H: FnOnce(Refresh<K, V>)> Call<'a, K, V, Q, H> {
    /// A fresh value, or else whether there is a stale one. This is the call's one count.
    #[inline(always)]
    fn hit(&self, hash: u32) -> Result<V, bool> {
        match self.store.view().look_up(
            hash,
            #[inline(always)]
            |key| self.key.matches(key),
        ) {
            Some((node, Age::Fresh)) => Ok(node.get().value.clone()),
            found => Err(found.is_some()),
        }
    }

    /// Loads nothing, but hands off a refresh that is due.
    #[inline(always)]
    pub(super) fn get(self) -> Option<V> {
        let hash = self.store.hash(&self.key);
        let view = self.store.view();
        let found = view.get(hash, |key| self.key.matches(key));
        let is_stale = found.is_some_and(|(_, age)| age == Age::Stale);
        let value = found.map(|(value, _)| value.clone());
        drop(view);
        match is_stale && self.hand_off.is_some() {
            true => drop(Caller::new(self, hash, true, false).read()),
            false => drop(self),
        }
        value
    }

    #[inline(always)]
    pub(super) fn load<E, S: Errors<E>>(self, load: impl FnOnce() -> Result<V, E>) -> Result<V, E> {
        let hash = self.store.hash(&self.key);
        match self.hit(hash) {
            Ok(value) => {
                drop((self, load));
                Ok(value)
            }
            Err(is_stale) => self.load_slowly::<E, S>(hash, is_stale, load),
        }
    }

    #[inline(never)]
    fn load_slowly<E, S: Errors<E>>(
        self,
        hash: u32,
        is_stale: bool,
        load: impl FnOnce() -> Result<V, E>,
    ) -> Result<V, E> {
        let mut caller = Caller::new(self, hash, is_stale, false);
        loop {
            let outcome = match caller.role() {
                Role::Reader(value) => Some(Ok(value)),
                Role::Leader => break,
                Role::Waiter(Place { gate, .. }) => match gate.wait() {
                    Ok(outcome) => receive::<V, E, S>(outcome, gate),
                    Err(Deadlock) => break,
                },
            };
            if let Some(result) = outcome {
                drop((caller, load));
                return result;
            }
        }
        let result = run_blocking(load);
        caller.conclude::<E, S>(result)
    }

    pub(super) async fn load_async<E, S, F>(self, load: impl FnOnce() -> F) -> Result<V, E>
    where
        S: Errors<E>,
        F: IntoFuture<Output = Result<V, E>>,
    {
        let hash = self.store.hash(&self.key);
        let is_stale = match self.hit(hash) {
            Ok(value) => {
                drop((self, load));
                return Ok(value);
            }
            Err(is_stale) => is_stale,
        };
        let (mut caller, mut first_arrival) = (Caller::new(self, hash, is_stale, true), None);
        loop {
            let Place { gate, arrival } = match caller.role() {
                Role::Reader(value) => {
                    drop((caller, load));
                    return Ok(value);
                }
                Role::Leader => break,
                Role::Waiter(place) => place,
            };
            let Ok(outcome) =
                gate.opened(*first_arrival.get_or_insert(arrival), is_final::<V, E, S>).await
            else {
                break;
            };
            if let Some(result) = receive::<V, E, S>(outcome, gate) {
                drop((caller, load));
                return result;
            }
        }
        let mut loading = std::pin::pin!(Some(caller.run(|| load().into_future())));
        let (leader, mut polled) = (&mut caller, loading.as_mut());
        let poll = move |context: &mut std::task::Context<'_>| {
            leader.run(|| {
                polled
                    .as_mut()
                    .as_pin_mut()
                    .expect("it is dropped only when it is done")
                    .poll(context)
            })
        };
        let result = std::future::poll_fn(poll).await;
        loading.set(None);
        caller.conclude::<E, S>(result)
    }
}

fn is_final<V, E, S: Errors<E>>(outcome: &Outcome<V>) -> bool {
    match outcome {
        Outcome::Value(_) => true,
        Outcome::Nothing(failure) => failure.clone().and_then(S::receive).is_some(),
    }
}

/// A waiter's result, unless it must look again.
fn receive<V: Clone, E, S: Errors<E>>(
    outcome: Outcome<V>,
    gate: impl Sized,
) -> Option<Result<V, E>> {
    let result = match &outcome {
        Outcome::Value(value) => Some(Ok(V::clone(value))),
        Outcome::Nothing(failure) => failure.clone().and_then(S::receive).map(Err),
    };
    drop((outcome, gate));
    result
}

enum Role<V> {
    Reader(V),
    Leader,
    Waiter(Place<V>),
}

/// A call that found no fresh value.
struct Caller<'a, K, V, Q, H> {
    /// `None` for a caller that loads for itself alone, since waiting would never end.
    leader: Option<Leader<'a, K, V>>,
    call: Call<'a, K, V, Q, H>,
    hash: u32,
    /// Made for a flight, until one takes it.
    key: Option<K>,
    /// Whether the key had an entry at the last look.
    saw_entry: bool,
    is_async: bool,
}

impl<'a, K: Eq, V: Clone, Q: BorrowedKey<K>, H: FnOnce(Refresh<K, V>)> Caller<'a, K, V, Q, H> {
    #[inline(always)]
    fn new(call: Call<'a, K, V, Q, H>, hash: u32, saw_entry: bool, is_async: bool) -> Self {
        call.store.expect(hash);
        Self { leader: None, call, hash, key: None, saw_entry, is_async }
    }

    #[inline(always)]
    fn role(&mut self) -> Role<V> {
        let store: &'a Store<K, V> = self.call.store;
        loop {
            // The clock is read only if an expired entry is in the way.
            let mut now: Time = 0;
            if self.saw_entry {
                if let Some(role) = self.read() {
                    return role;
                }
                now = store.now().unwrap_or(0);
            }
            self.make_key();
            let start = Start { hash: self.hash, key: &mut self.key, is_async: self.is_async };
            match store.begin_load(start, |key| self.call.key.matches(key), now) {
                Begun::Leader(leader) => {
                    self.leader = Some(leader);
                    return Role::Leader;
                }
                Begun::Waiter(place) => return Role::Waiter(place),
                Begun::Changed => self.saw_entry = true,
            }
        }
    }

    #[inline(always)]
    fn make_key(&mut self) {
        self.key.get_or_insert_with(|| self.call.key.to_key());
    }

    /// The role of a caller whose key has a value.
    #[inline(never)]
    fn read(&mut self) -> Option<Role<V>> {
        let store: &'a Store<K, V> = self.call.store;
        let view = store.view();
        let (node, age) = view.visit(self.hash, |key| self.call.key.matches(key))?;
        let leader = if age == Age::Stale { self.claim_refresh(node) } else { None };
        if leader.is_some() && self.call.hand_off.is_none() {
            self.leader = leader;
            return Some(Role::Leader);
        }
        let value = node.get().value.clone();
        drop(view);
        if let Some((leader, hand_off)) =
            leader.and_then(|leader| Some((leader, self.call.hand_off.take()?)))
        {
            hand_off(Refresh::new(self.call.store, self.call.key.to_key(), leader));
        }
        Some(Role::Reader(value))
    }

    fn claim_refresh(&mut self, stale: NodeRef<'_, K, V>) -> Option<Leader<'a, K, V>> {
        let store: &'a Store<K, V> = self.call.store;
        self.make_key();
        let (purpose, is_async) = match self.call.hand_off {
            Some(_) => (Purpose::HandedOff, false),
            None => (Purpose::Refresh, self.is_async),
        };
        let start = Start { hash: self.hash, key: &mut self.key, is_async };
        store.begin_refresh(start, stale, |key| self.call.key.matches(key), purpose)
    }

    /// Runs a step of an async load.
    fn run<R>(&self, step: impl FnOnce() -> R) -> R {
        match &self.leader {
            Some(leader) => leader.run(step),
            None => step(),
        }
    }

    /// Ends the flight with what its loader gave, and gives the call's result.
    #[inline(always)]
    fn conclude<E, S: Errors<E>>(mut self, mut result: Result<V, E>) -> Result<V, E> {
        let (store, key) = (self.call.store, &self.call.key);
        match (&mut self.leader, &result) {
            (None, _) => store.count_load(self.hash, result.is_err()),
            (Some(leader), Ok(value)) => {
                leader.land(
                    Some(value.clone()),
                    || key.to_key(),
                    || Outcome::Value(Arc::new(value.clone())),
                );
            }
            (Some(leader), Err(error)) => {
                let was_refreshing = leader.is_refreshing();
                leader.fail(S::share(error));
                let old = || {
                    Some(
                        store
                            .view()
                            .visit(self.hash, |other| key.matches(other))?
                            .0
                            .get()
                            .value
                            .clone(),
                    )
                };
                if let Some(value) = was_refreshing.then(old).flatten() {
                    drop(std::mem::replace(&mut result, Ok(value)));
                }
            }
        }
        drop(self);
        result
    }
}
