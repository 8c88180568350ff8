//! Keeps callbacks from running on a thread while it holds the write lock of any slot.
//!
//! The closure of `update` runs under its slot's write lock, and may write to another slot. A watcher of that one may
//! write to the first, so it waits until the thread has released its outermost write lock.

use std::cell::Cell;
use std::marker::PhantomData;

use crate::sync::deferred::{self, Queue};
use crate::sync::local;

local! {
    static WRITE_LOCKS: Cell<usize> = Cell::new(0);
}

/// Counts one write lock as held by this thread, for as long as it lives.
pub(super) struct Writing(PhantomData<*const ()>);

impl Writing {
    pub(super) fn begin() -> Self {
        WRITE_LOCKS.with(|held| held.set(held.get() + 1));
        Self(PhantomData)
    }
}

impl Drop for Writing {
    fn drop(&mut self) {
        if WRITE_LOCKS.with(|held| held.replace(held.get() - 1)) == 1 {
            deferred::run(Queue::WATCHERS);
        }
    }
}

/// Does `work`, which must not panic, as soon as this thread holds no write lock.
pub(super) fn when_unlocked(work: impl FnOnce() + 'static) {
    if WRITE_LOCKS.with(Cell::get) == 0 {
        return work();
    }
    deferred::push(Queue::WATCHERS, Box::new(work));
}
