//! Computing a missing value once: the first caller leads, and the others wait for it.

use std::borrow::Borrow;
use std::convert::Infallible;
use std::hash::Hash;
use std::sync::Arc;

use super::Memo;
use super::flight::{Deadlock, Gate, Ticket};
use crate::sync::thread_token;

impl<K: Hash + Eq, V: Clone> Memo<K, V> {
    /// The value of `key`, from `load` if it is missing. The key is cloned only then.
    ///
    /// Other callers of this key wait for the result, and callers of other keys do not. `load` may
    /// use the cache; a caller whose wait could never end runs its own `load` and stores nothing. If
    /// `load` panics, one of the waiters takes over.
    ///
    /// ```
    /// fn fibonacci(memo: &frostmap::Memo<u64, u64>, n: u64) -> u64 {
    ///     memo.get_or_insert_with(&n, || if n < 2 { n } else { fibonacci(memo, n - 1) + fibonacci(memo, n - 2) })
    /// }
    /// assert_eq!(fibonacci(&frostmap::Memo::new(100), 90), 2_880_067_194_370_816_120);
    /// ```
    #[inline]
    pub fn get_or_insert_with<Q>(&self, key: &Q, load: impl FnOnce() -> V) -> V
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        let Ok(value) = self.try_get_or_insert_with(key, || Ok::<V, Infallible>(load()));
        value
    }

    /// Like [`get_or_insert_with`](Self::get_or_insert_with), with a `load` that may fail.
    ///
    /// # Errors
    /// That of this call's own `load`. Nothing is stored then, and one of the waiters takes over.
    ///
    /// ```
    /// let ports = frostmap::Memo::<String, u16>::new(10);
    /// assert!(ports.try_get_or_insert_with("http", || "eighty".parse()).is_err());
    /// assert_eq!(ports.try_get_or_insert_with("http", || "80".parse()), Ok(80));
    /// ```
    #[inline]
    pub fn try_get_or_insert_with<Q, E>(
        &self,
        key: &Q,
        load: impl FnOnce() -> Result<V, E>,
    ) -> Result<V, E>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        let hash = self.store.hash(key);
        if let Some(value) = self.store.view().get(hash, key) {
            return Ok(value.clone());
        }
        self.load_blocking(hash, key, load)
    }

    #[inline(never)]
    fn load_blocking<Q, E>(
        &self,
        hash: u32,
        key: &Q,
        load: impl FnOnce() -> Result<V, E>,
    ) -> Result<V, E>
    where
        K: Borrow<Q>,
        Q: Eq + ToOwned<Owned = K> + ?Sized,
    {
        loop {
            match self.role(hash, key, || None) {
                Role::Reader(value) => return Ok(value),
                Role::Leader(leader) => {
                    return load().inspect(|value| leader.finish(key, value));
                }
                Role::Waiter(gate) => match gate.wait() {
                    Ok(Some(value)) => return Ok(Arc::unwrap_or_clone(value)),
                    Ok(None) => {}
                    Err(Deadlock) => return self.count_load(load),
                },
            }
        }
    }

    /// Like [`get_or_insert_with`](Self::get_or_insert_with), for any async runtime.
    ///
    /// If the future is dropped while it loads, one of the waiters takes over. Two async loads that
    /// need each other wait for ever, where the plain functions would recurse for ever.
    ///
    /// ```
    /// async fn price(prices: &frostmap::Memo<String, u32>, item: &str) -> u32 {
    ///     prices.get_or_insert_with_async(item, async || look_up(item).await).await
    /// }
    /// # async fn look_up(_: &str) -> u32 { 7 }
    /// ```
    pub async fn get_or_insert_with_async<Q, F>(&self, key: &Q, load: impl FnOnce() -> F) -> V
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
        F: IntoFuture<Output = V>,
    {
        let load = || async { Ok::<V, Infallible>(load().await) };
        let Ok(value) = self.try_get_or_insert_with_async(key, load).await;
        value
    }

    /// Like [`get_or_insert_with_async`](Self::get_or_insert_with_async), with a `load` that may fail.
    ///
    /// # Errors
    /// That of this call's own `load`. Nothing is stored then, and one of the waiters takes over.
    ///
    /// ```
    /// async fn price(prices: &frostmap::Memo<String, u32>, item: &str) -> std::io::Result<u32> {
    ///     prices.try_get_or_insert_with_async(item, || look_up(item)).await
    /// }
    /// # async fn look_up(_: &str) -> std::io::Result<u32> { Ok(7) }
    /// ```
    pub async fn try_get_or_insert_with_async<Q, E, F>(
        &self,
        key: &Q,
        load: impl FnOnce() -> F,
    ) -> Result<V, E>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
        F: IntoFuture<Output = Result<V, E>>,
    {
        let hash = self.store.hash(key);
        if let Some(value) = self.store.view().get(hash, key) {
            return Ok(value.clone());
        }
        let leader = loop {
            match self.role(hash, key, || Some(Gate::new(thread_token()))) {
                Role::Reader(value) => return Ok(value),
                Role::Leader(leader) => break leader,
                Role::Waiter(gate) => match gate.opened().await {
                    Ok(Some(value)) => return Ok(Arc::unwrap_or_clone(value)),
                    Ok(None) => {}
                    Err(Deadlock) => return self.count_load(load).await,
                },
            }
        };
        let gate = leader.gate.as_ref().expect("an async load starts with a gate");
        let mut loading = std::pin::pin!(load().into_future());
        let result =
            std::future::poll_fn(|context| gate.run(|| loading.as_mut().poll(context))).await;
        result.inspect(|value| leader.finish(key, value))
    }

    /// What falls to a caller that missed. The value and the load are looked for under one hold of
    /// the lock, and a load ends and is stored under one too, so no caller slips between them.
    fn role<Q>(&self, hash: u32, key: &Q, gate: impl Fn() -> Option<Arc<Gate<V>>>) -> Role<'_, K, V>
    where
        K: Borrow<Q>,
        Q: Eq + ToOwned<Owned = K> + ?Sized,
    {
        loop {
            // Borrowed, so that an unused key is dropped after the lock is released.
            let mut owned = Some(key.to_owned());
            let role = self.store.write(|writer| {
                if writer.contains(hash, key) {
                    return None;
                }
                if let Some(flight) = writer.flights().current(hash, key) {
                    return Some(Role::Waiter(flight.join()));
                }
                let gate = gate();
                let ticket = Some(writer.flights().start(hash, owned.take()?, gate.clone()));
                Some(Role::Leader(Leader { memo: self, ticket, gate }))
            });
            let read = || self.store.view().get_uncounted(hash, key).cloned().map(Role::Reader);
            if let Some(role) = role.or_else(read) {
                return role;
            }
        }
    }

    fn count_load<R>(&self, load: impl FnOnce() -> R) -> R {
        self.store.write(|writer| writer.flights().started += 1);
        load()
    }
}

