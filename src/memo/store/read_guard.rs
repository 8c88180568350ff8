//! `ReadGuard`: reading one entry at a time, under no lock.
#![allow(unsafe_code)]

use std::ptr::NonNull;
use std::time::Duration;

use super::state::Store;
use crate::memo::eviction::Position;
use crate::memo::expiry::{Age, NEVER, duration};
use crate::memo::reclaim::{Hazard, Pin, PinKind, Reader};
use crate::memo::table::{Node, NodeRef};

/// It keeps the entry that it last found allocated. However long it is kept, it holds back no other.
pub(in crate::memo) struct ReadGuard<'a, K, V> {
    store: &'a Store<K, V>,
    pin: Pin<'a>,
}

type Located<K, V> = Option<(NonNull<Node<K, V>>, Position)>;

impl<K, V> Store<K, V> {
    #[cfg_attr(not(debug_assertions), inline(always))]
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
    pin: Reader<'_>,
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
