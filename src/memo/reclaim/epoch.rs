//! Tells writers when no reader can still see what they unlinked. Each reader has a slot, which is a cache line in which it
//! announces its epoch and its hazards, and counts its hits and misses.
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
//!
//! The slots lie in a list of rows, each larger than the last, which grows only when readers collide. Readers start
//! at the preferred row. Once that is as large as it may be, further rows take the overflow, and count their pins so
//! that writers can pass over them when they are empty.
#![allow(unsafe_code)]

use std::cell::Cell;
use std::marker::PhantomData;
use std::ptr;
use std::sync::Arc;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crossbeam_utils::{Backoff, CachePadded};
use smallvec::SmallVec;

use super::aliased::Aliased;
use crate::sync::{
    AtomicPtr, AtomicU64, AtomicUsize, fence_after_read_modify_write, has_heavy_fence, heavy_fence,
    light_fence, local, parallelism, store_load_fence, thread_token,
};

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
    /// A scan has found that no reader can see anything with a stamp before this. It lets one shard's scan serve all.
    safe_before: AtomicU64,
    slots: ReaderSlots,
}

impl Default for Epochs {
    fn default() -> Self {
        Self {
            current: AtomicU64::new(STEP),
            safe_before: AtomicU64::new(0),
            slots: ReaderSlots::new(),
        }
    }
}

fn kind_of(reader: &Occupied<'_>) -> PinKind {
    if reader.epoch % STEP == 0 { PinKind::Lookup } else { PinKind::Whole }
}

impl Epochs {
    #[inline]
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

    /// Waits briefly for the look-ups that began before `stamp`, and ejects the rest, so that the next `check` can pass.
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

/// The epoch in a slot that no reader has. It is later than every other.
const VACANT: u64 = u64::MAX;

/// The slots of the first row, and how many times as many each further row has.
const FIRST_ROW: usize = if cfg!(frostmap_loom) { 1 } else { 4 };
const GROWTH: usize = if cfg!(frostmap_loom) { 2 } else { 4 };

/// A row of up to so many slots may be preferred on any machine, since descheduled readers keep their slots.
const ALWAYS_PREFERRED: usize = if cfg!(frostmap_loom) { 2 } else { 64 };

/// After so many collisions for each of its slots, a row is taken to have more threads than slots.
const COLLISIONS_PER_SLOT: usize = 8;

/// A slot is named by its offset in bytes, which spares each look-up a shift.
const SLOT_SIZE: usize = size_of::<CachePadded<ReaderSlot>>();
const _: () = assert!(SLOT_SIZE.is_power_of_two());

local! {
    static USUAL_SLOT: Cell<usize> = Cell::new(0);
}

pub(super) struct ReaderSlots {
    /// One of the rows of `first`.
    preferred: AtomicPtr<Row>,
    first: Aliased<Row>,
}

/// It is aligned so that readers load it from a cache line that is not written to.
#[repr(align(64))]
struct Row {
    /// Its length is a power of two.
    slots: Box<[CachePadded<ReaderSlot>]>,
    /// It is the offset of the last slot.
    mask: usize,
    /// This is null, or a `Box` that this row owns.
    next: AtomicPtr<Row>,
    collisions: AtomicUsize,
}

/// Only its holder writes to the counts, so they need no read-modify-write.
struct ReaderSlot {
    epoch: AtomicU64,
    hits: AtomicU64,
    misses: AtomicU64,
    /// The hash of a key that its holder last missed. It is only a hint for eviction.
    last_miss: AtomicU32,
    /// The number of pins in this slot's row, if that is an overflow row.
    overflow_pins: Option<Arc<AtomicUsize>>,
    /// The addresses of the table and of the node that a look-up is reading, by `Hazard`.
    hazards: [AtomicUsize; 2],
    /// `UNFENCED`, `FENCED`, or the token of a thread that is ejecting this slot's reader.
    mode: AtomicUsize,
}

/// The reader relies on its epoch, and has only a light fence after each hazard.
const UNFENCED: usize = 0;
/// The reader has seen, or is sure to see, that it must fence and validate each hazard. So writers can rely on those.
const FENCED: usize = usize::MAX;

#[derive(Clone, Copy)]
pub enum Hazard {
    Table,
    Node,
}

/// What one scan sees of a slot that has a reader.
pub(super) struct Occupied<'a> {
    pub(super) epoch: u64,
    slot: &'a ReaderSlot,
}

