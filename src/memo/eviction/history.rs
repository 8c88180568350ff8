//! A fixed-size, lossy memory of evicted keys, which all writers share.
//!
//! A new ghost overwrites whichever shares its cell. So ghosts die off at random instead of by age,
//! and some outlast a loop many times the cache's size.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicPtr, AtomicU32, AtomicUsize};

use crate::prefetch::prefetch;

/// Per entry in the cache.
const GHOSTS: usize = 4;

#[derive(Clone, Copy)]
pub(super) struct Ghost {
    /// The stamp that its entry had: it was not hit after that.
    pub(super) stamp: u16,
    pub(super) was_in_main: bool,
    /// It had come back from an earlier eviction too.
    pub(super) had_returned: bool,
}

/// A cell has fourteen bits of the hash, the two flags and the stamp, or is 0. A race only loses a ghost.
#[derive(Default)]
pub(super) struct History(Box<[AtomicU32]>);

impl History {
    pub(super) fn for_entries(entries: usize) -> Self {
        Self((0..entries.saturating_mul(GHOSTS)).map(|_| AtomicU32::new(0)).collect())
    }

    #[inline]
    pub(super) fn suits(&self, entries: usize) -> bool {
        let wanted = entries.saturating_mul(GHOSTS);
        self.0.len() >= wanted / 2 && self.0.len() / 4 <= wanted
    }

    /// Whether it is worth freeing, now that the cache has so few entries.
    pub(super) fn dwarfs(&self, entries: usize) -> bool {
        self.0.len() / (8 * GHOSTS) > entries + 8
    }

    #[inline]
    pub(super) fn remember(&self, hash: u32, ghost: Ghost) {
        if let Some(cell) = self.cell(hash) {
            let flags = u32::from(ghost.was_in_main) << 1 | u32::from(ghost.had_returned);
            cell.store(print(hash) << 18 | flags << 16 | u32::from(ghost.stamp), Relaxed);
        }
    }

    #[inline]
    pub(super) fn peek(&self, hash: u32) -> Option<Ghost> {
        let cell = self.cell(hash)?.load(Relaxed);
        let (was_in_main, had_returned) = (cell >> 17 & 1 == 1, cell >> 16 & 1 == 1);
        (cell >> 18 == print(hash)).then_some(Ghost {
            stamp: cell as u16,
            was_in_main,
            had_returned,
        })
    }

    #[inline]
    pub(super) fn take(&self, hash: u32) -> Option<Ghost> {
        let ghost = self.peek(hash)?;
        self.cell(hash)?.store(0, Relaxed);
        Some(ghost)
    }

    #[inline]
    fn cell(&self, hash: u32) -> Option<&AtomicU32> {
        self.0.get(position(hash, self.0.len()))
    }
}

/// Where the present history lies, for those who hold no reference to it. It may be out of date.
#[derive(Default)]
pub(super) struct Whereabouts {
    start: AtomicPtr<AtomicU32>,
    len: AtomicUsize,
}

impl Whereabouts {
    pub(super) fn set(&self, history: &History) {
        self.start.store(history.0.as_ptr().cast_mut(), Relaxed);
        self.len.store(history.0.len(), Relaxed);
    }

    #[inline(always)]
    pub(super) fn prefetch(&self, hash: u32) {
        prefetch(self.start.load(Relaxed).wrapping_add(position(hash, self.len.load(Relaxed))));
    }
}

/// Mixes the hash again, since consecutive keys would otherwise collide in a fixed pattern.
#[inline(always)]
fn position(hash: u32, cells: usize) -> usize {
    let mixed = u64::from(hash ^ hash >> 15).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    ((u128::from(mixed) * cells as u128) >> 64) as usize
}

#[inline]
fn print(hash: u32) -> u32 {
    (hash >> 2 & 0x3fff).max(1)
}
