//! One hold of a store's lock, and the users' code that must wait until it ends.
//!
//! Of that code only `Eq` runs under the lock, and always before the change that it decides.

use std::borrow::Borrow;
use std::mem::ManuallyDrop;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::ptr::NonNull;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, Release};

use super::{Listener, State, Store, Unlinked, find};
use crate::memo::RemovalCause::{self, Evicted, Expired, Invalidated, Replaced};
use crate::memo::epoch::Pin;
use crate::memo::expiry::Time;
use crate::memo::flight::Flights;
use crate::memo::node::{Node, NodeRef, Owned};
use crate::memo::policy::Place;
use crate::memo::table::Table;

/// How many expired entries a write takes with it, which bounds the time under the lock.
const EXPIRED_PER_WRITE: usize = 256;

pub(in crate::memo) struct Writer<'a, K, V> {
    store: &'a Store<K, V>,
    state: &'a mut State<K, V>,
    removed: &'a mut Vec<Removal<K, V>>,
    freed: &'a mut Vec<Unlinked<K, V>>,
    /// The time just before the lock was taken, or 0 without expiry.
    now: Time,
}

type Removal<K, V> = (NonNull<Node<K, V>>, RemovalCause);

/// Dropping this runs the listener and the destructors that a write calls for.
pub(in crate::memo) struct Afterwards<'a, K, V> {
    store: &'a Store<K, V>,
    listening: Option<(&'a Listener<K, V>, Pin<'a>)>,
    removed: Vec<Removal<K, V>>,
    freed: Vec<Unlinked<K, V>>,
}

impl<K, V> Drop for Afterwards<'_, K, V> {
    #[inline]
    fn drop(&mut self) {
        let Some((listener, _pin)) = &self.listening else { return };
        for &(node, cause) in &self.removed {
            // SAFETY: the node became garbage after `_pin` was made.
            let Node { key, value, .. } = unsafe { NodeRef::new(node) }.get();
            // The panic hook has reported it, and the other removals must still be told.
            _ = catch_unwind(AssertUnwindSafe(|| listener(key, value, cause)));
        }
    }
}

impl<K, V> Store<K, V> {
    /// Runs `work` under the lock, and then the listener and the destructors.
    #[inline]
    pub(in crate::memo) fn write<R>(&self, work: impl FnOnce(&mut Writer<'_, K, V>) -> R) -> R {
        let mut afterwards = self.afterwards();
        let result = afterwards.write(work);
        // Not left to the end of the scope: if a destructor panics there, Rust leaks the result.
        drop(afterwards);
        result
    }

    #[inline(always)]
    pub(in crate::memo) fn afterwards(&self) -> Afterwards<'_, K, V> {
        let listening = self.listener.as_ref().map(|listener| (listener, self.epochs.pin()));
        Afterwards { store: self, listening, removed: Vec::new(), freed: Vec::new() }
    }
}

impl<K, V> Afterwards<'_, K, V> {
    /// Runs `work` under the lock, and keeps the users' code that it calls for until `self` is dropped.
    #[inline(always)]
    pub(in crate::memo) fn write<R>(&mut self, work: impl FnOnce(&mut Writer<'_, K, V>) -> R) -> R {
        let Self { store, removed, freed, .. } = self;
        let now = store.now();
        let state = &mut *store.writing.state.lock();
        let mut writer = Writer { store, state, removed, freed, now };
        if store.expiry.is_some() {
            writer.remove_expired(EXPIRED_PER_WRITE);
        }
        work(&mut writer)
    }
}

impl<K, V> Drop for Writer<'_, K, V> {
    #[inline]
    fn drop(&mut self) {
        let (len, weight) = (self.state.policy.len(), self.state.policy.weight());
        self.store.writing.len.store(len, Relaxed);
        self.store.writing.weight.store(weight, Relaxed);
        if self.state.garbage.is_due(weight) {
            self.collect();
        }
    }
}

