//! A fixed-size, lossy memory of evicted keys.
//!
//! A new ghost overwrites whichever shares its cell. So ghosts die off at random instead of by age,
//! and some outlast a loop many times the cache's size.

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

#[derive(Clone, Copy, Default)]
struct Cell {
    /// Fourteen bits of the hash, then the two flags. 0 in an empty cell.
    mark: u16,
    stamp: u16,
}

#[derive(Default)]
pub(super) struct History(Box<[Cell]>);

impl History {
    /// Starts afresh if the cache's number of entries is far from the one that this was made for.
    #[inline]
    pub(super) fn fit(&mut self, entries: usize) {
        let wanted = entries.saturating_mul(GHOSTS);
        if self.0.len() < wanted / 2 || self.0.len() / 4 > wanted {
            self.0 = vec![Cell::default(); wanted].into();
        }
    }

    #[inline]
    pub(super) fn remember(&mut self, hash: u32, ghost: Ghost) {
        if let Some((cell, print)) = self.cell(hash) {
            let flags = u16::from(ghost.was_in_main) << 1 | u16::from(ghost.had_returned);
            *cell = Cell { mark: print << 2 | flags, stamp: ghost.stamp };
        }
    }

    #[inline]
    pub(super) fn take(&mut self, hash: u32) -> Option<Ghost> {
        let (cell, print) = self.cell(hash)?;
        let Cell { mark, stamp } = (cell.mark >> 2 == print).then(|| std::mem::take(cell))?;
        Some(Ghost { stamp, was_in_main: mark & 2 != 0, had_returned: mark & 1 != 0 })
    }

    #[inline]
    pub(super) fn prefetch(&mut self, hash: u32) {
        if let Some((cell, _)) = self.cell(hash) {
            crate::prefetch::prefetch(cell);
        }
    }

    /// Mixes the hash again, since consecutive keys would otherwise collide in a fixed pattern.
    #[inline]
    fn cell(&mut self, hash: u32) -> Option<(&mut Cell, u16)> {
        let mixed = u64::from(hash ^ hash >> 15).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        let at = (u128::from(mixed) * self.0.len() as u128) >> 64;
        Some((self.0.get_mut(at as usize)?, (hash as u16 >> 2).max(1)))
    }
}