enum Role<'a, K, V> {
    /// The value came in the meantime.
    Reader(V),
    Leader(Leader<'a, K, V>),
    Waiter(Arc<Gate<V>>),
}

/// The duty to load. Dropping it unfinished sends the waiters to try again.
struct Leader<'a, K, V> {
    memo: &'a Memo<K, V>,
    /// `None` once the flight has ended.
    ticket: Option<Ticket>,
    /// `None` once it is open, or while only the flight knows of it.
    gate: Option<Arc<Gate<V>>>,
}

impl<K: Hash + Eq, V: Clone> Leader<'_, K, V> {
    #[inline]
    fn finish<Q>(mut self, key: &Q, value: &V)
    where
        K: Borrow<Q>,
        Q: Eq + ToOwned<Owned = K> + ?Sized,
    {
        let memo = self.memo;
        // The flight's own clone of the key is out of reach until the lock is held.
        let weight = if memo.weigher.is_some() { memo.weigh(&key.to_owned(), value) } else { 1 };
        // What is not stored is dropped with these, after the lock is released.
        let (mut own_key, mut copy) = (None, Some(value.clone()));
        let afterwards = memo.store.write_deferring(|writer| {
            let hash = self.ticket?.hash;
            let expired = writer.place_of(hash, key);
            let flight = writer.flights().end(self.ticket.take()?)?;
            (own_key, self.gate) = (Some(flight.key), flight.gate);
            let entry =
                own_key.take_if(|_| flight.is_current).zip(copy.take_if(|_| flight.is_current));
            entry.map(|entry| writer.insert(hash, expired, entry, weight))
        });
        // Waiters go first: a listener or a destructor may be slow, or need one of them.
        if let Some(gate) = &self.gate {
            gate.open(Some(Arc::new(value.clone())));
            self.gate = None;
        }
        drop(afterwards);
    }
}

impl<K, V> Drop for Leader<'_, K, V> {
    #[inline]
    fn drop(&mut self) {
        let flight = self.ticket.and_then(|ticket| self.memo.store.end_flight(ticket));
        if let Some(gate) = flight.as_ref().map_or(&self.gate, |flight| &flight.gate) {
            gate.open(None);
        }
    }
}