impl Occupied<'_> {
    /// The reader's hazards, if writers can rely on them.
    #[inline]
    pub(super) fn hazards(&self) -> Option<[usize; 2]> {
        // The first load pairs with the exchange in `finish_ejection`, and so comes after its heavy fence. The others pair
        // with the store in `announce`, so the reads of what an earlier hazard named precede its freeing.
        let is_fenced = self.slot.mode.load(Acquire) == FENCED;
        is_fenced.then(|| self.slot.hazards.each_ref().map(|hazard| hazard.load(Acquire)))
    }

    /// Tells the reader to fence its hazards, unless it does. It says whether `finish_ejection` is due.
    pub(super) fn begin_ejection(&self) -> bool {
        let token = |mode| (mode != FENCED).then(thread_token);
        self.slot.mode.fetch_update(Relaxed, Relaxed, token).is_ok()
    }

    /// The caller has run a heavy fence since it began. A reader that has come back meanwhile stays as it is.
    pub(super) fn finish_ejection(&self) {
        _ = self.slot.mode.compare_exchange(thread_token(), FENCED, Release, Relaxed);
    }
}

impl ReaderSlots {
    pub(super) fn new() -> Self {
        let first = Aliased::new(Row::new(FIRST_ROW));
        Self { preferred: AtomicPtr::new(first.as_ptr()), first }
    }

    /// Announces `epoch` in a slot.
    #[inline]
    pub(super) fn claim(&self, epoch: u64) -> Pin<'_> {
        let usual = self.preferred().slot(USUAL_SLOT.with(Cell::get));
        let slot = if usual.claim(epoch) { usual } else { self.claim_another(epoch) };
        // This pairs with the writers' fences in `epoch.rs`, whose opening comment has the argument.
        fence_after_read_modify_write();
        Pin { slot, one_thread: PhantomData }
    }

    /// This thread's usual slot is taken. Finds a free one and remembers it, so that the two threads stop colliding.
    #[cold]
    fn claim_another(&self, epoch: u64) -> &ReaderSlot {
        let (mut row, usual) = (self.preferred(), USUAL_SLOT.with(Cell::get));
        let len = row.slots.len();
        if len < 2 * parallelism()
            && row.collisions.fetch_add(1, Relaxed) > COLLISIONS_PER_SLOT * len
        {
            row = self.row_after(row);
        }
        loop {
            for offset in (1..=row.slots.len()).map(|step| usual.wrapping_add(step * SLOT_SIZE)) {
                let slot = row.slot(offset);
                // Looking first spares the holder of a taken slot its cache line.
                if slot.epoch.load(Relaxed) == VACANT && slot.claim(epoch) {
                    USUAL_SLOT.with(|usual| usual.set(offset));
                    slot.overflow_pins.iter().for_each(|pins| _ = pins.fetch_add(1, Relaxed));
                    return slot;
                }
            }
            row = self.row_after(row);
        }
    }

    /// The next row, which is added if there is none, and is preferred from now on unless it is for overflow.
    fn row_after<'a>(&'a self, row: &'a Row) -> &'a Row {
        let next = row.next().unwrap_or_else(|| row.add_next());
        if next.slots[0].overflow_pins.is_none() {
            let [old, new] = [row, next].map(|row| ptr::from_ref(row).cast_mut());
            // Release pairs with the load in `preferred`.
            _ = self.preferred.compare_exchange(old, new, Release, Relaxed);
        }
        next
    }

    #[inline]
    fn preferred(&self) -> &Row {
        // SAFETY: it points to a row in the list that `first` owns, and no row is freed before `self` is dropped.
        // Acquire pairs with the exchange in `row_after`.
        unsafe { &*self.preferred.load(Acquire) }
    }

    fn rows(&self) -> impl Iterator<Item = &Row> {
        std::iter::successors(Some(&*self.first), |row| row.next())
    }

    /// Visits each slot that has a reader. It writes nothing.
    #[inline]
    pub(super) fn for_each_occupied<'a>(&'a self, mut visit: impl FnMut(Occupied<'a>)) {
        // Both loads acquire what a pin released when it was dropped, so its reads precede any freeing.
        for row in self.rows() {
            if row.slots[0].overflow_pins.as_ref().is_none_or(|pins| pins.load(Acquire) > 0) {
                for slot in &row.slots {
                    let epoch = slot.epoch.load(Acquire);
                    if epoch != VACANT {
                        visit(Occupied { epoch, slot });
                    }
                }
            }
        }
    }

    /// The last miss in this thread's slot, and in the slot whose `turn` it is.
    pub(super) fn last_misses(&self, turn: usize) -> [u32; 2] {
        let row = self.preferred();
        [USUAL_SLOT.with(Cell::get), turn.wrapping_mul(SLOT_SIZE)]
            .map(|offset| row.slot(offset).last_miss.load(Relaxed))
    }

    /// The hits and the misses that pins have counted.
    pub(super) fn counts(&self) -> (u64, u64) {
        self.rows().flat_map(|row| &row.slots).fold((0, 0), |(hits, misses), slot| {
            (hits + slot.hits.load(Relaxed), misses + slot.misses.load(Relaxed))
        })
    }
}

