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
    pub(super) fn prefetch(&self, hash: u32) {
        if let Some(bucket) = self.0.get(self.home(hash)) {
            crate::prefetch::prefetch(bucket);
        }
    }

    /// Each item that is there throughout, once, and perhaps some that come or go meanwhile.
    pub(super) fn items(&self) -> impl Iterator<Item = NonNull<T>> {
        self.0.iter().flat_map(|bucket| (0..LANES).filter_map(|lane| bucket.item(lane)))
    }

    #[inline(always)]
    fn home(&self, hash: u32) -> usize {
        ((u64::from(hash) * self.0.len() as u64) >> 32) as usize
    }

    /// Every bucket, in the order in which an item with this hash tries them.
    #[inline]
    fn probe(&self, hash: u32) -> impl Iterator<Item = &Bucket<T>> {
        let (before, after) = self.0.split_at(self.home(hash));
        after.iter().chain(before)
    }

    /// The first answer that `check` gives for an item that may have this hash.
    #[inline(always)]
    pub(super) fn find<R>(
        &self,
        hash: u32,
        mut check: impl FnMut(NonNull<T>) -> Option<R>,
    ) -> Option<R> {
        let home = self.home(hash);
        let mut at = home;
        loop {
            let bucket = self.0.get(at)?;
            // Relaxed: a tag only says where to look.
            let control = bucket.control.load(Relaxed);
            for lane in lanes_like(control, hash) {
                if let Some(found) = bucket.item(lane).and_then(&mut check) {
                    return Some(found);
                }
            }
            at = if at + 1 == self.0.len() { 0 } else { at + 1 };
            if control < ONE_PASSED || at == home {
                return None;
            }
        }
    }

    /// For the one writer. The table must hold fewer items than it has room for.
    #[inline]
    pub(super) fn insert(&self, hash: u32, item: NonNull<T>) {
        for bucket in self.probe(hash) {
            let control = bucket.control.load(Relaxed);
            if let Some(lane) = lanes(!control).next() {
                bucket.items[lane].store(item.as_ptr(), Release);
                return bucket.control.store(control | tag(hash) << (8 * lane), Relaxed);
            }
            bucket.control.store(control.checked_add(ONE_PASSED).unwrap_or(control), Relaxed);
        }
        unreachable!("a table with room has a free lane");
    }

    /// For the one writer. Puts `new`, which has the same hash, in the place of `old`.
    #[inline]
    pub(super) fn replace(&self, hash: u32, old: NonNull<T>, new: NonNull<T>) {
        let place =
            self.probe(hash).find_map(|bucket| Some(&bucket.items[bucket.lane_of(hash, old)?]));
        place.expect("the item is in the table").store(new.as_ptr(), Release);
    }

    /// For the one writer. `item` must be in the table.
    #[inline]
    pub(super) fn remove(&self, hash: u32, item: NonNull<T>) {
        for bucket in self.probe(hash) {
            let control = bucket.control.load(Relaxed);
            if let Some(lane) = bucket.lane_of(hash, item) {
                // Relaxed: the end of the epoch releases the unlinking.
                bucket.items[lane].store(ptr::null_mut(), Relaxed);
                return bucket.control.store(control & !(0xff << (8 * lane)), Relaxed);
            }
            if control / ONE_PASSED < 255 {
                bucket.control.store(control - ONE_PASSED, Relaxed);
            }
        }
        unreachable!("the item is in the table");
    }
}

impl<T> Bucket<T> {
    #[inline(always)]
    fn item(&self, lane: usize) -> Option<NonNull<T>> {
        // Acquire pairs with the stores in `insert` and `replace`.
        NonNull::new(self.items[lane].load(Acquire))
    }

    #[inline]
    fn lane_of(&self, hash: u32, item: NonNull<T>) -> Option<usize> {
        let mut lanes = lanes_like(self.control.load(Relaxed), hash);
        lanes.find(|&lane| self.items[lane].load(Relaxed) == item.as_ptr())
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
