//! `Memo`, its methods that load nothing, and `Pinned`, which reads many values by reference.

use std::borrow::Borrow;
use std::fmt;
use std::hash::Hash;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;
use std::time::Duration;

use crate::memo::expiry::nanoseconds;
use crate::memo::key::is;
use crate::memo::report::Stats;
use crate::memo::store::{Store, Walk, WholePin, Written};
use crate::memo::write;

/// A bounded cache that computes each missing value once, however many callers want it.
///
/// [The manual](crate::docs::memo) has a page on this.
///
/// A hit takes no lock, allocates nothing and compares the whole key. A write locks one shard of
/// the cache, and no loader, listener or destructor runs under a lock. There is no background thread. A clone is
/// another handle on the same cache. Values are cloned out, so keep large ones in
/// an `Arc`.
///
/// ```
/// let lengths = frostmap::Memo::<String, usize>::new(1_000);
/// assert_eq!(lengths.get_or_insert_with("frost", || 5), 5);
/// assert_eq!(lengths.get_or_insert_with("frost", || unreachable!()), 5);
/// ```
///
/// It crosses threads only if keys and values are both `Send` and `Sync`:
///
/// ```compile_fail,E0277
/// let memo = frostmap::Memo::<u8, std::cell::Cell<u8>>::new(1);
/// std::thread::scope(|scope| drop(scope.spawn(|| memo.len())));
/// ```
///
/// What it borrows must outlive it:
///
/// ```compile_fail,E0597
/// let memo = frostmap::Memo::<u8, &'static str>::new(1);
/// let short = String::from("gone before the next read");
/// memo.insert(1, &short);
/// ```
#[doc(alias("Cache", "moka", "quick_cache", "LruCache", "SizedCache", "TimedCache"))]
pub struct Memo<K, V> {
    /// Refreshes and spawned loads hold it weakly.
    pub(in crate::memo) store: Arc<Store<K, V>>,
}

impl<K, V> Memo<K, V> {
    /// The most that the entries may weigh together. See [`new`](Self::new) for an example.
    pub fn capacity(&self) -> usize {
        self.store.capacity()
    }

    /// Changes the capacity, and evicts down to it before it returns.
    ///
    /// ```
    /// let memo = frostmap::Memo::new(10);
    /// (0..10).for_each(|key| memo.insert(key, ()));
    /// memo.set_capacity(4);
    /// assert_eq!(memo.len(), 4);
    /// ```
    pub fn set_capacity(&self, capacity: usize) {
        write::set_capacity(&self.store, capacity);
    }

    /// Changes the [time to live](crate::memo::MemoBuilder::time_to_live) of the values that are stored from now on.
    ///
    /// Present entries keep their deadlines. To apply a shorter time to them too, [`clear`](Self::clear) the cache.
    ///
    /// ```
    /// use std::time::Duration;
    ///
    /// let memo = frostmap::Memo::new(10);
    /// memo.insert("before", 1);
    /// memo.set_time_to_live(Duration::from_secs(60));
    /// memo.insert("after", 2);
    /// assert_eq!(memo.expires_in("before"), Some(Duration::MAX));
    /// assert!(memo.expires_in("after").unwrap() <= Duration::from_secs(60));
    /// ```
    pub fn set_time_to_live(&self, time: Duration) {
        self.store.change(&self.store.config.expiry.to_live, nanoseconds(time));
    }

    /// Changes the [refresh age](crate::memo::MemoBuilder::refresh_after) of the values that are stored from now on.
    ///
    /// Each present entry is refreshed when it was going to be, or never if the cache had no such age when it was stored.
    pub fn set_refresh_after(&self, time: Duration) {
        self.store.change(&self.store.config.expiry.to_refresh, nanoseconds(time));
    }

    /// The number of entries, with any expired ones that no write has removed yet. O(1).
    ///
    /// ```
    /// let memo = frostmap::Memo::new(1);
    /// assert!(memo.is_empty());
    /// memo.insert("a", 1);
    /// memo.insert("b", 2);
    /// assert_eq!((memo.len(), memo.weight()), (1, 1));
    /// ```
    #[doc(alias("entry_count"))]
    pub fn len(&self) -> usize {
        self.store.len()
    }

    /// Whether there are no entries. See [`len`](Self::len) for an example.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// What the entries weigh together, each 1 without a weigher. See [`len`](Self::len) for an example.
    #[doc(alias("weighted_size"))]
    pub fn weight(&self) -> usize {
        self.store.weight()
    }

    /// The counts so far. This takes the writers' locks, one at a time. See [`Stats`] for an example.
    pub fn stats(&self) -> Stats {
        self.store.stats()
    }