impl Row {
    fn new(len: usize) -> Self {
        let is_overflow = len > ALWAYS_PREFERRED && len > 2 * GROWTH * parallelism();
        let overflow_pins = is_overflow.then(|| Arc::new(AtomicUsize::new(0)));
        let slot = |_| {
            let [epoch, hits, misses] = [VACANT, 0, 0].map(AtomicU64::new);
            let (last_miss, overflow_pins) = (AtomicU32::new(0), overflow_pins.clone());
            let (hazards, mode) = ([0; 2].map(AtomicUsize::new), AtomicUsize::new(usual_mode()));
            CachePadded::new(ReaderSlot {
                epoch,
                hits,
                misses,
                last_miss,
                overflow_pins,
                hazards,
                mode,
            })
        };
        let (next, collisions) = (AtomicPtr::new(ptr::null_mut()), AtomicUsize::new(0));
        Self { slots: (0..len).map(slot).collect(), mask: (len - 1) * SLOT_SIZE, next, collisions }
    }

    #[inline]
    fn slot(&self, offset: usize) -> &ReaderSlot {
        // SAFETY: the mask leaves a multiple of the slots' size, up to the offset of the last.
        unsafe { &*self.slots.as_ptr().byte_add(offset & self.mask) }
    }

    #[inline]
    fn next(&self) -> Option<&Self> {
        // SAFETY: this row owns the next, which so lives as long as it does. Acquire pairs with `add_next`.
        unsafe { self.next.load(Acquire).as_ref() }
    }

    /// Adds a row, unless another thread is first.
    fn add_next(&self) -> &Self {
        let new = Box::into_raw(Box::new(Self::new(GROWTH * self.slots.len())));
        // Release pairs with the load in `next`, and with the failure of another thread's exchange.
        let next = match self.next.compare_exchange(ptr::null_mut(), new, Release, Acquire) {
            Ok(_) => new,
            Err(others) => {
                // SAFETY: the pointer is from the box above, and was never shared.
                drop(unsafe { Box::from_raw(new) });
                others
            }
        };
        // SAFETY: this row owns the next, which so lives as long as it does.
        unsafe { &*next }
    }
}

