//! The one place where loom's primitives replace the real ones.

#[cfg(not(frostmap_loom))]
mod barrier;
#[cfg(not(frostmap_loom))]
mod cores;
pub(crate) mod deferred;
mod monitor;
mod panics;
#[cfg_attr(frostmap_loom, path = "../../loom-tests/src/primitives.rs")]
mod primitives;
mod ref_count;

#[cfg(not(frostmap_loom))]
pub(crate) use barrier::{has_heavy_fence, heavy_fence, light_fence, prepare_heavy_fence};
#[cfg(not(frostmap_loom))]
pub(crate) use cores::{count_cores, parallelism};
pub(crate) use monitor::Monitor;
pub(crate) use panics::catch_panic;
pub(crate) use primitives::*;
pub(crate) use ref_count::RefCount;

/// Gives a value cache lines of its own, in half the space that crossbeam's `CachePadded` takes on most targets.
#[repr(align(64))]
pub(crate) struct CacheLine<T>(pub(crate) T);

impl<T> std::ops::Deref for CacheLine<T> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        &self.0
    }
}
