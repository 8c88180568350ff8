//! The one budget of a cache.
//!
//! A writer takes weight from it before linking an entry, and gives weight back after unlinking one. What
//! it frees by evicting it may spend itself, so in a full cache of equal weights nobody writes here.

use std::sync::atomic::Ordering::Relaxed;

use crate::sync::AtomicUsize;

/// The capacity changes, and the counts are reset, only while no writer is at work. Each number stands
/// alone and publishes no other memory, so every access is relaxed.
pub(super) struct Budget {
    capacity: AtomicUsize,
    /// That of the entries, and what writers have in hand.
    weight: AtomicUsize,
    /// It lags behind the writes in progress, and so may be below zero or above the weight for a moment.
    len: AtomicUsize,
}

impl Budget {
    pub(super) fn new(capacity: usize) -> Self {
        let [capacity, weight, len] = [capacity, 0, 0].map(AtomicUsize::new);
        Self { capacity, weight, len }
    }

    #[inline]
    pub(super) fn capacity(&self) -> usize {
        self.capacity.load(Relaxed)
    }

    #[inline]
    pub(super) fn weight(&self) -> usize {
        self.weight.load(Relaxed)
    }

    #[inline]
    pub(super) fn len(&self) -> usize {
        ((self.len.load(Relaxed) as isize).max(0) as usize).min(self.weight())
    }

    pub(super) fn set_capacity(&self, capacity: usize) {
        self.capacity.store(capacity, Relaxed);
    }

    pub(super) fn reset(&self) {
        self.len.store(0, Relaxed);
        self.weight.store(0, Relaxed);
    }

    /// All of `weight`, or none.
    #[inline]
    pub(super) fn take(&self, weight: usize) -> bool {
        let capacity = self.capacity();
        let if_it_fits =
            |taken: usize| taken.checked_add(weight).filter(|&total| total <= capacity);
        self.weight.fetch_update(Relaxed, Relaxed, if_it_fits).is_ok()
    }

    /// Ends a write that added so many entries, and has so much weight left in hand.
    #[inline]
    pub(super) fn settle(&self, added: isize, unspent: usize) {
        if added != 0 {
            self.len.fetch_add(added as usize, Relaxed);
        }
        if unspent != 0 {
            self.weight.fetch_sub(unspent, Relaxed);
        }
    }
}
