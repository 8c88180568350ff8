//! `Entry`: one key of a cache, in a borrowed form, and the ways to load it.

use std::convert::Infallible;
use std::fmt;
use std::hash::Hash;
use std::sync::Arc;

use super::cache::Memo;
use super::caller::{Call, Private, Shared};
use super::key::BorrowedKey;
use super::refresh::Refresh;

impl<K: Hash + Eq, V: Clone> Memo<K, V> {
    /// Starts a look-up or a load of `key`, in any [borrowed form](BorrowedKey). See [`Entry`] for an example.
    #[inline]
    pub fn entry<Q: BorrowedKey<K>>(&self, key: Q) -> Entry<'_, K, V, Q> {
        Entry(Call::new(&self.store, key))
    }
}

/// One key of a [`Memo`]. It holds no lock, and a hit through it allocates nothing.
///
/// Of the callers that miss a key, one loads it and the others wait for its value or its error. A loader may
/// use the cache; a caller whose wait could never end runs its own loader and stores nothing. If a loader
/// panics or is cancelled, a waiter takes over.
///
/// ```
/// let stock = frostmap::Memo::<(String, u32), u32>::new(1_000);
/// let (shop, item) = ("soho", 7);
/// assert_eq!(stock.entry((shop, &item)).or_try_insert_with(|| "12".parse()), Ok(12));
/// assert_eq!(stock.entry((shop, &item)).get(), Some(12));
/// ```
#[must_use = "an entry does nothing until it is read or loaded"]
pub struct Entry<'a, K, V, Q, H = fn(Refresh<K, V>)>(pub(super) Call<'a, K, V, Q, H>);

impl<'a, K, V, Q> Entry<'a, K, V, Q> {
    /// If this call finds the value due for a [refresh](crate::MemoBuilder::refresh_after), it gets the old
    /// value at once too, and gives the refresh to `hand_off`, to pass to any thread or task.
    ///
    /// ```
    /// let rates = frostmap::Memo::<String, u32>::builder().refresh_after(std::time::Duration::ZERO).build();
    /// rates.insert("EUR".into(), 110);
    ///
    /// let mut worker = None;
    /// let rate = rates
    ///     .entry("EUR")
    ///     .refresh_with(|refresh| {
    ///         worker = Some(std::thread::spawn(move || {
    ///             let rate = fetch(refresh.key());
    ///             refresh.complete(rate);
    ///         }));
    ///     })
    ///     .or_insert_with(|| fetch("EUR"));
    /// worker.unwrap().join().unwrap();
    /// assert_eq!((rate, rates.get("EUR")), (110, Some(112)));
    /// # fn fetch(_: &str) -> u32 { 112 }
    /// ```
    #[inline]
    pub fn refresh_with<H: FnOnce(Refresh<K, V>)>(self, hand_off: H) -> Entry<'a, K, V, Q, H> {
        Entry(Call { store: self.0.store, key: self.0.key, hand_off: Some(hand_off) })
    }
}

impl<K: Eq, V: Clone, Q: BorrowedKey<K>, H: FnOnce(Refresh<K, V>)> Entry<'_, K, V, Q, H> {
    /// A clone of the value, if there is one. O(1).
    #[inline]
    pub fn get(self) -> Option<V> {
        self.0.get()
    }

    /// The value, from `load` if it is missing or due for a refresh.
    #[inline]
    pub fn or_insert_with(self, load: impl FnOnce() -> V) -> V {
        let Ok(value) = self.0.load::<Infallible, Private>(|| Ok(load()));
        value
    }

    /// Like [`or_insert_with`](Self::or_insert_with), with a `load` that may fail.
    ///
    /// # Errors
    /// That of the one `load` that ran, for its caller and for every waiter with the same type of error.
    /// Other waiters load for themselves. Nothing is stored. After a failed refresh the caller gets the old
    /// value instead, unless that has gone meanwhile.
    #[inline]
    pub fn or_try_insert_with<E: Send + Sync + 'static>(
        self,
        load: impl FnOnce() -> Result<V, E>,
    ) -> Result<V, Arc<E>> {
        self.0.load::<_, Shared>(|| load().map_err(Arc::new))
    }

    /// Like [`or_insert_with`](Self::or_insert_with), for any async runtime.
    pub async fn or_insert_with_async<F: IntoFuture<Output = V>>(
        self,
        load: impl FnOnce() -> F,
    ) -> V {
        let Ok(value) =
            self.0.load_async::<Infallible, Private, _>(|| async { Ok(load().await) }).await;
        value
    }

    /// Like [`or_try_insert_with`](Self::or_try_insert_with), for any async runtime.
    ///
    /// # Errors
    /// As there.
    ///
    /// ```
    /// use std::{io, sync::Arc};
    ///
    /// async fn price(prices: &frostmap::Memo<Arc<str>, u32>, item: &str) -> Result<u32, Arc<io::Error>> {
    ///     prices.entry(item).or_try_insert_with_async(|| look_up(item)).await
    /// }
    /// # async fn look_up(_: &str) -> io::Result<u32> { Ok(7) }
    /// ```
    pub async fn or_try_insert_with_async<E, F>(self, load: impl FnOnce() -> F) -> Result<V, Arc<E>>
    where
        E: Send + Sync + 'static,
        F: IntoFuture<Output = Result<V, E>>,
    {
        self.0.load_async::<_, Shared, _>(|| async { load().await.map_err(Arc::new) }).await
    }
}

impl<K, V, Q, H> fmt::Debug for Entry<'_, K, V, Q, H> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Entry").finish_non_exhaustive()
    }
}
