//! `PaddedArc`: an `Arc` whose reference count shares its cache line with nothing. One thread can also get clones of it
//! from a `BiasedArc`, mostly without a read-modify-write.
//!
//! std's `Arc` has its count at the start of the allocation, so only alignment could keep the neighbour before it away.
//! An aligned allocation bypasses the allocator's quick paths, and would take a fifth of a new request's time.
#![allow(unsafe_code)]

use std::marker::PhantomData;
use std::mem::MaybeUninit;
use std::ops::Deref;
use std::ptr::NonNull;
use std::sync::atomic::Ordering::Relaxed;

use super::primitives::{AtomicUsize, thread_token};
use super::ref_count::RefCount;

/// How many references the thread of a `BiasedArc` counts in advance.
const RESERVED_AT_ONCE: u8 = if cfg!(frostmap_loom) { 2 } else { u8::MAX };

/// The padding on each side of the count. It covers the rest of a cache line, wherever that starts.
pub type Padding = [u8; 64 - size_of::<usize>()];

#[repr(C)]
struct Inner<T, P> {
    value: T,
    _before: MaybeUninit<P>,
    /// It counts each `PaddedArc`, and the references that are `reserved`.
    count: RefCount,
    /// References that are counted but not yet given out. Only the thread of the `BiasedArc`s writes it.
    reserved: AtomicUsize,
    /// The number of `BiasedArc`s, if the value was made as one.
    biased: RefCount,
    _after: MaybeUninit<P>,
}

pub struct PaddedArc<T, P = Padding>(NonNull<Inner<T, P>>, PhantomData<std::sync::Arc<T>>);

/// It has no padding, for a count that is seldom written. Unlike std's `Arc`, it frees a value that has one reference
/// without a read-modify-write.
#[cfg(feature = "serde")]
pub type CompactArc<T> = PaddedArc<T, ()>;

// SAFETY: a thread that gets a `PaddedArc` may read the value while others do, which `T: Sync` allows, and may be the
// one to drop it, which `T: Send` allows.
unsafe impl<T: Send + Sync, P> Send for PaddedArc<T, P> {}
// SAFETY: a thread with a `&PaddedArc` can read the value, and can clone the `PaddedArc` and so come to drop the value.
// `T: Sync` and `T: Send` allow these.
unsafe impl<T: Send + Sync, P> Sync for PaddedArc<T, P> {}

impl<T, P> PaddedArc<T, P> {
    #[inline(always)]
    pub fn new(value: T) -> Self {
        Self::new_with(|| value)
    }

    /// It allocates first, so that the compiler can build a large value in its place.
    #[inline(always)]
    pub fn new_with(make: impl FnOnce() -> T) -> Self {
        let mut block = Box::new_uninit();
        let (_before, _after) = (MaybeUninit::<P>::uninit(), MaybeUninit::<P>::uninit());
        let (count, reserved, biased) = (RefCount::one(), AtomicUsize::new(0), RefCount::one());
        block.write(Inner { value: make(), _before, count, reserved, biased, _after });
        Self(NonNull::from(Box::leak(block)).cast(), PhantomData)
    }

    #[inline]
    pub fn ptr_eq(&self, other: &Self) -> bool {
        self.0 == other.0
    }

    #[inline]
    fn inner(&self) -> &Inner<T, P> {
        // SAFETY: this is one of the counted references, and the allocation is freed only when none is left.
        unsafe { self.0.as_ref() }
    }
}

impl<T, P> Deref for PaddedArc<T, P> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        &self.inner().value
    }
}

impl<T, P> Clone for PaddedArc<T, P> {
    #[inline]
    fn clone(&self) -> Self {
        self.inner().count.increment();
        Self(self.0, PhantomData)
    }
}

