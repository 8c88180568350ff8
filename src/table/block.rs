//! The reference-counted allocation behind a dict.
//!
//! ```text
//! owner:    [ Shape | Counts | values | Index | keys ]
//! borrower: [ Shape | Counts | values ]     Shape::index points into an owner
//! empty:    [ Shape ]                       one static, the only block of length 0
//! ```
//!
//! Values are dropped with a block's last handle. An owner's index, keys and memory stay until
//! its last borrower has gone too. A static block is an owner whose first handle never goes.
#![allow(unsafe_code)]

use std::alloc::{self, Layout, LayoutError};
use std::borrow::Borrow;
use std::hash::Hash;
use std::marker::PhantomData;
use std::mem::{self, ManuallyDrop, MaybeUninit};
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::ptr::{self, NonNull};

use super::digest::{Digest, Known};
use super::index::Index;
use crate::sync::RefCount;

/// What a look-up reads. It never changes once the block is shared.
#[repr(C)]
struct View {
    /// The keys follow the index, at `KEYS_OFFSET` from it.
    index: NonNull<Index>,
    len: usize,
}

// SAFETY: `index` is only followed through a `Block`, whose own bounds cover the keys.
unsafe impl Sync for View {}

struct Counts {
    handles: RefCount,
    /// An owner counts here the blocks that use its keys, itself included.
    key_users: RefCount,
    digest: Digest,
}

#[repr(C)]
struct Header {
    shape: View,
    counts: Counts,
}

/// The empty block's header. It is as large as any other, but has no counts for anyone to write to.
#[repr(C, align(8))]
struct EmptyHeader(View, [u8; size_of::<Counts>()]);

static EMPTY: EmptyHeader =
    EmptyHeader(View { index: address_of(&EMPTY_INDEX), len: 0 }, [0; size_of::<Counts>()]);
static EMPTY_INDEX: Index = Index::EMPTY;

const fn address_of<T>(place: &'static T) -> NonNull<T> {
    // SAFETY: the pointer comes from a reference, which is never null.
    unsafe { NonNull::new_unchecked(ptr::from_ref(place).cast_mut()) }
}

/// A handle on a block whose keys and values are all initialised.
pub(crate) struct Block<K, V> {
    header: NonNull<Header>,
    contents: PhantomData<(K, V)>,
}

// SAFETY: as with `Arc`, any thread with a handle may read the contents or be the one to drop them.
unsafe impl<K: Send + Sync, V: Send + Sync> Send for Block<K, V> {}
// SAFETY: a shared handle can be cloned into an owned one, so the bounds are those of `Send`.
unsafe impl<K: Send + Sync, V: Send + Sync> Sync for Block<K, V> {}

impl<K: RefUnwindSafe, V: RefUnwindSafe> UnwindSafe for Block<K, V> {}
impl<K, V> Unpin for Block<K, V> {}

impl<K, V> Block<K, V> {
    pub(crate) const EMPTY: Self = Self::at(address_of(&EMPTY).cast());

    const VALUES_OFFSET: usize = size_of::<Header>().next_multiple_of(align_of::<V>());
    const KEYS_OFFSET: usize = size_of::<Index>().next_multiple_of(align_of::<K>());

    const fn at(header: NonNull<Header>) -> Self {
        Self { header, contents: PhantomData }
    }

    /// Moves a few `entries` into a new owner, if a small index suits them. That is made in its place.
    #[inline(always)]
    pub(crate) fn small<E>(entries: E) -> Result<Self, E>
    where
        K: Hash,
        E: AsRef<[(K, V)]> + IntoIterator<Item = (K, V)>,
    {
        let Some(mut owner) = Owner::new(entries.as_ref().len(), Index::EMPTY) else {
            return Ok(Self::EMPTY);
        };
        // SAFETY: `Owner::new` has written the index, and nothing else refers to the new memory.
        if !unsafe { owner.index.start.as_mut() }.fit_small(entries.as_ref()) {
            return Err(entries);
        }
        owner.extend(entries.into_iter());
        Ok(owner.finish())
    }

