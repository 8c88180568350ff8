//! Hazard slots, in which a thread names the version that its guard reads. Every `Published` shares them.
//!
//! A hazard slot is a cache line that one thread keeps using. A guard holds no reference count, which is a debt, as in
//! arc-swap. A writer that replaces a version pays each such debt: it hands a counted reference to each hazard slot that
//! names the version, and the guard drops it. So nobody waits, and the last holder drops the value.
//!
//! Claiming a hazard slot is a read-modify-write, and so is the writer's look at it. So either the writer finds the
//! claim, or the claim acquires the writer's change. Hazard slots are given out and counted in the same way.

use std::cell::Cell;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

use crate::sync::{AtomicU64, AtomicUsize, global, local, thread_token};

const COUNT: usize = if cfg!(frostmap_loom) { 2 } else { 512 };
const VACANT: u64 = 0;

/// Names one version of one `Published`, and is never used again. It is odd, so it differs from `VACANT` and from any
/// version's address.
pub(super) type VersionId = u64;

#[repr(align(128))]
pub(super) struct HazardSlot {
    /// It holds `VACANT`, the id of the version that a guard reads, or that version's address once the debt is paid.
    state: AtomicU64,
    /// The thread that this slot was last given to. It is only a hint.
    owner: AtomicUsize,
}

global! {
    static SLOTS: [HazardSlot; COUNT] =
        [HazardSlot { state: AtomicU64::new(VACANT), owner: AtomicUsize::new(0) }; COUNT];
}

global! {
    static GIVEN_OUT: AtomicU64 = AtomicU64::new(0);
}

local! {
    static MINE: Cell<usize> = Cell::new(COUNT);
}

pub(super) fn new_id() -> VersionId {
    static NEXT: std::sync::atomic::AtomicU64 = std::sync::atomic::AtomicU64::new(1);
    NEXT.fetch_add(2, Relaxed)
}

/// Writes `id` to this thread's hazard slot, if it has one that is vacant.
#[inline]
pub(super) fn claim(id: VersionId) -> Option<&'static HazardSlot> {
    let hazard = SLOTS.get(MINE.with(Cell::get))?;
    // Acquire pairs with the look at each slot in `pay_debts`.
    hazard.state.compare_exchange(VACANT, id, Acquire, Relaxed).ok()?;
    Some(hazard)
}

/// Gives this thread the next hazard slot, if it has none or its own has gone to another thread.
pub(super) fn assign_slot() {
    if SLOTS.get(MINE.with(Cell::get)).is_none_or(|slot| slot.owner.load(Relaxed) != thread_token())
    {
        // Acquire pairs with the count in `pay_debts`.
        let number = (GIVEN_OUT.fetch_add(1, Acquire) % COUNT as u64) as usize;
        SLOTS[number].owner.store(thread_token(), Relaxed);
        MINE.with(|mine| mine.set(number));
    }
}

/// Calls `pay` with each hazard slot that names a version, for which no new guard can be made any more.
pub(super) fn pay_debts(id: VersionId, mut pay: impl FnMut(&HazardSlot)) {
    // Release pairs with `assign_slot`.
    let in_use = GIVEN_OUT.fetch_add(0, Release).min(COUNT as u64) as usize;
    // Acquire pairs with `release`, so that a guard's reads precede the drop. Release pairs with `claim`.
    SLOTS[..in_use].iter().filter(|slot| slot.state.fetch_add(0, AcqRel) == id).for_each(&mut pay);
}

impl HazardSlot {
    /// Hands the guard of version `id` the reference at `address`, which is even. It fails if that guard has gone.
    pub(super) fn accept(&self, id: VersionId, address: usize) -> bool {
        // Both orderings pair with `release`: the count is raised before it is lowered, and reads precede the drop.
        self.state.compare_exchange(id, address as u64, Release, Acquire).is_ok()
    }

    /// Ends the claim, which its guard does once. Returns the address of the reference that paid its debt, if any did.
    #[inline]
    pub(super) fn release(&self) -> Option<usize> {
        let state = self.state.swap(VACANT, AcqRel);
        (state & 1 == 0).then_some(state as usize)
    }
}
