//! A loading call: whether it reads, leads the load or waits, and what it makes of the outcome.
//!
//! Rust leaks a result if a destructor panics on the way out of a function. So whatever may run a user's
//! destructor is dropped by name before a value is returned.

use std::sync::Arc;

use super::errors::Errors;
use super::expiry::Age;
use super::inflight::{Class, Interest, Purpose, Runner, Signal, run_blocking};
use super::key::BorrowedKey;
use super::reclaim::Hold;
use super::refresh::Refresh;
use super::store::{Begun, Leader, NodeRef, Start, Store, Waiting};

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
    pub(super) fn hit(&self, hash: u32) -> Result<V, bool> {
        match self.store.view(Hold::Brief).look_up(
            hash,
            #[inline(always)]
            |key| self.key.matches(key),
        ) {
            Some((node, Age::Fresh)) => Ok(node.get().value.clone()),
            found => Err(found.is_some()),
        }
    }

    /// The key's value, even if it is stale. It counts as neither a hit nor a miss.
    pub(super) fn present(&self, hash: u32) -> Option<V> {
        let view = self.store.view(Hold::Brief);
        view.visit(hash, |key| self.key.matches(key)).map(|(node, _)| node.get().value.clone())
    }

    /// Loads nothing, but hands off a refresh that is due.
    #[inline(always)]
    pub(super) fn get(self) -> Option<V> {
        let hash = self.store.hash(&self.key);
        let view = self.store.view(Hold::Brief);
        let found = view.get(hash, |key| self.key.matches(key));
        let is_stale = found.is_some_and(|(_, age)| age == Age::Stale);
        let value = found.map(|(value, _)| value.clone());
        drop(view);
        match is_stale && self.hand_off.is_some() {
            true => drop(Caller::new(self, hash, true).read(None)),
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
            Err(is_stale) => self.miss::<E, S>(hash, is_stale, load),
        }
    }

    /// The steps of a blocking call that found no fresh value. `load_async` has the same ones.
    #[inline(never)]
    fn miss<E, S: Errors<E>>(
        self,
        hash: u32,
        is_stale: bool,
        load: impl FnOnce() -> Result<V, E>,
    ) -> Result<V, E> {
        let result;
        {
            let mut caller = Caller::new(self, hash, is_stale);
            // 1. Become the key's leader, or wait for the one that it has.
            let answer = match caller.role(None, || interest::<E, S>(Class::Thread)) {
                Role::Reader(value) => Some(Ok(value)),
                Role::Leader => None,
                Role::Waiter(waiting) => caller.wait::<E, S>(waiting),
            };
            if let Some(result) = answer {
                drop((caller, load));
                return result;
            }
            // 2. Run the loader, under no lock and no pin.
            let loaded = run_blocking(load);
            // 3. Store its value and wake the waiters.
            result = caller.complete::<E, S>(loaded);
        }
        result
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
        let (mut caller, runner) = (Caller::new(self, hash, is_stale), Runner::of_this_task());
        if let Some(result) = caller.answer_or_lead::<E, S>(&runner).await {
            drop((caller, load));
            return result;
        }
        let loaded = runner.run(load).await;
        let result = caller.complete::<E, S>(loaded);
        drop(caller);
        result
    }
}

pub(super) fn interest<E, S: Errors<E>>(class: Class) -> Interest {
    Interest { class, error_type: S::shared_type(), first_arrival: None }
}

/// A waiter's result, unless it must look again. `tag_count` is that of the call's first wait.
pub(super) fn receive<K, V: Clone, E, S: Errors<E>>(
    waiting: &Waiting<'_, K, V>,
    signal: Signal,
    tag_count: u64,
) -> Option<Result<V, E>> {
    match signal {
        Signal::Loaded => Some(Ok(waiting.value())),
        // A call that came before the invalidation may have the value, as the load's own caller does.
        Signal::Revoked(before_load) if tag_count <= before_load => Some(Ok(waiting.value())),
        Signal::Failed(failure) => S::receive(failure).map(Err),
        _ => None,
    }
}

pub(super) enum Role<'a, K, V> {
    Reader(V),
    Leader,
    Waiter(Waiting<'a, K, V>),
}

/// A call that found no fresh value.
pub(super) struct Caller<'a, K, V, Q, H> {
    /// It stays `None` for a caller that loads for itself alone, since waiting would never end.
    pub(super) leader: Option<Leader<'a, K, V>>,
    pub(super) call: Call<'a, K, V, Q, H>,
    hash: u32,
    /// The key to register a load under, until a load takes it.
    key: Option<K>,
    /// Whether the key had an entry at the last look.
    saw_entry: bool,
}

impl<'a, K: Eq, V: Clone, Q: BorrowedKey<K>, H: FnOnce(Refresh<K, V>)> Caller<'a, K, V, Q, H> {
    #[inline(always)]
    pub(super) fn new(call: Call<'a, K, V, Q, H>, hash: u32, saw_entry: bool) -> Self {
        Self { leader: None, call, hash, key: None, saw_entry }
    }

