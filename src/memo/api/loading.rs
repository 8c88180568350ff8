//! The methods of `Memo` that run a loader or an update, without an `Entry`.

use std::borrow::Borrow;
use std::convert::Infallible;
use std::hash::Hash;
use std::sync::Arc;

use super::cache::Memo;
use crate::memo::load::{Call, Private, Update, load_many, load_many_async};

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

impl<K: Hash + Eq + Clone, V: Clone> Memo<K, V> {
    /// The values of `keys` in their order, with one call of `load` for those that are missing or due for a refresh and
    /// that nobody else is loading. A key for which `load` gives no value is `None`, and loses any old value.
    ///
    /// `load` may give its pairs in any order. Those that it was not asked for are ignored. It is called again only for
    /// keys whose other loader was cancelled, or failed with another type of error. Each key counts as a load of its
    /// own, so an invalidation during the load wins, and other callers of the key wait for it.
    ///
    /// # Errors
    /// That of `load`, of another caller's load of one of the keys, or one that is remembered for a key. If `load` fails
    /// to refresh keys that still have their values, the call gives those instead.
    ///
    /// ```
    /// let names = frostmap::Memo::<u32, String>::new(1_000);
    /// names.insert(1, "Ada".into());
    /// let found = names.get_many_or_try_insert_with([1, 2, 3], |missing| {
    ///     assert_eq!(missing, [2, 3]);
    ///     Ok::<_, std::io::Error>([(3, "Grace".into())])
    /// });
    /// assert_eq!(found.unwrap(), [Some("Ada".into()), None, Some("Grace".into())]);
    /// ```
    pub fn get_many_or_try_insert_with<P, E>(
        &self,
        keys: impl IntoIterator<Item: Borrow<K>>,
        load: impl FnMut(Vec<K>) -> Result<P, E>,
    ) -> Result<Vec<Option<V>>, Arc<E>>
    where
        P: IntoIterator<Item = (K, V)>,
        E: Send + Sync + 'static,
    {
        load_many(&self.store, keys, load)
    }

    /// Like [`get_many_or_try_insert_with`](Self::get_many_or_try_insert_with), for any async runtime.
    ///
    /// # Errors
    /// As there.
    pub async fn get_many_or_try_insert_with_async<P, E, F>(
        &self,
        keys: impl IntoIterator<Item: Borrow<K>>,
        load: impl FnMut(Vec<K>) -> F,
    ) -> Result<Vec<Option<V>>, Arc<E>>
    where
        P: IntoIterator<Item = (K, V)>,
        E: Send + Sync + 'static,
        F: IntoFuture<Output = Result<P, E>>,
    {
        load_many_async(&self.store, keys, load).await
    }
}

impl<K: Hash + Eq + Clone, V: Clone> Memo<K, V> {
    /// Sets `key` to what `change` makes of its value, or removes it for `None`, and returns that. O(1).
    ///
    /// It is atomic for the key. It waits for other computes and for a load of the key, and they and
    /// [`remove`](Self::remove) wait for it. Readers get the old value meanwhile. An `insert` or an
    /// invalidation that comes while `change` runs counts as just after it, and so wins. The new value
    /// starts a new lifetime; [`Entry::update`](crate::memo::Entry::update) can keep the old one.
    ///
    /// `change` runs once, under no lock, and may use the cache. If it panics, the old value stays. Where
    /// computes would wait for each other in a cycle, the last to come wins, as an `insert` would.
    ///
    /// ```
    /// let visits = frostmap::Memo::new(1_000);
    /// let count = || visits.compute("/", |old| Some(old.map_or(1, |count| count + 1)));
    /// assert_eq!([count(), count()], [Some(1), Some(2)]);
    /// ```
    pub fn compute(&self, key: K, change: impl FnOnce(Option<&V>) -> Option<V>) -> Option<V> {
        let new = Call::new(&self.store, &key)
            .update(|old| change(old).map_or(Update::Remove, Update::Insert));
        // This is not left to the end of the scope, since Rust leaks the result if a destructor panics there.
        drop(key);
        new
    }
}
