//! The methods that load many keys with one call of the loader.

use std::borrow::Borrow;
use std::hash::Hash;
use std::sync::Arc;

use super::cache::Memo;
use crate::memo::load::{load_many, load_many_async};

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
