//! Reading under no lock: one entry at a time through a `ReadGuard`, or any number through a `WholePin`.
#![allow(unsafe_code)]

use std::ptr::NonNull;
use std::time::Duration;

use super::state::Store;
use crate::memo::eviction::Position;
use crate::memo::expiry::{Age, NEVER, duration};
use crate::memo::reclaim::{Hazard, Pin, PinKind, PinRef};
use crate::memo::table::{Node, NodeRef, Nodes};

/// It keeps the entry that it last found allocated. However long it is kept, it holds back no other.
pub(in crate::memo) struct ReadGuard<'a, K, V> {
    store: &'a Store<K, V>,
    pin: Pin<'a>,
}

type Located<K, V> = Option<(NonNull<Node<K, V>>, Position)>;

impl<K, V> Store<K, V> {
    #[inline]
    pub(in crate::memo) fn read_guard(&self) -> ReadGuard<'_, K, V> {
        ReadGuard { pin: self.epochs.pin(PinKind::Lookup), store: self }
    }

    /// How long a key has left, or `Duration::MAX` if it never expires.
    pub(in crate::memo) fn expires_in(
        &self,
        hash: u32,
        is_key: impl Fn(&K) -> bool,
    ) -> Option<Duration> {
        let due = self.read_guard().locate(hash, is_key)?.0.due();
        let left = if due == NEVER { NEVER } else { due.saturating_sub(self.config.expiry.now()) };
        (left > 0).then(|| duration(left))
    }
}

impl<K, V> ReadGuard<'_, K, V> {
    /// The entry of a key for a caller that will not load it, counted as a hit or a miss.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(in crate::memo) fn get(
        &mut self,
        hash: u32,
        is_key: impl Fn(&K) -> bool,
    ) -> Option<(NodeRef<'_, K, V>, Age)> {
        let found = self.use_entry(hash, is_key);
        self.pin.count_get(hash, found.is_some());
        found
    }

    /// Like `visit`, counted as a hit or a miss.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(in crate::memo) fn look_up(
        &mut self,
        hash: u32,
        is_key: impl Fn(&K) -> bool,
    ) -> Option<(NodeRef<'_, K, V>, Age)> {
        let found = self.use_entry(hash, is_key);
        self.pin.count(found.is_some());
        found
    }

    /// The entry of a key unless it has expired. This is a use of it, for eviction and for idling.
    #[inline(never)]
    pub(in crate::memo) fn visit(
        &mut self,
        hash: u32,
        is_key: &dyn Fn(&K) -> bool,
    ) -> Option<(NodeRef<'_, K, V>, Age)> {
        self.use_entry(hash, is_key)
    }

    /// Like `visit`, but leaves no trace.
    #[inline]
    pub(in crate::memo) fn peek(
        &mut self,
        hash: u32,
        is_key: impl Fn(&K) -> bool,
    ) -> Option<NodeRef<'_, K, V>> {
        let expiry = &self.store.config.expiry;
        self.locate(hash, is_key).map(|(node, _)| node).filter(|node| expiry.is_live(node.due()))
    }

    /// The entry of a key, even if it has expired. Writers rely on its having this hash, whatever the key's `Eq` says.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(in crate::memo) fn locate(
        &mut self,
        hash: u32,
        is_key: impl Fn(&K) -> bool,
    ) -> Option<(NodeRef<'_, K, V>, Position)> {
        // SAFETY: the node's hazard stays until the next search, which cannot begin while the result borrows `self`.
        self.search(hash, is_key, |node, position| Some((unsafe { NodeRef::new(node) }, position)))
    }

    /// Only the methods that borrow `self` exclusively may call this, and each only once.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn use_entry(
        &self,
        hash: u32,
        is_key: impl Fn(&K) -> bool,
    ) -> Option<(NodeRef<'_, K, V>, Age)> {
        let store = self.store;
        self.search(
            hash,
            is_key,
            #[inline(always)]
            move |node, _| {
                // SAFETY: the node's hazard stays until the next search, which cannot begin while the caller's result borrows
                // `self` exclusively.
                let node = unsafe { NodeRef::new(node) };
                Some((node, store.note_use(node)?))
            },
        )
    }

    /// Finds a key's node, leaves its hazard on it, and gives it to `then`.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn search<R>(
        &self,
        hash: u32,
        is_key: impl Fn(&K) -> bool,
        then: impl FnOnce(NonNull<Node<K, V>>, Position) -> Option<R>,
    ) -> Option<R> {
        let table = self.store.shards.table(hash);
        if self.pin.protect(Hazard::Table, table.addr()) {
            // SAFETY: the table was loaded under the pin, and the pin had not been ejected when its hazard was set.
            let outcome = unsafe { &*table }.find(
                hash,
                #[inline(always)]
                |node, position| {
                    if !self.pin.protect(Hazard::Node, node.addr().get()) {
                        return Some(None);
                    }
                    // SAFETY: the node was loaded under the pin, and the pin had not been ejected when its hazard was set.
                    unsafe { NodeRef::new(node) }
                        .is(hash, &is_key)
                        .then_some(Some((node, position)))
                },
            );
            if let Some((node, position)) = outcome? {
                return then(node, position);
            }
        }
        let (store, reader) = (self.store, self.pin.reader());
        rarely(move || {
            search_fenced(store, reader, hash, &is_key)
                .and_then(|(node, position)| then(node, position))
        })
    }
}

/// Keeps a rare path out of its caller's code.
#[cold]
#[inline(never)]
fn rarely<R>(path: impl FnOnce() -> R) -> R {
    path()
}

/// Like `ReadGuard::search`, with classic hazard pointers. It serves a reader that has been ejected, and every reader on
/// a system that has no heavy fence.
#[inline(never)]
fn search_fenced<K, V>(
    store: &Store<K, V>,
    pin: PinRef<'_>,
    hash: u32,
    is_key: &dyn Fn(&K) -> bool,
) -> Located<K, V> {
    pin.come_back();
    loop {
        let address = store.shards.table(hash);
        let is_linked = || store.shards.table(hash) == address;
        pin.protect_fenced(Hazard::Table, address.addr());
        if !is_linked() {
            continue;
        }
        // SAFETY: the table was still linked after its hazard was set, so whoever frees it sees that hazard first.
        let table = unsafe { &*address };
        let outcome = table.find(hash, |node, position| {
            pin.protect_fenced(Hazard::Node, node.addr().get());
            // The pointer is loaded again, since its address may have passed to another node.
            let Some(node) = table.get(position).filter(|&again| again == node && is_linked())
            else {
                return Some(None);
            };
            // SAFETY: the node was still linked after its hazard was set, so whoever frees it sees that hazard first.
            unsafe { NodeRef::new(node) }.is(hash, &is_key).then_some(Some((node, position)))
        });
        if let Some(found) = outcome? {
            return Some(found);
        }
    }
}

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
    #[inline]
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
