//! The index of a small dict: one distinct 16-bit tag per key, all compared at once.

use std::hash::Hash;

use foldhash::fast::FixedState;

use super::hasher::Reading;
use super::simd::first_equal;

/// A fixed seed is harmless here: keys picked to share a tag only get another kind of index.
const SEED: FixedState = FixedState::with_seed(0x66_726f_7374);

#[derive(Clone)]
pub(crate) struct Tags {
    tags: [u16; Self::CAPACITY],
    reading: Reading,
}

impl Tags {
    pub(super) const CAPACITY: usize = 16;

    pub(super) const EMPTY: Self = Self { tags: [0; Self::CAPACITY], reading: Reading::Ends };

    /// Fails if there are too many keys, or two share a tag.
    #[inline]
    pub(super) fn build<K: Hash, V>(entries: &[(K, V)], reading: Reading) -> Option<Self> {
        let mut tags = [0; Self::CAPACITY];
        for (tag, (key, _)) in tags.get_mut(..entries.len())?.iter_mut().zip(entries) {
            *tag = tag_of(key, reading);
        }
        (0..entries.len())
            .all(|at| first_equal(&tags, tags[at]) == at)
            .then_some(Self { tags, reading })
    }

    /// The only position `key` can have. Unused lanes give positions past the end.
    #[inline(always)]
    pub(super) fn candidate<Q: Hash + ?Sized>(&self, key: &Q) -> usize {
        first_equal(&self.tags, tag_of(key, self.reading))
    }
}

#[inline(always)]
fn tag_of<Q: Hash + ?Sized>(key: &Q, reading: Reading) -> u16 {
    (reading.hash(&SEED, key) >> 16) as u16
}
