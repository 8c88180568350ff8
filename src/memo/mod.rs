//! `Memo`: a bounded cache whose hits take no lock.

mod border;
mod builder;
mod caller;
mod epoch;
mod expiry;
mod flight;
mod garbage;
mod history;
mod load;
mod macros;
#[cfg(test)]
mod model_test;
mod node;
mod pinned;
mod policy;
mod queues;
mod report;
mod store;
mod table;

use std::borrow::Borrow;
use std::fmt;
use std::hash::Hash;
use std::panic::{RefUnwindSafe, UnwindSafe};

pub use builder::MemoBuilder;
pub use pinned::Pinned;
pub use report::{RemovalCause, Stats};
use store::Store;

type Weigher<K, V> = Box<dyn Fn(&K, &V) -> usize + Send + Sync>;

/// How often `flush` gives way to readers that are in the middle of a look-up.
const FLUSH_ATTEMPTS: usize = 64;

/// A bounded cache that computes each missing value once, however many callers want it.
///
/// A hit takes no lock, allocates nothing and compares the whole key. Writes take one lock, under
/// which no loader, listener or destructor runs. There is no background thread. Share it by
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
    store: Store<K, V>,
    weigher: Option<Weigher<K, V>>,
}

impl<K, V> Memo<K, V> {
    /// A cache of at most `capacity` entries. Memory is taken only as it fills.
    ///
    /// ```
    /// assert_eq!(frostmap::Memo::<u8, u8>::new(100).capacity(), 100);
    /// ```
    pub fn new(capacity: usize) -> Self {
        Self::builder().capacity(capacity).build()
    }

    /// Starts a cache with a weigher, expiry or a listener. See [`MemoBuilder`] for an example.
    pub fn builder() -> MemoBuilder<K, V> {
        MemoBuilder::default()
    }

    /// The most that the entries may weigh together. See [`new`](Self::new) for an example.
    pub fn capacity(&self) -> usize {
        self.store.capacity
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

    /// The counts so far. This takes the writers' lock. See [`Stats`] for an example.
    pub fn stats(&self) -> Stats {
        self.store.stats()
    }

    /// Borrows the cache for many reads, which then clone nothing. See [`Pinned`] for an example.
    #[inline]
    pub fn pin(&self) -> Pinned<'_, K, V> {
        Pinned(self.store.view())
    }

    /// Removes the entries for which `predicate` is true. O(n).
    ///
    /// The predicate runs under no lock. It cannot judge a value that is still being loaded, so no
    /// load that is in progress is stored.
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

    /// Removes every entry. No load that is in progress is stored. O(n).
    ///
    /// ```
    /// let memo = frostmap::Memo::new(10);
    /// memo.insert("a", 1);
    /// memo.clear();
    /// assert_eq!(memo.get("a"), None);
    /// ```
    pub fn clear(&self) {
        self.store.write(|writer| writer.clear());
        // A listener's pin was in the way during that write.
        self.store.write(|writer| writer.collect());
    }

    /// Removes every expired entry, and drops the removed values that writes would drop later.
    ///
    /// Returns `false` if some must stay because a [`Pinned`], a listener or a stalled reader may
    /// still be looking at them. It does not wait for those.
    ///
    /// ```
    /// let (memo, value) = (frostmap::Memo::new(10), std::sync::Arc::new("large"));
    /// memo.insert(1, value.clone());
    /// memo.invalidate(&1);
    /// assert!(memo.flush());
    /// assert_eq!(std::sync::Arc::strong_count(&value), 1);
    /// ```
    pub fn flush(&self) -> bool {
        self.store.write(|writer| writer.remove_expired(usize::MAX));
        (0..FLUSH_ATTEMPTS).any(|attempt| {
            if attempt > 0 {
                crate::sync::yield_now();
            }
            self.store.write(|writer| writer.collect())
        })
    }

    /// Nothing weighs 0, or no capacity would bound the number of entries.
    #[inline]
    fn weigh(&self, key: &K, value: &V) -> usize {
        self.weigher.as_ref().map_or(1, |weigher| weigher(key, value).max(1))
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
        self.store.view().get(hash, key).cloned()
    }

    /// Sets `key`, and evicts what must go to make room. It wins over a load in progress. Amortised O(1).
    ///
    /// A value that weighs more than the capacity is evicted at once. See [`get`](Self::get) for an
    /// example.
    pub fn insert(&self, key: K, value: V) {
        let (hash, weight) = (self.store.hash(&key), self.weigh(&key, &value));
        // Borrowed, so that a panic in `Eq` drops it after the lock is released.
        let mut entry = Some((key, value));
        self.store.write(|writer| {
            let (key, _) = entry.as_ref()?;
            let old = writer.place_of(hash, key);
            writer.flights().overtake(hash, key);
            entry.take().map(|entry| writer.insert(hash, old, entry, weight))
        });
    }

    /// Removes `key`, and says whether it had a value. A load of it in progress is not stored. O(1).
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
        let hash = self.store.hash(key);
        self.store.write(|writer| {
            writer.flights().overtake(hash, key);
            writer.invalidate(hash, key)
        })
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
