//! The names of `src/sync/primitives.rs`, on loom.

use std::sync::Arc;
use std::sync::atomic::Ordering::{AcqRel, Acquire};
use std::time::Instant;

/// Fixed, so that two runs of one order of threads are the same.
pub(crate) use foldhash::fast::FixedState as Seed;
pub(crate) use loom::sync::Arc as CheckedArc;
pub(crate) use loom::sync::atomic::{AtomicBool, AtomicPtr, AtomicU64, AtomicUsize, fence};
pub(crate) use loom::thread::yield_now;

/// One seat to a row, so that two readers need a second row.
pub(crate) fn parallelism() -> usize {
    0
}

macro_rules! local {
    (static $name:ident: $type:ty = $start:expr;) => {
        loom::thread_local!(static $name: $type = $start);
    };
}

macro_rules! global {
    (static $name:ident: $type:ty = $start:expr;) => {
        loom::lazy_static! { static ref $name: $type = $start; }
    };
}

pub(crate) use {global, local};

/// parking_lot's interface: no poisoning, and a guard that a `Condvar` borrows.
pub(crate) struct Mutex<T>(loom::sync::Mutex<T>);

/// `None` only during a wait.
pub(crate) struct MutexGuard<'a, T>(Option<loom::sync::MutexGuard<'a, T>>);

impl<T> Mutex<T> {
    pub(crate) fn new(value: T) -> Self {
        Self(loom::sync::Mutex::new(value))
    }

    pub(crate) fn lock(&self) -> MutexGuard<'_, T> {
        MutexGuard(Some(self.0.lock().unwrap()))
    }

    pub(crate) fn try_lock(&self) -> Option<MutexGuard<'_, T>> {
        Some(MutexGuard(Some(self.0.try_lock().ok()?)))
    }
}

impl<T> std::ops::Deref for MutexGuard<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        self.0.as_ref().unwrap()
    }
}

impl<T> std::ops::DerefMut for MutexGuard<'_, T> {
    fn deref_mut(&mut self) -> &mut T {
        self.0.as_mut().unwrap()
    }
}

pub(crate) struct Condvar(loom::sync::Condvar);

impl Condvar {
    pub(crate) fn new() -> Self {
        Self(loom::sync::Condvar::new())
    }

    pub(crate) fn wait<T>(&self, guard: &mut MutexGuard<'_, T>) {
        guard.0 = Some(self.0.wait(guard.0.take().unwrap()).unwrap());
    }

    /// Whether it timed out. It never does, so a lost wake-up shows as a deadlock.
    pub(crate) fn wait_until<T>(&self, guard: &mut MutexGuard<'_, T>, _: Instant) -> bool {
        self.wait(guard);
        false
    }

    pub(crate) fn notify_all(&self) {
        self.0.notify_all();
    }
}

pub(crate) type Guard<T> = T;

/// Stands in for arc-swap, which loom cannot run. It orders memory as an acquiring load and a swap
/// do, and keeps every value to the end, so arc-swap's own reclamation goes unchecked.
pub(crate) struct ArcSwap<T> {
    current: AtomicUsize,
    /// std's lock, which loom does not see, so it orders nothing in a model.
    history: std::sync::Mutex<Vec<Arc<T>>>,
}

impl<T> ArcSwap<T> {
    pub(crate) fn new(value: Arc<T>) -> Self {
        Self { current: AtomicUsize::new(0), history: vec![value].into() }
    }

    pub(crate) fn load(&self) -> Guard<Arc<T>> {
        self.load_full()
    }

    pub(crate) fn load_full(&self) -> Arc<T> {
        let current = self.current.load(Acquire);
        Arc::clone(&self.history.lock().unwrap()[current])
    }

    pub(crate) fn store(&self, value: Arc<T>) {
        let mut history = self.history.lock().unwrap();
        let next = history.len();
        history.push(value);
        drop(history);
        self.current.swap(next, AcqRel);
    }
}
