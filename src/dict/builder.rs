//! `Builder`, the mutable twin of a dict.

use std::borrow::Borrow;
use std::fmt;
use std::hash::{BuildHasher, Hash};
use std::num::NonZeroU32;

use foldhash::fast::RandomState;
use hashbrown::HashTable;

use super::FrozenDict;

/// An ordered, mutable map for a batch of edits, which ends in [`freeze`](Self::freeze).
///
/// ```
/// let mut builder = frostmap::frozendict! { "a" => 1, "b" => 2 }.to_builder();
/// builder.remove("a");
/// builder.extend([("b", 3), ("c", 4)]);
/// assert_eq!(builder.freeze(), frostmap::frozendict! { "b" => 3, "c" => 4 });
/// ```
#[derive(Clone)]
pub struct Builder<K, V> {
    /// The rows are in insertion order. A removal leaves a gap until gaps are the majority.
    rows: Vec<Option<Row<K, V>>>,
    /// The position in `rows` of each entry.
    positions: HashTable<u32>,
    seed: RandomState,
}

#[derive(Clone)]
struct Row<K, V> {
    /// It is never 0, so that a gap takes no more room.
    hash: NonZeroU32,
    key: K,
    value: V,
}

/// The table takes a bucket from the low bits of a hash, and a tag from the high ones.
fn spread(hash: NonZeroU32) -> u64 {
    u64::from(hash.get()) * (1 << 32 | 1)
}

impl<K, V> FrozenDict<K, V> {
    /// A [`Builder`] that starts with clones of these entries. O(n).
    ///
    /// ```
    /// assert_eq!(frostmap::frozendict! { "a" => 1 }.to_builder().get("a"), Some(&1));
    /// ```
    pub fn to_builder(&self) -> Builder<K, V>
    where
        K: Hash + Eq + Clone,
        V: Clone,
    {
        let mut builder = Builder::new();
        builder.reserve(self.len() + self.len() / 64 + 4);
        for (key, value) in self {
            builder.push(builder.hash(key), key.clone(), value.clone());
        }
        builder
    }
}

impl<K, V> Builder<K, V> {
    /// An empty builder. It allocates at the first insert.
    ///
    /// ```
    /// assert!(frostmap::dict::Builder::<u8, u8>::new().is_empty());
    /// ```
    pub fn new() -> Self {
        Self { rows: Vec::new(), positions: HashTable::new(), seed: RandomState::default() }
    }

    /// The number of entries. O(1).
    ///
    /// ```
    /// assert_eq!(frostmap::dict::Builder::from_iter([("a", 1), ("a", 2)]).len(), 1);
    /// ```
    pub fn len(&self) -> usize {
        self.positions.len()
    }

    /// Whether there are no entries. O(1).
    ///
    /// ```
    /// assert!(!frostmap::dict::Builder::from_iter([("a", 1)]).is_empty());
    /// ```
    pub fn is_empty(&self) -> bool {
        self.positions.is_empty()
    }

    /// Removes every entry. O(n).
    ///
    /// ```
    /// let mut builder = frostmap::dict::Builder::from_iter([("a", 1)]);
    /// builder.clear();
    /// assert!(builder.is_empty());
    /// ```
    pub fn clear(&mut self) {
        self.positions.clear();
        self.rows.clear();
    }

    /// The entries, in insertion order.
    ///
    /// ```
    /// assert!(frostmap::dict::Builder::from_iter([("a", 1)]).iter().eq([(&"a", &1)]));
    /// ```
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = (&K, &V)> {
        self.rows.iter().flatten().map(|row| (&row.key, &row.value))
    }

    fn row(rows: &[Option<Row<K, V>>], position: usize) -> &Row<K, V> {
        rows[position].as_ref().expect("`positions` never points at a gap")
    }

    fn value_mut(&mut self, position: usize) -> &mut V {
        &mut self.rows[position].as_mut().expect("`positions` never points at a gap").value
    }

    fn record(&mut self, hash: NonZeroU32, position: usize) {
        let position = u32::try_from(position).expect("a Builder holds at most 2^30 entries");
        self.positions.insert_unique(spread(hash), position, |&at| {
            spread(Self::row(&self.rows, at as usize).hash)
        });
    }

    fn reserve(&mut self, more: usize) {
        self.rows.reserve(more);
        self.positions.reserve(more, |&at| spread(Self::row(&self.rows, at as usize).hash));
    }

    fn hash<Q: Hash + ?Sized>(&self, key: &Q) -> NonZeroU32 {
        NonZeroU32::new(self.seed.hash_one(key) as u32).unwrap_or(NonZeroU32::MIN)
    }

    fn push(&mut self, hash: NonZeroU32, key: K, value: V) -> usize {
        self.rows.push(Some(Row { hash, key, value }));
        self.record(hash, self.rows.len() - 1);
        self.rows.len() - 1
    }

    fn close_gaps(&mut self) {
        self.rows.retain(Option::is_some);
        self.positions = HashTable::with_capacity(self.rows.len());
        for position in 0..self.rows.len() {
            self.record(Self::row(&self.rows, position).hash, position);
        }
    }
}

