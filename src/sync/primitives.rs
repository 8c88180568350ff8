//! The real primitives. `loom-tests/src/primitives.rs` has the same names for the model checker.

/// An `Arc` that is all that orders the reads of its contents before their drop, which loom must see.
pub(crate) use std::sync::Arc as CheckedArc;
pub(crate) use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicU64, AtomicUsize, fence};
pub(crate) use std::thread::yield_now;

pub(crate) use arc_swap::{ArcSwap, Guard};
pub(crate) use foldhash::fast::RandomState as Seed;
pub(crate) use parking_lot::{Condvar, Mutex, MutexGuard};

/// How many threads can run at once.
pub(crate) fn parallelism() -> usize {
    static CORES: std::sync::OnceLock<usize> = std::sync::OnceLock::new();
    *CORES.get_or_init(|| std::thread::available_parallelism().map_or(1, usize::from))
}

/// `thread_local!` with a constant start, a form that loom's macro lacks.
macro_rules! local {
    (static $name:ident: $type:ty = $start:expr;) => {
        std::thread_local!(static $name: $type = const { $start });
    };
}

/// A `static`, which loom makes anew for each run of a model.
macro_rules! global {
    (static $name:ident: $type:ty = $start:expr;) => {
        static $name: $type = $start;
    };
}

pub(crate) use {global, local};