    /// Reports the [`stats`](Self::stats), the size and the capacity to the `metrics` crate, with the cache's
    /// [`name`](crate::memo::MemoBuilder::name) as the label `cache`. Call it before each scrape, or on a timer.
    ///
    /// Caches with one name add up, and a counter goes on from where a dropped cache left it.
    ///
    /// ```
    /// let pages = frostmap::Memo::<String, String>::builder().name("pages").capacity(100).build();
    /// pages.get("/");
    /// pages.record_metrics(); // The exporter now has `frostmap_cache_misses_total{cache="pages"} 1`.
    /// ```
    #[cfg(feature = "metrics")]
    pub fn record_metrics(&self) {
        let name = self.store.extras().and_then(|extras| extras.name.as_ref());
        self.store.reported.record(
            name,
            &|| self.stats(),
            [self.len(), self.weight(), self.capacity()],
        );
    }

    /// Borrows the cache for many reads, which then clone nothing. See [`Pinned`] for an example.
    #[inline]
    pub fn pin(&self) -> Pinned<'_, K, V> {
        Pinned(self.store.pin_all())
    }

    /// Clones of the entries, in no order. It blocks no writer, and is no use of them. O(n).
    ///
    /// An entry that is there throughout comes exactly once, and an expired one never. Others may or may
    /// not. [`Pinned::iter`] lends them instead.
    ///
    /// ```
    /// let memo = frostmap::Memo::new(10);
    /// (1..4).for_each(|n| memo.insert(n, n * n));
    /// assert_eq!(memo.iter().map(|(_, square)| square).sum::<u32>(), 14);
    /// ```
    pub fn iter(&self) -> impl Iterator<Item = (K, V)>
    where
        K: Clone,
        V: Clone,
    {
        entries(|walk, found| {
            let view = self.store.pin_all();
            walk.next(&view).map(|hash| {
                view.each_live(hash, |key, value| found.push((key.clone(), value.clone())))
            })
        })
    }

    /// Removes the entries for which `predicate` is true. O(n).
    ///
    /// The predicate runs under no lock. It cannot judge a value that is still being loaded, so no
    /// load that is in progress is stored. A running [`compute`](Self::compute) is judged by the value that it started
    /// from. [`invalidate_keys_if`](Self::invalidate_keys_if) spares those.
    ///
    /// ```
    /// let memo = frostmap::Memo::new(10);
    /// (0..4).for_each(|n| memo.insert(n, n * n));
    /// memo.invalidate_if(|_, &square| square > 1);
    /// assert_eq!(memo.len(), 2);
    /// ```
    #[doc(alias("invalidate_entries_if", "retain"))]
    pub fn invalidate_if(&self, predicate: impl FnMut(&K, &V) -> bool) {
        self.store.observers.around(Written::All, || write::remove_if(&self.store, predicate));
    }

    /// Removes the keys for which `predicate` is true. Running loads of other keys go on and are stored. O(n).
    ///
    /// The predicate runs under no lock, and may be asked about a key twice.
    ///
    /// ```
    /// let memo = frostmap::Memo::new(10);
    /// (0..4).for_each(|user| memo.insert((user % 2, user), ()));
    /// memo.invalidate_keys_if(|&(tenant, _)| tenant == 1);
    /// assert_eq!(memo.len(), 2);
    /// ```
    pub fn invalidate_keys_if(&self, predicate: impl FnMut(&K) -> bool) {
        self.store.observers.around(Written::All, || write::remove_keys_if(&self.store, predicate));
    }

    /// Removes every entry. No load that is in progress is stored. O(n).
    ///
    /// ```
    /// let memo = frostmap::Memo::new(10);
    /// memo.insert("a", 1);
    /// memo.clear();
    /// assert_eq!(memo.get("a"), None);
    /// ```
    #[doc(alias("invalidate_all", "cache_clear"))]
    pub fn clear(&self) {
        self.store.observers.around(Written::All, || write::clear(&self.store));
    }

    /// Removes every expired entry, drops the removed values that writes would drop later, and gives
    /// back the memory that the rest do not need.
    ///
    /// Returns `false` if some must stay because a [`Pinned`] or a stalled reader may
    /// still be looking at them. It does not wait for those.
    ///
    /// ```
    /// let (memo, value) = (frostmap::Memo::new(10), std::sync::Arc::new("large"));
    /// memo.insert(1, value.clone());
    /// memo.insert(1, "other".into());
    /// assert!(memo.flush());
    /// assert_eq!(std::sync::Arc::strong_count(&value), 1);
    /// ```
    #[doc(alias("run_pending_tasks"))]
    pub fn flush(&self) -> bool {
        write::flush(&self.store)
    }
}

