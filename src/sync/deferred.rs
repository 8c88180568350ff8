//! Deferred work: callbacks that a thread queues now, for a call further up its own stack to run.
//!
//! `publish` defers watchers while a write lock is held. A cache defers listeners and destructors that nest too deep.

use std::cell::Cell;
use std::mem::ManuallyDrop;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use super::panics::catch_panic;
use super::primitives::local;

/// Names one of a thread's queues.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Queue(usize);

impl Queue {
    /// No reference has this address, so it is no owner's queue.
    pub(crate) const WATCHERS: Self = Self(0);
}

#[derive(Default)]
struct Queues {
    waiting: Vec<(Queue, Box<dyn FnOnce()>)>,
    /// The queues that a call of `run_without_nesting` is emptying.
    running: Vec<Queue>,
}

// It needs no destructor, since it holds no memory between calls. So it works while a thread's other locals are dropped.
local! {
    static QUEUES: Cell<Option<ManuallyDrop<Queues>>> = Cell::new(None);
}

fn with_queues<R>(edit: impl FnOnce(&mut Queues) -> R) -> R {
    let mut queues = QUEUES.with(Cell::take).map(ManuallyDrop::into_inner).unwrap_or_default();
    let result = edit(&mut queues);
    put_back(queues);
    result
}

#[inline(never)]
fn put_back(queues: Queues) {
    if !queues.waiting.is_empty() || !queues.running.is_empty() {
        QUEUES.with(|place| place.set(Some(ManuallyDrop::new(queues))));
    }
}

pub(crate) fn push(queue: Queue, work: Box<dyn FnOnce()>) {
    with_queues(|queues| queues.waiting.push((queue, work)));
}

/// Runs a queue's work in order, until none is left. If some of it panics, the rest still runs first.
#[inline]
pub(crate) fn run(queue: Queue) {
    if QUEUES.with(is_in_use) {
        run_all(queue);
    }
}

#[cold]
fn run_all(queue: Queue) {
    let take_all = |queues: &mut Queues| {
        let mut batch = Vec::new();
        for (name, work) in std::mem::take(&mut queues.waiting) {
            if name == queue { &mut batch } else { &mut queues.waiting }.push((name, work));
        }
        Some(batch).filter(|batch| !batch.is_empty())
    };
    let mut first_panic = None;
    while let Some(batch) = with_queues(take_all) {
        for (_, work) in batch {
            // A spare payload's destructor may queue more work, so it must run before the last look at the queue.
            match first_panic {
                None => first_panic = catch_unwind(AssertUnwindSafe(work)).err(),
                Some(_) => _ = catch_panic(work),
            }
        }
    }
    if let Some(panic) = first_panic {
        resume_unwind(panic);
    }
}

#[inline]
fn is_in_use(place: &Cell<Option<ManuallyDrop<Queues>>>) -> bool {
    let queues = place.take();
    let is_in_use = queues.is_some();
    place.set(queues);
    is_in_use
}

/// Runs `work` now, unless this thread is already inside such a call for `owner`. That call then runs it before it
/// returns, so the stack does not grow.
///
/// # Safety
/// `work` must stay valid for as long as `owner` is borrowed further up the stack: it may hold a reference to `owner`,
/// and values that outlive `owner`. No other owner may have the same address meanwhile.
#[allow(unsafe_code)]
pub(crate) unsafe fn run_without_nesting<'a, T>(owner: &'a T, work: Box<dyn FnOnce() + 'a>) {
    struct Running;
    impl Drop for Running {
        fn drop(&mut self) {
            with_queues(|queues| queues.running.pop());
        }
    }

    let queue = Queue(std::ptr::from_ref(owner).addr());
    // SAFETY: only the lifetime changes. The outermost call for `owner` borrows it, and `run` empties the queue before
    // that call returns or unwinds. The caller promises that `work` is valid until then.
    push(queue, unsafe { std::mem::transmute::<Box<dyn FnOnce() + 'a>, Box<dyn FnOnce()>>(work) });
    if !with_queues(|queues| queues.running.contains(&queue)) {
        with_queues(|queues| queues.running.push(queue));
        let _running = Running;
        run(queue);
    }
}
