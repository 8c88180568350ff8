//! Tells writers when no reader can still see what they unlinked.
//!
//! A reader announces the current epoch in a slot. A writer stamps what it has unlinked with the current epoch, and
//! may free it once every slot is vacant or has a later one.
//!
//! The reader has a store-load fence between its announcement and its first look at a table. The writer has one between
//! its unlinking and its stamp, and whoever scans the slots has one before the scan. A scan counts only for stamps
//! before the epoch that it read, so its fence comes after the writer's. If the reader's fence is the last, the reader
//! sees the unlinking. Otherwise the scan sees the reader, whose epoch is no later than the stamp.
//!
//! A reader that stalls would hold back everything. So a look-up also announces the table and the node that it reads, as
//! hazard pointers, and a writer can eject it, as in PEBR (Kang and Jung). An ejected reader holds back only those two.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use smallvec::SmallVec;

use crossbeam_utils::Backoff;

use super::slots::{Occupied, Pin, Slots};
use crate::sync::{AtomicU64, heavy_fence, store_load_fence};

/// Epochs are multiples of this, so that the number in a slot can also say what kind of pin it is.
const STEP: u64 = 2;

/// How often a writer looks again for a reader that may be running, before it ejects it. The pauses double.
pub(super) const SPINS: usize = if cfg!(frostmap_loom) { 0 } else { 6 };

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum PinKind {
    /// It reads one entry at a time, and announces each. It can be ejected.
    Lookup,
    /// It may read any number of entries, so it holds back all garbage.
    Whole,
}

/// The addresses that ejected readers may still be reading.
#[derive(Default)]
pub struct Hazards {
    /// A Bloom filter of the addresses.
    filter: [u64; 8],
    addresses: SmallVec<[usize; 4]>,
}

impl Hazards {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.addresses.is_empty()
    }

    #[inline]
    pub fn contains(&self, address: usize) -> bool {
        let (word, bit) = Self::bit_of(address);
        self.filter[word] & bit != 0 && self.addresses.contains(&address)
    }

    fn add(&mut self, address: usize) {
        let (word, bit) = Self::bit_of(address);
        self.filter[word] |= bit;
        self.addresses.push(address);
    }

    #[inline]
    fn bit_of(address: usize) -> (usize, u64) {
        (address >> 10 & 7, 1 << (address >> 4 & 63))
    }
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

fn kind_of(reader: &Occupied<'_>) -> PinKind {
    if reader.epoch % STEP == 0 { PinKind::Lookup } else { PinKind::Whole }
}

impl Epochs {
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn pin(&self, kind: PinKind) -> Pin<'_> {
        self.slots.claim(self.current.load(Relaxed) - kind as u64)
    }

    /// The stamp for all that the caller has unlinked so far.
    #[inline]
    pub fn stamp(&self) -> u64 {
        store_load_fence();
        self.current.load(Relaxed)
    }

    /// Whether there is no reader at all, so that what the caller has unlinked can be freed without a stamp.
    pub(super) fn is_unpinned(&self) -> bool {
        store_load_fence();
        let mut is_unpinned = true;
        self.slots.for_each_occupied(|_| is_unpinned = false);
        is_unpinned
    }

    /// Succeeds if no reader can see what has this stamp, apart from what the `hazards` then name. Otherwise it gives
    /// the kind of a pin that is in the way, which is `Whole` if any is.
    pub fn check(&self, stamp: u64, hazards: &mut Hazards) -> Result<(), PinKind> {
        // Acquire pairs with the store below, and so with the pins that that scan saw go.
        if stamp < self.safe_before.load(Acquire) {
            return Ok(());
        }
        let mut oldest = self.current.load(Relaxed);
        if oldest <= stamp {
            oldest = self.current.fetch_add(STEP, Relaxed) + STEP;
        }
        store_load_fence();
        let mut outcome = Ok(());
        self.slots.for_each_occupied(|reader| {
            oldest = oldest.min(reader.epoch);
            if reader.epoch <= stamp && outcome != Err(PinKind::Whole) {
                let kind = kind_of(&reader);
                match (kind == PinKind::Lookup).then(|| reader.hazards()).flatten() {
                    Some(addresses) => {
                        addresses.into_iter().for_each(|address| hazards.add(address))
                    }
                    None => outcome = Err(kind),
                }
            }
        });
        if oldest > stamp {
            // A racing scan may overwrite this with an earlier epoch, which costs only another scan.
            self.safe_before.store(oldest, Release);
        }
        outcome
    }

    /// Gets the look-ups that can see what has this stamp out of the way of the next `check`.
    pub(in crate::memo) fn clear_the_way(&self, stamp: u64) {
        _ = self.settle(stamp, SPINS);
    }

    /// Like `check`, but it gives running look-ups a moment to end, and then ejects those that are left. It never waits
    /// for a reader that has stalled. No lock may be held, since it may make a system call.
    pub fn settle(&self, stamp: u64, spins: usize) -> Result<Hazards, PinKind> {
        let backoff = Backoff::new();
        for attempt in 0..spins + 2 {
            let mut hazards = Hazards::default();
            match self.check(stamp, &mut hazards) {
                Err(PinKind::Lookup) if attempt < spins => backoff.spin(),
                Err(PinKind::Lookup) if attempt == spins => self.eject(stamp),
                outcome => return outcome.map(|()| hazards),
            }
        }
        unreachable!("the last attempt returns its outcome")
    }

    #[cold]
    fn eject(&self, stamp: u64) {
        let mut stalled = Vec::new();
        self.slots.for_each_occupied(|reader| {
            if reader.epoch <= stamp
                && kind_of(&reader) == PinKind::Lookup
                && reader.begin_ejection()
            {
                stalled.push(reader);
            }
        });
        if !stalled.is_empty() && heavy_fence() {
            stalled.iter().for_each(Occupied::finish_ejection);
        }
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

#[cfg(test)]
#[test]
fn a_finished_read_leaves_no_hazard_for_the_next_reader_of_its_slot() {
    crate::sync::prepare_heavy_fence();
    let epochs = Epochs::default();
    epochs.pin(PinKind::Lookup).protect(super::Hazard::Node, 64);
    let _next = epochs.pin(PinKind::Lookup);
    assert!(epochs.settle(epochs.stamp(), 0).is_ok_and(|hazards| !hazards.contains(64)));
}
