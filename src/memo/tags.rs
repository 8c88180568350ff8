//! Which entries have which tags, and which tags were invalidated while a load ran.
//!
//! A writer adds its entry to the index before it locks its shard, and a load checks the log under that lock. An
//! invalidation writes to the log before it reads the index. So either the load sees the invalidation, or the
//! invalidation finds the entry.
//!
//! It is made of B-trees, which never pause to grow and give memory back as they shrink. A thread that needs both
//! locks takes the shard's before a tree's.

use std::cell::Cell;
use std::collections::HashMap;
use std::collections::btree_map::{BTreeMap, Entry};
use std::sync::Arc;

use smallvec::SmallVec;

use crate::sync::{CacheLine, Mutex, Seed};

/// A tag's keyed hash. If two tags ever shared one, an invalidation would only remove too much.
pub(super) type TagId = u64;

/// Writers of different tags seldom share one of so many locks.
const PARTITIONS: usize = if cfg!(frostmap_loom) { 1 } else { 64 };

/// The most hashes that are copied under one hold of a lock.
const BATCH: usize = 256;

/// The tags of one entry.
pub(super) type TagIds = SmallVec<[TagId; 2]>;

/// For a tag and a key's hash, how many entries have both or are about to.
type TagCounts = BTreeMap<(TagId, u32), usize>;

/// Every write has a branch that counts tags. It calls through this trait, so that a program whose caches have no tags
/// links no B-tree for them.
trait Partitions: Send + Sync {
    /// All the counts of one tag are in the same partition.
    fn of(&self, tag: TagId) -> &Mutex<TagCounts>;

    fn add(&self, hash: u32, tags: &[TagId]) {
        for &tag in tags {
            *self.of(tag).lock().entry((tag, hash)).or_default() += 1;
        }
    }

    fn remove(&self, hash: u32, tags: &[TagId]) {
        for &tag in tags {
            match self.of(tag).lock().entry((tag, hash)) {
                Entry::Occupied(count) if *count.get() == 1 => _ = count.remove(),
                count => _ = count.and_modify(|count| *count -= 1),
            }
        }
    }
}

impl Partitions for [CacheLine<Mutex<TagCounts>>; PARTITIONS] {
    fn of(&self, tag: TagId) -> &Mutex<TagCounts> {
        &self[tag as usize % self.len()]
    }
}

pub(super) struct TagIndex {
    partitions: Box<dyn Partitions>,
}

/// The tags of an entry on its way in, which are in the index already. Dropping this takes them out again, unless
/// they have been attached to a node.
pub(super) struct Reservation<'a> {
    index: &'a TagIndex,
    hash: u32,
    tags: TagIds,
    is_attached: Cell<bool>,
}

impl TagIndex {
    pub(super) fn new() -> Self {
        Self {
            partitions: Box::new(
                [(); PARTITIONS].map(|()| CacheLine(Mutex::new(TagCounts::new()))),
            ),
        }
    }

    pub(super) fn reserve(&self, hash: u32, tags: TagIds) -> Reservation<'_> {
        self.partitions.add(hash, &tags);
        Reservation { index: self, hash, tags, is_attached: Cell::new(false) }
    }

    /// Forgets an entry that has left its shard, or that never got there.
    #[inline(never)]
    pub(super) fn release(&self, hash: u32, tags: &[TagId]) {
        self.partitions.remove(hash, tags);
    }

    /// The lowest few hashes, from `first` on, of the keys whose entries have this tag.
    pub(super) fn hashes(&self, tag: TagId, first: u32) -> Vec<u32> {
        let counts = self.partitions.of(tag).lock();
        counts
            .range((tag, first)..=(tag, u32::MAX))
            .take(BATCH)
            .map(|(&(_, hash), _)| hash)
            .collect()
    }

    /// Checks that it has exactly these pairs of a tag and a key's hash.
    #[cfg(test)]
    pub(super) fn validate(&self, mut pairs: Vec<(TagId, u32)>) {
        let counts =
            (0..PARTITIONS).flat_map(|tag| self.partitions.of(tag as TagId).lock().clone());
        let mut indexed = Vec::from_iter(counts.flat_map(|(pair, count)| vec![pair; count]));
        indexed.sort_unstable();
        pairs.sort_unstable();
        assert_eq!(indexed, pairs);
    }
}

