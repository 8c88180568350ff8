//! `Doorkeeper`: a lossy memory of recent requests, as in TinyLFU. It keeps those that come only once from churning a
//! full table.

use std::hash::{BuildHasher, Hash};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use foldhash::quality::RandomState;

const WORDS: usize = 2_048;

/// A word with so many bits set forgets them. So a request is known for some thousands of others, and about one new
/// request in twenty seems known.
const MOST_BITS_PER_WORD: u32 = 6;

/// A race only loses a bit, so every access is relaxed.
pub(super) struct Doorkeeper {
    seed: RandomState,
    words: Box<[AtomicU64]>,
}

impl Doorkeeper {
    pub(super) fn new() -> Self {
        Self {
            seed: RandomState::default(),
            words: (0..WORDS).map(|_| AtomicU64::new(0)).collect(),
        }
    }

    /// Whether `request` has come lately. If not, it notes that it has now.
    pub(super) fn has_seen(&self, request: impl Hash) -> bool {
        let hash = self.seed.hash_one(request);
        let (word, bit) = (&self.words[hash as usize % WORDS], 1 << (hash >> 58));
        let bits = word.load(Relaxed);
        if bits & bit == 0 {
            word.store(
                if bits.count_ones() < MOST_BITS_PER_WORD { bits | bit } else { bit },
                Relaxed,
            );
        }
        bits & bit != 0
    }
}
