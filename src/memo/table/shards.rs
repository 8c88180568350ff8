//! All the shards of a cache. There is one at first, and they split and merge one at a time, as in linear hashing.
//! A directory leads from the first bits of a hash to its table and its shard, as in extendible hashing.
//!
//! A policy needs some hundreds of entries to learn from, so a small cache stays one shard unless its
//! writers keep meeting. A large one keeps
//! splitting, so that no rebuild of a table takes long.
#![allow(unsafe_code)]

use std::ptr;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU8, AtomicU32, AtomicUsize};

use super::buckets::{Room, Table};
use super::node::{Node, RetiredBatch};
use super::shard::{HashRange, Shard};
use crate::memo::expiry::ExpiryQueue;
use crate::memo::reclaim::Aliased;
use crate::sync::{AtomicPtr, CacheLine, Mutex, MutexGuard, parallelism};

/// Shards split when they have this many entries on average, until there are enough shards for the cores. The model
/// test and the loom models have few entries, and must split too.
const SPLIT_FOR_CORES: usize = if cfg!(any(test, frostmap_loom)) { 7 } else { 1_024 };
const SHARDS_PER_CORE: usize = 16;

/// In a cache whose writers have found a shard locked so often, shards split at an eighth of that size.
const CONTENDED_AFTER: u8 = 64;
const SPLIT_IF_CONTENDED: usize =
    if cfg!(any(test, frostmap_loom)) { SPLIT_FOR_CORES } else { SPLIT_FOR_CORES / 8 };

/// After that, they split when they have this many.
const SPLIT_FOR_SIZE: usize = 8_192;

/// The most that the directory can tell apart while a hash keeps enough other bits for its table.
const MOST_SHARDS: usize = 1 << 16;

pub(in crate::memo) type Locked<'a, K, V> = MutexGuard<'a, Shard<K, V>>;

pub(in crate::memo) struct Shards<K, V> {
    directory: Directory<K, V>,
    /// How many shards are in use. It changes under the layout's lock, and is only a hint without that.
    count: AtomicUsize,
    /// The numbers of entries for which that is the right count. They are only a hint too.
    fewest: AtomicUsize,
    most: AtomicUsize,
    /// A hash of the shard that `lock_next` gives next. It is only a hint.
    cursor: AtomicU32,
    /// How often a shard was found locked, up to `CONTENDED_AFTER`, and one more once `count` allows for that. It is a hint.
    collisions: AtomicU8,
    layout: Mutex<Layout<K, V>>,
}

/// Nothing here is freed before the cache is, so a writer can find and lock a shard without a pin.
struct Layout<K, V> {
    /// The first `count` are in use, in the order in which they were split off.
    shards: Vec<Aliased<ShardLock<K, V>>>,
    directories: Vec<Routes<K, V>>,
}

impl<K, V> Shards<K, V> {
    pub(in crate::memo) fn new(capacity: usize) -> Self {
        // SAFETY: the layout keeps the entries and every shard until the directory is dropped with it.
        let (directory, entries) = unsafe { Directory::new() };
        let shard = Shard::new(HashRange::ALL, capacity);
        directory.publish(&shard);
        let shard = Aliased::new(CacheLine(Mutex::new(shard)));
        directory.assign(HashRange::ALL, &shard);
        Self {
            directory,
            count: AtomicUsize::new(1),
            fewest: AtomicUsize::new(0),
            most: AtomicUsize::new(SPLIT_FOR_CORES),
            cursor: AtomicU32::new(0),
            collisions: AtomicU8::new(0),
            layout: Mutex::new(Layout { shards: vec![shard], directories: vec![entries] }),
        }
    }

    #[inline]
    pub(in crate::memo) fn count(&self) -> usize {
        self.count.load(Relaxed)
    }

    /// The table that has this hash now. Only a pin or a hazard makes it safe to follow.
    #[inline]
    pub(in crate::memo) fn table(&self, hash: u32) -> *const Table<Node<K, V>> {
        self.directory.table(hash)
    }