impl<K: Hash + Eq, V> Memo<K, V> {
    /// A clone of the value of `key`, given in any borrowed form. O(1).
    ///
    /// ```
    /// let memo = frostmap::Memo::new(10);
    /// memo.insert(String::from("a"), 1);
    /// assert_eq!((memo.get("a"), memo.get("b")), (Some(1), None));
    /// ```
    #[inline]
    pub fn get<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> Option<V>
    where
        K: Borrow<Q>,
        V: Clone,
    {
        let hash = self.store.hash(key);
        self.store.read_guard().get(hash, is(key)).map(|(node, _)| node.get().value.clone())
    }

    /// Like [`get`](Self::get), but lends the value to `read`. If the key is removed meanwhile, its value is dropped later.
    ///
    /// ```
    /// let memo = frostmap::Memo::new(10);
    /// memo.insert(1, vec![0_u8; 1 << 20]);
    /// assert_eq!(memo.read(&1, Vec::len), Some(1 << 20));
    /// ```
    #[inline]
    pub fn read<Q: Hash + Eq + ?Sized, R>(&self, key: &Q, read: impl FnOnce(&V) -> R) -> Option<R>
    where
        K: Borrow<Q>,
    {
        let hash = self.store.hash(key);
        self.store.read_guard().get(hash, is(key)).map(|(node, _)| read(&node.get().value))
    }

    /// Like [`get`](Self::get), but it counts for nothing in the statistics, in eviction or against idling.
    ///
    /// ```
    /// let memo = frostmap::Memo::new(10);
    /// memo.insert("a", 1);
    /// assert_eq!((memo.peek("a"), memo.contains_key("b"), memo.stats().hits), (Some(1), false, 0));
    /// ```
    pub fn peek<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> Option<V>
    where
        K: Borrow<Q>,
        V: Clone,
    {
        let hash = self.store.hash(key);
        self.store.read_guard().peek(hash, is(key)).map(|node| node.get().value.clone())
    }

    /// Whether [`peek`](Self::peek) would find a value. See there for an example.
    pub fn contains_key<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> bool
    where
        K: Borrow<Q>,
    {
        let hash = self.store.hash(key);
        self.store.read_guard().peek(hash, is(key)).is_some()
    }

    /// How long `key` has left unless it is read, or `Duration::MAX` if it never expires. Like
    /// [`peek`](Self::peek), it leaves no trace. See [`insert_for`](Self::insert_for) for an example.
    pub fn expires_in<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> Option<Duration>
    where
        K: Borrow<Q>,
    {
        self.store.expires_in(self.store.hash(key), is(key))
    }

    /// Sets `key`, and evicts what must go to make room. It wins over a load in progress. Amortised O(1).
    ///
    /// A value that weighs more than the capacity is evicted at once. See [`get`](Self::get) for an
    /// example.
    pub fn insert(&self, key: K, value: V) {
        write::insert(&self.store, self.store.hash_to_write(&key), key, value, None);
    }

    /// Like [`insert`](Self::insert), with a time to live that replaces the cache's rule for this value.
    ///
    /// Time to idle still applies. Zero only removes the old value, and `Duration::MAX` means never.
    ///
    /// ```
    /// use std::time::Duration;
    ///
    /// let tokens = frostmap::Memo::new(10);
    /// tokens.insert_for("api", "token", Duration::from_secs(60));
    /// assert!(tokens.expires_in("api").unwrap() <= Duration::from_secs(60));
    /// ```
    pub fn insert_for(&self, key: K, value: V, lifetime: Duration) {
        write::insert(
            &self.store,
            self.store.hash_to_write(&key),
            key,
            value,
            Some(nanoseconds(lifetime)),
        );
    }

    /// Removes `key`, and says whether it had a value. A load of it in progress is not stored. O(1).
    ///
    /// It does not wait for a [`compute`](Self::compute) of the key, whose result it discards. The answer is then about
    /// the value from before that compute. [`remove`](Self::remove) waits.
    ///
    /// Like every removal that is asked for, it drops the value before it returns, unless a [`Pinned`] exists or
    /// another thread is reading that very value. It is then dropped by the first write after that ends.
    ///
    /// ```
    /// let memo = frostmap::Memo::new(10);
    /// memo.insert("a", 1);
    /// assert!(memo.invalidate("a") && !memo.invalidate("a"));
    /// ```
    pub fn invalidate<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> bool
    where
        K: Borrow<Q>,
    {
        let removed =
            write::remove(&self.store, self.store.hash_to_write(key), is(key), false, |_| ());
        matches!(removed, Ok(Some(())))
    }

