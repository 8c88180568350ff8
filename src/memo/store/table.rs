//! A hash table of pointers, which any number of threads read while one writes.
//!
//! An item never moves, so a reader cannot miss one that is there throughout. The table never
//! follows its pointers: their owner decides when that is sound.

use std::ptr::{self, NonNull};
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crate::sync::{AtomicPtr, AtomicU64};

const LANES: usize = 7;

/// The lowest bit, and the highest, of each lane's byte in `Bucket::control`.
const LOW_BITS: u64 = 0x0001_0101_0101_0101;
const HIGH_BITS: u64 = LOW_BITS << 7;

const ONE_PASSED: u64 = 1 << 56;

/// One cache line.
#[repr(align(64))]
struct Bucket<T> {
    /// A byte per lane: 0 if it is free, or a tag with its high bit set. The top byte counts the
    /// items that found this bucket full and went on. At 255 it sticks.
    control: AtomicU64,
    items: [AtomicPtr<T>; LANES],
}

/// Aligned so that readers load it from a cache line that nobody writes to.
#[repr(align(64))]
pub(super) struct Table<T>(Box<[Bucket<T>]>);

/// The buckets for a table whose items number `mean` on average. That is four and a half to a bucket,
/// so that few go on to a second, and room for eight standard deviations more.
pub(super) fn buckets_for(mean: usize) -> usize {
    (mean * 2).div_ceil(9).max(((mean + 8 * mean.isqrt()) * 2).div_ceil(13)).max(1)
}

impl<T> Table<T> {
    pub(super) fn new(buckets: usize) -> Self {
        let bucket = |_| Bucket {
            control: AtomicU64::new(0),
            items: std::array::from_fn(|_| AtomicPtr::new(ptr::null_mut())),
        };
        Self((0..buckets).map(bucket).collect())
    }

    pub(super) fn buckets(&self) -> usize {
        self.0.len()
    }

    #[inline]
    pub(super) fn room(&self) -> usize {
        self.0.len() * 13 / 2
    }

    #[inline(always)]
    pub(super) fn bucket_of(&self, hash: u32) -> *const () {
        self.0.as_ptr().wrapping_add(self.home(hash)).cast()
    }

    /// Most likely the item with this hash. It is good only for prefetching.
    #[inline(always)]
    pub(super) fn guess(&self, hash: u32) -> *const T {
        let Some(bucket) = self.0.get(self.home(hash)) else { return ptr::null() };
        let lane = lanes_like(bucket.control.load(Relaxed), hash).next().unwrap_or(0);
        bucket.items[lane].load(Relaxed)
    }

    /// Each item that is there throughout, once, and perhaps some that come or go meanwhile.
    pub(super) fn items(&self) -> impl Iterator<Item = NonNull<T>> {
        self.0.iter().flat_map(|bucket| (0..LANES).filter_map(|lane| bucket.item(lane)))
    }

    #[inline(always)]
    fn home(&self, hash: u32) -> usize {
        ((u64::from(hash) * self.0.len() as u64) >> 32) as usize
    }

    #[inline(always)]
    fn after(&self, bucket: usize) -> usize {
        if bucket + 1 == self.0.len() { 0 } else { bucket + 1 }
    }

    /// The first answer that `check` gives for an item that may have this hash.
    #[inline(always)]
    pub(super) fn find<R>(
        &self,
        hash: u32,
        mut check: impl FnMut(NonNull<T>, Spot) -> Option<R>,
    ) -> Option<R> {
        let home = self.home(hash);
        let mut at = home;
        loop {
            let bucket = self.0.get(at)?;
            // Relaxed: a tag only says where to look.
            let control = bucket.control.load(Relaxed);
            for lane in lanes_like(control, hash) {
                let Some(item) = bucket.item(lane) else { continue };
                if let Some(found) = check(item, Spot { home, at, lane }) {
                    return Some(found);
                }
            }
            if control < ONE_PASSED {
                return None;
            }
            at = self.after(at);
            if at == home {
                return None;
            }
        }
    }

    /// For the one writer. The table must hold fewer items than it has room for.
    #[inline(always)]
    pub(super) fn insert(&self, hash: u32, item: NonNull<T>) {
        let mut at = self.home(hash);
        loop {
            let bucket = &self.0[at];
            let control = bucket.control.load(Relaxed);
            if let Some(lane) = lanes(!control).next() {
                bucket.items[lane].store(item.as_ptr(), Release);
                return bucket.control.store(control | tag(hash) << (8 * lane), Relaxed);
            }
            bucket.control.store(control.checked_add(ONE_PASSED).unwrap_or(control), Relaxed);
            at = self.after(at);
        }
    }

    /// For the one writer. Puts `new`, which has the same hash, in the place of the item that it returns.
    #[inline(always)]
    pub(super) fn replace(&self, Spot { at, lane, .. }: Spot, new: NonNull<T>) -> NonNull<T> {
        let place = &self.0[at].items[lane];
        let old = NonNull::new(place.load(Relaxed)).expect("a spot has an item");
        place.store(new.as_ptr(), Release);
        old
    }

    /// For the one writer.
    #[inline(always)]
    pub(super) fn remove(&self, Spot { mut home, at, lane }: Spot) -> NonNull<T> {
        let Bucket { control, items } = &self.0[at];
        let old = NonNull::new(items[lane].load(Relaxed)).expect("a spot has an item");
        // Relaxed: the end of the epoch releases the unlinking.
        items[lane].store(ptr::null_mut(), Relaxed);
        control.store(control.load(Relaxed) & !(0xff << (8 * lane)), Relaxed);
        while home != at {
            let passed = &self.0[home].control;
            if passed.load(Relaxed) / ONE_PASSED < 255 {
                passed.store(passed.load(Relaxed) - ONE_PASSED, Relaxed);
            }
            home = self.after(home);
        }
        old
    }
}

/// Where an item was found. It holds until the table next changes.
#[derive(Clone, Copy)]
pub(super) struct Spot {
    home: usize,
    at: usize,
    lane: usize,
}

impl<T> Bucket<T> {
    #[inline(always)]
    fn item(&self, lane: usize) -> Option<NonNull<T>> {
        // Acquire pairs with the stores in `insert` and `replace`.
        NonNull::new(self.items[lane].load(Acquire))
    }
}

#[inline(always)]
fn tag(hash: u32) -> u64 {
    u64::from(hash as u8 | 0x80)
}

/// The lanes with this hash's tag, and now and then one more.
#[inline(always)]
fn lanes_like(control: u64, hash: u32) -> impl Iterator<Item = usize> {
    let differences = control ^ (tag(hash) * LOW_BITS);
    lanes(differences.wrapping_sub(LOW_BITS) & !differences)
}

/// The lanes whose high bit is set.
#[inline(always)]
fn lanes(bytes: u64) -> impl Iterator<Item = usize> {
    let mut left = bytes & HIGH_BITS;
    std::iter::from_fn(move || {
        let lane = std::num::NonZero::new(left)?.trailing_zeros() as usize / 8;
        left &= left - 1;
        Some(lane)
    })
}
