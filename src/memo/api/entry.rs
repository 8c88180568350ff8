//! `Entry`: one key of a cache, in a borrowed form, and the ways to load it.

use std::convert::Infallible;
use std::fmt;
use std::hash::Hash;
use std::pin::Pin;
use std::sync::Arc;
use std::time::Duration;

use super::cache::Memo;
use crate::memo::key::BorrowedKey;
use crate::memo::load::{Call, Private, Refresh, Shared, Update};
use crate::memo::report::Served;
use crate::memo::write;

impl<K: Hash + Eq, V: Clone> Memo<K, V> {
    /// Starts a look-up or a load of `key`, in any [borrowed form](BorrowedKey). See [`Entry`] for an example.
    #[inline]
    pub fn entry<Q: BorrowedKey<K>>(&self, key: Q) -> Entry<'_, K, V, Q> {
        Entry { call: Call::new(&self.store, key), is_bad: None }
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
pub struct Entry<'a, K, V, Q, H = fn(Refresh<K, V>), B = fn(&V) -> bool, I = fn(Served)> {
    call: Call<'a, K, V, Q, H, I>,
    is_bad: Option<B>,
}

impl<'a, K, V, Q, H, I> Entry<'a, K, V, Q, H, fn(&V) -> bool, I> {
    /// Invalidates the value that this call finds if `is_bad` says so, as for a token that a server has refused. However
    /// many callers find it bad, the key is loaded once.
    ///
    /// The bad value is not served again, even if that load fails. A value that is loaded or written after the call began
    /// is not judged. `is_bad` runs under no lock.
    ///
    /// ```
    /// let tokens = frostmap::Memo::<String, u32>::new(10);
    /// tokens.insert("api".into(), 1);
    /// let renew = |refused| tokens.entry("api").reload_if(|&token| token == refused).or_insert_with(|| refused + 1);
    /// assert_eq!([renew(1), renew(1)], [2, 2]);
    /// assert_eq!(tokens.stats().loads, 1);
    /// ```
    #[inline]
    #[doc(alias("or_insert_with_if"))]
    pub fn reload_if<B: FnOnce(&V) -> bool>(self, is_bad: B) -> Entry<'a, K, V, Q, H, B, I> {
        Entry { call: self.call, is_bad: Some(is_bad) }
    }
}

impl<'a, K, V, Q, B, I> Entry<'a, K, V, Q, fn(Refresh<K, V>), B, I> {
    /// If this call finds the value due for a [refresh](crate::memo::MemoBuilder::refresh_after), it gets the old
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
    pub fn refresh_with<H: FnOnce(Refresh<K, V>)>(
        self,
        hand_off: H,
    ) -> Entry<'a, K, V, Q, H, B, I> {
        let Self { call: Call { store, key, inspect, .. }, is_bad } = self;
        Entry { call: Call { store, key, hand_off: Some(hand_off), inspect }, is_bad }
    }
}

impl<'a, K, V, Q, H, B> Entry<'a, K, V, Q, H, B> {
    /// Tells `inspect` how this call got its value, as an `Age` or a `Cache-Status` header needs.
    ///
    /// It works with [`get`](Self::get) and with every loading method. The figures belong to the value that the call
    /// returns, whatever other threads write meanwhile. `inspect` runs under no lock, and not at all if there is no value.
    ///
    /// ```
    /// use std::time::Duration;
    /// use frostmap::{Memo, Outcome};
    ///
    /// let pages = Memo::<String, u32>::builder().time_to_live(Duration::from_secs(60)).build();
    /// for expected in [Outcome::Loaded, Outcome::Hit] {
    ///     let mut how = None;
    ///     pages.entry("/").inspect(|served| how = Some(served)).or_insert_with(|| 7);
    ///     assert_eq!(how.unwrap().outcome(), expected);
    ///     assert!(how.unwrap().expires_in().unwrap() <= Duration::from_secs(60));
    /// }
    /// ```
    #[inline]
    pub fn inspect<I: FnOnce(Served)>(self, inspect: I) -> Entry<'a, K, V, Q, H, B, I> {
        let Self { call: Call { store, key, hand_off, .. }, is_bad } = self;
        Entry { call: Call { store, key, hand_off, inspect: Some(inspect) }, is_bad }
    }
}

