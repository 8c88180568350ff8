//! `Equivalence`: remembers that two frozen values are equal, so that they are compared only once.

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
        static NEXT: AtomicU64 = AtomicU64::new(0);
        Self(AtomicU64::new(NEXT.fetch_add(1, Relaxed)))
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
            // Numbers only fall, so however many equal values meet, they settle on that of the oldest.
            let younger = if ours > theirs { self } else { other };
            younger.0.fetch_min(ours.min(theirs), Relaxed);
        }
        is_equal
    }
}
