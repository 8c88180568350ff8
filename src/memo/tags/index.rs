//! The index from a tag to the hashes of its entries' keys. An entry has its own tags in its node.
//!
//! It is made of B-trees, which never pause to grow and give memory back as they shrink. A thread that needs both
//! locks takes the shard's before a tree's.

use std::cell::Cell;
use std::collections::btree_map::{BTreeMap, Entry};

use smallvec::SmallVec;

use crate::sync::{CacheLine, Mutex};

/// A tag's keyed hash. If two tags ever shared one, an invalidation would only remove too much.
pub(in crate::memo) type TagId = u64;

/// Writers of different tags seldom share one of so many locks.
const PARTITIONS: usize = if cfg!(frostmap_loom) { 1 } else { 64 };

/// The most hashes that are copied under one hold of a lock.
const BATCH: usize = 256;

/// The tags of one entry.
pub(in crate::memo) type TagIds = SmallVec<[TagId; 2]>;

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

pub(in crate::memo) struct TagIndex {
    partitions: Box<dyn Partitions>,
}

/// The tags of an entry on its way in, which are in the index already. Dropping this takes them out again, unless
/// they have been attached to a node.
pub(in crate::memo) struct Reservation<'a> {
    index: &'a TagIndex,
    hash: u32,
    tags: TagIds,
    is_attached: Cell<bool>,
}

impl TagIndex {
    pub(in crate::memo) fn new() -> Self {
        Self {
            partitions: Box::new(
                [(); PARTITIONS].map(|()| CacheLine(Mutex::new(TagCounts::new()))),
            ),
        }
    }

    pub(in crate::memo) fn reserve(&self, hash: u32, tags: TagIds) -> Reservation<'_> {
        self.partitions.add(hash, &tags);
        Reservation { index: self, hash, tags, is_attached: Cell::new(false) }
    }

    /// Forgets an entry that has left its shard, or that never got there.
    #[inline(never)]
    pub(in crate::memo) fn release(&self, hash: u32, tags: &[TagId]) {
        self.partitions.remove(hash, tags);
    }

    /// The lowest few hashes, from `first` on, of the keys whose entries have this tag.
    pub(in crate::memo) fn hashes(&self, tag: TagId, first: u32) -> Vec<u32> {
        let counts = self.partitions.of(tag).lock();
        counts
            .range((tag, first)..=(tag, u32::MAX))
            .take(BATCH)
            .map(|(&(_, hash), _)| hash)
            .collect()
    }

    /// Checks that it has exactly these pairs of a tag and a key's hash.
    #[cfg(test)]
    pub(in crate::memo) fn validate(&self, mut pairs: Vec<(TagId, u32)>) {
        let counts =
            (0..PARTITIONS).flat_map(|tag| self.partitions.of(tag as TagId).lock().clone());
        let mut indexed = Vec::from_iter(counts.flat_map(|(pair, count)| vec![pair; count]));
        indexed.sort_unstable();
        pairs.sort_unstable();
        assert_eq!(indexed, pairs);
    }
}

impl Reservation<'_> {
    pub(in crate::memo) fn tags(&self) -> &[TagId] {
        &self.tags
    }

    /// Gives the tags to the node that is being made, whose removal then releases them.
    pub(in crate::memo) fn attach(&self) -> &[TagId] {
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
