//! A slot's present version, and the three ways to read it: by its number, through a guard, and by a counted reference.
//!
//! arc-swap owns the version. A guard goes round it, through a hazard slot, and falls back on it whenever the hazard slot
//! is taken or a writer is at work.
#![allow(unsafe_code)]

use std::fmt;
use std::mem::{ManuallyDrop, MaybeUninit};
use std::ops::Deref;
use std::ptr::NonNull;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use super::hazards::{self, HazardSlot, VersionId};
use crate::sync::{
    ArcSwap, ArcSwapGuard, AtomicPtr, AtomicU64, CheckedArc, from_address, into_address,
};

/// It stands in place of an id while a writer changes the version.
const CHANGING: VersionId = 0;

/// With the `Arc`'s counts or the allocator's alignment of 16 bytes, it makes up a cache line.
type Padding = MaybeUninit<[u8; 64 - 2 * size_of::<usize>()]>;

/// The padding keeps the value off the cache lines of the `Arc`'s counts and of the next allocation. Alignment would do
/// the same, but an aligned allocation costs more than the rest of a publish.
#[repr(C)]
pub(super) struct Versioned<T> {
    _before: Padding,
    pub(super) version: u64,
    pub(super) value: T,
    _after: Padding,
}

impl<T> Versioned<T> {
    pub(super) fn new(version: u64, value: T) -> Self {
        Self { _before: Padding::uninit(), version, value, _after: Padding::uninit() }
    }
}

pub(super) type Shared<T> = CheckedArc<Versioned<T>>;

pub(super) struct Current<T> {
    owner: ArcSwap<Versioned<T>>,
    /// The number of the version in `owner`, or of the one about to be.
    number: AtomicU64,
    /// The id of the version at `address`, which is the one in `owner`; or `CHANGING`.
    id: AtomicU64,
    address: AtomicPtr<Versioned<T>>,
}

impl<T> Current<T> {
    pub(super) fn new(value: T) -> Self {
        let first = Shared::new(Versioned::new(0, value));
        Self {
            number: AtomicU64::new(0),
            id: AtomicU64::new(hazards::new_id()),
            address: AtomicPtr::new(Shared::as_ptr(&first).cast_mut()),
            owner: ArcSwap::new(first),
        }
    }

    /// A reader that holds this version need look no further.
    #[inline]
    pub(super) fn announced(&self) -> u64 {
        // Relaxed is enough, since the number only says whether to look. `share` acquires the value.
        self.number.load(Relaxed)
    }

    pub(super) fn share(&self) -> Shared<T> {
        self.owner.load_full()
    }

    #[inline(always)]
    pub(super) fn load(&self) -> Guard<T> {
        // Acquire pairs with the last store in `replace`, for the address and the value.
        let id = self.id.load(Acquire);
        // Acquire pairs with `replace`: after a later address, the second look finds another id.
        let address = self.address.load(Acquire);
        if let Some(hazard) = Some(id).filter(|&id| id != CHANGING).and_then(hazards::claim) {
            // SAFETY: only the addresses of `Arc`s are ever stored there, and those are not null.
            let version = unsafe { NonNull::new_unchecked(address) };
            let guard = Guard { version, keeper: Keeper::Hazard(hazard) };
            // If it is still current after the claim, whoever replaces it will find the claim.
            if self.id.load(Relaxed) == id {
                return guard;
            }
        }
        let guard = self.load_through_arc_swap();
        Guard {
            version: NonNull::from(&**guard),
            keeper: Keeper::ArcSwap(ManuallyDrop::new(guard)),
        }
    }

    #[cold]
    #[inline(never)]
    fn load_through_arc_swap(&self) -> ArcSwapGuard<Shared<T>> {
        hazards::assign_slot();
        self.owner.load()
    }

