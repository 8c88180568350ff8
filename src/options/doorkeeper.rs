//! `Doorkeeper`: a lossy memory of recent requests, as in TinyLFU. It keeps those that come only once from churning a
//! full table.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use crate::table::prefetch;

const WORDS: usize = 512;

/// Each word has the tags of four requests, the latest lowest. So a request is known for about two thousand others, and
/// few new ones seem known. A race only loses a tag, so every access is relaxed.
pub(super) struct Doorkeeper(Box<[AtomicU64]>);

impl Doorkeeper {
    pub(super) fn new() -> Self {
        Self((0..WORDS).map(|_| AtomicU64::new(0)).collect())
    }

    #[inline]
    fn word(&self, hash: u32) -> &AtomicU64 {
        &self.0[hash as usize % WORDS]
    }

    #[inline]
    pub(super) fn prefetch(&self, hash: u32) {
        prefetch(self.word(hash));
    }

    /// Whether the request with this hash has come lately. If not, it notes that it has now.
    #[inline]
    pub(super) fn has_seen(&self, hash: u32) -> bool {
        let (word, tag) = (self.word(hash), (hash >> 16) as u16);
        let tags = word.load(Relaxed);
        let is_known = (0..4).any(|at| (tags >> (16 * at)) as u16 == tag);
        if !is_known {
            word.store(tags << 16 | u64::from(tag), Relaxed);
        }
        is_known
    }
}
