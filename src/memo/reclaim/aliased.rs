//! `Aliased`: an owning pointer that, unlike a `Box`, may move while other pointers to its contents are in use.
#![allow(unsafe_code)]

use std::marker::PhantomData;
use std::ops::Deref;
use std::ptr::NonNull;

/// An `Arc` would do, but its counts take a cache line of their own before an aligned value.
pub(in crate::memo) struct Aliased<T>(NonNull<T>, PhantomData<T>);

// SAFETY: the thread that has it may drop the value, and others may be reading that.
unsafe impl<T: Send + Sync> Send for Aliased<T> {}

// SAFETY: a shared reference to it gives only a shared reference to the value.
unsafe impl<T: Sync> Sync for Aliased<T> {}

impl<T> Aliased<T> {
    pub(in crate::memo) fn new(value: T) -> Self {
        Self(NonNull::from(Box::leak(Box::new(value))), PhantomData)
    }

    pub(in crate::memo) fn as_ptr(&self) -> *mut T {
        self.0.as_ptr()
    }
}

impl<T> Deref for Aliased<T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        // SAFETY: the value lives until this is dropped, and nobody has a mutable reference to it.
        unsafe { self.0.as_ref() }
    }
}

impl<T> Drop for Aliased<T> {
    fn drop(&mut self) {
        // SAFETY: `new` leaked the box, and this is its one owner.
        drop(unsafe { Box::from_raw(self.0.as_ptr()) });
    }
}
