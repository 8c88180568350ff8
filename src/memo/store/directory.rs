//! The directory: from the first bits of a hash to its table and its shard, as in extendible hashing.
#![allow(unsafe_code)]

use std::ptr;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use super::node::Node;
use super::nodes::Nodes;
use super::shard::{HashRange, Shard};
use super::table::Table;
use crate::sync::{AtomicPtr, CacheLine, SpinLock};

pub(super) type ShardLock<K, V> = CacheLine<SpinLock<Shard<K, V>>>;

/// Each entry stands for an equal range of hashes. A shard with a wider range has several.
struct Entry<K, V> {
    table: AtomicPtr<Table<Node<K, V>>>,
    shard: AtomicPtr<ShardLock<K, V>>,
}

const LINE: usize = align_of::<CacheLine<()>>();
const ENTRIES_PER_LINE: usize = LINE / size_of::<Entry<(), ()>>();

/// Entries fill their lines, so those of consecutive lines make one array.
const _: () = assert!(LINE % size_of::<Entry<(), ()>>() == 0);

/// The memory of a directory. It is a `Vec` because, unlike a `Box`, that may move while pointers into it are in use.
pub(super) struct Entries<K, V>(Vec<CacheLine<[Entry<K, V>; ENTRIES_PER_LINE]>>);

pub(super) struct Directory<K, V> {
    /// The address of the current entries. Its lowest bits, which alignment leaves free, say how far a hash is shifted
    /// to get its index. So a hit finds its table after one load.
    current: AtomicPtr<Entry<K, V>>,
}

impl<K, V> Directory<K, V> {
    /// A directory with one entry, which must be assigned and published before it is read.
    ///
    /// # Safety
    /// The entries, and every shard that is ever assigned, must last for as long as the directory is used.
    pub(super) unsafe fn new() -> (Self, Entries<K, V>) {
        let (entries, tagged) = Entries::new(0);
        (Self { current: AtomicPtr::new(tagged) }, entries)
    }

    /// Switches to twice as many entries. The caller holds every shard's lock.
    ///
    /// # Safety
    /// The new entries must last for as long as the directory is used.
    pub(super) unsafe fn double(&self) -> Entries<K, V> {
        let (old, _) = self.load();
        let (new, tagged) = Entries::new(old.len().ilog2() + 1);
        for (new, old) in
            new.0.iter().flat_map(|line| &line.0).zip(old.iter().flat_map(|old| [old; 2]))
        {
            new.table.store(old.table.load(Relaxed), Relaxed);
            new.shard.store(old.shard.load(Relaxed), Relaxed);
        }
        // Release pairs with the load in `load`.
        self.current.store(tagged, Release);
        new
    }

    pub(super) fn len(&self) -> usize {
        self.load().0.len()
    }

    /// # Safety
    /// The caller must hold a pin, on the epochs by which these shards' tables and nodes are freed, for all of `'a`.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) unsafe fn nodes<'a>(&'a self, hash: u32) -> Nodes<'a, K, V> {
        // SAFETY: the table was its shard's at some time under the pin, so it and its nodes outlast the pin. Acquire
        // pairs with the store in `publish`.
        unsafe { Nodes::new(&*self.entry(hash).table.load(Acquire)) }
    }

    /// The shard that had this hash a moment ago.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn shard(&self, hash: u32) -> &ShardLock<K, V> {
        // SAFETY: every entry has been assigned, and the caller of `new` vouched for the shards. Acquire pairs with the
        // store in `assign`.
        unsafe { &*self.entry(hash).shard.load(Acquire) }
    }

    /// Lets readers find a shard's table. The caller holds that shard's lock.
    pub(super) fn publish(&self, shard: &Shard<K, V>) {
        let table = shard.table().as_ptr();
        // Release pairs with the load in `nodes`.
        self.entries_of(shard.range).for_each(|entry| entry.table.store(table, Release));
    }

    /// Lets writers find the shard of a range.
    pub(super) fn assign(&self, range: HashRange, shard: &ShardLock<K, V>) {
        let shard = ptr::from_ref(shard).cast_mut();
        // Release pairs with the load in `shard`.
        self.entries_of(range).for_each(|entry| entry.shard.store(shard, Release));
    }

    /// The current entries, and the shift that makes an index of a hash.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn load(&self) -> (&[Entry<K, V>], usize) {
        // Acquire pairs with the store in `double`.
        let tagged = self.current.load(Acquire);
        let (first, shift) =
            (tagged.map_addr(|address| address & !(LINE - 1)), tagged.addr() % LINE);
        // SAFETY: `Entries::new` made so many entries there, and whoever got them vouched that they last.
        (unsafe { std::slice::from_raw_parts(first, 1 << (32 - shift)) }, shift)
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn entry(&self, hash: u32) -> &Entry<K, V> {
        let (entries, shift) = self.load();
        // SAFETY: the shift leaves `32 - shift` bits of the hash, and there is an entry for each value of those.
        unsafe { entries.get_unchecked((u64::from(hash) >> shift) as usize) }
    }

    fn entries_of(&self, range: HashRange) -> impl Iterator<Item = &Entry<K, V>> {
        let (entries, shift) = self.load();
        let [first, last] =
            [range.first, range.last].map(|hash| (u64::from(hash) >> shift) as usize);
        entries[first..=last].iter()
    }
}

impl<K, V> Entries<K, V> {
    /// Makes `2^depth` empty entries, and their address as `Directory::current` has it.
    fn new(depth: u32) -> (Self, *mut Entry<K, V>) {
        let entry = |_| Entry {
            table: AtomicPtr::new(ptr::null_mut()),
            shard: AtomicPtr::new(ptr::null_mut()),
        };
        let lines = (0..(1_usize << depth).div_ceil(ENTRIES_PER_LINE))
            .map(|_| CacheLine(std::array::from_fn(entry)));
        let lines = Vec::from_iter(lines);
        let tagged = lines
            .as_ptr()
            .cast::<Entry<K, V>>()
            .map_addr(|address| address | (32 - depth as usize));
        (Self(lines), tagged.cast_mut())
    }
}
