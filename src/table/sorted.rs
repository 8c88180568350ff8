//! The index of last resort, for a `Hash` that gives different keys the same value.

use std::borrow::Borrow;
use std::hash::{BuildHasher, Hash};
use std::sync::Arc;

use foldhash::fast::RandomState;

#[derive(Clone)]
pub(crate) struct Sorted {
    seed: RandomState,
    /// Each key's hash and position, in order.
    rows: Arc<[(u32, u32)]>,
}

impl Sorted {
    pub(super) fn build<K: Hash, V>(entries: &[(K, V)]) -> Self {
        let seed = RandomState::default();
        let hashes = entries.iter().map(|(key, _)| seed.hash_one(key) as u32);
        let mut rows: Vec<(u32, u32)> = hashes.zip(0..).collect();
        rows.sort_unstable();
        Self { seed, rows: rows.into() }
    }

    /// The position of `key`, or one past the end.
    #[cold]
    #[inline(never)]
    pub(super) fn candidate<K, Q>(&self, keys: &[K], key: &Q) -> usize
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        let hash = self.seed.hash_one(key) as u32;
        self.rows[self.rows.partition_point(|row| row.0 < hash)..]
            .iter()
            .take_while(|row| row.0 == hash)
            .map(|row| row.1 as usize)
            .find(|&position| keys[position].borrow() == key)
            .unwrap_or(keys.len())
    }
}
