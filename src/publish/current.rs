//! A slot's present version, and the three ways to read it: by its number, on loan, and by a reference.
//!
//! arc-swap owns the version. A loan goes round it, through a seat, and falls back on it whenever the
//! seat is taken or a writer is at work.
#![allow(unsafe_code)]

use std::mem::ManuallyDrop;
use std::ops::Deref;
use std::ptr::NonNull;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use super::seats::{self, Seat, Stamp};
use crate::sync::{ArcSwap, AtomicPtr, AtomicU64, CheckedArc, Guard, from_address, into_address};

/// In place of a stamp, while a writer changes the version.
const CHANGING: Stamp = 0;

/// Aligned so that the value does not share a cache line with the `Arc`'s counts.
#[repr(align(128))]
pub(super) struct Versioned<T> {
    pub(super) version: u64,
    pub(super) value: T,
}

pub(super) type Shared<T> = CheckedArc<Versioned<T>>;

pub(super) struct Current<T> {
    owner: ArcSwap<Versioned<T>>,
    /// The number of the version in `owner`, or of the one about to be.
    number: AtomicU64,
    /// The stamp of the version at `address`, which is the one in `owner`; or `CHANGING`.
    stamp: AtomicU64,
    address: AtomicPtr<Versioned<T>>,
}

impl<T> Current<T> {
    pub(super) fn new(value: T) -> Self {
        let first = Shared::new(Versioned { version: 0, value });
        Self {
            number: AtomicU64::new(0),
            stamp: AtomicU64::new(seats::new_stamp()),
            address: AtomicPtr::new(Shared::as_ptr(&first).cast_mut()),
            owner: ArcSwap::new(first),
        }
    }

    /// A reader that holds this version need look no further.
    #[inline]
    pub(super) fn announced(&self) -> u64 {
        // Relaxed: the number only says whether to look; the value is acquired in `share`.
        self.number.load(Relaxed)
    }

    pub(super) fn share(&self) -> Shared<T> {
        self.owner.load_full()
    }

    #[inline(always)]
    pub(super) fn lend(&self) -> Loan<'_, T> {
        // Acquire pairs with the last store in `replace`, for the address and the value.
        let stamp = self.stamp.load(Acquire);
        // Acquire pairs with `replace`: after a later address, the second look finds another stamp.
        let address = self.address.load(Acquire);
        if let Some(seat) = Some(stamp).filter(|&stamp| stamp != CHANGING).and_then(seats::claim) {
            // SAFETY: only the addresses of `Arc`s are stored.
            let version = unsafe { NonNull::new_unchecked(address) };
            let loan = Loan { version, surety: Surety::Seat(seat), _slot: self };
            // If it is still current after the claim, whoever replaces it will find the claim.
            if self.stamp.load(Relaxed) == stamp {
                return loan;
            }
        }
        let guard = self.guard();
        Loan {
            version: NonNull::from(&**guard),
            surety: Surety::Guard(ManuallyDrop::new(guard)),
            _slot: self,
        }
    }

    #[cold]
    #[inline(never)]
    fn guard(&self) -> Guard<Shared<T>> {
        seats::find_a_seat();
        self.owner.load()
    }

    /// # Safety
    /// `old` is the present version, and no other thread is in this function.
    pub(super) unsafe fn replace(&self, old: &Shared<T>, new: &Shared<T>) {
        let old_stamp = self.stamp.load(Relaxed);
        // These two go first, and the swap releases them. A thread that has seen the new value by any
        // route then finds its `Reader` stale and the old stamp gone, and cannot go back.
        self.number.store(new.version, Relaxed);
        self.stamp.store(CHANGING, Relaxed);
        self.owner.store(Shared::clone(new));
        self.address.store(Shared::as_ptr(new).cast_mut(), Release);
        self.stamp.store(seats::new_stamp(), Release);
        seats::pay_borrowers(old_stamp, |seat| pay(seat, old_stamp, old.clone()));
    }
}

fn pay<T>(seat: &Seat, stamp: Stamp, payment: Shared<T>) {
    let address = into_address(payment);
    if !seat.accept(stamp, address) {
        // SAFETY: the borrower had left, so nobody else has the address.
        drop(unsafe { from_address::<Versioned<T>>(address) });
    }
}

/// A version that is not dropped while this lives.
pub(super) struct Loan<'a, T> {
    version: NonNull<Versioned<T>>,
    surety: Surety<T>,
    /// A slot that is dropped pays no seat, so it must outlive the loan.
    _slot: &'a Current<T>,
}

enum Surety<T> {
    Seat(&'static Seat),
    Guard(ManuallyDrop<Guard<Shared<T>>>),
}

// SAFETY: it reads the value and may drop it, as an `Arc` does. Any thread may leave a seat.
unsafe impl<T: Send + Sync> Send for Loan<'_, T> {}
// SAFETY: as for `Send`.
unsafe impl<T: Send + Sync> Sync for Loan<'_, T> {}

impl<T> Loan<'_, T> {
    #[inline]
    fn versioned(&self) -> &Versioned<T> {
        // SAFETY: the guard keeps the version. Or else the slot does, until a writer has paid the seat.
        unsafe { self.version.as_ref() }
    }

    pub(super) fn version(&self) -> u64 {
        self.versioned().version
    }
}

impl<T> Deref for Loan<'_, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        &self.versioned().value
    }
}

impl<T> Drop for Loan<'_, T> {
    #[inline(always)]
    fn drop(&mut self) {
        match &mut self.surety {
            Surety::Seat(seat) => {
                let Some(payment) = seat.leave() else { return };
                // SAFETY: only this slot's writer pays for its stamp, with a reference that it gave up.
                drop_rarely(unsafe { from_address::<Versioned<T>>(payment) });
            }
            // SAFETY: the guard is not used again.
            Surety::Guard(guard) => drop_rarely(unsafe { ManuallyDrop::take(guard) }),
        }
    }
}

/// Out of line, so that a loan can stay in registers.
#[cold]
#[inline(never)]
fn drop_rarely<T>(_: T) {}