impl<'a, K, V, Q, H, B, I> Entry<'a, K, V, Q, H, B, I>
where
    K: Eq,
    V: Clone,
    Q: BorrowedKey<K>,
    H: FnOnce(Refresh<K, V>),
    B: FnOnce(&V) -> bool,
    I: FnOnce(Served),
{
    /// The call, once any bad value has gone.
    #[inline]
    fn into_call(self) -> Call<'a, K, V, Q, H, I> {
        let Self { call, is_bad } = self;
        if let Some(is_bad) = is_bad {
            let Call { store, key, .. } = &call;
            write::remove_if_bad(store, store.hash(key), |other| key.matches(other), is_bad);
        }
        call
    }

    /// A clone of the value, if there is one. O(1).
    #[inline]
    pub fn get(self) -> Option<V> {
        self.into_call().get()
    }

    /// Like [`get`](Self::get), but it counts for nothing in the statistics, in eviction or against idling.
    ///
    /// ```
    /// let stock = frostmap::Memo::<(String, u32), u32>::new(10);
    /// stock.insert(("soho".into(), 7), 12);
    /// assert_eq!(stock.entry(("soho", &7)).peek(), Some(12));
    /// assert_eq!(stock.entry(("soho", &7)).remove(), Some(12));
    /// assert_eq!((stock.len(), stock.stats().hits), (0, 0));
    /// ```
    pub fn peek(self) -> Option<V> {
        let Call { store, key, .. } = self.into_call();
        let (hash, mut guard) = (store.hash(&key), store.read_guard());
        guard.peek(hash, |other| key.matches(other)).map(|node| node.get().value.clone())
    }

    /// Like [`Memo::expires_in`].
    pub fn expires_in(self) -> Option<Duration> {
        let Call { store, key, .. } = self.into_call();
        store.expires_in(store.hash(&key), |other| key.matches(other))
    }

    /// Like [`Memo::remove`]. See [`peek`](Self::peek) for an example.
    pub fn remove(self) -> Option<V> {
        let Call { store, key, .. } = self.into_call();
        write::take(store, store.hash_to_write(&key), |other| key.matches(other))
    }

    /// Does to the key what `change` makes of its value, and gives the value afterwards. O(1).
    ///
    /// It is atomic, exactly as [`Memo::compute`] is. Looking at the old value is a use of it, for eviction and for time
    /// to idle.
    ///
    /// ```
    /// use frostmap::memo::Update;
    /// use frostmap::Memo;
    ///
    /// let requests = Memo::<String, u32>::builder().time_to_live(std::time::Duration::from_secs(60)).build();
    /// let is_allowed = |client| {
    ///     // The minute runs from a client's first request.
    ///     requests.entry(client).update(|count| Update::Modify(count.map_or(1, |count| count + 1))) <= Some(2)
    /// };
    /// assert_eq!(["ada"; 3].map(is_allowed), [true, true, false]);
    /// ```
    #[doc(alias("and_compute_with"))]
    pub fn update(self, change: impl FnOnce(Option<&V>) -> Update<V>) -> Option<V> {
        self.into_call().update(change)
    }

    /// Like [`update`](Self::update), for any async runtime. If the future is dropped, the old value stays.
    ///
    /// A blocking update or removal of the key, on the thread that last polled this one, cannot wait for it. That call
    /// wins, as an `insert` would. So update one key either from tasks or from threads of your own.
    pub async fn update_async<F: IntoFuture<Output = Update<V>>>(
        self,
        change: impl FnOnce(Option<V>) -> F,
    ) -> Option<V> {
        self.into_call().update_async(change).await
    }

    /// The value, from `load` if it is missing or due for a refresh.
    #[inline]
    #[doc(alias("get_with", "get_with_by_ref"))]
    pub fn or_insert_with(self, load: impl FnOnce() -> V) -> V {
        let Ok(value) = self.into_call().load::<Infallible, Private, V>(|| Ok(load()));
        value
    }

    /// Like [`or_insert_with`](Self::or_insert_with), with a `load` that may fail.
    ///
    /// # Errors
    /// That of the one `load` that ran, for its caller and for every waiter with the same type of error.
    /// Other waiters load for themselves. No value is stored, but the cache may
    /// [remember the error](crate::memo::MemoBuilder::remember_errors_for). After a failed refresh the caller gets the old
    /// value instead, unless that has gone meanwhile.
    #[inline]
    #[doc(alias("try_get_with"))]
    pub fn or_try_insert_with<E: Send + Sync + 'static>(
        self,
        load: impl FnOnce() -> Result<V, E>,
    ) -> Result<V, Arc<E>> {
        self.into_call().load::<_, Shared, V>(|| load().map_err(Arc::new))
    }

    /// Like [`or_insert_with`](Self::or_insert_with), for any async runtime.
    pub async fn or_insert_with_async<F: IntoFuture<Output = V>>(
        self,
        load: impl FnOnce() -> F,
    ) -> V {
        let Ok(value) = self
            .into_call()
            .load_async::<Infallible, Private, V, _>(|| async { Ok(load().await) })
            .await;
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
        self.into_call()
            .load_async::<_, Shared, V, _>(|| async { load().await.map_err(Arc::new) })
            .await
    }

    /// Like [`or_try_insert_with_async`](Self::or_try_insert_with_async), but `spawn` runs the load as a task of its own.
    /// It then goes on, and is stored, even if every caller times out. A caller that starts a refresh gets the old
    /// value at once.
    ///
    /// If the task is dropped or panics, the waiter that came last takes over with its own loader. If it is dropped and
    /// there is no other waiter, this call finishes the load itself.
    ///
    /// # Errors
    /// As there.
    ///
    /// # Panics
    /// If this call's task has panicked or been lost, and no other caller loads the key.
    ///
    /// ```
    /// use std::{io, sync::Arc};
    ///
    /// async fn price(prices: &frostmap::Memo<String, u32>, item: &str) -> Result<u32, Arc<io::Error>> {
    ///     prices.entry(item).or_try_insert_spawned(|task| _ = tokio::spawn(task), || look_up(item.to_owned())).await
    /// }
    /// # async fn look_up(_: String) -> io::Result<u32> { Ok(7) }
    /// ```
    pub async fn or_try_insert_spawned<E, F>(
        self,
        spawn: impl FnOnce(Pin<Box<dyn Future<Output = ()> + Send>>),
        load: impl FnOnce() -> F,
    ) -> Result<V, Arc<E>>
    where
        K: Send + Sync + 'static,
        V: Send + Sync + 'static,
        E: Send + Sync + 'static,
        F: IntoFuture<Output = Result<V, E>, IntoFuture: Send + 'static>,
    {
        self.into_call().load_spawned(spawn, load).await
    }
}

impl<K, V, Q, H, B, I> fmt::Debug for Entry<'_, K, V, Q, H, B, I> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Entry").finish_non_exhaustive()
    }
}
