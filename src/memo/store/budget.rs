//! The one budget of a cache.
//!
//! A writer takes weight from it before linking an entry, and gives weight back after unlinking one. What
//! it frees by evicting it may spend itself, so in a full cache of equal weights nobody writes here.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crate::sync::AtomicUsize;

pub(in crate::memo) struct Budget {
    capacity: AtomicUsize,
    /// The weight of the entries, and the credit that writers have in hand.
    weight: AtomicUsize,
    /// The number of entries. Without a weigher the weight stands for it.
    len: Option<AtomicUsize>,
}

impl Budget {
    pub(in crate::memo) fn new(capacity: usize, has_weigher: bool) -> Self {
        let [capacity, weight, len] = [capacity, 0, 0].map(AtomicUsize::new);
        Self { capacity, weight, len: has_weigher.then_some(len) }
    }

    #[inline]
    pub(in crate::memo) fn capacity(&self) -> usize {
        self.capacity.load(Relaxed)
    }

    #[inline]
    pub(in crate::memo) fn weight(&self) -> usize {
        self.weight.load(Acquire)
    }

    /// The count lags behind the writes in progress, so it could be above the weight for a moment.
    #[inline]
    pub(in crate::memo) fn len(&self) -> usize {
        self.len.as_ref().map_or(usize::MAX, |len| len.load(Acquire)).min(self.weight())
    }

    /// Returns the old capacity.
    pub(in crate::memo) fn set_capacity(&self, capacity: usize) -> usize {
        self.capacity.swap(capacity, Relaxed)
    }

    /// Takes all of `weight`, or none. The caller must hold a shard's lock, so that whoever lowers the capacity can
    /// wait for those that saw the old one.
    #[inline]
    pub(in crate::memo) fn take(&self, weight: usize) -> bool {
        let capacity = self.capacity();
        let if_it_fits =
            |taken: usize| taken.checked_add(weight).filter(|&total| total <= capacity);
        self.weight.fetch_update(Relaxed, Relaxed, if_it_fits).is_ok()
    }

    /// Records that a writer has added so many entries, and gives back the credit that it has left.
    #[inline]
    pub(in crate::memo) fn settle(&self, added: isize, unspent: usize) {
        // Release pairs with the loads in `len` and `weight`, so a thread that has seen the cache empty cannot then find
        // an old entry.
        if let Some(len) = self.len.as_ref().filter(|_| added != 0) {
            len.fetch_add(added as usize, Release);
        }
        if unspent != 0 {
            self.weight.fetch_sub(unspent, Release);
        }
    }
}
