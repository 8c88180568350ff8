//! `RefCount`: the count of an `Arc`, for allocations that have a layout of their own.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use super::primitives::AtomicUsize;

pub(crate) struct RefCount(AtomicUsize);

impl RefCount {
    #[inline]
    pub(crate) fn one() -> Self {
        Self(AtomicUsize::new(1))
    }

    #[inline]
    pub(crate) fn increment(&self) {
        self.add(1);
    }

    /// Raises the count. `Relaxed` is enough, since the caller already holds a reference, which keeps the memory alive.
    #[inline]
    pub(crate) fn add(&self, references: u8) {
        if self.0.fetch_add(references.into(), Relaxed) > isize::MAX as usize {
            // Only leaked references get here, and wrapping round would free memory in use.
            std::process::abort();
        }
    }

    /// Takes back references that were counted but never given out. `Relaxed` is enough, since nothing was read through
    /// them. The caller must hold a reference of its own, so the count stays above 0.
    #[cfg(any(feature = "serde", frostmap_loom))]
    pub(crate) fn remove_unused(&self, references: usize) {
        self.0.fetch_sub(references, Relaxed);
    }

    /// Whether the caller's reference is the only one. No other can then come about.
    #[cfg(any(feature = "serde", frostmap_loom))]
    #[inline]
    pub(crate) fn is_one(&self) -> bool {
        // Acquire pairs with `decrement`: the reads of each earlier holder come before the destruction.
        self.0.load(Acquire) == 1
    }

    /// Lowers the count, and says whether it reached 0.
    #[inline]
    pub(crate) fn decrement(&self) -> bool {
        // Release pairs with the load below: each holder's reads come before the destruction. A fence would do as well
        // as that load, but ThreadSanitizer cannot see one.
        let was_last = self.0.fetch_sub(1, Release) == 1;
        if was_last {
            self.0.load(Acquire);
        }
        was_last
    }
}