impl<T, P> Drop for PaddedArc<T, P> {
    #[inline]
    fn drop(&mut self) {
        #[inline(never)]
        fn free<T, P>(_: Box<Inner<T, P>>) {}
        let count = &self.inner().count;
        if count.is_one() || count.decrement() {
            // SAFETY: `new` leaked this box, and the count has shown that every other reference to it has gone.
            free(unsafe { Box::from_raw(self.0.as_ptr()) });
        }
    }
}

/// A reference from which the thread that made it gets others cheaply, as in biased reference counting.
///
/// That thread counts references in batches, and gives them out with a plain load and store. So the count is never too
/// low. The last `BiasedArc` of a value takes back those that are left.
pub struct BiasedArc<T> {
    thread: usize,
    arc: PaddedArc<T>,
}

impl<T> BiasedArc<T> {
    pub fn new(value: T) -> Self {
        Self { thread: thread_token(), arc: PaddedArc::new(value) }
    }

    /// The token of the thread that made it.
    #[inline]
    pub fn thread(&self) -> usize {
        self.thread
    }

    #[inline]
    pub fn to_arc(&self) -> PaddedArc<T> {
        if self.thread != thread_token() {
            return self.arc.clone();
        }
        // No other running thread has this token, so nothing writes `reserved` between this load and this store. A
        // token is the address of a thread-local, so it passes to another thread only after this one has ended.
        let Inner { count, reserved, .. } = self.arc.inner();
        let mut left = reserved.load(Relaxed);
        if left == 0 {
            count.add(RESERVED_AT_ONCE);
            left = RESERVED_AT_ONCE.into();
        }
        reserved.store(left - 1, Relaxed);
        PaddedArc(self.arc.0, PhantomData)
    }
}

impl<T> Deref for BiasedArc<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.arc
    }
}

impl<T> Clone for BiasedArc<T> {
    fn clone(&self) -> Self {
        self.arc.inner().biased.increment();
        Self { thread: self.thread, arc: self.arc.clone() }
    }
}

impl<T> Drop for BiasedArc<T> {
    fn drop(&mut self) {
        let Inner { count, reserved, biased, .. } = self.arc.inner();
        // `to_arc` borrows a `BiasedArc`, so it cannot be running once the last of them is dropped. The last decrement
        // also makes its stores to `reserved` visible here.
        if biased.decrement() {
            count.remove_unused(reserved.load(Relaxed));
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
        let first = PaddedArc::<_>::new(Arc::clone(&value));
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
    fn a_biased_value_is_dropped_once_whatever_is_left_in_reserve() {
        for clones in [0, 1, 254, 255, 256, 1_000] {
            for is_biased_last in [false, true] {
                let value = Arc::new(7);
                let first = BiasedArc::new(Arc::clone(&value));
                let second = first.clone();
                let get = |biased: &BiasedArc<Arc<u8>>| {
                    Vec::from_iter((0..clones).map(|_| biased.to_arc()))
                };
                let mut arcs = get(&first);
                std::thread::scope(|scope| {
                    let other = scope.spawn(move || get(&first));
                    arcs.extend(get(&second));
                    arcs.extend(other.join().unwrap());
                });
                let (last, biased) = (second.to_arc(), is_biased_last.then_some(second));
                assert!(arcs.into_iter().all(|arc| **arc == 7));
                assert_eq!(**last, 7);
                let last = biased.is_none().then_some(last);
                assert_eq!(Arc::strong_count(&value), 2);
                drop((last, biased));
                assert_eq!(Arc::strong_count(&value), 1);
            }
        }
    }

    #[test]
    fn the_counts_line_holds_only_padding_wherever_it_is_allocated() {
        let all = Vec::from_iter((0..64_u8).map(PaddedArc::<_>::new));
        for inner in all.iter().map(PaddedArc::inner) {
            let (start, line) =
                ((&raw const inner.value).addr(), (&raw const inner.count).addr() & !63);
            assert!(start < line && line + 64 <= start + size_of_val(inner));
        }
    }
}
