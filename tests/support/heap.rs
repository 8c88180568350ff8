//! An allocator that counts each thread's use of the heap. Including this module installs it.
#![allow(dead_code, reason = "each user needs a part")]
#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

#[derive(Clone, Copy, Debug, Default)]
pub struct Usage {
    pub allocations: usize,
    /// Bytes allocated, whether or not they were freed.
    pub total: isize,
    /// Bytes allocated and not freed.
    pub kept: isize,
    /// The most that `kept` has been.
    pub peak: isize,
}

thread_local! {
    static USAGE: Cell<Usage> = const { Cell::new(Usage { allocations: 0, total: 0, kept: 0, peak: 0 }) };
}

/// The result of `work`, and what this thread did with the heap meanwhile. Calls do not nest.
pub fn measure<R>(work: impl FnOnce() -> R) -> (R, Usage) {
    USAGE.take();
    let result = work();
    (result, USAGE.get())
}

/// What this thread did with the heap since the last call, for a thread that only calls back.
pub fn lap() -> Usage {
    USAGE.take()
}

#[track_caller]
pub fn without_allocating<R>(work: impl FnOnce() -> R) -> R {
    let (result, usage) = measure(work);
    assert_eq!(usage.allocations, 0, "allocations");
    result
}

fn count(allocations: usize, bytes: isize) {
    USAGE.with(|usage| {
        let old = usage.get();
        let kept = old.kept + bytes;
        usage.set(Usage {
            allocations: old.allocations + allocations,
            total: old.total + bytes.max(0),
            kept,
            peak: old.peak.max(kept),
        });
    });
}

struct Counting;

#[global_allocator]
static ALLOCATOR: Counting = Counting;

// SAFETY: every call goes to `System` unchanged, and counting neither allocates nor unwinds.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        count(1, layout.size() as isize);
        // SAFETY: the caller's promises are the ones that `System` needs.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, memory: *mut u8, layout: Layout) {
        count(0, -(layout.size() as isize));
        // SAFETY: `alloc` got this memory from `System`, with this layout.
        unsafe { System.dealloc(memory, layout) }
    }
}
