//! `WholePin`: reading any number of entries, under no lock.

use super::state::Store;
use crate::memo::reclaim::{Pin, PinKind};
use crate::memo::table::{NodeRef, Nodes};

/// While it lives, nothing that the store removes is freed.
pub(in crate::memo) struct WholePin<'a, K, V> {
    pub(in crate::memo) store: &'a Store<K, V>,
    pin: Pin<'a>,
}

impl<K, V> Store<K, V> {
    #[inline]
    pub(in crate::memo) fn pin_all(&self) -> WholePin<'_, K, V> {
        WholePin { pin: self.epochs.pin(PinKind::Whole), store: self }
    }
}

impl<K, V> WholePin<'_, K, V> {
    /// The value of a key, counted as a hit or a miss.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(in crate::memo) fn get(&self, hash: u32, is_key: impl Fn(&K) -> bool) -> Option<&V> {
        let found = self.nodes(hash).find(
            hash,
            #[inline(always)]
            |node| is_key(&node.get().key),
        );
        let live = found.map(|(node, _)| node).filter(|&node| self.store.note_use(node).is_some());
        self.pin.count_get(hash, live.is_some());
        live.map(|node| &node.get().value)
    }

    /// Gives `visit` the entries with this hash that have not expired.
    pub(in crate::memo) fn each_live<'v>(&'v self, hash: u32, mut visit: impl FnMut(&'v K, &'v V)) {
        self.nodes(hash).each_with_hash(hash, |node| {
            if self.store.config.expiry.is_live(node.due()) {
                visit(&node.get().key, &node.get().value);
            }
        });
    }

    /// The table of the shard that has this hash.
    #[cfg_attr(not(debug_assertions), inline(always))]
    #[allow(unsafe_code)]
    pub(in crate::memo) fn nodes(&self, hash: u32) -> Nodes<'_, K, V> {
        // SAFETY: the table is loaded under a pin of this store that cannot be ejected, and the result borrows that pin.
        unsafe { Nodes::new(&*self.store.shards.table(hash)) }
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
    pub(in crate::memo) fn next<K, V>(&mut self, view: &WholePin<'_, K, V>) -> Option<u32> {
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
