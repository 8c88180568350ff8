//! The ghost table: a fixed-size, lossy memory of evicted keys.
//!
//! A new ghost overwrites whichever shares its cell. So ghosts die off at random instead of by age,
//! and some outlast a loop many times the cache's size.

use super::resident::STAMP_MASK;
use crate::table::prefetch;

const CELLS_PER_ENTRY: usize = 4;

#[derive(Clone, Copy)]
pub(super) struct Ghost {
    /// The stamp that its entry had. The entry was not hit after that.
    pub(super) stamp: u16,
    pub(super) was_in_main: bool,
    /// Whether its key had come back from an earlier eviction too.
    pub(super) had_returned: bool,
}

/// A cell is 0, or has a set bit, sixteen bits of the hash, the two flags and the stamp.
#[derive(Default)]
pub(super) struct Ghosts(Box<[u32]>);

impl Ghosts {
    pub(super) fn for_entries(entries: usize) -> Self {
        Self(vec![0; entries * CELLS_PER_ENTRY].into())
    }

    #[inline]
    pub(super) fn is_too_small_for(&self, entries: usize) -> bool {
        self.0.len() < entries * CELLS_PER_ENTRY * 2 / 3
    }

    #[inline]
    pub(super) fn is_too_large_for(&self, entries: usize) -> bool {
        self.0.len() > (entries + 8) * CELLS_PER_ENTRY * 4
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn remember(&mut self, hash: u32, ghost: Ghost) {
        let flags = u32::from(ghost.was_in_main) << 1 | u32::from(ghost.had_returned);
        if let Some(cell) = self.0.get_mut(self.index(hash)) {
            *cell = tag(hash) << 15 | flags << 13 | u32::from(ghost.stamp);
        }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn peek(&self, hash: u32) -> Option<Ghost> {
        let cell = *self.0.get(self.index(hash)).filter(|&cell| cell >> 15 == tag(hash))?;
        let (was_in_main, had_returned) = (cell >> 14 & 1 == 1, cell >> 13 & 1 == 1);
        Some(Ghost { stamp: cell as u16 & STAMP_MASK, was_in_main, had_returned })
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn take(&mut self, hash: u32) -> Option<Ghost> {
        let ghost = self.peek(hash)?;
        self.0[self.index(hash)] = 0;
        Some(ghost)
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn prefetch(&self, hash: u32) {
        prefetch(self.0.as_ptr().wrapping_add(self.index(hash)));
    }

    /// Mixes the hash again, since consecutive keys would otherwise collide in a fixed pattern.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn index(&self, hash: u32) -> usize {
        let mixed = u64::from(hash ^ hash >> 15).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        ((u128::from(mixed) * self.0.len() as u128) >> 64) as usize
    }
}

#[cfg_attr(not(debug_assertions), inline(always))]
fn tag(hash: u32) -> u32 {
    hash & 0xffff | 1 << 16
}
