//! Tells writers when no reader can still see what they unlinked.
//!
//! A reader announces the current epoch in a slot. A writer stamps what it has unlinked with the current epoch, and
//! may free it once every slot is vacant or has a later one.
//!
//! The reader has a `SeqCst` fence between its announcement and its first look at a table. The writer has one between
//! its unlinking and its stamp, and whoever scans the slots has one before the scan. A scan counts only for stamps
//! before the epoch that it read, so its fence comes after the writer's. If the reader's fence is the last, the reader
//! sees the unlinking. Otherwise the scan sees the reader, whose epoch is no later than the stamp.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};

use super::slots::{Pin, Slots, VACANT};
use crate::sync::{AtomicU64, fence};

/// Epochs are multiples of this, so that the number in a slot can also say what kind of hold it is.
const STEP: u64 = 4;

/// Who keeps a pin, which decides how long a writer waits for it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Hold {
    /// A reader keeps it for one look-up.
    Brief,
    /// A writer keeps it until it has its lock.
    Writer,
    /// The user's code decides, so no writer waits for it.
    Long,
}

/// It is `pub` only so that the loom models can check it alone.
pub struct Epochs {
    current: AtomicU64,
    /// A scan has found that no reader can see anything with a stamp before this. Shards share their scans so.
    safe_before: AtomicU64,
    slots: Slots,
}

impl Default for Epochs {
    fn default() -> Self {
        Self { current: AtomicU64::new(STEP), safe_before: AtomicU64::new(0), slots: Slots::new() }
    }
}

impl Epochs {
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn pin(&self, hold: Hold) -> Pin<'_> {
        self.slots.claim(self.current.load(Relaxed) - hold as u64)
    }

    /// The stamp for all that the caller has unlinked so far.
    #[inline]
    pub fn stamp(&self) -> u64 {
        fence(SeqCst);
        self.current.load(Relaxed)
    }

    /// Whether there is no reader at all, so that what the caller has unlinked can be freed without a stamp.
    #[inline]
    pub(super) fn is_unpinned(&self) -> bool {
        fence(SeqCst);
        self.slots.oldest() == VACANT
    }

    /// Succeeds if no reader can see what has this stamp. Otherwise it gives the hold of the oldest one.
    #[inline]
    pub fn check(&self, stamp: u64) -> Result<(), Hold> {
        // Acquire pairs with the store in `scan`, and so with the pins that that scan saw go.
        if stamp < self.safe_before.load(Acquire) { Ok(()) } else { self.scan(stamp) }
    }

    fn scan(&self, stamp: u64) -> Result<(), Hold> {
        let mut current = self.current.load(Relaxed);
        if current <= stamp {
            current = self.current.fetch_add(STEP, Relaxed) + STEP;
        }
        fence(SeqCst);
        let oldest = self.slots.oldest().min(current);
        if oldest <= stamp {
            return Err(match oldest.wrapping_neg() % STEP {
                0 => Hold::Brief,
                1 => Hold::Writer,
                _ => Hold::Long,
            });
        }
        // A racing scan may overwrite this with an earlier epoch, which costs only another scan.
        self.safe_before.store(oldest, Release);
        Ok(())
    }

    /// The hashes of two keys that readers have lately missed. `turn` varies whose.
    pub(in crate::memo) fn last_misses(&self, turn: usize) -> [u32; 2] {
        self.slots.last_misses(turn)
    }

    /// The hits and the misses that pins have counted.
    pub(in crate::memo) fn counts(&self) -> (u64, u64) {
        self.slots.counts()
    }
}