impl<K: Hash + Eq, V> Builder<K, V> {
    /// The key's position, or the hash to insert it with.
    fn find<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> Result<usize, NonZeroU32>
    where
        K: Borrow<Q>,
    {
        let hash = self.hash(key);
        let is_key = |&at: &u32| Self::row(&self.rows, at as usize).key.borrow() == key;
        self.positions.find(spread(hash), is_key).map(|&at| at as usize).ok_or(hash)
    }

    /// The value of `key`. O(1).
    ///
    /// ```
    /// assert_eq!(frostmap::dict::Builder::from_iter([("a", 1)]).get("a"), Some(&1));
    /// ```
    pub fn get<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> Option<&V>
    where
        K: Borrow<Q>,
    {
        self.find(key).ok().map(|at| &Self::row(&self.rows, at).value)
    }

    /// The value of `key`, to change in place. O(1).
    ///
    /// ```
    /// let mut builder = frostmap::dict::Builder::from_iter([("a", 1)]);
    /// *builder.get_mut("a").unwrap() += 1;
    /// assert_eq!(builder.get("a"), Some(&2));
    /// ```
    pub fn get_mut<Q: Hash + Eq + ?Sized>(&mut self, key: &Q) -> Option<&mut V>
    where
        K: Borrow<Q>,
    {
        self.find(key).ok().map(|at| self.value_mut(at))
    }

    /// Whether `key` is present. O(1).
    ///
    /// ```
    /// assert!(frostmap::dict::Builder::from_iter([("a", 1)]).contains_key("a"));
    /// ```
    pub fn contains_key<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> bool
    where
        K: Borrow<Q>,
    {
        self.find(key).is_ok()
    }

    /// Sets `key`, and returns its old value. A key that was present keeps its position. O(1).
    ///
    /// ```
    /// assert_eq!(frostmap::dict::Builder::from_iter([("a", 1)]).insert("a", 2), Some(1));
    /// ```
    pub fn insert(&mut self, key: K, value: V) -> Option<V> {
        match self.find(&key) {
            Ok(position) => Some(std::mem::replace(self.value_mut(position), value)),
            Err(hash) => {
                self.push(hash, key, value);
                None
            }
        }
    }

    /// Sets `key` only if it is absent, and returns the value that it then has. O(1).
    ///
    /// ```
    /// let mut builder = frostmap::dict::Builder::from_iter([("a", 1)]);
    /// assert_eq!(*builder.set_default("a", 9), 1);
    /// assert_eq!(*builder.set_default("b", 9), 9);
    /// ```
    pub fn set_default(&mut self, key: K, value: V) -> &mut V {
        let position = self.find(&key).unwrap_or_else(|hash| self.push(hash, key, value));
        self.value_mut(position)
    }

    /// Removes `key` and returns its value. The rest keep their order. Amortised O(1).
    ///
    /// ```
    /// assert_eq!(frostmap::dict::Builder::from_iter([("a", 1)]).remove("a"), Some(1));
    /// ```
    pub fn remove<Q: Hash + Eq + ?Sized>(&mut self, key: &Q) -> Option<V>
    where
        K: Borrow<Q>,
    {
        let is_key = |&at: &u32| Self::row(&self.rows, at as usize).key.borrow() == key;
        let hash = spread(self.hash(key));
        let (position, _) = self.positions.find_entry(hash, is_key).ok()?.remove();
        let row = self.rows[position as usize].take();
        if self.rows.len() > 2 * self.len() + 8 {
            self.close_gaps();
        }
        row.map(|row| row.value)
    }

    /// Freezes the entries into a dict. O(n).
    ///
    /// ```
    /// assert_eq!(frostmap::dict::Builder::from_iter([("a", 1)]).freeze()["a"], 1);
    /// ```
    #[must_use]
    pub fn freeze(self) -> FrozenDict<K, V> {
        drop(self.positions);
        // Unlike `flatten`, this lets the entries take over the rows' memory.
        FrozenDict::from_distinct(
            self.rows.into_iter().filter_map(|row| row.map(|row| (row.key, row.value))).collect(),
        )
    }
}

impl<K, V> Default for Builder<K, V> {
    fn default() -> Self {
        Self::new()
    }
}

impl<K: fmt::Debug, V: fmt::Debug> fmt::Debug for Builder<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_map().entries(self.iter()).finish()
    }
}

impl<K: Hash + Eq, V> Extend<(K, V)> for Builder<K, V> {
    fn extend<I: IntoIterator<Item = (K, V)>>(&mut self, pairs: I) {
        let pairs = pairs.into_iter();
        // Repeated keys need no room, so a hint is trusted only so far.
        self.reserve(pairs.size_hint().0.min(1 << 12));
        pairs.for_each(|(key, value)| _ = self.insert(key, value));
    }
}

impl<K: Hash + Eq, V> FromIterator<(K, V)> for Builder<K, V> {
    fn from_iter<I: IntoIterator<Item = (K, V)>>(pairs: I) -> Self {
        let mut builder = Self::new();
        builder.extend(pairs);
        builder
    }
}
