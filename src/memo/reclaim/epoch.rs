//! Tells writers when no reader can still see what they unlinked.
//!
//! A reader claims a seat, a cache line of its own, and leaves the epoch in it. A writer ends an
//! epoch after unlinking things, and may free them once no seat holds that epoch or an older one.
//!
//! The writer reads each seat with a read-modify-write, and a claim is one too, so one of the two
//! sees the other: either the writer finds the seat taken, or the reader acquires the unlinking.
//! The link to a further row of seats is read and set in the same way, and so is the flag by which
//! writers pass over a further row that nobody has sat in since they last found it empty.
#![allow(unsafe_code)]

use std::cell::Cell;
use std::marker::PhantomData;
use std::ptr;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

use crossbeam_utils::CachePadded;

use crate::sync::{AtomicBool, AtomicPtr, AtomicU64, Mutex, fence, local, parallelism};

/// Later than every epoch.
pub(super) const VACANT: u64 = u64::MAX;

local! {
    static FAVOURITE_SEAT: Cell<usize> = Cell::new(0);
}

pub(in crate::memo) struct Epochs {
    current: AtomicU64,
    first_row: Row,
    /// Held by the writer that is looking through the further rows, and has cleared their flags.
    inspecting: Mutex<()>,
}

struct Row {
    /// Its length is a power of two.
    seats: Box<[CachePadded<Seat>]>,
    /// Null, or a `Box` that this row owns, added when every seat was taken at once.
    next: AtomicPtr<Row>,
    is_used: AtomicBool,
}

/// Only its holder writes to the counts, so they need no read-modify-write.
struct Seat {
    epoch: AtomicU64,
    hits: AtomicU64,
    misses: AtomicU64,
    /// The hash of a key that its holder last missed. It is only a hint for eviction.
    last_miss: AtomicU32,
}

impl Epochs {
    pub(in crate::memo) fn new() -> Self {
        Self {
            current: AtomicU64::new(0),
            first_row: Row::new(2 * parallelism()),
            inspecting: Mutex::new(()),
        }
    }

    #[inline]
    pub(in crate::memo) fn pin(&self) -> Pin<'_> {
        // Acquire pairs with `end_epoch`: a reader of a later epoch sees what was unlinked before.
        let epoch = self.current.load(Acquire);
        let favourite = self.first_row.seat(FAVOURITE_SEAT.with(Cell::get));
        favourite.claim(epoch).unwrap_or_else(|| self.pin_elsewhere(epoch))
    }

    /// Threads that want one seat meet here and part, and then each keeps to its own.
    #[cold]
    fn pin_elsewhere(&self, epoch: u64) -> Pin<'_> {
        let (mut row, favourite) = (&self.first_row, FAVOURITE_SEAT.with(Cell::get));
        loop {
            for number in (1..=row.seats.len()).map(|step| favourite.wrapping_add(step)) {
                let seat = row.seat(number);
                // Looking first spares the holder of a taken seat its cache line.
                if seat.epoch.load(Relaxed) != VACANT {
                    continue;
                }
                if let Some(pin) = seat.claim(epoch) {
                    FAVOURITE_SEAT.with(|favourite| favourite.set(number));
                    if !ptr::eq(row, &self.first_row) {
                        row.mark_used();
                    }
                    return pin;
                }
            }
            row = row.next().unwrap_or_else(|| row.add_next());
        }
    }

    /// Ends the epoch in which the caller unlinked things, and returns its number.
    pub(super) fn end_epoch(&self) -> u64 {
        // Release pairs with the load in `pin`.
        self.current.fetch_add(1, Release)
    }

    /// What was unlinked in an ended epoch before this one can be freed.
    pub(super) fn oldest_pinned(&self) -> u64 {
        let oldest = self.first_row.oldest_pinned();
        let Some(second) = self.first_row.next_for_writer() else { return oldest };
        let _alone = self.inspecting.lock();
        second.onwards(Row::next_for_writer).map(Row::oldest_if_used).fold(oldest, u64::min)
    }

    /// A cheap guess at whether a reader still holds this epoch or an older one. It writes nothing.
    pub(super) fn seems_held(&self, epoch: u64) -> bool {
        // After a load of an old value, loom lets a read-modify-write read that too, which no processor may.
        !cfg!(frostmap_loom)
            && self.first_row.seats.iter().any(|seat| seat.epoch.load(Relaxed) <= epoch)
    }

    /// The last miss in this thread's seat, and in the seat whose `turn` it is.
    pub(in crate::memo) fn last_misses(&self, turn: usize) -> [u32; 2] {
        [FAVOURITE_SEAT.with(Cell::get), turn]
            .map(|seat| self.first_row.seat(seat).last_miss.load(Relaxed))
    }

    /// The hits and the misses that pins have counted.
    pub(in crate::memo) fn counts(&self) -> (u64, u64) {
        self.first_row.onwards(Row::next).flat_map(|row| &row.seats).fold(
            (0, 0),
            |(hits, misses), seat| {
                (hits + seat.hits.load(Relaxed), misses + seat.misses.load(Relaxed))
            },
        )
    }
}

