//! The directory: from the first bits of a hash to its table and its shard, as in extendible hashing.
#![allow(unsafe_code)]

use std::ptr;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use super::buckets::Table;
use super::node::Node;
use super::shard::{HashRange, Shard};
use crate::sync::{AtomicPtr, CacheLine, Mutex};

pub(in crate::memo) type ShardLock<K, V> = CacheLine<Mutex<Shard<K, V>>>;

/// Each route stands for an equal range of hashes. A shard with a wider range has several.
struct Route<K, V> {
    table: AtomicPtr<Table<Node<K, V>>>,
    shard: AtomicPtr<ShardLock<K, V>>,
}

const LINE: usize = align_of::<CacheLine<()>>();
const ROUTES_PER_LINE: usize = LINE / size_of::<Route<(), ()>>();

/// Routes fill their lines, so those of consecutive lines make one array.
const _: () = assert!(LINE % size_of::<Route<(), ()>>() == 0);

/// The memory of a directory. It is a `Vec` because, unlike a `Box`, that may move while pointers into it are in use.
pub(in crate::memo) struct Routes<K, V>(Vec<CacheLine<[Route<K, V>; ROUTES_PER_LINE]>>);

pub(in crate::memo) struct Directory<K, V> {
    /// The address of the current routes. Its lowest bits, which alignment leaves free, say how far a hash is shifted
    /// to get its index. So a hit finds its table after one load.
    current: AtomicPtr<Route<K, V>>,
}

impl<K, V> Directory<K, V> {
    /// A directory with one route, which must be assigned and published before it is read.
    ///
    /// # Safety
    /// The routes, and every shard that is ever assigned, must last for as long as the directory is used.
    pub(in crate::memo) unsafe fn new() -> (Self, Routes<K, V>) {
        let (routes, tagged) = Routes::new(0);
        (Self { current: AtomicPtr::new(tagged) }, routes)
    }

    /// Switches to twice as many routes. The caller holds every shard's lock.
    ///
    /// # Safety
    /// The new routes must last for as long as the directory is used.
    pub(in crate::memo) unsafe fn double(&self) -> Routes<K, V> {
        let (old, _) = self.load();
        let (new, tagged) = Routes::new(old.len().ilog2() + 1);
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

    pub(in crate::memo) fn len(&self) -> usize {
        self.load().0.len()
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(in crate::memo) fn table(&self, hash: u32) -> *const Table<Node<K, V>> {
        // Acquire pairs with the store in `publish`.
        self.route(hash).table.load(Acquire)
    }

    /// The shard that had this hash a moment ago.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(in crate::memo) fn shard(&self, hash: u32) -> &ShardLock<K, V> {
        // SAFETY: every route has been assigned, and the caller of `new` vouched for the shards. Acquire pairs with the
        // store in `assign`.
        unsafe { &*self.route(hash).shard.load(Acquire) }
    }

    /// Lets readers find a shard's table. The caller holds that shard's lock.
    #[inline(never)]
    pub(in crate::memo) fn publish(&self, shard: &Shard<K, V>) {
        let table = shard.table().as_ptr();
        // Release pairs with the load in `table`.
        self.routes_of(shard.range).for_each(|route| route.table.store(table, Release));
    }

    /// Lets writers find the shard of a range.
    #[inline(never)]
    pub(super) fn assign(&self, range: HashRange, shard: &ShardLock<K, V>) {
        let shard = ptr::from_ref(shard).cast_mut();
        // Release pairs with the load in `shard`.
        self.routes_of(range).for_each(|route| route.shard.store(shard, Release));
    }

    /// The current routes, and the shift that makes an index of a hash.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn load(&self) -> (&[Route<K, V>], usize) {
        // Acquire pairs with the store in `double`.
        let tagged = self.current.load(Acquire);
        let (first, shift) =
            (tagged.map_addr(|address| address & !(LINE - 1)), tagged.addr() % LINE);
        // SAFETY: `Routes::new` made so many routes there, and whoever got them vouched that they last.
        (unsafe { std::slice::from_raw_parts(first, 1 << (32 - shift)) }, shift)
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn route(&self, hash: u32) -> &Route<K, V> {
        let (routes, shift) = self.load();
        // SAFETY: the shift leaves `32 - shift` bits of the hash, and there is a route for each value of those.
        unsafe { routes.get_unchecked((u64::from(hash) >> shift) as usize) }
    }

    fn routes_of(&self, range: HashRange) -> impl Iterator<Item = &Route<K, V>> {
        let (routes, shift) = self.load();
        let [first, last] =
            [range.first, range.last].map(|hash| (u64::from(hash) >> shift) as usize);
        routes[first..=last].iter()
    }
}

impl<K, V> Routes<K, V> {
    /// Makes `2^depth` empty routes, and their address as `Directory::current` has it.
    fn new(depth: u32) -> (Self, *mut Route<K, V>) {
        let route = |_| Route {
            table: AtomicPtr::new(ptr::null_mut()),
            shard: AtomicPtr::new(ptr::null_mut()),
        };
        let lines = (0..(1_usize << depth).div_ceil(ROUTES_PER_LINE))
            .map(|_| CacheLine(std::array::from_fn(route)));
        let lines = Vec::from_iter(lines);
        let tagged = lines
            .as_ptr()
            .cast::<Route<K, V>>()
            .map_addr(|address| address | (32 - depth as usize));
        (Self(lines), tagged.cast_mut())
    }
}