    /// # Safety
    /// `old` is the present version, and no other thread is in this function.
    pub(super) unsafe fn replace(&self, old: &Shared<T>, new: &Shared<T>) {
        let old_id = self.id.load(Relaxed);
        // These two go first, and the swap releases them. A thread that has seen the new value by any
        // route then finds its `Reader` stale and the old id gone, and cannot go back.
        self.number.store(new.version, Relaxed);
        self.id.store(CHANGING, Relaxed);
        self.owner.store(Shared::clone(new));
        self.address.store(Shared::as_ptr(new).cast_mut(), Release);
        self.id.store(hazards::new_id(), Release);
        hazards::pay_debts(old_id, |hazard| pay(hazard, old_id, old.clone()));
    }
}

fn pay<T>(hazard: &HazardSlot, id: VersionId, payment: Shared<T>) {
    let address = into_address(payment);
    if !hazard.accept(id, address) {
        // SAFETY: the address came from `into_address` just now. No guard accepted it, so this is its only use.
        drop(unsafe { from_address::<Versioned<T>>(address) });
    }
}

impl<T> Drop for Current<T> {
    /// A guard may outlive its slot, so the debts on the last version are paid as those on a replaced one are.
    fn drop(&mut self) {
        let id = self.id.load(Relaxed);
        hazards::pay_debts(id, |hazard| pay(hazard, id, self.share()));
    }
}

/// The version that [`Published::load`](crate::Published::load) found, which is not dropped while this lives.
///
/// It borrows nothing, so a function can return it. To keep a version for long, take a
/// [`Snapshot`](crate::Snapshot): while a thread holds a guard, its further ones are slower.
///
/// ```
/// fn name() -> frostmap::Guard<&'static str> {
///     frostmap::Published::new("api").load()
/// }
/// assert_eq!(*name(), "api");
/// ```
///
/// Like an `Arc`, it crosses threads only if the value is both `Send` and `Sync`:
///
/// ```compile_fail,E0277
/// let guard = frostmap::Published::new(std::cell::Cell::new(1)).load();
/// std::thread::spawn(move || drop(guard));
/// ```
pub struct Guard<T> {
    version: NonNull<Versioned<T>>,
    keeper: Keeper<T>,
}

/// What keeps a guard's version alive.
enum Keeper<T> {
    Hazard(&'static HazardSlot),
    ArcSwap(ManuallyDrop<ArcSwapGuard<Shared<T>>>),
}

// SAFETY: the thread that has a guard reads the value and may drop it, as with an `Arc`, which has the same bounds. A
// hazard slot is released by an atomic swap, which any thread may do.
unsafe impl<T: Send + Sync> Send for Guard<T> {}
// SAFETY: a shared guard gives only `&T`, and `T` is `Sync`.
unsafe impl<T: Send + Sync> Sync for Guard<T> {}

impl<T> Guard<T> {
    #[inline]
    fn versioned(&self) -> &Versioned<T> {
        // SAFETY: either arc-swap's guard keeps the version alive, or the `Current` does. That gives the hazard slot a
        // counted reference before it lets go of the version.
        unsafe { self.version.as_ref() }
    }

    pub(super) fn version_number(&self) -> u64 {
        self.versioned().version
    }
}

impl<T> Deref for Guard<T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        &self.versioned().value
    }
}

impl<T: fmt::Debug> fmt::Debug for Guard<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        T::fmt(self, f)
    }
}

impl<T> Drop for Guard<T> {
    #[inline(always)]
    fn drop(&mut self) {
        match &mut self.keeper {
            Keeper::Hazard(hazard) => {
                let Some(payment) = hazard.release() else { return };
                // SAFETY: ids are unique, so only this guard's `Current<T>` can have paid, with an address from
                // `into_address`. Releasing the hazard slot took that address out, so it is used once.
                drop_rarely(unsafe { from_address::<Versioned<T>>(payment) });
            }
            // SAFETY: this is the destructor, so the field is never read again.
            Keeper::ArcSwap(guard) => drop_rarely(unsafe { ManuallyDrop::take(guard) }),
        }
    }
}

/// This is out of line, so that a guard can stay in registers.
#[cold]
#[inline(never)]
fn drop_rarely<T>(_: T) {}
