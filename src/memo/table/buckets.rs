//! A hash table of pointers, which any number of threads read while one writes.
//!
//! An item never moves, so a reader cannot miss one that is there throughout. The table never
//! follows its pointers: their owner decides when that is sound.
#![allow(unsafe_code)]

use std::ptr::{self, NonNull};
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crate::memo::eviction::Position;
use crate::sync::{AtomicPtr, AtomicU64};
use crate::table::prefetch;

const CELLS: usize = 7;

/// A position is the number of a bucket times this, plus the number of a cell.
const POSITIONS_PER_BUCKET: usize = 8;

/// The lowest bit, and the highest, of each cell's byte in `Bucket::control`.
const LOW_BITS: u64 = 0x0001_0101_0101_0101;
const HIGH_BITS: u64 = LOW_BITS << 7;

const ONE_OVERFLOW: u64 = 1 << 56;

/// One cache line.
#[repr(align(64))]
struct Bucket<T> {
    /// A byte per cell: 0 if it is free, or a tag with its high bit set. The top byte counts the
    /// items that found this bucket full and went on. At 255 it sticks.
    control: AtomicU64,
    items: [AtomicPtr<T>; CELLS],
}

/// It is aligned so that readers load it from a cache line that nobody writes to.
#[repr(align(64))]
pub(in crate::memo) struct Table<T> {
    buckets: Box<[Bucket<T>]>,
    /// The highest hash of the shard that this table was made for.
    pub(in crate::memo) last_hash: u32,
}

/// How much room a new table has.
#[derive(Clone, Copy)]
pub(in crate::memo) enum Room {
    /// It has room for about half as many items again.
    ToGrow,
    /// It has just enough that few items overflow their bucket.
    ToStay,
}

impl<T> Table<T> {
    pub(in crate::memo) fn new(items: usize, room: Room, last_hash: u32) -> Self {
        let items_in_four_buckets = match room {
            Room::ToGrow => 15,
            Room::ToStay => 17,
        };
        let bucket = |_| Bucket {
            control: AtomicU64::new(0),
            items: std::array::from_fn(|_| AtomicPtr::new(ptr::null_mut())),
        };
        let buckets = (4 * items).div_ceil(items_in_four_buckets).max(1);
        Self { buckets: (0..buckets).map(bucket).collect(), last_hash }
    }

    pub(in crate::memo) fn positions(&self) -> usize {
        self.buckets.len() * POSITIONS_PER_BUCKET
    }

    /// Whether a table with so many items must grow before it takes another.
    #[inline]
    pub(in crate::memo) fn is_full(&self, items: usize) -> bool {
        2 * items >= 11 * self.buckets.len()
    }

    #[inline]
    pub(in crate::memo) fn is_sparse(&self, items: usize) -> bool {
        items + 2 < self.buckets.len()
    }

    /// Each item that is there throughout, once, and perhaps some that come or go meanwhile.
    pub(in crate::memo) fn items(&self) -> impl Iterator<Item = NonNull<T>> {
        self.buckets.iter().flat_map(|bucket| (0..CELLS).filter_map(|cell| bucket.item(cell)))
    }

    #[inline]
    pub(in crate::memo) fn get(&self, position: Position) -> Option<NonNull<T>> {
        let (bucket, cell) = locate(position);
        self.buckets.get(bucket)?.item(cell)
    }

    pub(in crate::memo) fn prefetch(&self, hash: u32) {
        prefetch(&raw const self.buckets[self.home(hash)]);
    }

    /// The highest bits of the hash chose the shard, so the multiplication brings the others up.
    #[inline]
    fn home(&self, hash: u32) -> usize {
        ((u64::from(hash.wrapping_mul(0x9e37_79b1)) * self.buckets.len() as u64) >> 32) as usize
    }

    #[inline]
    fn after(&self, bucket: usize) -> usize {
        if bucket + 1 == self.buckets.len() { 0 } else { bucket + 1 }
    }