    /// Moves the first `len` entries into a new owner.
    pub(crate) fn new(index: Index, len: usize, entries: impl Iterator<Item = (K, V)>) -> Self {
        let Some(mut owner) = Owner::new(len, index) else { return Self::EMPTY };
        owner.extend(entries);
        owner.finish()
    }

    /// A new owner with clones of some runs of keys and their values, and then the `added` entries.
    #[inline]
    pub(crate) fn of_runs(
        index: Index,
        runs: &[(&[K], &[V])],
        added: impl ExactSizeIterator<Item = (K, V)>,
    ) -> Self
    where
        K: Clone,
        V: Clone,
    {
        let len = runs.iter().map(|(keys, _)| keys.len()).sum::<usize>() + added.len();
        let Some(mut owner) = Owner::new(len, index) else { return Self::EMPTY };
        for (keys, values) in runs {
            assert!(keys.len() == values.len() && owner.keys.len + keys.len() <= len);
            // SAFETY: both arrays are equally full, and have room for so many more, as was just checked.
            unsafe {
                owner.keys.push_clones(keys);
                owner.values.push_clones(values);
            }
        }
        owner.extend(added);
        owner.finish()
    }

    /// A block with the same keys, not cloned, and one of `values` for each.
    #[inline]
    pub(crate) fn with_values(&self, values: impl Iterator<Item = V>) -> Draft<K, V> {
        let View { index, len } = *self.shape();
        if len == 0 {
            return Draft(Self::EMPTY);
        }
        let mut memory = Memory::allocate(Self::borrower_layout(len));
        // SAFETY: the layout has room for `len` aligned values at this offset.
        let mut filled = unsafe { memory.array::<V>(Self::VALUES_OFFSET) };
        // SAFETY: the array has room for `len` values, and `take` gives no more than that.
        values.take(len).for_each(|value| unsafe { filled.push(value) });
        assert!(filled.len == len, "fewer values than keys");
        mem::forget(filled);
        // SAFETY: `len` is not 0, so `self` has an owner, which stays allocated while `self` uses its keys.
        unsafe { &(*self.owner().as_ptr()).counts.key_users }.increment();
        // SAFETY: the memory has a borrower's layout, its values are written, and the owner now counts it as a user of
        // its keys.
        Draft(unsafe { Self::finish(memory, View { index, len }) })
    }

    /// # Safety
    /// All of `memory` but the header must be as `shape` and the module's diagram describe.
    #[inline]
    unsafe fn finish(memory: Memory, shape: View) -> Self {
        let header = ManuallyDrop::new(memory).start.cast::<Header>();
        let counts =
            Counts { handles: RefCount::one(), key_users: RefCount::one(), digest: Digest::new() };
        // SAFETY: an owner's layout and a borrower's both start with a `Header`, and the memory is not shared yet.
        unsafe { header.write(Header { shape, counts }) };
        Self::at(header)
    }

    #[inline]
    fn borrower_layout(len: usize) -> Layout {
        extend(Layout::new::<Header>(), Layout::array::<V>(len)).0
    }

    /// The layout, and the offset of the index in it.
    #[inline]
    fn owner_layout(len: usize) -> (Layout, usize) {
        let table = extend(Layout::new::<Index>(), Layout::array::<K>(len)).0;
        extend(Self::borrower_layout(len), Ok(table))
    }

    /// # Safety
    /// The block must not be the empty one.
    #[inline]
    unsafe fn owner(&self) -> NonNull<Header> {
        // SAFETY: the index lies at this offset in an owner of the same types and length.
        unsafe { self.shape().index.byte_sub(Self::owner_layout(self.len()).1).cast() }
    }

    #[inline(always)]
    fn shape(&self) -> &View {
        // SAFETY: every block, the empty one too, starts with a `View` that outlives its handles.
        unsafe { self.header.cast().as_ref() }
    }

    #[inline]
    fn counts(&self) -> Option<&Counts> {
        if self.len() == 0 {
            return None;
        }
        // SAFETY: the length is not 0, and every block but the empty one has a whole header, which outlives its handles.
        Some(unsafe { &self.header.as_ref().counts })
    }

