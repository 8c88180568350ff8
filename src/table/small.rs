//! The index of a small dict: a seed, found by trial, that gives each key a slot of its own.
//!
//! The seeds are fixed. That is harmless: keys picked to defeat them only get another kind of index.

use std::hash::Hash;

use super::hasher::{hash_of, widened};
use super::mixer::{Coverage, Mixer};
use super::number::number_of;

/// One seed in eight suits a dict of 16 keys with 64 slots, and one in a hundred with 32.
const SEEDS_TO_TRY: u32 = if SLOTS < 64 { 600 } else { 48 };

/// There are fewer on a 32-bit target, since the index would outweigh the rest of a small dict.
const SLOTS: usize = if usize::BITS < 64 { 32 } else { 64 };

pub(crate) struct Small {
    seed: u64,
    /// Each key's position, xor its tag.
    codes: [u8; SLOTS],
}

impl Small {
    pub(super) const CAPACITY: usize = 16;

    pub(super) const EMPTY: Self = Self { seed: 0, codes: [0; SLOTS] };

    /// Makes an empty index fit the keys, unless they are too many or cannot be told apart. It works in
    /// place, since copying bytes just written would stall the processor.
    #[inline]
    pub(super) fn fit<K: Hash, V>(&mut self, entries: &[(K, V)]) -> Option<Coverage> {
        if entries.len() > Self::CAPACITY {
            return None;
        }
        let (mut hashes, mut tags) = ([0; Self::CAPACITY], [0; Self::CAPACITY]);
        let mut coverage = Coverage::ENDS;
        'coverages: loop {
            for ((hash, tag), (key, _)) in hashes.iter_mut().zip(&mut tags).zip(entries) {
                (*hash, *tag) = hash_and_tag(coverage, key);
            }
            for trial in 0..SEEDS_TO_TRY {
                self.seed = seed_for(trial);
                let Some(clash) = self.first_clash(&hashes[..entries.len()]) else {
                    break 'coverages;
                };
                if let Some(other) = hashes[..clash].iter().position(|&hash| hash == hashes[clash])
                {
                    coverage = widened(
                        coverage,
                        [other, clash, entries.len() - 1].map(|at| &entries[at].0),
                    )?;
                    continue 'coverages;
                }
            }
            return None;
        }
        for position in 0..entries.len() {
            self.codes[self.slot_of(hashes[position])] = position as u8 ^ tags[position];
        }
        Some(coverage)
    }

    /// An index of other keys, if this one's seed suits them.
    #[inline]
    pub(super) fn with_same_seed<'k, K: Hash + 'k>(
        &self,
        coverage: Coverage,
        keys: impl ExactSizeIterator<Item = &'k K>,
    ) -> Option<Self> {
        let (mut new, mut taken, len) =
            (Self { seed: self.seed, ..Self::EMPTY }, 0_u64, keys.len());
        for (key, position) in keys.take(Self::CAPACITY).zip(0..) {
            let (hash, tag) = hash_and_tag(coverage, key);
            new.codes[self.slot_of(hash)] = position ^ tag;
            taken |= 1 << self.slot_of(hash);
        }
        (taken.count_ones() as usize == len).then_some(new)
    }

    /// The position of the first hash whose slot an earlier one has.
    #[inline]
    fn first_clash(&self, hashes: &[u64]) -> Option<usize> {
        let mut taken = 0_u64;
        hashes.iter().position(|&hash| {
            let slot = 1 << self.slot_of(hash);
            let is_taken = taken & slot != 0;
            taken |= slot;
            is_taken
        })
    }

    /// The only position `key` can have. It may be past the end.
    #[inline(always)]
    pub(super) fn candidate<Q: Hash + ?Sized>(&self, coverage: Coverage, key: &Q) -> usize {
        let (hash, tag) = hash_and_tag(coverage, key);
        (self.codes[self.slot_of(hash)] ^ tag).into()
    }

    /// The seed comes in only here, so that a trial of one need not read the keys again.
    #[inline(always)]
    fn slot_of(&self, hash: u64) -> usize {
        (hash.wrapping_mul(self.seed) >> (u64::BITS - SLOTS.ilog2())) as usize
    }
}

/// The tag gives most absent keys a position past the end, so that they need no comparison. An integer gets no tag, since
/// comparing it is quicker.
#[inline(always)]
fn hash_and_tag<Q: Hash + ?Sized>(coverage: Coverage, key: &Q) -> (u64, u8) {
    if let Some(number) = number_of(key) {
        return (number, 0);
    }
    let hash = hash_of(const { Mixer::numbered(0) }, coverage, key);
    (hash, hash as u8)
}

/// Every seed is odd, so that multiplying by it loses no bits. The first is Fibonacci hashing, which spreads
/// consecutive keys.
#[inline]
fn seed_for(trial: u32) -> u64 {
    const GOLDEN: u64 = 0x9e37_79b9_7f4a_7c15;
    GOLDEN.wrapping_add(u64::from(trial).wrapping_mul(0x6a09_e667_f3bc_c908))
}
