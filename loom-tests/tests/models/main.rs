//! Models of the library's concurrency, each run in every order of threads that loom tries.

mod dict;
mod memo;
mod memo_loads;
mod memo_writes;
mod publish;

use std::cell::Cell;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use loom::cell::UnsafeCell;

std::thread_local! {
    /// Which side of a race gets the model's own thread, which loom lets run first.
    static IS_MIRRORED: Cell<bool> = const { Cell::new(false) };
}

/// Runs `body` with up to three pre-emptions, and its races both ways round.
fn model(body: impl Fn() + Send + Sync + 'static) {
    model_with(3, body);
}

/// For a model with so many steps that three `pre_emptions` would take minutes.
fn model_with(pre_emptions: usize, body: impl Fn() + Send + Sync + 'static) {
    let body = Arc::new(body);
    for is_mirrored in [false, true] {
        IS_MIRRORED.set(is_mirrored);
        let (mut builder, body) = (loom::model::Builder::new(), Arc::clone(&body));
        builder.preemption_bound.get_or_insert(pre_emptions);
        builder.max_branches = 10_000;
        builder.check(move || body());
    }
}

/// Runs `a` and `b` on two threads, both on `shared`.
fn race<T: 'static, A: 'static, B: 'static>(
    shared: &Arc<T>,
    a: impl FnOnce(&T) -> A + 'static,
    b: impl FnOnce(&T) -> B + 'static,
) -> (A, B) {
    fn beside<T: 'static, A: 'static, B>(
        shared: &Arc<T>,
        there: impl FnOnce(&T) -> A + 'static,
        here: impl FnOnce(&T) -> B,
    ) -> (A, B) {
        let moved = Arc::clone(shared);
        let thread = loom::thread::spawn(move || there(&moved));
        let here = here(shared);
        (thread.join().unwrap(), here)
    }
    if IS_MIRRORED.get() {
        let (b, a) = beside(shared, b, a);
        return (a, b);
    }
    beside(shared, a, b)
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
