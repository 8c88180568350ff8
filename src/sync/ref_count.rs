//! `RefCount`: the count of an `Arc`, for allocations that have a layout of their own.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use super::primitives::{AtomicUsize, const_unless_loom};

pub(crate) struct RefCount(AtomicUsize);

impl RefCount {
    const_unless_loom! {
        pub(crate) fn one() -> Self {
            Self(AtomicUsize::new(1))
        }
    }

    /// Raises the count. `Relaxed` is enough, since the caller already holds a reference, which keeps the memory alive.
    #[inline]
    pub(crate) fn increment(&self) {
        if self.0.fetch_add(1, Relaxed) > isize::MAX as usize {
            // Only leaked references get here, and wrapping round would free memory in use.
            std::process::abort();
        }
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
