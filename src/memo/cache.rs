//! `Memo`, and its verbs that load nothing.

use std::borrow::Borrow;
use std::fmt;
use std::hash::Hash;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;
use std::time::Duration;

use super::expiry::{NEVER, duration, nanoseconds};
use super::key::is;
use super::pinned::{Pinned, entries};
use super::report::Stats;
use super::store::Store;

/// A bounded cache that computes each missing value once, however many callers want it.
///
/// A hit takes no lock, allocates nothing and compares the whole key. A write locks a small part of the
/// cache, and no loader, listener or destructor runs under a lock. There is no background thread. Share it by
/// reference, in an `Arc` or in a `static` `LazyLock`. Values are cloned out, so keep large ones in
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
pub struct Memo<K, V> {
    /// Shared only with the weak handles of refreshes.
    pub(super) store: Arc<Store<K, V>>,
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
        self.store.set_capacity(capacity);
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
    pub fn len(&self) -> usize {
        self.store.len()
    }

    /// Whether there are no entries. See [`len`](Self::len) for an example.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// What the entries weigh together, each 1 without a weigher. See [`len`](Self::len) for an example.
    pub fn weight(&self) -> usize {
        self.store.weight()
    }

    /// The counts so far. This takes the writers' locks, one at a time. See [`Stats`] for an example.
    pub fn stats(&self) -> Stats {
        self.store.stats()
    }

    /// Borrows the cache for many reads, which then clone nothing. See [`Pinned`] for an example.
    #[inline]
    pub fn pin(&self) -> Pinned<'_, K, V> {
        Pinned(self.store.view())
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
            let view = self.store.view();
            walk.next(&view).map(|hash| {
                view.each_live(hash, |key, value| found.push((key.clone(), value.clone())))
            })
        })
    }

    /// Removes the entries for which `predicate` is true. O(n).
    ///
    /// The predicate runs under no lock. It cannot judge a value that is still being loaded, so no
    /// load that is in progress is stored. [`invalidate_keys_if`](Self::invalidate_keys_if) spares those.
    ///
    /// ```
    /// let memo = frostmap::Memo::new(10);
    /// (0..4).for_each(|n| memo.insert(n, n * n));
    /// memo.invalidate_if(|_, &square| square > 1);
    /// assert_eq!(memo.len(), 2);
    /// ```
    pub fn invalidate_if(&self, predicate: impl FnMut(&K, &V) -> bool) {
        self.store.remove_if(predicate);
    }

    /// Removes the keys for which `predicate` is true. Loads of other keys go on and are stored. O(n).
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
        self.store.remove_keys_if(predicate);
    }

    /// Removes every entry. No load that is in progress is stored. O(n).
    ///
    /// ```
    /// let memo = frostmap::Memo::new(10);
    /// memo.insert("a", 1);
    /// memo.clear();
    /// assert_eq!(memo.get("a"), None);
    /// ```
    pub fn clear(&self) {
        self.store.clear();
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
    pub fn flush(&self) -> bool {
        self.store.flush()
    }
}

#[cfg(feature = "redis")]
impl<K, V> Memo<K, V> {
    /// Stores nothing until each such call has had its `resume`.
    pub(crate) fn suspend(&self) {
        self.store.suspensions.fetch_add(1, std::sync::atomic::Ordering::Relaxed);
    }

    pub(crate) fn resume(&self) {
        self.store.suspensions.fetch_sub(1, std::sync::atomic::Ordering::Relaxed);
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
        self.read(key, V::clone)
    }

    /// Like [`get`](Self::get), but lends the value to `read`. Removed values wait for that as for a [`Pinned`].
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
        self.store.view().get(hash, is(key)).map(|(value, _)| read(value))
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
        self.store.view().peek(hash, is(key)).map(|node| node.get().value.clone())
    }

    /// Whether [`peek`](Self::peek) would find a value. See there for an example.
    pub fn contains_key<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> bool
    where
        K: Borrow<Q>,
    {
        let hash = self.store.hash(key);
        self.store.view().peek(hash, is(key)).is_some()
    }

    /// How long `key` has left unless it is read, or `Duration::MAX` if it never expires. Like
    /// [`peek`](Self::peek), it leaves no trace. See [`insert_for`](Self::insert_for) for an example.
    pub fn expires_in<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> Option<Duration>
    where
        K: Borrow<Q>,
    {
        let hash = self.store.hash(key);
        let due = self.store.view().find(hash, is(key))?.due();
        let left =
            if due == NEVER { NEVER } else { due.saturating_sub(self.store.rules.expiry.now()) };
        (left > 0).then(|| duration(left))
    }

    /// Sets `key`, and evicts what must go to make room. It wins over a load in progress. Amortised O(1).
    ///
    /// A value that weighs more than the capacity is evicted at once. See [`get`](Self::get) for an
    /// example.
    pub fn insert(&self, key: K, value: V) {
        self.store.insert(self.store.hash(&key), key, value, None);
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
        self.store.insert(self.store.hash(&key), key, value, Some(nanoseconds(lifetime)));
    }

    /// Removes `key`, and says whether it had a value. A load of it in progress is not stored. O(1).
    ///
    /// Like every removal that is asked for, it drops the value before it returns, unless a [`Pinned`] or a
    /// stalled reader is in the way. The next write after that has gone drops it then.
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
        let removed = self.store.remove(self.store.hash(key), is(key), false, |_| ());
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
        let (hash, mut may_wait) = (self.store.hash(key), true);
        loop {
            match self.store.remove(hash, is(key), may_wait, V::clone) {
                Ok(value) => return value,
                Err(place) => may_wait = place.gate.wait().is_ok(),
            }
        }
    }
}

// A panic in any code that the cache runs leaves it whole.
impl<K: RefUnwindSafe, V: RefUnwindSafe> UnwindSafe for Memo<K, V> {}
impl<K: RefUnwindSafe, V: RefUnwindSafe> RefUnwindSafe for Memo<K, V> {}

impl<K, V> fmt::Debug for Memo<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Memo")
            .field("len", &self.len())
            .field("capacity", &self.capacity())
            .finish_non_exhaustive()
    }
}
