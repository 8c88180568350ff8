//! Seats in which threads name the version that they have borrowed, shared by all slots.
//!
//! A seat is a cache line that one thread keeps to. A writer that replaces a version pays each seat that
//! names it with a reference, which the borrower drops on leaving. So nobody waits, and the last holder
//! drops the value.
//!
//! Claiming a seat is a read-modify-write, and so is the writer's look at it. So either the writer finds
//! the claim, or the claim acquires the replacing. Seats are given out and counted in the same way.

use std::cell::Cell;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

use crate::sync::{AtomicU64, AtomicUsize, global, local, thread_token};

const COUNT: usize = if cfg!(frostmap_loom) { 2 } else { 512 };
const VACANT: u64 = 0;

/// Names one version of one slot, for good. It is odd, and so differs from `VACANT` and from any payment.
pub(super) type Stamp = u64;

#[repr(align(128))]
pub(super) struct Seat {
    /// `VACANT`, a stamp, or the address of the version that was paid for.
    state: AtomicU64,
    /// The thread that it was last given to. It is only a hint.
    owner: AtomicUsize,
}

global! {
    static SEATS: [Seat; COUNT] = [Seat { state: AtomicU64::new(VACANT), owner: AtomicUsize::new(0) }; COUNT];
}

global! {
    static GIVEN_OUT: AtomicU64 = AtomicU64::new(0);
}

local! {
    static MINE: Cell<usize> = Cell::new(COUNT);
}

pub(super) fn new_stamp() -> Stamp {
    static NEXT: std::sync::atomic::AtomicU64 = std::sync::atomic::AtomicU64::new(1);
    NEXT.fetch_add(2, Relaxed)
}

/// Names `stamp` in this thread's seat, if it has one that is vacant.
#[inline]
pub(super) fn claim(stamp: Stamp) -> Option<&'static Seat> {
    let seat = SEATS.get(MINE.with(Cell::get))?;
    // Acquire pairs with the look in `pay_borrowers`.
    seat.state.compare_exchange(VACANT, stamp, Acquire, Relaxed).ok()?;
    Some(seat)
}

/// After a claim has failed: takes the next seat, if this thread has none or its own went to another.
pub(super) fn find_a_seat() {
    if SEATS.get(MINE.with(Cell::get)).is_none_or(|seat| seat.owner.load(Relaxed) != thread_token())
    {
        // Acquire pairs with the count in `pay_borrowers`.
        let number = (GIVEN_OUT.fetch_add(1, Acquire) % COUNT as u64) as usize;
        SEATS[number].owner.store(thread_token(), Relaxed);
        MINE.with(|mine| mine.set(number));
    }
}

/// For a version that can no longer be borrowed anew: calls `pay` with each seat that names it.
pub(super) fn pay_borrowers(stamp: Stamp, mut pay: impl FnMut(&Seat)) {
    // Release pairs with `find_a_seat`.
    let in_use = GIVEN_OUT.fetch_add(0, Release).min(COUNT as u64) as usize;
    // Acquire pairs with `leave`: a borrower's reads precede the drop. Release pairs with `claim`.
    SEATS[..in_use]
        .iter()
        .filter(|seat| seat.state.fetch_add(0, AcqRel) == stamp)
        .for_each(&mut pay);
}

impl Seat {
    /// Hands the borrower of `stamp` the reference at `address`, which is even, unless it has left.
    pub(super) fn accept(&self, stamp: Stamp, address: usize) -> bool {
        // Both pair with `leave`: the count is raised before it is lowered, and reads precede the drop.
        self.state.compare_exchange(stamp, address as u64, Release, Acquire).is_ok()
    }

    /// For the claimant, once. Returns the address of the reference that it was paid with, if any.
    #[inline]
    pub(super) fn leave(&self) -> Option<usize> {
        let state = self.state.swap(VACANT, AcqRel);
        (state & 1 == 0).then_some(state as usize)
    }
}
