//! An allocator that never gives out an address twice in one run of a model.
//!
//! Hazard pointers are compared by address. If that could pass to another block, two runs of one order of threads would
//! differ, and loom needs them to be the same.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

/// It is more than any run frees.
const DELAY: usize = 4_096;

type Block = Option<(*mut u8, Layout)>;

std::thread_local! {
    static FREED: [Cell<Block>; DELAY] = const { [const { Cell::new(None) }; DELAY] };
    static NEXT: Cell<usize> = const { Cell::new(0) };
}

struct Quarantine;

#[global_allocator]
static ALLOCATOR: Quarantine = Quarantine;

// SAFETY: every block comes from the system's allocator, and goes back to it once at most, with its own layout.
unsafe impl GlobalAlloc for Quarantine {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's duties are the same.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        let index = NEXT.replace((NEXT.get() + 1) % DELAY);
        if let Some((oldest, layout)) =
            FREED.with(|freed| freed[index].replace(Some((block, layout))))
        {
            // SAFETY: its owner has freed it, and it has just left the only list that had it.
            unsafe { System.dealloc(oldest, layout) }
        }
    }
}
