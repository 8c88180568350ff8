//! A loading call: a hit, or else the steps of a miss.
//!
//! The hit and the loader are compiled at each call. All else is in `Miss`, of which there is one copy for each cache type
//! and form of key.
//!
//! Rust leaks a result if a destructor panics on the way out of a function. So whatever may run a user's destructor is
//! dropped by name before a value is returned.

use std::sync::Arc;

use super::errors::Errors;
use super::miss::{Miss, Target, report};
use super::refresh::Refresh;
use super::served::{Origin, Served};
use crate::memo::expiry::Age;
use crate::memo::inflight::Runner;
use crate::memo::key::BorrowedKey;
use crate::memo::store::Store;

pub(in crate::memo) struct Call<'a, K, V, Q, H, I = fn(Served)> {
    pub(in crate::memo) target: Target<'a, K, V, Q, H>,
    pub(in crate::memo) inspect: Option<I>,
}

impl<'a, K, V, Q> Call<'a, K, V, Q, fn(Refresh<K, V>)> {
    #[inline(always)]
    pub(in crate::memo) fn new(store: &'a Arc<Store<K, V>>, key: Q) -> Self {
        Self { target: Target { store, key, hand_off: None }, inspect: None }
    }
}

impl<K, V: Clone, Q: BorrowedKey<K>, H> Target<'_, K, V, Q, H> {
    /// A fresh value, or else whether there is a stale one. This is the call's one count.
    ///
    /// A rare path takes the target's address. The inspector is kept apart from it, so that the compiler still knows
    /// whether the call `is_inspected`.
    #[inline(always)]
    pub(super) fn hit(&self, hash: u32, is_inspected: bool) -> Result<(V, Option<Origin>), bool> {
        match self.store.read_guard().look_up(
            hash,
            #[inline(always)]
            |key| self.key.matches(key),
        ) {
            Some((node, Age::Fresh)) => {
                let origin = is_inspected.then(|| Origin::of_entry(node.deadline(), Age::Fresh));
                Ok((node.get().value.clone(), origin))
            }
            found => Err(found.is_some()),
        }
    }

    /// Ends a call that has hit.
    #[inline(always)]
    pub(super) fn finish(self, inspect: Option<impl FnOnce(Served)>, origin: Option<Origin>) {
        report(self.store, inspect, origin);
        drop(self);
    }
}

impl<'a, K: Eq, V: Clone, Q: BorrowedKey<K>, H: FnOnce(Refresh<K, V>), I: FnOnce(Served)>
    Call<'a, K, V, Q, H, I>
{
    /// Loads nothing, but hands off a refresh that is due.
    #[inline(always)]
    pub(in crate::memo) fn get(self) -> Option<V> {
        let Self { target, inspect } = self;
        let (store, hash) = (target.store, target.store.hash(&target.key));
        let mut guard = store.read_guard();
        let found = guard.get(hash, |key| target.key.matches(key));
        let is_stale = found.is_some_and(|(_, age)| age == Age::Stale);
        let origin = found
            .filter(|_| inspect.is_some())
            .map(|(node, age)| Origin::of_entry(node.deadline(), age));
        let value = found.map(|(node, _)| node.get().value.clone());
        drop(guard);
        match is_stale && target.hand_off.is_some() {
            true => drop(Miss::new(target, hash, true).read(None)),
            false => drop(target),
        }
        report(store, inspect, origin);
        value
    }

    #[inline(always)]
    pub(in crate::memo) fn load<E, S: Errors<E>>(
        self,
        load: impl FnOnce() -> Result<V, E>,
    ) -> Result<V, E> {
        let Self { target, inspect } = self;
        let hash = target.store.hash(&target.key);
        match target.hit(hash, inspect.is_some()) {
            Ok((value, origin)) => {
                drop(load);
                target.finish(inspect, origin);
                Ok(value)
            }
            Err(is_stale) => Self { target, inspect }.miss::<E, S>(hash, is_stale, load),
        }
    }

    #[inline(never)]
    fn miss<E, S: Errors<E>>(
        self,
        hash: u32,
        is_stale: bool,
        load: impl FnOnce() -> Result<V, E>,
    ) -> Result<V, E> {
        let (store, mut load, mut origin) = (self.target.store, Some(load), Origin::UNKNOWN);
        let loader = &mut || load.take().expect("a loader runs once")();
        let result = self.target.load::<E, S>((hash, is_stale), loader, &mut origin);
        drop(load);
        report(store, self.inspect, result.is_ok().then_some(origin));
        result
    }

    pub(in crate::memo) async fn load_async<E, S, F>(self, load: impl FnOnce() -> F) -> Result<V, E>
    where
        S: Errors<E>,
        F: IntoFuture<Output = Result<V, E>>,
    {
        let Self { target, inspect } = self;
        let hash = target.store.hash(&target.key);
        let is_stale = match target.hit(hash, inspect.is_some()) {
            Ok((value, origin)) => {
                drop(load);
                target.finish(inspect, origin);
                return Ok(value);
            }
            Err(is_stale) => is_stale,
        };
        let (runner, mut miss) =
            (Runner::of_this_task(target.store.id()), Miss::new(target, hash, is_stale));
        let result = match miss.wait_async::<E, S>(&runner).await {
            Some(result) => {
                drop(load);
                result
            }
            None => {
                let loaded = runner.run(load).await;
                miss.complete::<E, S>(loaded, None)
            }
        };
        miss.finish(inspect, result.is_ok());
        result
    }
}