impl<K, V> Writer<'_, K, V> {
    #[inline]
    pub(in crate::memo) fn flights(&mut self) -> &mut Flights<K, V> {
        &mut self.state.flights
    }

    #[inline]
    fn find<Q: Eq + ?Sized>(&self, hash: u32, key: &Q) -> Option<NodeRef<'_, K, V>>
    where
        K: Borrow<Q>,
    {
        // SAFETY: the policy owns these nodes, and cannot change while `self` is borrowed.
        unsafe { find(&self.state.table, hash, key) }
    }

    /// The place of `key`, for [`insert`](Self::insert).
    #[inline]
    pub(in crate::memo) fn place_of<Q: Eq + ?Sized>(&self, hash: u32, key: &Q) -> Option<Place>
    where
        K: Borrow<Q>,
    {
        self.find(hash, key).map(|node| node.get().place)
    }

    /// Adds an entry, which takes over from the one at `old` with no moment between them.
    #[inline]
    pub(in crate::memo) fn insert(
        &mut self,
        hash: u32,
        old: Option<Place>,
        (key, value): (K, V),
        weight: usize,
    ) {
        let deadline = self.store.expiry.as_ref().map(|expiry| expiry.deadline(self.now));
        let node_at = |place| Owned::new(key, value, place, deadline);
        if weight > self.store.capacity {
            if let Some(old) = old {
                self.remove(old, Replaced);
            }
            return self.discard(ManuallyDrop::new(node_at(Place::NOWHERE)), weight, Evicted);
        }
        let (label, old) = match old {
            Some(place) => (self.state.policy.slot(place).label(), Some(self.take(place))),
            None => (self.state.policy.admit(hash, weight), None),
        };
        while !self.state.policy.has_room_for(weight) {
            let victim = self.state.policy.choose_victim(label);
            self.remove(victim, Evicted);
        }
        if old.is_none() && self.state.policy.len() == self.state.table.room() {
            self.grow();
        }

        let State { policy, table, deadlines, .. } = &mut *self.state;
        let place = policy.push(label, weight, node_at);
        let new = policy.slot(place).item().node();
        if let Some(deadline) = new.deadline() {
            deadlines.insert((deadline.filed(), place));
        }
        let Some((old, old_weight)) = old else { return table.insert(hash, new.address()) };
        new.visit();
        table.replace(label.hash, old.node().address(), new.address());
        self.discard(old, old_weight, Replaced);
    }

    /// Whether `key` had a value that could still be read.
    pub(in crate::memo) fn invalidate<Q: Eq + ?Sized>(&mut self, hash: u32, key: &Q) -> bool
    where
        K: Borrow<Q>,
    {
        let Some(node) = self.find(hash, key) else { return false };
        let was_live = !node.has_expired(self.now);
        self.remove(node.get().place, Invalidated);
        was_live
    }

    /// Removes this very entry, if it is still there.
    pub(super) fn invalidate_node(&mut self, node: NodeRef<'_, K, V>) {
        let present = self.state.policy.item_at(node.get().place);
        if present.is_some_and(|present| present.node().address() == node.address()) {
            self.remove(node.get().place, Invalidated);
        }
    }

    pub(in crate::memo) fn clear(&mut self) {
        self.state.flights.overtake_all();
        self.state.deadlines.clear();
        self.set_table(Table::with_room_for(0));
        for node in self.state.policy.take_all() {
            self.discard(ManuallyDrop::new(node), 1, Invalidated);
        }
    }

    pub(in crate::memo) fn remove_expired(&mut self, most: usize) {
        for _ in 0..most {
            let first = self.state.deadlines.first().copied();
            let Some((_, place)) = first.filter(|&(filed, _)| filed <= self.now) else { return };
            match self.state.policy.slot(place).item().node().deadline() {
                Some(deadline) if !deadline.has_passed(self.now) => {
                    self.state.deadlines.pop_first();
                    self.state.deadlines.insert((deadline.refile(), place));
                }
                _ => self.remove(place, Expired),
            }
        }
    }

    /// Frees the garbage that no reader can see, and says whether that was all.
    pub(in crate::memo) fn collect(&mut self) -> bool {
        self.state.garbage.collect(&self.store.epochs, self.freed);
        self.state.garbage.is_empty()
    }

    #[inline]
    fn remove(&mut self, place: Place, cause: RemovalCause) {
        let slot = self.state.policy.slot(place);
        self.state.table.remove(slot.label().hash, slot.item().node().address());
        let (node, weight) = self.take(place);
        self.discard(node, weight, cause);
    }

    /// Takes a node from the policy. Readers may have it, so a panic must leak it and not drop it.
    #[inline]
    fn take(&mut self, place: Place) -> (ManuallyDrop<Owned<K, V>>, usize) {
        let (node, weight) = self.state.policy.remove(place);
        let node = ManuallyDrop::new(node);
        if let Some(deadline) = node.node().deadline() {
            self.state.deadlines.remove(&(deadline.filed(), place));
        }
        (node, weight)
    }

    /// `node` must be unlinked.
    #[inline]
    fn discard(&mut self, node: ManuallyDrop<Owned<K, V>>, weight: usize, cause: RemovalCause) {
        let cause = if node.node().has_expired(self.now) { Expired } else { cause };
        self.state.evictions += u64::from(cause == Evicted);
        if self.store.listener.is_some() {
            self.removed.push((node.node().address(), cause));
        }
        self.state.garbage.push(Unlinked::Node(ManuallyDrop::into_inner(node)), weight);
    }

    /// By half at a time, since spare room counts against the overhead per entry.
    #[cold]
    fn grow(&mut self) {
        let len = self.state.policy.len();
        let table = Table::with_room_for((len + len / 2).min(self.store.capacity));
        for slot in self.state.policy.slots() {
            table.insert(slot.label().hash, slot.item().node().address());
        }
        self.set_table(table);
    }

    fn set_table(&mut self, table: Table<Node<K, V>>) {
        let old = std::mem::replace(&mut self.state.table, Arc::new(table));
        // Release pairs with the load in `View::find`.
        self.store.table.store(Arc::as_ptr(&self.state.table).cast_mut(), Release);
        self.state.garbage.push(Unlinked::Table(old), usize::MAX);
    }
}
