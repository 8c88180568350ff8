//! `Nodes`: a table whose pointers may be followed.
#![allow(unsafe_code)]

use super::buckets::Table;
use super::node::{Node, NodeRef};
use crate::memo::eviction::{Position, Resident, Residents};

/// A table whose nodes stay allocated for `'a`.
pub(in crate::memo) struct Nodes<'a, K, V>(&'a Table<Node<K, V>>);

impl<'a, K: 'a, V: 'a> Nodes<'a, K, V> {
    /// # Safety
    /// A pin, or the lock of the shard that owns the table, must be held for all of `'a`.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(in crate::memo) unsafe fn new(table: &'a Table<Node<K, V>>) -> Self {
        Self(table)
    }

    /// The first node that `is_it` picks, of those that may have this hash.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(in crate::memo) fn find(
        &self,
        hash: u32,
        mut is_it: impl FnMut(NodeRef<'a, K, V>) -> bool,
    ) -> Option<(NodeRef<'a, K, V>, Position)> {
        self.0.find(
            hash,
            #[inline(always)]
            |node, position| {
                // SAFETY: a `Nodes<'a>` is made only under a pin or the shard's lock, and either keeps every node in
                // the table allocated for `'a`.
                let node = unsafe { NodeRef::new(node) };
                is_it(node).then_some((node, position))
            },
        )
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(in crate::memo) fn get(&self, position: Position) -> Option<NodeRef<'a, K, V>> {
        // SAFETY: the pin or the lock under which this was made keeps every node in the table allocated for `'a`.
        self.0.get(position).map(|node| unsafe { NodeRef::new(node) })
    }

    pub(in crate::memo) fn all(&self) -> impl Iterator<Item = NodeRef<'a, K, V>> + use<'a, K, V> {
        // SAFETY: the pin or the lock under which this was made keeps every node in the table allocated for `'a`.
        self.0.items().map(|node| unsafe { NodeRef::new(node) })
    }

    /// Like `all`, for the rarer tasks, which share this one copy of the loop.
    #[inline(never)]
    pub(in crate::memo) fn each(&self, visit: &mut dyn FnMut(NodeRef<'a, K, V>)) {
        self.all().for_each(visit);
    }

    pub(in crate::memo) fn each_with_hash(
        &self,
        hash: u32,
        mut visit: impl FnMut(NodeRef<'a, K, V>),
    ) {
        self.find(hash, |node| {
            if node.hash() == hash {
                visit(node);
            }
            false
        });
    }

    pub(in crate::memo) fn prefetch_bucket(&self, hash: u32) {
        self.0.prefetch(hash);
    }

    pub(in crate::memo) fn last_hash(&self) -> u32 {
        self.0.last_hash
    }
}

/// A shard's nodes, as its policy sees them.
pub(in crate::memo) struct PolicyView<'a, K, V, const PLAIN: bool>(
    pub(in crate::memo) Nodes<'a, K, V>,
);

impl<K, V, const PLAIN: bool> Residents for PolicyView<'_, K, V, PLAIN> {
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn get(&self, position: Position) -> Resident<'_> {
        let node = self.0.get(position).expect("a queued position has an entry");
        node.resident_of(node.measures::<PLAIN>().weight)
    }
}
