//! Reads the ends and the middle of a string. Keys vary in length unpredictably, so this does it
//! with overlapping words instead of a branch on the length.
#![allow(unsafe_code)]

use std::hint::select_unpredictable;

/// A string of four or more bytes.
#[derive(Clone, Copy)]
pub(super) struct Sample<'a>(&'a [u8]);

impl<'a> Sample<'a> {
    /// Whether there is a sample of `bytes`, and its ends and middle hold every one of them.
    #[inline(always)]
    pub(super) fn covers(bytes: &[u8]) -> bool {
        (4..=32).contains(&bytes.len())
    }

    #[inline(always)]
    pub(super) fn of(bytes: &'a [u8]) -> Option<Self> {
        (bytes.len() >= 4).then_some(Self(bytes))
    }

    /// The first and the last eight bytes, or four twice over if there are fewer than eight.
    #[inline(always)]
    pub(super) fn ends(self) -> [u32; 4] {
        let last = self.0.len() - 4;
        let step = select_unpredictable(last >= 4, 4, 0);
        // SAFETY: `step <= last`, so each offset is at most `last`, four bytes before the end.
        let word = |at| unsafe { self.0.as_ptr().add(at).cast::<u32>().read_unaligned() };
        [word(0), word(step), word(last - step), word(last)]
    }

    /// The middle sixteen bytes, or zeros if there are fewer.
    #[inline(always)]
    pub(super) fn middle(self) -> u128 {
        static ZEROS: [u8; 16] = [0; 16];
        let (spare, is_short) = self.0.len().overflowing_sub(16);
        let centre = self.0.as_ptr().wrapping_add(spare / 2);
        let start = select_unpredictable(is_short, ZEROS.as_ptr(), centre);
        // SAFETY: `centre` is chosen only if `spare / 2 + 16` is at most the length.
        unsafe { start.cast::<u128>().read_unaligned() }
    }
}