    #[inline(always)]
    pub(crate) fn len(&self) -> usize {
        self.shape().len
    }

    #[inline(always)]
    pub(crate) fn index(&self) -> &Index {
        // SAFETY: the index is a static, or its owner keeps it unchanged while this block is in use.
        unsafe { self.shape().index.as_ref() }
    }

    /// # Safety
    /// `offset` from `base` must be in bounds, unless the block is empty and `T` is over-aligned.
    #[inline(always)]
    unsafe fn array<T>(&self, base: NonNull<u8>, offset: usize) -> *mut [T] {
        // For most types this is `false` at compile time, which spares look-ups a test.
        if align_of::<T>() > align_of::<View>() && self.len() == 0 {
            return ptr::slice_from_raw_parts_mut(ptr::dangling_mut(), 0);
        }
        // SAFETY: the caller keeps the offset in bounds.
        ptr::slice_from_raw_parts_mut(unsafe { base.add(offset) }.as_ptr().cast(), self.len())
    }

    #[inline(always)]
    pub(crate) fn keys(&self) -> &[K] {
        // SAFETY: the owner's `len` keys stay initialised and unchanged while this block is in use.
        unsafe { &*self.raw_keys() }
    }

    #[inline(always)]
    fn raw_keys(&self) -> *mut [K] {
        // SAFETY: the keys are at this offset from an owner's index. The empty block's index ends
        // there, unless `K` is over-aligned.
        unsafe { self.array(self.shape().index.cast(), Self::KEYS_OFFSET) }
    }

    #[inline(always)]
    fn raw_values(&self) -> *mut [V] {
        // SAFETY: the values are at this offset. The empty block ends there, unless `V` is
        // over-aligned.
        unsafe { self.array(self.header.cast(), Self::VALUES_OFFSET) }
    }

    #[inline(always)]
    pub(crate) fn values(&self) -> &[V] {
        // SAFETY: the values live as long as any handle, and only a `Draft` changes them.
        unsafe { &*self.raw_values() }
    }

    #[inline(always)]
    pub(crate) fn find<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> Option<usize>
    where
        K: Borrow<Q>,
    {
        self.index().find(self.keys(), key)
    }

    #[inline(always)]
    pub(crate) fn get<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> Option<&V>
    where
        K: Borrow<Q>,
    {
        let values = self.values();
        self.index().find_then(self.keys(), key, |position| values.get(position))
    }

    #[inline]
    pub(crate) fn ptr_eq(&self, other: &Self) -> bool {
        self.header == other.header
    }

    /// Whether both use one key table, and so have the same keys in the same order.
    #[inline]
    pub(crate) fn shares_keys(&self, other: &Self) -> bool {
        self.shape().index == other.shape().index
    }

    /// The hash of the contents, from `sum` the first time.
    #[inline]
    pub(crate) fn known_hash(&self, sum: impl FnOnce() -> u64) -> Known<'_> {
        self.counts().map_or((0, &[]), |counts| counts.digest.get(sum))
    }

    /// What the block remembers of its hash. The empty block remembers nothing.
    #[inline]
    pub(crate) fn digest(&self) -> Option<&Digest> {
        self.counts().map(|counts| &counts.digest)
    }

    /// # Safety
    /// The block must not be the empty one, and this must be the last use of its last handle.
    #[inline(never)]
    unsafe fn destroy(&mut self) {
        // The guard frees the rest even if a value's destructor panics.
        let rest = ReleaseGuard(self);
        // SAFETY: the caller promises that this is the last handle, so nothing reads the values now or afterwards.
        unsafe { rest.0.raw_values().drop_in_place() }
    }
}

impl<K, V> Clone for Block<K, V> {
    #[inline]
    fn clone(&self) -> Self {
        if let Some(counts) = self.counts() {
            counts.handles.increment();
        }
        Self::at(self.header)
    }
}

impl<K, V> Drop for Block<K, V> {
    #[inline]
    fn drop(&mut self) {
        if self.counts().is_some_and(|counts| counts.handles.decrement()) {
            // SAFETY: the block has counts, and they say that this was the last handle.
            unsafe { self.destroy() }
        }
    }
}

