//! The one place where loom's primitives replace the real ones.

mod monitor;
#[cfg_attr(frostmap_loom, path = "../../loom-tests/src/primitives.rs")]
mod primitives;
pub mod spin;

pub(crate) use monitor::Monitor;
pub(crate) use primitives::*;
// Loom checks the spin lock alone. In the other models its own mutex stands in, which needs no turns to wait.
#[cfg(frostmap_loom)]
pub(crate) use primitives::{Mutex as SpinLock, MutexGuard as SpinGuard};
#[cfg(not(frostmap_loom))]
pub(crate) use spin::{SpinGuard, SpinLock};

/// Values that each have a lock, on cache lines of their own.
pub(crate) type Locks<T> = Box<[crossbeam_utils::CachePadded<SpinLock<T>>]>;