impl Reservation<'_> {
    pub(super) fn tags(&self) -> &[TagId] {
        &self.tags
    }

    /// Gives the tags to the node that is being made, whose removal then releases them.
    pub(super) fn attach(&self) -> &[TagId] {
        self.is_attached.set(true);
        &self.tags
    }
}

impl Drop for Reservation<'_> {
    fn drop(&mut self) {
        if !self.is_attached.get() {
            self.index.release(self.hash, &self.tags);
        }
    }
}

/// The log keeps at least so many different tags, and at most twice as many.
const REMEMBERED: usize = if cfg!(test) { 3 } else { 3_500 };

#[derive(Clone)]
pub(super) struct TagLog(Arc<Mutex<State>>);

#[derive(Default)]
struct State {
    /// It rises as each invalidation begins, and again as it ends.
    count: u64,
    /// The tags whose entries are being removed.
    removing: Vec<TagId>,
    watches: usize,
    /// For each tag, the count after its last invalidation. The second map is the older.
    generations: [HashMap<TagId, u64, Seed>; 2],
    /// Invalidations up to this count may be missing from the maps.
    forgotten: u64,
}

/// Keeps the log for one load.
pub(super) struct TagWatch {
    log: TagLog,
    /// The log's count when the load began.
    pub(super) since: u64,
}

impl TagLog {
    pub(super) fn new() -> Self {
        Self(Arc::new(Mutex::new(State::default())))
    }

    pub(super) fn count(&self) -> u64 {
        self.0.lock().count
    }

    pub(super) fn watch(&self) -> TagWatch {
        let mut state = self.0.lock();
        state.watches += 1;
        TagWatch { log: self.clone(), since: state.count }
    }

    /// Begins an invalidation, which ends when the result is dropped.
    pub(super) fn begin(&self, tag: TagId) -> TagRemoval<'_> {
        let state = &mut *self.0.lock();
        state.count += 1;
        state.removing.push(tag);
        TagRemoval { log: self, tag }
    }
}

/// While it lives, no load with its tag is stored. Nor is one afterwards that began before its end, since the loader may
/// have read an entry that was not yet gone.
pub(super) struct TagRemoval<'a> {
    log: &'a TagLog,
    tag: TagId,
}

impl Drop for TagRemoval<'_> {
    fn drop(&mut self) {
        let (state, tag) = (&mut *self.log.0.lock(), self.tag);
        if let Some(at) = state.removing.iter().position(|&other| other == tag) {
            state.removing.swap_remove(at);
        }
        state.count += 1;
        if state.watches == 0 {
            return;
        }
        let [newer, older] = &mut state.generations;
        if newer.len() >= REMEMBERED {
            state.forgotten = older.drain().map(|(_, count)| count).fold(state.forgotten, u64::max);
            std::mem::swap(newer, older);
        }
        newer.insert(tag, state.count);
    }
}

impl TagWatch {
    /// Whether one of these tags may have been invalidated since the load began.
    #[inline(never)]
    pub(super) fn is_revoked(&self, tags: &[TagId]) -> bool {
        let state = self.log.0.lock();
        let last = |tag| state.generations.iter().find_map(|counts| counts.get(tag)).copied();
        let is_since =
            |tag| state.count > self.since && last(tag).unwrap_or(state.forgotten) > self.since;
        tags.iter().any(|tag| state.removing.contains(tag) || is_since(tag))
    }
}

impl Drop for TagWatch {
    #[inline(never)]
    fn drop(&mut self) {
        let mut state = self.log.0.lock();
        state.watches -= 1;
        if state.watches == 0 && !state.generations[0].is_empty() {
            state.generations = Default::default();
        }
    }
}
