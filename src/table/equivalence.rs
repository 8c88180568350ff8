//! `Equivalence`: remembers that two frozen values are equal, so that they are compared only once.

use std::cell::Cell;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

/// The number of a class of values that are all equal to each other.
///
/// A value only ever takes the number of a value that it equals, so every number that it has had stays true of it.
/// That is why no access needs an ordering.
pub(crate) struct Equivalence(AtomicU64);

impl Equivalence {
    /// A class with one member, whose number no other class has had.
    #[inline]
    pub(crate) fn new() -> Self {
        /// A thread takes so many numbers at a time, so that threads seldom write to the shared count.
        const BATCH: u64 = 1 << 10;
        static TAKEN: AtomicU64 = AtomicU64::new(0);
        thread_local!(static NEXT: Cell<u64> = const { Cell::new(0) });
        let number = Some(NEXT.get())
            .filter(|next| next % BATCH != 0)
            .unwrap_or_else(|| TAKEN.fetch_add(BATCH, Relaxed));
        NEXT.set(number + 1);
        Self(AtomicU64::new(number))
    }

    /// A placeholder, for a value that is not compared until it has been given a class.
    #[cfg(feature = "serde")]
    pub(crate) fn unset() -> Self {
        Self(AtomicU64::new(0))
    }

    #[inline]
    pub(crate) fn class(&self) -> u64 {
        self.0.load(Relaxed)
    }

    /// Whether both values are equal. `compare` is asked only if that is not known yet.
    #[inline]
    pub(crate) fn is_equal(&self, other: &Self, compare: impl FnOnce() -> bool) -> bool {
        let (ours, theirs) = (self.class(), other.class());
        if ours == theirs {
            return true;
        }
        let is_equal = compare();
        if is_equal {
            // The lower number wins, so however many equal values meet, they settle on the lowest.
            let higher = if ours > theirs { self } else { other };
            higher.0.store(ours.min(theirs), Relaxed);
        }
        is_equal
    }
}