/// An owner that is being filled. The memory is the last field, so it is freed after its contents.
struct Owner<K, V> {
    index: PartialArray<Index>,
    keys: PartialArray<K>,
    values: PartialArray<V>,
    len: usize,
    memory: Memory,
}

impl<K, V> Owner<K, V> {
    /// It has room for `len` entries, and is `None` if that is 0.
    #[inline(always)]
    fn new(len: usize, index: Index) -> Option<Self> {
        if len == 0 {
            return None;
        }
        let (layout, index_offset) = Block::<K, V>::owner_layout(len);
        let mut memory = Memory::allocate(layout);
        // SAFETY: the offsets are from `layout`, with room for one index and twice `len` aligned items.
        unsafe {
            let mut slot = memory.array::<Index>(index_offset);
            slot.push(index);
            let keys = memory.array(index_offset + Block::<K, V>::KEYS_OFFSET);
            Some(Self {
                index: slot,
                keys,
                values: memory.array(Block::<K, V>::VALUES_OFFSET),
                len,
                memory,
            })
        }
    }

    /// Takes entries until it is full.
    #[inline(always)]
    fn extend(&mut self, entries: impl Iterator<Item = (K, V)>) {
        for (key, value) in entries.take(self.len - self.keys.len) {
            // SAFETY: both arrays are equally full, and `take` ends the loop when they have no room.
            unsafe {
                self.keys.push(key);
                self.values.push(value);
            }
        }
    }

    #[inline(always)]
    fn finish(self) -> Block<K, V> {
        assert!(self.keys.len == self.len, "fewer entries than were indexed");
        let Self { index, keys, values, len, memory } = self;
        let shape = View { index: index.start, len };
        mem::forget((index, keys, values));
        // SAFETY: the memory has an owner's layout, and all but the header is written.
        unsafe { Block::finish(memory, shape) }
    }
}

/// An owner in a `static`, which has the layout that `owner_layout` gives.
#[cfg(not(frostmap_loom))]
#[repr(C)]
pub struct StaticBlock<K, V, const N: usize> {
    header: Header,
    values: [V; N],
    table: StaticTable<K, N>,
}

#[cfg(not(frostmap_loom))]
#[repr(C)]
struct StaticTable<K, const N: usize>(Index, [K; N]);

#[cfg(not(frostmap_loom))]
impl<K, V, const N: usize> StaticBlock<K, V, N> {
    /// `address` is that of the static which the result is for.
    pub const fn new<const CELLS: usize>(
        address: *const Self,
        index: &'static super::constant::StaticIndex<CELLS>,
        keys: [K; N],
        values: [V; N],
    ) -> Self {
        let table = address.wrapping_byte_add(mem::offset_of!(Self, table));
        let shape = View { index: NonNull::new(table.cast_mut().cast()).unwrap(), len: N };
        let counts =
            Counts { handles: RefCount::one(), key_users: RefCount::one(), digest: Digest::new() };
        Self { header: Header { shape, counts }, values, table: StaticTable(index.index(), keys) }
    }

    /// # Safety
    /// It must have been made with its own address, and the handle must never be dropped.
    pub(crate) const unsafe fn handle(&'static self) -> Block<K, V> {
        if N == 0 { Block::EMPTY } else { Block::at(address_of(self).cast()) }
    }
}

#[cfg(not(frostmap_loom))]
impl<K, V, const N: usize> std::fmt::Debug for StaticBlock<K, V, N> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("StaticBlock").finish_non_exhaustive()
    }
}

/// Releases all but the values of a block that is not empty and has no other handle.
struct ReleaseGuard<'a, K, V>(&'a Block<K, V>);