    /// The first answer that `check` gives for an item that may have this hash.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(in crate::memo) fn find<R>(
        &self,
        hash: u32,
        mut check: impl FnMut(NonNull<T>, Position) -> Option<R>,
    ) -> Option<R> {
        let home = self.home(hash);
        let mut at = home;
        loop {
            // SAFETY: a table has a bucket at least, and both `home` and `after` give less than their number.
            let bucket = unsafe { self.buckets.get_unchecked(at) };
            // The load is relaxed because a tag only says where to look.
            let control = bucket.control.load(Relaxed);
            for cell in cells_like(control, hash) {
                let Some(item) = bucket.item(cell) else { continue };
                if let Some(found) = check(item, position(at, cell)) {
                    return Some(found);
                }
            }
            if control < ONE_OVERFLOW {
                return None;
            }
            at = self.after(at);
            if at == home {
                return None;
            }
        }
    }

    /// Only the one writer may call this, and the table must not be full.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(in crate::memo) fn insert(&self, hash: u32, item: NonNull<T>) -> Position {
        let mut at = self.home(hash);
        loop {
            let bucket = &self.buckets[at];
            let control = bucket.control.load(Relaxed);
            if let Some(cell) = cells(!control).next() {
                // Release pairs with the load in `Bucket::item`.
                bucket.items[cell].store(item.as_ptr(), Release);
                bucket.control.store(control | tag(hash) << (8 * cell), Relaxed);
                return position(at, cell);
            }
            bucket.control.store(control.checked_add(ONE_OVERFLOW).unwrap_or(control), Relaxed);
            at = self.after(at);
        }
    }

    /// Only the one writer may call this. `new` must have the hash of the item at `position`, which it returns.
    #[inline]
    pub(in crate::memo) fn replace(&self, position: Position, new: NonNull<T>) -> NonNull<T> {
        let (bucket, cell) = locate(position);
        let item = &self.buckets[bucket].items[cell];
        let old = NonNull::new(item.load(Relaxed)).expect("a position in use has an item");
        // Release pairs with the load in `Bucket::item`.
        item.store(new.as_ptr(), Release);
        old
    }

    /// Only the one writer may call this. `hash` must be that of the item at `position`, which it returns.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(in crate::memo) fn remove(&self, position: Position, hash: u32) -> NonNull<T> {
        let (at, cell) = locate(position);
        let Bucket { control, items } = &self.buckets[at];
        let old = NonNull::new(items[cell].load(Relaxed)).expect("a position in use has an item");
        // The stores are relaxed because reclamation has a fence of its own after every unlinking.
        items[cell].store(ptr::null_mut(), Relaxed);
        control.store(control.load(Relaxed) & !(0xff << (8 * cell)), Relaxed);
        let mut passed = self.home(hash);
        while passed != at {
            let control = &self.buckets[passed].control;
            if control.load(Relaxed) / ONE_OVERFLOW < 255 {
                control.store(control.load(Relaxed) - ONE_OVERFLOW, Relaxed);
            }
            passed = self.after(passed);
        }
        old
    }
}

impl<T> Bucket<T> {
    #[inline]
    fn item(&self, cell: usize) -> Option<NonNull<T>> {
        // Acquire pairs with the stores in `insert` and `replace`.
        NonNull::new(self.items.get(cell)?.load(Acquire))
    }
}

#[inline]
fn position(bucket: usize, cell: usize) -> Position {
    (bucket * POSITIONS_PER_BUCKET + cell) as Position
}

#[inline]
fn locate(position: Position) -> (usize, usize) {
    (position as usize / POSITIONS_PER_BUCKET, position as usize % POSITIONS_PER_BUCKET)
}

#[inline]
fn tag(hash: u32) -> u64 {
    u64::from(hash as u8 | 0x80)
}

/// The cells with this hash's tag, and now and then one more.
#[inline]
fn cells_like(control: u64, hash: u32) -> impl Iterator<Item = usize> {
    let differences = control ^ (tag(hash) * LOW_BITS);
    cells(differences.wrapping_sub(LOW_BITS) & !differences)
}

/// The cells whose high bit is set.
#[inline]
fn cells(bytes: u64) -> impl Iterator<Item = usize> {
    let mut left = bytes & HIGH_BITS;
    std::iter::from_fn(move || {
        let cell = std::num::NonZero::new(left)?.trailing_zeros() as usize / 8;
        left &= left - 1;
        Some(cell)
    })
}
