//! The index of a small dict: a seed, found by trial, that gives each key a slot of its own.
//!
//! The seeds are fixed. That is harmless: keys picked to defeat them only get another kind of index.

use std::hash::Hash;

use foldhash::fast::FixedState;

use super::hasher::{Coverage, Failure};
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
    const CAPACITY: usize = 16;

    pub(super) const EMPTY: Self = Self { seed: 0, codes: [0; SLOTS] };

    /// Makes an empty index fit the keys, unless they are too many or cannot be told apart. It works in
    /// place, since copying bytes just written would stall the processor.
    #[inline]
    pub(super) fn fit<K: Hash, V>(&mut self, entries: &[(K, V)]) -> Option<Coverage> {
        if entries.len() > Self::CAPACITY {
            return None;
        }
        let (mut hashes, mut tags) = ([0; Self::CAPACITY], [0; Self::CAPACITY]);
        let coverage = Coverage::cheapest(SEEDS_TO_TRY, |coverage, trial| {
            if trial == 0 {
                for ((hash, tag), (key, _)) in hashes.iter_mut().zip(&mut tags).zip(entries) {
                    (*hash, *tag) = hash_and_tag(coverage, key);
                }
            }
            self.seed = seed_for(trial);
            self.separates(&hashes[..entries.len()]).map(|()| coverage)
        })?;
        for position in 0..entries.len() {
            self.codes[self.slot_of(hashes[position])] = position as u8 ^ tags[position];
        }
        Some(coverage)
    }

    #[inline]
    fn separates(&self, hashes: &[u64]) -> Result<(), Failure> {
        let mut taken = 0_u64;
        for (position, &hash) in hashes.iter().enumerate() {
            let slot = self.slot_of(hash);
            if taken >> slot & 1 == 1 {
                let is_repeat = hashes[..position].contains(&hash);
                return Err(if is_repeat { Failure::SameHash } else { Failure::UnluckySeed });
            }
            taken |= 1 << slot;
        }
        Ok(())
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
    let hash = coverage.hash(&FixedState::default(), key);
    (hash, hash as u8)
}

/// Every seed is odd, so that multiplying by it loses no bits. The first is Fibonacci hashing, which spreads
/// consecutive keys.
#[inline]
fn seed_for(trial: u32) -> u64 {
    const GOLDEN: u64 = 0x9e37_79b9_7f4a_7c15;
    GOLDEN.wrapping_add(u64::from(trial).wrapping_mul(0x6a09_e667_f3bc_c908))
}