impl<K, V> Drop for ReleaseGuard<'_, K, V> {
    #[inline]
    fn drop(&mut self) {
        let (header, len, keys) = (self.0.header, self.0.len(), self.0.raw_keys());
        let index = self.0.shape().index;
        // SAFETY: this guard is made only in `destroy`, whose caller promises that the block is not the empty one.
        let owner = unsafe { self.0.owner() };
        // SAFETY: a block that is not empty has a whole header. Only its handles used the digest, and the last has gone.
        unsafe { (&raw mut (*header.as_ptr()).counts.digest).drop_in_place() };
        if owner != header {
            drop(Memory { start: header.cast(), layout: Block::<K, V>::borrower_layout(len) });
        }
        // SAFETY: this block is still counted among the owner's users, so the owner is allocated.
        if unsafe { &(*owner.as_ptr()).counts.key_users }.decrement() {
            let _memory =
                Memory { start: owner.cast(), layout: Block::<K, V>::owner_layout(len).0 };
            // SAFETY: the count says that this block was the last to use the index and the keys. `_memory` frees their
            // memory only afterwards.
            unsafe {
                index.drop_in_place();
                keys.drop_in_place();
            }
        }
    }
}

/// The only handle on a new block, whose values can still be changed.
pub(crate) struct Draft<K, V>(Block<K, V>);

impl<K, V> Draft<K, V> {
    #[inline]
    pub(crate) fn values_mut(&mut self) -> &mut [V] {
        // SAFETY: a draft lends out no handle, so this borrow is the only way to the values.
        unsafe { &mut *self.0.raw_values() }
    }

    #[inline]
    pub(crate) fn freeze(self) -> Block<K, V> {
        self.0
    }
}

#[inline]
fn extend(layout: Layout, next: Result<Layout, LayoutError>) -> (Layout, usize) {
    next.and_then(|next| layout.extend(next)).expect("a FrozenDict must fit in the address space")
}

/// Owns an allocation, but nothing in it.
struct Memory {
    start: NonNull<u8>,
    layout: Layout,
}

impl Memory {
    #[inline]
    fn allocate(layout: Layout) -> Self {
        // SAFETY: every layout in this file includes a header, so its size is not zero.
        let start = NonNull::new(unsafe { alloc::alloc(layout) });
        Self { start: start.unwrap_or_else(|| alloc::handle_alloc_error(layout)), layout }
    }

    /// # Safety
    /// `offset` must be within the allocation and aligned for `T`; the result must not outlive it.
    #[inline]
    unsafe fn array<T>(&mut self, offset: usize) -> PartialArray<T> {
        // SAFETY: the caller keeps the offset in bounds.
        PartialArray { start: unsafe { self.start.add(offset).cast() }, len: 0 }
    }
}

impl Drop for Memory {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: a `Memory` is made only for a live allocation of this layout with no other user.
        unsafe { alloc::dealloc(self.start.as_ptr(), self.layout) }
    }
}

/// Owns the initialised start of an array, but not its memory.
struct PartialArray<T> {
    start: NonNull<T>,
    len: usize,
}

impl<T> PartialArray<T> {
    /// # Safety
    /// The array must have room for one more.
    #[inline]
    unsafe fn push(&mut self, item: T) {
        // SAFETY: the caller promises room for an item at `len`, and that place is not initialised yet.
        unsafe { self.start.add(self.len).write(item) };
        self.len += 1;
    }

    /// # Safety
    /// The array must have room for all of `items`.
    #[inline]
    unsafe fn push_clones(&mut self, items: &[T])
    where
        T: Clone,
    {
        /// With the two slices as arguments, the compiler knows that they do not overlap, and copies plain data at once.
        #[inline(never)]
        fn clone_into<T: Clone>(places: &mut [MaybeUninit<T>], items: &[T], len: &mut usize) {
            for (place, item) in places.iter_mut().zip(items) {
                place.write(item.clone());
                *len += 1;
            }
        }
        // SAFETY: the caller promises room for so many from `len`, and nothing else refers to those places.
        let places = unsafe {
            NonNull::slice_from_raw_parts(self.start.add(self.len).cast(), items.len()).as_mut()
        };
        clone_into(places, items, &mut self.len);
    }
}

impl<T> Drop for PartialArray<T> {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: the first `len` items are initialised, and owned by `self` alone.
        unsafe { NonNull::slice_from_raw_parts(self.start, self.len).drop_in_place() }
    }
}
