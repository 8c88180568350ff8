//! Models of the library's concurrency, each run in every order of threads that loom tries.

mod dict;
mod memo;
mod publish;

use std::hash::{Hash, Hasher};

use loom::cell::UnsafeCell;

/// Runs `body` with up to three pre-emptions.
fn model(body: impl Fn() + Send + Sync + 'static) {
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound.get_or_insert(3);
    builder.max_branches = 10_000;
    builder.check(body);
}

/// Runs `here` while another thread runs `there`, both on `shared`.
fn race<T: 'static, A: 'static, B>(
    shared: &std::sync::Arc<T>,
    there: impl FnOnce(&T) -> A + 'static,
    here: impl FnOnce(&T) -> B,
) -> (A, B) {
    let moved = std::sync::Arc::clone(shared);
    let thread = loom::thread::spawn(move || there(&moved));
    let here = here(shared);
    (thread.join().unwrap(), here)
}

/// A number for which loom reports any read that is not ordered after its making and before its drop.
struct Watched(UnsafeCell<u32>);

// SAFETY: only `drop` writes to the cell, and loom checks that no read races with it.
unsafe impl Sync for Watched {}

impl Watched {
    fn new(number: u32) -> Self {
        Self(UnsafeCell::new(number))
    }

    fn get(&self) -> u32 {
        // SAFETY: as for `Sync`.
        self.0.with(|number| unsafe { *number })
    }
}

impl Drop for Watched {
    fn drop(&mut self) {
        // SAFETY: the borrow is exclusive.
        self.0.with_mut(|number| unsafe { *number = u32::MAX });
    }
}

impl Clone for Watched {
    fn clone(&self) -> Self {
        Self::new(self.get())
    }
}

impl PartialEq for Watched {
    fn eq(&self, other: &Self) -> bool {
        self.get() == other.get()
    }
}

impl Eq for Watched {}

/// Constant, so that a cache's random seed cannot make two runs of one order differ.
impl Hash for Watched {
    fn hash<H: Hasher>(&self, _: &mut H) {}
}