    #[inline]
    pub(in crate::memo) fn lock(&self, hash: u32) -> Locked<'_, K, V> {
        match self.directory.shard(hash).try_lock() {
            Some(shard) if shard.range.contains(hash) => shard,
            other => {
                drop(other);
                self.lock_after_collision(hash)
            }
        }
    }

    #[cold]
    #[inline(never)]
    fn lock_after_collision(&self, hash: u32) -> Locked<'_, K, V> {
        _ = self
            .collisions
            .fetch_update(Relaxed, Relaxed, |count| (count < CONTENDED_AFTER).then(|| count + 1));
        self.lock_rarely(hash)
    }

    /// Lowers the size at which shards split, once writers have met often enough. No lock may be held.
    #[inline]
    pub(in crate::memo) fn adapt_to_contention(&self) {
        if self.collisions.load(Relaxed) == CONTENDED_AFTER {
            if let Some(_layout) = self.layout.try_lock() {
                self.collisions.store(CONTENDED_AFTER + 1, Relaxed);
                self.set_count(self.count());
            }
        }
    }

    /// `lock` for the rarer paths, which share this one copy. The hash may pass to another shard while this waits.
    #[cold]
    #[inline(never)]
    pub(in crate::memo) fn lock_rarely(&self, hash: u32) -> Locked<'_, K, V> {
        loop {
            let shard = self.directory.shard(hash).lock();
            if shard.range.contains(hash) {
                return shard;
            }
        }
    }

    /// Locks each shard in turn, from one call to the next.
    pub(in crate::memo) fn lock_next(&self) -> Locked<'_, K, V> {
        let shard = self.lock_rarely(self.cursor.load(Relaxed));
        self.cursor.store(shard.range.last.wrapping_add(1), Relaxed);
        shard
    }

    /// Visits every shard under its lock, even those not in use, while none can split or merge.
    pub(in crate::memo) fn for_each(&self, mut visit: impl FnMut(&mut Shard<K, V>)) {
        self.layout.lock().shards.iter().for_each(|shard| visit(&mut shard.lock()));
    }

    /// Changes every shard in use, and publishes its table, under one hold of all their locks. `once_published` gets the
    /// result of each change when readers can no longer come to the shard's old table.
    pub(in crate::memo) fn change_all<T>(
        &self,
        mut change: impl FnMut(&mut Shard<K, V>) -> T,
        mut once_published: impl FnMut(T),
    ) {
        let layout = self.layout.lock();
        for shard in &mut layout.lock_first(self.count()) {
            let changed = change(shard);
            self.directory.publish(shard);
            once_published(changed);
        }
    }

    /// Gives a locked shard a table that suits its entries. Their positions change.
    #[cold]
    pub(in crate::memo) fn rebuild(
        &self,
        shard: &mut Shard<K, V>,
        room: Room,
        retired: &mut RetiredBatch<K, V>,
    ) {
        shard.rebuild(room, retired);
        self.directory.publish(shard);
    }

    /// Whether a cache of `len` entries should have more shards or fewer.
    #[inline]
    pub(in crate::memo) fn is_unbalanced(&self, len: usize) -> bool {
        len < self.fewest.load(Relaxed) || len > self.most.load(Relaxed)
    }

    fn set_count(&self, count: usize) {
        let is_enough_for_cores =
            count >= (SHARDS_PER_CORE * parallelism()).max(4).next_power_of_two();
        let is_contended = self.collisions.load(Relaxed) > CONTENDED_AFTER;
        let split = if is_contended { SPLIT_IF_CONTENDED } else { SPLIT_FOR_CORES };
        let most_in_each = if is_enough_for_cores { SPLIT_FOR_SIZE } else { split };
        self.most.store(
            if count < MOST_SHARDS { most_in_each << count.ilog2() } else { usize::MAX },
            Relaxed,
        );
        // Two shards merge when together they have less than half of what makes one split.
        self.fewest
            .store((count - 1).checked_ilog2().map_or(0, |depth| (split / 2) << depth), Relaxed);
        self.count.store(count, Relaxed);
    }

    /// Splits one shard or merges two, if that is needed and nobody else has the layout. It says whether it did.
    pub(in crate::memo) fn rebalance(
        &self,
        len: usize,
        expiry_queue: &ExpiryQueue,
        retired: &mut RetiredBatch<K, V>,
    ) -> bool {
        let Some(mut layout) = self.layout.try_lock().filter(|_| self.is_unbalanced(len)) else {
            return false;
        };
        if len > self.most.load(Relaxed) {
            self.split(&mut layout, expiry_queue, retired)
        } else {
            self.merge(&layout, expiry_queue, retired)
        }
        true
    }

    fn split(
        &self,
        layout: &mut Layout<K, V>,
        expiry_queue: &ExpiryQueue,
        retired: &mut RetiredBatch<K, V>,
    ) {
        let number = self.count();
        if number == self.directory.len() {
            // No shard may publish a table between the copy and the switch.
            let all_locked = layout.lock_first(number);
            // SAFETY: the layout keeps the entries until `self` is dropped.
            let entries = unsafe { self.directory.double() };
            drop(all_locked);
            layout.directories.push(entries);
        }
        if number == layout.shards.len() {
            layout.shards.push(Aliased::new(CacheLine(Mutex::new(Shard::new(HashRange::NONE, 0)))));
        }
        let (mut lower, mut upper) =
            (self.lock_rarely(parent_hash(number)), layout.shards[number].lock());
        lower.split(&mut upper, expiry_queue, retired);
        self.directory.publish(&lower);
        self.directory.publish(&upper);
        self.directory.assign(upper.range, &layout.shards[number]);
        self.set_count(number + 1);
    }

    fn merge(
        &self,
        layout: &Layout<K, V>,
        expiry_queue: &ExpiryQueue,
        retired: &mut RetiredBatch<K, V>,
    ) {
        let number = self.count() - 1;
        let parent = self.directory.shard(parent_hash(number));
        let (mut lower, mut upper) = (parent.lock(), layout.shards[number].lock());
        lower.merge(&mut upper, expiry_queue, retired);
        self.directory.publish(&lower);
        self.directory.assign(lower.range, parent);
        self.set_count(number);
    }
}

impl<K, V> Layout<K, V> {
    fn lock_first(&self, count: usize) -> Vec<Locked<'_, K, V>> {
        self.shards[..count].iter().map(|shard| shard.lock()).collect()
    }
}

/// The first hash of the shard from which the shard with this number is split off. Each time that their number
/// doubles, the shards split from the lowest hashes to the highest.
fn parent_hash(number: usize) -> u32 {
    let depth = number.ilog2();
    (((number - (1 << depth)) as u64) << (32 - depth)) as u32
}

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

    #[inline]
    pub(in crate::memo) fn table(&self, hash: u32) -> *const Table<Node<K, V>> {
        // Acquire pairs with the store in `publish`.
        self.route(hash).table.load(Acquire)
    }

    /// The shard that had this hash a moment ago.
    #[inline]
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
    #[inline]
    fn load(&self) -> (&[Route<K, V>], usize) {
        // Acquire pairs with the store in `double`.
        let tagged = self.current.load(Acquire);
        let (first, shift) =
            (tagged.map_addr(|address| address & !(LINE - 1)), tagged.addr() % LINE);
        // SAFETY: `Routes::new` made so many routes there, and whoever got them vouched that they last.
        (unsafe { std::slice::from_raw_parts(first, 1 << (32 - shift)) }, shift)
    }

    #[inline]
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
