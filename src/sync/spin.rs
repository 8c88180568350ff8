//! A lock for holds of a few dozen nanoseconds.
//!
//! It keeps no list of waiters, so releasing it is a plain store, which need not wait for the holder's
//! other writes to reach their cache lines. A waiter spins, then yields, and then sleeps between tries.
#![allow(unsafe_code)]

use std::cell::UnsafeCell;
use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::time::Duration;

use super::primitives::{AtomicBool, yield_now};

const SPINS: u32 = if cfg!(frostmap_loom) { 0 } else { 100 };
const YIELDS: u32 = 8;

#[repr(C)]
pub struct SpinLock<T> {
    is_held: AtomicBool,
    value: UnsafeCell<T>,
}

// SAFETY: the lock gives the value to one thread at a time, so as with a `Mutex` it need only be `Send`.
unsafe impl<T: Send> Sync for SpinLock<T> {}

impl<T> SpinLock<T> {
    pub fn new(value: T) -> Self {
        Self { is_held: AtomicBool::new(false), value: UnsafeCell::new(value) }
    }

    #[inline(always)]
    pub fn try_lock(&self) -> Option<SpinGuard<'_, T>> {
        // Acquire pairs with the guard's drop.
        self.is_held.compare_exchange(false, true, Acquire, Relaxed).ok()?;
        Some(SpinGuard(self, PhantomData))
    }

    #[inline(always)]
    pub fn lock(&self) -> SpinGuard<'_, T> {
        self.try_lock().unwrap_or_else(|| self.wait())
    }

    #[cold]
    fn wait(&self) -> SpinGuard<'_, T> {
        let mut tries: u32 = 0;
        loop {
            match tries.checked_sub(SPINS).map(|later| later.checked_sub(YIELDS)) {
                None => std::hint::spin_loop(),
                Some(Some(sleeps)) if !cfg!(frostmap_loom) => {
                    std::thread::sleep(Duration::from_micros(10 << sleeps.min(7)))
                }
                Some(_) => yield_now(),
            }
            tries = tries.saturating_add(1);
            // Looking first spares the holder its cache line.
            if self.is_held.load(Relaxed) {
                continue;
            }
            if let Some(guard) = self.try_lock() {
                return guard;
            }
        }
    }
}

/// It is shared between threads only as the value may be.
pub struct SpinGuard<'a, T>(&'a SpinLock<T>, PhantomData<&'a mut T>);

impl<T> Deref for SpinGuard<'_, T> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        // SAFETY: the lock is held, so no other guard exists, and the result cannot outlive this one.
        unsafe { &*self.0.value.get() }
    }
}

impl<T> DerefMut for SpinGuard<'_, T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: the lock is held, so no other guard exists, and the result borrows this one exclusively.
        unsafe { &mut *self.0.value.get() }
    }
}

impl<T> Drop for SpinGuard<'_, T> {
    #[inline(always)]
    fn drop(&mut self) {
        // Release pairs with `try_lock`.
        self.0.is_held.store(false, Release);
    }
}