fn usual_mode() -> usize {
    if has_heavy_fence() { UNFENCED } else { FENCED }
}

impl Drop for Row {
    fn drop(&mut self) {
        let next = self.next.load(Relaxed);
        if !next.is_null() {
            // SAFETY: this row owns the next, and whoever borrowed that also borrowed this.
            drop(unsafe { Box::from_raw(next) });
        }
    }
}

impl ReaderSlot {
    #[inline]
    fn claim(&self, epoch: u64) -> bool {
        // Acquire pairs with the drop of the slot's last pin. A writer that sees only this pin go thus also comes after
        // that pin's reads.
        self.epoch.compare_exchange(VACANT, epoch, Acquire, Relaxed).is_ok()
    }

    #[cold]
    #[inline(never)]
    fn leave_overflow(&self) {
        self.overflow_pins.iter().for_each(|pins| _ = pins.fetch_sub(1, Release));
    }
}

/// While this lives, nothing that was linked at any time since it was made is freed. The exception is a pin of
/// `PinKind::Lookup` that has been ejected, which keeps only what its hazards name.
pub struct Pin<'a> {
    slot: &'a ReaderSlot,
    /// Two threads would lose counts, and a task that kept one over an `.await` would hold up frees.
    one_thread: PhantomData<*const ()>,
}

impl Pin<'_> {
    /// Announces an address that was loaded under this pin, and says whether it may be followed. If not, the pin may
    /// have been ejected, and the look-up must start again with `protect_fenced`.
    #[inline]
    pub fn protect(&self, hazard: Hazard, address: usize) -> bool {
        self.reader().announce(hazard, address);
        // Either the heavy fence of an ejection comes after this, and writers see the hazard, or the load sees the ejection.
        light_fence();
        self.slot.mode.load(Relaxed) == UNFENCED
    }

    #[inline]
    pub fn reader(&self) -> PinRef<'_> {
        PinRef { slot: self.slot }
    }
}

/// A borrow of a pin. It is passed by value, so that a rare call does not force the pin out of its register.
#[derive(Clone, Copy)]
pub struct PinRef<'a> {
    slot: &'a ReaderSlot,
}

impl PinRef<'_> {
    /// Announces an address as a classic hazard pointer. It may be followed if it is then found to be still linked.
    pub fn protect_fenced(&self, hazard: Hazard, address: usize) {
        self.announce(hazard, address);
        store_load_fence();
    }

    /// Ends any ejection, so that later look-ups are quick again. The next call must be `protect_fenced`, whose fence
    /// keeps this reader from finding anything that a writer has freed on the strength of the ejection.
    pub fn come_back(&self) {
        self.slot.mode.store(usual_mode(), Relaxed);
    }

    #[inline]
    fn announce(&self, hazard: Hazard, address: usize) {
        self.slot.hazards[hazard as usize].store(address, Release);
    }
}

impl Pin<'_> {
    #[inline]
    pub(in crate::memo) fn count(&self, is_hit: bool) {
        let count = if is_hit { &self.slot.hits } else { &self.slot.misses };
        count.store(count.load(Relaxed) + 1, Relaxed);
    }

    /// Like `count`, for a caller that will not load what it misses.
    #[inline]
    pub(in crate::memo) fn count_get(&self, hash: u32, is_hit: bool) {
        self.count(is_hit);
        if !is_hit {
            self.slot.last_miss.store(hash, Relaxed);
        }
    }
}

impl Drop for Pin<'_> {
    #[inline]
    fn drop(&mut self) {
        // The slot's next reader would otherwise seem to hold this one's node, until it has announced one of its own.
        self.reader().announce(Hazard::Node, 0);
        // Both releases pair with the loads in `for_each_occupied`, and the first also with the next `claim`.
        self.slot.epoch.store(VACANT, Release);
        if self.slot.overflow_pins.is_some() {
            self.slot.leave_overflow();
        }
    }
}
