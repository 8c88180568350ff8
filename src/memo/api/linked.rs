//! What a fleet needs of a cache, beyond its public methods.

use std::borrow::Borrow;
use std::hash::Hash;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use super::cache::Memo;
use crate::memo::expiry::duration;
use crate::memo::key::{BorrowedKey, is};
use crate::memo::load::{Backdating, Call, Shared};
use crate::memo::store::Observer;
use crate::memo::write;
use crate::value::Text;

impl<K, V> Memo<K, V> {
    /// Stores nothing until each such call has had its `resume`.
    pub(crate) fn suspend(&self) {
        self.store.suspensions.fetch_add(1, Relaxed);
    }

    pub(crate) fn resume(&self) {
        self.store.suspensions.fetch_sub(1, Relaxed);
    }

    pub(crate) fn is_suspended(&self) -> bool {
        self.store.suspensions.load(Relaxed) > 0
    }

    pub(crate) fn observe(&self, observer: &Arc<dyn Observer>) {
        self.store.observers.add(observer);
    }

    /// The hash by which an observer is told of a key.
    pub(crate) fn hash_of<Q: Hash + ?Sized>(&self, key: &Q) -> u32 {
        self.store.hash(key)
    }

    /// Like `clear`, but no observer is told. The same goes for `forget_tag` and `forget_keys`.
    pub(crate) fn forget_all(&self) {
        write::clear(&self.store);
    }

    pub(crate) fn jitter(&self) -> f64 {
        self.store.extras().map_or(0.0, |extras| extras.jitter)
    }

    pub(crate) fn has_tags(&self) -> bool {
        self.store.tags().is_some()
    }

    pub(crate) fn tags_of(&self, key: &K, value: &V) -> Vec<Text> {
        self.store.tags().map_or_else(Vec::new, |tags| (tags.tagger)(key, value))
    }

    /// The age at which an entry would expire or be due for a refresh.
    pub(crate) fn fresh_for(&self, key: &K, value: &V) -> Duration {
        let (_, lifespan) = self.store.measure(key, value, None);
        duration(lifespan.expiry.min(lifespan.refresh))
    }
}

impl<K: Hash + Eq, V> Memo<K, V> {
    pub(crate) fn forget_tag(&self, tag: &str) {
        write::remove_tagged(&self.store, tag);
    }

    /// A load of one of the keys may begin meanwhile and read another, so this takes the two rounds of a bulk removal.
    pub(crate) fn forget_keys<'k, Q>(&self, keys: impl Iterator<Item = &'k Q> + Clone)
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized + 'k,
    {
        let hashed = keys.map(|key| (self.store.hash(key), key));
        let remove =
            |(hash, key)| _ = write::remove(&self.store, hash, is::<K, Q>(key), false, |_| ());
        let removal = self.store.removals.begin();
        hashed.clone().for_each(remove);
        let late = removal.bar_loads();
        if !late.is_empty() {
            hashed.filter(|(hash, _)| late.binary_search(hash).is_ok()).for_each(remove);
        }
    }
}

impl<K: Hash + Eq, V: Clone> Memo<K, V> {
    /// Like `Entry::or_try_insert_with`, for a loader that says how old its value is.
    #[inline]
    pub(crate) fn load_backdated<E: Send + Sync + 'static>(
        &self,
        key: impl BorrowedKey<K>,
        load: impl FnOnce() -> Result<(V, Backdating), E>,
    ) -> Result<V, Arc<E>> {
        Call::new(&self.store, key).load::<_, Shared, _>(|| load().map_err(Arc::new))
    }

    pub(crate) async fn load_backdated_async<E: Send + Sync + 'static, F>(
        &self,
        key: impl BorrowedKey<K>,
        load: impl FnOnce() -> F,
    ) -> Result<V, Arc<E>>
    where
        F: Future<Output = Result<(V, Backdating), E>>,
    {
        let load = || async { load().await.map_err(Arc::new) };
        Call::new(&self.store, key).load_async::<_, Shared, _, _>(load).await
    }
}
