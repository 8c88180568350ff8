//! Reading a store, under a pin and no lock.

use super::node::NodeRef;
use super::state::Store;
use super::stripe::{Nodes, STRIPES, stripe_of};
use crate::memo::eviction::{Id, Residents};
use crate::memo::expiry::Age;
use crate::memo::reclaim::Pin;

pub(in crate::memo) struct View<'a, K, V> {
    pub(in crate::memo) store: &'a Store<K, V>,
    pin: Pin<'a>,
}

impl<K, V> Store<K, V> {
    #[inline(always)]
    pub(in crate::memo) fn view(&self) -> View<'_, K, V> {
        View { pin: self.epochs.pin(), store: self }
    }
}

impl<K, V> View<'_, K, V> {
    /// The value of a key for a caller that will not load it, counted as a hit or a miss.
    #[inline(always)]
    pub(in crate::memo) fn get(&self, hash: u32, is_key: impl Fn(&K) -> bool) -> Option<(&V, Age)> {
        let Some((node, age)) = self.look_up(hash, is_key) else {
            self.pin.note_miss(hash);
            return None;
        };
        Some((&node.get().value, age))
    }

    /// Like `visit`, counted as a hit or a miss.
    #[inline(always)]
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
    #[inline(always)]
    pub(in crate::memo) fn visit(
        &self,
        hash: u32,
        is_key: impl Fn(&K) -> bool,
    ) -> Option<(NodeRef<'_, K, V>, Age)> {
        let node = self.find(hash, is_key)?;
        let age = match node.deadline() {
            None => Age::Fresh,
            Some(deadline) => self.store.rules.expiry.visit(deadline),
        };
        if age == Age::Expired {
            return None;
        }
        node.visit();
        Some((node, age))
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

    /// Even if it has expired.
    #[inline(always)]
    pub(in crate::memo) fn find(
        &self,
        hash: u32,
        is_key: impl Fn(&K) -> bool,
    ) -> Option<NodeRef<'_, K, V>> {
        self.nodes(stripe_of(hash)).find(
            hash,
            #[inline(always)]
            |node| is_key(&node.get().key),
        )
    }

    /// Gives `visit` the entries with this hash that have not expired.
    pub(in crate::memo) fn each_live<'v>(&'v self, hash: u32, mut visit: impl FnMut(&'v K, &'v V)) {
        self.nodes(stripe_of(hash)).each_with_hash(hash, |node| {
            if self.store.rules.expiry.is_live(node.due()) {
                visit(&node.get().key, &node.get().value);
            }
        });
    }

    #[inline(always)]
    #[allow(unsafe_code)]
    pub(super) fn nodes(&self, stripe: usize) -> Nodes<'_, K, V> {
        // SAFETY: the pin is on this store's epochs, and the result borrows it.
        unsafe { self.store.stripes.read(stripe) }
    }

    #[inline(always)]
    fn by_id(&self, id: Id) -> Option<NodeRef<'_, K, V>> {
        self.nodes(stripe_of(id.hash)).find(id.hash, |node| node.id() == id)
    }
}

impl<K, V> Residents for View<'_, K, V> {
    #[inline]
    fn take_visit(&self, id: Id) -> Option<bool> {
        self.by_id(id).map(NodeRef::take_visit)
    }

    #[inline]
    fn contains(&self, id: Id) -> bool {
        self.by_id(id).is_some()
    }

    #[inline(always)]
    fn prefetch(&self, next: Id, later: Id) {
        self.nodes(stripe_of(later.hash)).prefetch_bucket(later.hash);
        self.nodes(stripe_of(next.hash)).prefetch_node(next.hash);
    }

    fn missed(&self, turn: usize) -> [u32; 2] {
        self.store.epochs.last_misses(turn)
    }
}

/// The hashes of a store's keys, each once, gathered a stripe at a time. It keeps no pin between steps.
#[derive(Default)]
pub(in crate::memo) struct Walk {
    next_stripe: usize,
    hashes: Vec<u32>,
}

impl Walk {
    pub(in crate::memo) fn next<K, V>(&mut self, view: &View<'_, K, V>) -> Option<u32> {
        while self.hashes.is_empty() && self.next_stripe < STRIPES {
            self.hashes.extend(view.nodes(self.next_stripe).all().map(|node| node.id().hash));
            self.hashes.sort_unstable();
            self.hashes.dedup();
            self.next_stripe += 1;
        }
        self.hashes.pop()
    }
}
