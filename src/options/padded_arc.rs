//! `PaddedArc`: an `Arc` whose reference count shares its cache line with nothing.
//!
//! std's `Arc` has its count at the start of the allocation, so only alignment could keep the neighbour before it away.
//! An aligned allocation bypasses the allocator's quick paths, and would take a fifth of a new request's time.
#![allow(unsafe_code)]

use std::marker::PhantomData;
use std::mem::MaybeUninit;
use std::ops::Deref;
use std::ptr::NonNull;

use crate::sync::RefCount;

/// The padding on each side of the count. It covers a pair of cache lines, since some processors fetch them in pairs.
type Padding = MaybeUninit<[u8; 128 - size_of::<usize>()]>;

#[repr(C)]
struct Inner<T> {
    value: T,
    _before: Padding,
    count: RefCount,
    _after: Padding,
}

pub(super) struct PaddedArc<T>(NonNull<Inner<T>>, PhantomData<std::sync::Arc<T>>);

// SAFETY: a thread that gets a `PaddedArc` may read the value while others do, which `T: Sync` allows, and may be the
// one to drop it, which `T: Send` allows.
unsafe impl<T: Send + Sync> Send for PaddedArc<T> {}
// SAFETY: a thread with a `&PaddedArc` can read the value, and can clone the `PaddedArc` and so come to drop the value.
// `T: Sync` and `T: Send` allow these.
unsafe impl<T: Send + Sync> Sync for PaddedArc<T> {}

impl<T> PaddedArc<T> {
    #[inline]
    pub(super) fn new(value: T) -> Self {
        let (_before, _after) = (Padding::uninit(), Padding::uninit());
        let inner = Box::new(Inner { value, _before, count: RefCount::one(), _after });
        Self(NonNull::from(Box::leak(inner)), PhantomData)
    }

    #[inline]
    fn inner(&self) -> &Inner<T> {
        // SAFETY: this is one of the counted references, and the allocation is freed only when none is left.
        unsafe { self.0.as_ref() }
    }
}

impl<T> Deref for PaddedArc<T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        &self.inner().value
    }
}

impl<T> Clone for PaddedArc<T> {
    #[inline]
    fn clone(&self) -> Self {
        self.inner().count.increment();
        Self(self.0, PhantomData)
    }
}

impl<T> Drop for PaddedArc<T> {
    #[inline]
    fn drop(&mut self) {
        #[inline(never)]
        fn free<T>(_: Box<Inner<T>>) {}
        if self.inner().count.decrement() {
            // SAFETY: `new` leaked this box, and `decrement` has found that every other reference to it has gone.
            free(unsafe { Box::from_raw(self.0.as_ptr()) });
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;

    #[test]
    fn the_last_reference_drops_the_value_once_on_any_thread() {
        let value = Arc::new(7);
        let first = PaddedArc::new(Arc::clone(&value));
        let clones = Vec::from_iter((0..4).map(|_| first.clone()));
        drop(first);
        assert_eq!(Arc::strong_count(&value), 2);
        std::thread::scope(|scope| {
            for clone in clones {
                scope.spawn(move || assert_eq!(**clone.clone(), 7));
            }
        });
        assert_eq!(Arc::strong_count(&value), 1);
    }

    #[test]
    fn the_counts_line_holds_only_padding_wherever_it_is_allocated() {
        let all = Vec::from_iter((0..64_u8).map(PaddedArc::new));
        for inner in all.iter().map(PaddedArc::inner) {
            let (start, line) =
                ((&raw const inner.value).addr(), (&raw const inner.count).addr() & !127);
            assert!(start < line && line + 128 <= start + size_of_val(inner));
        }
    }
}
