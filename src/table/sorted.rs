//! The index of last resort, for a `Hash` that gives different keys the same value.

use std::hash::{BuildHasher, Hash};

use foldhash::fast::RandomState;

pub(crate) struct Sorted {
    seed: RandomState,
    /// Each key's hash and position, in order.
    rows: Box<[(u32, u32)]>,
}

impl Sorted {
    pub(super) fn build<K: Hash, V>(entries: &[(K, V)]) -> Self {
        let seed = RandomState::default();
        let hashes = entries.iter().map(|(key, _)| seed.hash_one(key) as u32);
        let mut rows: Vec<(u32, u32)> = hashes.zip(0..).collect();
        rows.sort_unstable();
        Self { seed, rows: rows.into() }
    }

    /// The positions that `key` can have.
    #[inline]
    pub(super) fn candidates<Q: Hash + ?Sized>(&self, key: &Q) -> impl Iterator<Item = usize> {
        let hash = self.seed.hash_one(key) as u32;
        let rows = self.rows.iter().skip(self.rows.partition_point(|row| row.0 < hash));
        rows.take_while(move |row| row.0 == hash).map(|row| row.1 as usize)
    }
}
