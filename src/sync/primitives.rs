//! The real primitives. `loom-tests/src/primitives.rs` has the same names for the model checker.

use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::compiler_fence;

/// An `Arc` that is all that orders the reads of its contents before their drop, which loom must see.
pub(crate) use std::sync::Arc as CheckedArc;
pub(crate) use std::sync::atomic::{AtomicPtr, AtomicU64, AtomicUsize, fence};
pub(crate) use std::thread::yield_now;

pub(crate) use arc_swap::{ArcSwap, Guard as ArcSwapGuard};
pub(crate) use foldhash::fast::RandomState as Seed;
pub(crate) use parking_lot::{Condvar, Mutex, MutexGuard};

/// A reference that only keeps its contents alive.
pub(crate) fn erase<T: Send + Sync + 'static>(
    arc: CheckedArc<T>,
) -> std::sync::Arc<dyn Send + Sync> {
    arc
}

/// Orders the stores before it with the loads after it, against another thread's such fence.
#[inline(always)]
pub(crate) fn store_load_fence() {
    fence(SeqCst);
}

/// A `store_load_fence` for a thread that has just done a read-modify-write, which on x86 is one already. So it
/// neither acquires nor releases, and the access before it must have any such ordering itself.
#[inline(always)]
pub(crate) fn fence_after_read_modify_write() {
    if cfg!(any(target_arch = "x86", target_arch = "x86_64")) {
        compiler_fence(SeqCst)
    } else {
        fence(SeqCst)
    }
}

/// A number that no other running thread has. It is never 0.
#[inline]
pub(crate) fn thread_token() -> usize {
    std::thread_local!(static ANCHOR: u8 = const { 0 });
    ANCHOR.with(|anchor| std::ptr::from_ref(anchor).addr())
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

/// Makes a function `const`, which one that makes loom's atomics cannot be.
macro_rules! const_unless_loom {
    ($visibility:vis fn $($rest:tt)*) => {
        #[inline]
        $visibility const fn $($rest)*
    };
}
pub(crate) use const_unless_loom;