impl Row {
    fn new(seats: usize) -> Self {
        let seat = |_| {
            let [epoch, hits, misses] = [VACANT, 0, 0].map(AtomicU64::new);
            CachePadded::new(Seat { epoch, hits, misses, last_miss: AtomicU32::new(0) })
        };
        let seats = (0..seats.next_power_of_two()).map(seat).collect();
        Self { seats, next: AtomicPtr::new(ptr::null_mut()), is_used: AtomicBool::new(false) }
    }

    fn onwards(&self, next: fn(&Row) -> Option<&Row>) -> impl Iterator<Item = &Row> {
        std::iter::successors(Some(self), move |row| next(row))
    }

    #[inline]
    fn seat(&self, number: usize) -> &Seat {
        &self.seats[number & (self.seats.len() - 1)]
    }

    fn oldest_pinned(&self) -> u64 {
        // Acquire pairs with a pin's release: its reads precede the freeing. Release pairs with
        // `claim`, as the module's comment says.
        self.seats.iter().map(|seat| seat.epoch.fetch_add(0, AcqRel)).fold(VACANT, u64::min)
    }

    /// For a reader that has just claimed a seat, and so sees any clearing by a writer that missed it.
    fn mark_used(&self) {
        if !self.is_used.load(Relaxed) {
            self.is_used.swap(true, Relaxed);
        }
        // Pairs with the swap in `oldest_if_used`: a writer that passed over the row is acquired.
        fence(Acquire);
    }

    /// For one writer at a time.
    fn oldest_if_used(&self) -> u64 {
        // Release pairs with `mark_used`: a reader that comes after this sees the unlinking.
        let oldest = if self.is_used.swap(false, Release) { self.oldest_pinned() } else { VACANT };
        if oldest != VACANT {
            self.is_used.swap(true, Relaxed);
        }
        oldest
    }

    fn next(&self) -> Option<&Self> {
        // SAFETY: a row lives as long as the one before it. Acquire pairs with `link`.
        unsafe { self.next.load(Acquire).as_ref() }
    }

    fn next_for_writer(&self) -> Option<&Self> {
        self.link(ptr::null_mut()).err()
    }

    fn add_next(&self) -> &Self {
        let new = Box::into_raw(Box::new(Self::new(2 * self.seats.len())));
        match self.link(new) {
            // SAFETY: `self` now owns the row, and keeps it for as long as it lives.
            Ok(()) => unsafe { &*new },
            Err(rival) => {
                // SAFETY: the row was never shared.
                drop(unsafe { Box::from_raw(new) });
                rival
            }
        }
    }

    /// Sets `next` if it is null, and otherwise returns the row that is there.
    fn link(&self, new: *mut Self) -> Result<(), &Self> {
        // A reader that adds a row acquires what writers released here by the fence in `mark_used`.
        let outcome = self.next.compare_exchange(ptr::null_mut(), new, Release, Acquire);
        // SAFETY: the pointer is not null, and a row lives as long as the one before it.
        outcome.map(drop).map_err(|row| unsafe { &*row })
    }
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

impl Seat {
    #[inline]
    fn claim(&self, epoch: u64) -> Option<Pin<'_>> {
        // Acquire pairs with `oldest_pinned`, and with the release by the seat's last holder.
        self.epoch.compare_exchange(VACANT, epoch, Acquire, Relaxed).ok()?;
        Some(Pin { seat: self, one_thread: PhantomData })
    }
}

/// While this lives, nothing that was linked at any time since it was made is freed.
pub(in crate::memo) struct Pin<'a> {
    seat: &'a Seat,
    /// Two threads would lose counts, and a task that kept one over an `.await` would hold up frees.
    one_thread: PhantomData<*const ()>,
}

impl Pin<'_> {
    #[inline]
    pub(in crate::memo) fn count(&self, is_hit: bool) {
        let count = if is_hit { &self.seat.hits } else { &self.seat.misses };
        count.store(count.load(Relaxed) + 1, Relaxed);
    }

    #[inline]
    pub(in crate::memo) fn note_miss(&self, hash: u32) {
        self.seat.last_miss.store(hash, Relaxed);
    }
}

impl Drop for Pin<'_> {
    #[inline]
    fn drop(&mut self) {
        // Release pairs with `oldest_pinned` and with the next `claim`.
        self.seat.epoch.store(VACANT, Release);
    }
}
