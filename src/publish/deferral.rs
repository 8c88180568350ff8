//! Keeps callbacks from running on a thread while it has a turn to write to any slot.
//!
//! The closure of `update` runs in its slot's turn, and may write to another slot. A watcher of that one
//! may write to the first, so it waits until the thread's outermost turn has ended.

use std::cell::Cell;
use std::marker::PhantomData;
use std::mem::ManuallyDrop;

use crate::sync::local;

/// Empty between turns, so it needs no destructor, and works while a thread's other locals are dropped.
type Owed = ManuallyDrop<Vec<Box<dyn FnOnce()>>>;

local! {
    static TURNS: Cell<usize> = Cell::new(0);
}

local! {
    static OWED: Cell<Owed> = Cell::new(ManuallyDrop::new(Vec::new()));
}

/// While one of these lives, its thread's work is put off.
pub(super) struct Deferral(PhantomData<*const ()>);

impl Deferral {
    pub(super) fn begin() -> Self {
        TURNS.with(|turns| turns.set(turns.get() + 1));
        Self(PhantomData)
    }
}

impl Drop for Deferral {
    fn drop(&mut self) {
        if TURNS.with(|turns| turns.replace(turns.get() - 1)) == 1 {
            ManuallyDrop::into_inner(OWED.with(Cell::take)).into_iter().for_each(|work| work());
        }
    }
}

/// Does `work`, which must not panic, now or when this thread's last `Deferral` ends.
pub(super) fn when_free(work: impl FnOnce() + 'static) {
    if TURNS.with(Cell::get) == 0 {
        return work();
    }
    let mut owed = OWED.with(Cell::take);
    owed.push(Box::new(work));
    OWED.with(|place| place.set(owed));
}
