//! Reading a store, under a pin and no lock.

use super::node::NodeRef;
use super::nodes::Nodes;
use super::state::Store;
use crate::memo::expiry::Age;
use crate::memo::reclaim::{Hold, Pin};

pub(in crate::memo) struct View<'a, K, V> {
    pub(in crate::memo) store: &'a Store<K, V>,
    pin: Pin<'a>,
}

impl<K, V> Store<K, V> {
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(in crate::memo) fn view(&self, hold: Hold) -> View<'_, K, V> {
        View { pin: self.epochs.pin(hold), store: self }
    }
}

impl<K, V> View<'_, K, V> {
    /// The value of a key for a caller that will not load it, counted as a hit or a miss.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(in crate::memo) fn get(&self, hash: u32, is_key: impl Fn(&K) -> bool) -> Option<(&V, Age)> {
        let Some((node, age)) = self.look_up(hash, is_key) else {
            self.pin.note_miss(hash);
            return None;
        };
        Some((&node.get().value, age))
    }

    /// Like `visit`, counted as a hit or a miss.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(in crate::memo) fn look_up(
        &self,
        hash: u32,
        is_key: impl Fn(&K) -> bool,
    ) -> Option<(NodeRef<'_, K, V>, Age)> {
        let found = self.visit(hash, is_key);
        self.pin.count(found.is_some());
        found
    }

    /// The entry of a key unless it has expired. This is a use of it, for eviction and for idling.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(in crate::memo) fn visit(
        &self,
        hash: u32,
        is_key: impl Fn(&K) -> bool,
    ) -> Option<(NodeRef<'_, K, V>, Age)> {
        let node = self.find(hash, is_key)?;
        Some((node, self.visit_node(node)?))
    }

    /// Counts a use of an entry, and gives its age unless it has expired.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn visit_node(&self, node: NodeRef<'_, K, V>) -> Option<Age> {
        let age = match node.deadline() {
            None => Age::Fresh,
            Some(deadline) => self.store.rules.expiry.visit(deadline),
        };
        if age == Age::Expired {
            return None;
        }
        node.visit();
        Some(age)
    }

    /// Prepares for look-ups of these hashes. Each would wait for memory several times in turn, and here those waits
    /// overlap.
    pub(super) fn prefetch(&self, hashes: impl Iterator<Item = u32> + Clone) {
        hashes.clone().for_each(|hash| self.nodes(hash).prefetch_bucket(hash));
        hashes.for_each(|hash| self.nodes(hash).prefetch_nodes(hash));
    }

    /// Like `visit`, but leaves no trace.
    #[inline]
    pub(in crate::memo) fn peek(
        &self,
        hash: u32,
        is_key: impl Fn(&K) -> bool,
    ) -> Option<NodeRef<'_, K, V>> {
        self.find(hash, is_key).filter(|node| self.store.rules.expiry.is_live(node.due()))
    }

    /// The entry of a key, even if it has expired.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(in crate::memo) fn find(
        &self,
        hash: u32,
        is_key: impl Fn(&K) -> bool,
    ) -> Option<NodeRef<'_, K, V>> {
        let found = self.nodes(hash).find(
            hash,
            #[inline(always)]
            |node| is_key(&node.get().key),
        );
        found.map(|(node, _)| node)
    }

    /// Gives `visit` the entries with this hash that have not expired.
    pub(in crate::memo) fn each_live<'v>(&'v self, hash: u32, mut visit: impl FnMut(&'v K, &'v V)) {
        self.nodes(hash).each_with_hash(hash, |node| {
            if self.store.rules.expiry.is_live(node.due()) {
                visit(&node.get().key, &node.get().value);
            }
        });
    }

    /// The table of the shard that has this hash.
    #[cfg_attr(not(debug_assertions), inline(always))]
    #[allow(unsafe_code)]
    pub(super) fn nodes(&self, hash: u32) -> Nodes<'_, K, V> {
        // SAFETY: the pin is on this store's epochs, and the result borrows it.
        unsafe { self.store.shards.nodes(hash) }
    }
}

/// The hashes of a store's keys, each once, gathered a shard at a time. It keeps no pin between steps.
///
/// It goes through the hashes in rising ranges, so shards that split or merge meanwhile do not disturb it.
#[derive(Default)]
pub(in crate::memo) struct Walk {
    /// Every hash below this has been gathered.
    gathered: u64,
    hashes: Vec<u32>,
}

impl Walk {
    pub(in crate::memo) fn next<K, V>(&mut self, view: &View<'_, K, V>) -> Option<u32> {
        while self.hashes.is_empty() {
            let first = u32::try_from(self.gathered).ok()?;
            let nodes = view.nodes(first);
            self.hashes.extend(nodes.all().map(NodeRef::hash).filter(|&hash| hash >= first));
            self.hashes.sort_unstable();
            self.hashes.dedup();
            self.gathered = u64::from(nodes.last_hash()) + 1;
        }
        self.hashes.pop()
    }
}
