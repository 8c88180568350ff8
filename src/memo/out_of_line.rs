//! `OutOfLine`: a `Box` whose destructor is compiled once.
//!
//! The compiler copies the code that drops a `Box` into each codegen unit that may need it. For a large struct that is
//! seldom there, those copies are most of its cost.

use std::mem::ManuallyDrop;
use std::ops::{Deref, DerefMut};

#[derive(Default)]
pub(super) struct OutOfLine<T>(ManuallyDrop<Box<T>>);

impl<T> OutOfLine<T> {
    #[inline]
    pub(super) fn new(value: T) -> Self {
        Self(ManuallyDrop::new(Box::new(value)))
    }
}

impl<T> Deref for OutOfLine<T> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        &self.0
    }
}

impl<T> DerefMut for OutOfLine<T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut T {
        &mut self.0
    }
}

impl<T> Drop for OutOfLine<T> {
    #[inline(never)]
    #[allow(unsafe_code)]
    fn drop(&mut self) {
        // SAFETY: nothing else drops the box, and nothing uses it after this.
        unsafe { ManuallyDrop::drop(&mut self.0) };
    }
}
