//! The real primitives. `loom-tests/src/primitives.rs` has the same names for the model checker.

pub(crate) use std::sync::atomic::{AtomicU64, AtomicUsize, fence};

pub(crate) use arc_swap::{ArcSwap, Guard};
pub(crate) use parking_lot::{Condvar, Mutex, MutexGuard};

/// `thread_local!` with a constant start, a form that loom's macro lacks.
macro_rules! local {
    (static $name:ident: $type:ty = $start:expr;) => {
        std::thread_local!(static $name: $type = const { $start });
    };
}
pub(crate) use local;
