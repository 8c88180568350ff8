//! The loading methods that take a key by reference, and keep each error to its own caller.

use std::borrow::Borrow;
use std::convert::Infallible;
use std::hash::Hash;

use super::cache::Memo;
use crate::memo::load::{Call, Private};

impl<K: Hash + Eq, V: Clone> Memo<K, V> {
    /// The value of `key`, from `load` if it is missing. The key is cloned only then.
    ///
    /// Other callers of this key wait for the result, and callers of other keys do not. `load` may
    /// use the cache; a caller whose wait could never end runs its own `load` and stores nothing. If
    /// `load` panics, one of the waiters takes over.
    ///
    /// `key.to_owned()` must be a `K`. [`entry`](Self::entry) takes other borrowed forms too.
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
    /// That of this call's own `load`. Nothing is stored then, and the earliest waiter takes over. So in
    /// an outage they fail one after another, where [`entry`](Self::entry) fails them all at once.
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
        Call::new(&self.store, key).load::<E, Private, V>(load)
    }

    /// Like [`get_or_insert_with`](Self::get_or_insert_with), for any async runtime.
    ///
    /// If the future is dropped while it loads, the waiter that came last takes over.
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
    /// That of this call's own `load`. Nothing is stored then, and the earliest waiter takes over. So in
    /// an outage they fail one after another, where [`entry`](Self::entry) fails them all at once.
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
        Call::new(&self.store, key).load_async::<E, Private, V, F>(load).await
    }
}
