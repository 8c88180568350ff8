//! Models of the library's concurrency, each run in every order of threads that loom tries.

mod dict;
mod memo;
mod memo_loads;
mod memo_shards;
mod memo_takeovers;
mod memo_writes;
mod publish;
mod quarantine;
mod watch;

use std::cell::Cell;
use std::collections::BTreeSet;
use std::hash::{Hash, Hasher};
use std::sync::{Arc, Mutex};

use loom::cell::UnsafeCell;

// Loom runs all of a model's threads on one real thread, so they share these, and it does not see them.
std::thread_local! {
    static IS_UNDER_WAY: Cell<bool> = const { Cell::new(false) };
    static HAS_OVERLAPPED: Cell<bool> = const { Cell::new(false) };
    /// Which side of a race gets the model's own thread, which loom lets run first.
    static IS_MIRRORED: Cell<bool> = const { Cell::new(false) };
}

/// Runs `body` with up to three pre-emptions, and its races both ways round. It returns which of two
/// outcomes it met, and some run must meet each, or else the model has not raced.
fn model(body: impl Fn() -> bool + Send + Sync + 'static) {
    model_with(3, body);
}

/// For a model with so many steps that three `pre_emptions` would take minutes.
fn model_with(pre_emptions: usize, body: impl Fn() -> bool + Send + Sync + 'static) {
    let (body, outcomes) = (Arc::new(body), Arc::new(Mutex::new(BTreeSet::new())));
    for is_mirrored in [false, true] {
        IS_MIRRORED.set(is_mirrored);
        let (body, outcomes) = (Arc::clone(&body), Arc::clone(&outcomes));
        let mut builder = loom::model::Builder::new();
        builder.preemption_bound.get_or_insert(pre_emptions);
        builder.max_branches = 10_000;
        builder.check(move || {
            let outcome = body();
            outcomes.lock().unwrap().insert(outcome);
        });
    }
    let outcomes = outcomes.lock().unwrap();
    assert!(outcomes.len() == 2, "the model met only the outcome {outcomes:?}");
}

/// Whether both sides of the last race were under way at once: the outcome of a race that must not show.
fn overlapped() -> bool {
    HAS_OVERLAPPED.get()
}

/// Runs `a` and `b` on two threads, both on `shared`.
fn race<T: 'static, A: 'static, B: 'static>(
    shared: &Arc<T>,
    a: impl FnOnce(&T) -> A + 'static,
    b: impl FnOnce(&T) -> B + 'static,
) -> (A, B) {
    fn side<R>(work: impl FnOnce() -> R) -> R {
        HAS_OVERLAPPED.set(IS_UNDER_WAY.replace(true));
        let result = work();
        IS_UNDER_WAY.set(false);
        result
    }
    fn beside<T: 'static, A: 'static, B>(
        shared: &Arc<T>,
        there: impl FnOnce(&T) -> A + 'static,
        here: impl FnOnce(&T) -> B,
    ) -> (A, B) {
        let moved = Arc::clone(shared);
        let thread = loom::thread::spawn(move || side(|| there(&moved)));
        let here = side(|| here(shared));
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

// SAFETY: only `spoil` writes to the cell, and loom checks that no read races with it.
unsafe impl Sync for Watched {}

impl Watched {
    fn new(number: u32) -> Self {
        Self(UnsafeCell::new(number))
    }

    fn get(&self) -> u32 {
        // SAFETY: as for `Sync`.
        self.0.with(|number| unsafe { *number })
    }

    /// Does what dropping it does.
    fn spoil(&self) {
        // SAFETY: as for `Sync`.
        self.0.with_mut(|number| unsafe { *number = u32::MAX });
    }
}

impl Drop for Watched {
    fn drop(&mut self) {
        self.spoil();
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