    /// Reads the key's value, joins its load or registers one. A blocking call has no `runner`.
    #[inline(always)]
    pub(super) fn role(
        &mut self,
        runner: Option<&Arc<Runner>>,
        interest: impl Fn() -> Interest,
    ) -> Role<'a, K, V> {
        let store: &'a Store<K, V> = self.call.store;
        loop {
            if self.saw_entry {
                if let Some(role) = self.read(runner) {
                    return role;
                }
                store.drop_expired(self.hash, |key| self.call.key.matches(key));
            }
            store.sweep_before_load();
            self.make_key();
            let start = Start { hash: self.hash, key: &mut self.key, runner };
            match store.begin_load(start, |key| self.call.key.matches(key), &interest) {
                Begun::Leader(leader) => {
                    self.leader = Some(leader);
                    return Role::Leader;
                }
                Begun::Waiter(waiting) => return Role::Waiter(waiting),
                Begun::Changed => self.saw_entry = true,
            }
        }
    }

    /// One copy of `role` for all the paths that need not be quick.
    #[inline(never)]
    pub(super) fn role_out_of_line(
        &mut self,
        runner: Option<&Arc<Runner>>,
        interest: Interest,
    ) -> Role<'a, K, V> {
        self.role(runner, || interest)
    }

    /// Blocks until the call has its result, or gives `None` once it must run its own loader.
    #[inline(never)]
    fn wait<E, S: Errors<E>>(&mut self, mut waiting: Waiting<'a, K, V>) -> Option<Result<V, E>> {
        let (first_arrival, tag_count) = (Some(waiting.first_arrival()), waiting.tag_count());
        let interest = Interest { first_arrival, ..interest::<E, S>(Class::Thread) };
        loop {
            let signal =
                Some(waiting.block(true)).filter(|signal| !matches!(signal, Signal::Deadlock))?;
            let result = match receive::<K, V, E, S>(&waiting, signal, tag_count) {
                Some(result) => result,
                None => match self.role_out_of_line(None, interest) {
                    Role::Reader(value) => Ok(value),
                    Role::Leader => return None,
                    Role::Waiter(next) => {
                        waiting = next;
                        continue;
                    }
                },
            };
            drop(waiting);
            return Some(result);
        }
    }

    /// Like `role` and then `wait`, for a task.
    pub(super) async fn answer_or_lead<E, S: Errors<E>>(
        &mut self,
        runner: &Arc<Runner>,
    ) -> Option<Result<V, E>> {
        let (mut interest, mut tag_count, mut previous) =
            (interest::<E, S>(Class::Task), None, None);
        loop {
            let waiting = match self.role_out_of_line(Some(runner), interest) {
                Role::Reader(value) => {
                    drop(previous);
                    return Some(Ok(value));
                }
                Role::Leader => return None,
                Role::Waiter(waiting) => previous.insert(waiting),
            };
            interest.first_arrival = Some(waiting.first_arrival());
            let signal = Some(waiting.suspend(true).await)
                .filter(|signal| !matches!(signal, Signal::Deadlock))?;
            if let Some(result) = receive::<K, V, E, S>(
                waiting,
                signal,
                *tag_count.get_or_insert(waiting.tag_count()),
            ) {
                drop(previous);
                return Some(result);
            }
        }
    }

    #[inline(always)]
    fn make_key(&mut self) {
        self.key.get_or_insert_with(|| self.call.key.to_key());
    }

    /// The role of a caller whose key has a value.
    #[inline(never)]
    fn read(&mut self, runner: Option<&Arc<Runner>>) -> Option<Role<'a, K, V>> {
        let store: &'a Store<K, V> = self.call.store;
        let view = store.view(Hold::Brief);
        let (node, age) = view.visit(self.hash, |key| self.call.key.matches(key))?;
        let leader = if age == Age::Stale { self.claim_refresh(node, runner) } else { None };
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

    fn claim_refresh(
        &mut self,
        stale: NodeRef<'_, K, V>,
        runner: Option<&Arc<Runner>>,
    ) -> Option<Leader<'a, K, V>> {
        let store: &'a Store<K, V> = self.call.store;
        self.make_key();
        let (purpose, runner) = match self.call.hand_off {
            Some(_) => (Purpose::HandedOff, None),
            None => (Purpose::Refresh, runner),
        };
        let start = Start { hash: self.hash, key: &mut self.key, runner };
        store.begin_refresh(start, stale, |key| self.call.key.matches(key), purpose)
    }

    /// Ends the load with what its loader gave, and gives the call's result.
    #[inline(always)]
    pub(super) fn complete<E, S: Errors<E>>(&mut self, mut result: Result<V, E>) -> Result<V, E> {
        let (store, key) = (self.call.store, &self.call.key);
        match (&mut self.leader, &result) {
            (None, _) => store.count_load(self.hash, result.is_err()),
            (Some(leader), Ok(value)) => {
                leader.complete(value.clone(), || key.to_key(), || Some(value.clone()));
                // A leader that has completed owns nothing, and this spares a miss the call that would find that out.
                std::mem::forget(self.leader.take());
            }
            (Some(leader), Err(_)) if S::MEANS_ABSENT && leader.is_refreshing() => {
                leader.complete_by_removing(&Signal::Absent);
            }
            (Some(leader), Err(error)) => {
                let was_refreshing = leader.is_refreshing();
                leader.fail(S::share(error), || key.to_key());
                if let Some(value) = was_refreshing.then(|| self.call.present(self.hash)).flatten()
                {
                    drop(std::mem::replace(&mut result, Ok(value)));
                }
            }
        }
        result
    }
}