    /// Like [`invalidate`](Self::invalidate), but returns a clone of the value. It waits for a
    /// [`compute`](Self::compute) of the key. O(1).
    ///
    /// ```
    /// let memo = frostmap::Memo::new(10);
    /// memo.insert("a", 1);
    /// assert_eq!((memo.remove("a"), memo.remove("a")), (Some(1), None));
    /// ```
    pub fn remove<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> Option<V>
    where
        K: Borrow<Q>,
        V: Clone,
    {
        write::take(&self.store, self.store.hash_to_write(key), is(key))
    }

    /// Removes the entries that have this [tag](crate::memo::MemoBuilder::tags). See there for an example.
    ///
    /// A load in progress is not stored if its value turns out to have the tag, and callers that joined it after this
    /// call then load afresh. Other loads are not disturbed. It costs O(log n) for each entry with the tag.
    ///
    /// In a cache without tags it does nothing. With the feature `tracing`, the first such call logs a warning.
    pub fn invalidate_tag(&self, tag: &str) {
        self.store.observers.around(Written::Tag(tag), || write::remove_tagged(&self.store, tag));
    }
}

impl<K, V> Clone for Memo<K, V> {
    /// Another handle on the same cache. O(1).
    fn clone(&self) -> Self {
        Self { store: Arc::clone(&self.store) }
    }
}

// A panic in any code that the cache runs leaves it whole.
impl<K: RefUnwindSafe, V: RefUnwindSafe> UnwindSafe for Memo<K, V> {}
impl<K: RefUnwindSafe, V: RefUnwindSafe> RefUnwindSafe for Memo<K, V> {}

impl<K, V> fmt::Debug for Memo<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut output = f.debug_struct("Memo");
        if let Some(name) = self.store.name() {
            output.field("name", &name);
        }
        output.field("len", &self.len()).field("capacity", &self.capacity()).finish_non_exhaustive()
    }
}

/// A borrow of a [`Memo`](crate::Memo) that lends out values instead of cloning them.
///
/// It blocks nobody, and sees later writes. But until it is dropped, nothing that this cache removes
/// is dropped either, so the memory grows with every eviction. Keep it for a batch of reads.
///
/// ```
/// let memo = frostmap::Memo::new(10);
/// memo.insert(1, String::from("one"));
/// let pinned = memo.pin();
/// let one = pinned.get(&1).unwrap();
/// memo.clear();
/// assert_eq!((one.as_str(), pinned.get(&1)), ("one", None));
/// ```
///
/// It stays on its thread, so a spawned task cannot keep it across an `.await`:
///
/// ```compile_fail,E0277
/// let memo = frostmap::Memo::<u8, u8>::new(10);
/// let pinned = memo.pin();
/// std::thread::scope(|scope| drop(scope.spawn(move || drop(pinned))));
/// ```
///
/// A value cannot outlive it:
///
/// ```compile_fail,E0716
/// let memo = frostmap::Memo::<u8, u8>::new(10);
/// let value = memo.pin().get(&1);
/// assert_eq!(value, None);
/// ```
#[must_use]
pub struct Pinned<'a, K, V>(pub(in crate::memo) WholePin<'a, K, V>);

impl<K: Hash + Eq, V> Pinned<'_, K, V> {
    /// The value of `key`, given in any borrowed form. O(1). See [`Pinned`] for an example.
    #[inline]
    pub fn get<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> Option<&V>
    where
        K: Borrow<Q>,
    {
        self.0.get(self.0.store.hash(key), is(key))
    }
}

impl<K, V> Pinned<'_, K, V> {
    /// Like [`Memo::iter`](crate::Memo::iter), but lends the entries.
    ///
    /// ```
    /// let memo = frostmap::Memo::new(10);
    /// memo.insert(1, String::from("one"));
    /// assert!(memo.pin().iter().map(|(_, name)| name).eq(["one"]));
    /// ```
    pub fn iter(&self) -> impl Iterator<Item = (&K, &V)> {
        entries(|walk, found| {
            walk.next(&self.0)
                .map(|hash| self.0.each_live(hash, |key, value| found.push((key, value))))
        })
    }
}

/// What `step` finds, each time it takes a walk one hash further, until it gives `None`.
pub(in crate::memo) fn entries<T>(
    mut step: impl FnMut(&mut Walk, &mut Vec<T>) -> Option<()>,
) -> impl Iterator<Item = T> {
    let (mut walk, mut found) = (Walk::default(), Vec::new());
    std::iter::from_fn(move || {
        while found.is_empty() {
            step(&mut walk, &mut found)?;
        }
        found.pop()
    })
}

impl<K, V> fmt::Debug for Pinned<'_, K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Pinned").finish_non_exhaustive()
    }
}
