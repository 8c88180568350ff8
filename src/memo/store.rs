//! The entries of a cache: read through a pin, and changed under one lock.
//!
//! The rule that makes both sound: a node in the current table is owned by the policy, and the
//! current table by `State`. Whatever leaves either is unlinked and becomes garbage under the same
//! hold of the lock, and garbage is freed only after every pin that could have seen it has gone.
#![allow(unsafe_code)]

mod writer;

use std::borrow::Borrow;
use std::collections::BTreeSet;
use std::hash::{BuildHasher, Hash};
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed};

use crossbeam_utils::CachePadded;
use foldhash::fast::RandomState;

use super::RemovalCause;
use super::epoch::{Epochs, Pin};
use super::expiry::{Expiry, Time};
use super::flight::{Flight, Flights, Ticket};
use super::garbage::Garbage;
use super::node::{Node, NodeRef, Owned};
use super::policy::{Place, Policy};
use super::table::Table;
use crate::sync::{AtomicPtr, AtomicUsize, Mutex};

pub(super) type Listener<K, V> = Box<dyn Fn(&K, &V, RemovalCause) + Send + Sync>;

pub(super) struct Store<K, V> {
    /// The table that `State` holds.
    table: AtomicPtr<Table<Node<K, V>>>,
    seed: RandomState,
    epochs: Epochs,
    pub(super) capacity: usize,
    pub(super) expiry: Option<Expiry>,
    listener: Option<Listener<K, V>>,
    writing: CachePadded<Writing<K, V>>,
}

/// All that a write changes, away from the cache lines that reads load.
struct Writing<K, V> {
    state: Mutex<State<K, V>>,
    /// As of the end of the last write. Relaxed: they publish no other memory.
    len: AtomicUsize,
    weight: AtomicUsize,
}

struct State<K, V> {
    /// An `Arc` only because, unlike a `Box`, it may move while pointers to its contents are in use.
    table: Arc<Table<Node<K, V>>>,
    policy: Policy<Owned<K, V>>,
    /// Every entry of a cache with expiry, by its filed deadline.
    deadlines: BTreeSet<(Time, Place)>,
    garbage: Garbage<Unlinked<K, V>>,
    flights: Flights<K, V>,
    evictions: u64,
}

#[allow(dead_code, reason = "the fields are there to be dropped")]
enum Unlinked<K, V> {
    Node(Owned<K, V>),
    Table(Arc<Table<Node<K, V>>>),
}

impl<K, V> Store<K, V> {
    pub(super) fn new(
        capacity: usize,
        expiry: Option<Expiry>,
        listener: Option<Listener<K, V>>,
    ) -> Self {
        let state = State {
            table: Arc::new(Table::with_room_for(0)),
            policy: Policy::new(capacity),
            deadlines: BTreeSet::new(),
            garbage: Garbage::new(),
            flights: Flights::new(),
            evictions: 0,
        };
        let table = AtomicPtr::new(Arc::as_ptr(&state.table).cast_mut());
        let [len, weight] = [0, 0].map(AtomicUsize::new);
        let writing = CachePadded::new(Writing { state: Mutex::new(state), len, weight });
        Self {
            table,
            seed: RandomState::default(),
            epochs: Epochs::new(),
            capacity,
            expiry,
            listener,
            writing,
        }
    }

    #[inline(always)]
    pub(super) fn hash<Q: Hash + ?Sized>(&self, key: &Q) -> u32 {
        self.seed.hash_one(key) as u32
    }

    #[inline(always)]
    pub(super) fn view(&self) -> View<'_, K, V> {
        View { pin: self.epochs.pin(), store: self }
    }

    pub(super) fn len(&self) -> usize {
        self.writing.len.load(Relaxed)
    }

    pub(super) fn weight(&self) -> usize {
        self.writing.weight.load(Relaxed)
    }

    pub(super) fn stats(&self) -> super::Stats {
        let (hits, misses) = self.epochs.counts();
        let state = self.writing.state.lock();
        super::Stats { hits, misses, loads: state.flights.started, evictions: state.evictions }
    }

    /// 0 without expiry. The clock may be a user's, so this is called before the lock is taken.
    #[inline(always)]
    fn now(&self) -> Time {
        self.expiry.as_ref().map_or(0, Expiry::now)
    }

    /// Gives the loads in progress to `work`, under the lock, unless `key` has a value by then.
    #[inline(always)]
    pub(super) fn if_missing<Q: Eq + ?Sized, R>(
        &self,
        hash: u32,
        key: &Q,
        work: impl FnOnce(&mut Flights<K, V>) -> R,
    ) -> Option<R>
    where
        K: Borrow<Q>,
    {
        let now = self.now();
        let state = &mut *self.writing.state.lock();
        state.policy.expect(hash);
        // SAFETY: the policy owns these nodes, and cannot change while the lock is held.
        let node = unsafe { find(&state.table, hash, key) };
        node.is_none_or(|node| node.has_expired(now)).then(|| work(&mut state.flights))
    }

    /// Runs no code of a user's, so it is safe during a panic.
    pub(super) fn end_flight(&self, ticket: Ticket) -> Flight<K, V> {
        self.writing.state.lock().flights.end(ticket)
    }

    /// Removes the entries that `condemn` picks. It runs under no lock.
    pub(super) fn remove_if(&self, mut condemn: impl FnMut(&K, &V) -> bool) {
        let view = self.view();
        let mut nodes: Vec<NodeRef<'_, K, V>> = {
            let mut state = self.writing.state.lock();
            state.flights.overtake_all();
            let addresses = state.policy.slots().map(|slot| slot.item().node().address());
            // SAFETY: these nodes are linked now, while `view` is pinned, and are used only under it.
            addresses.map(|node| unsafe { NodeRef::new(node) }).collect()
        };
        nodes.retain(|node| condemn(&node.get().key, &node.get().value));
        self.write(|writer| nodes.into_iter().for_each(|node| writer.invalidate_node(node)));
        drop(view);
        self.write(|writer| writer.collect());
    }

    /// Checks that the table, the policy and the deadlines agree.
    #[cfg(test)]
    pub(super) fn validate(&self) {
        let state = self.writing.state.lock();
        state.policy.validate();
        assert_eq!((state.policy.len(), state.policy.weight()), (self.len(), self.weight()));
        assert_eq!(state.table.len(), self.len());
        assert_eq!(state.deadlines.len(), self.expiry.as_ref().map_or(0, |_| self.len()));
        for slot in state.policy.slots() {
            let node = slot.item().node();
            assert!(std::ptr::eq(state.policy.slot(node.get().place), slot));
            assert!(
                state
                    .table
                    .find(slot.label().hash, |found| (found == node.address()).then_some(()))
                    .is_some()
            );
            let is_filed = |deadline| state.deadlines.contains(&(deadline, node.get().place));
            assert!(node.deadline().is_none_or(|deadline| is_filed(deadline.filed())));
        }
    }
}

/// A pin on a store, through which it is read.
pub(super) struct View<'a, K, V> {
    pub(super) store: &'a Store<K, V>,
    pin: Pin<'a>,
}

impl<K, V> View<'_, K, V> {
    /// The value of `key`, counted as a hit or a miss.
    #[inline(always)]
    pub(super) fn get<Q: Eq + ?Sized>(&self, hash: u32, key: &Q) -> Option<&V>
    where
        K: Borrow<Q>,
    {
        let value = self.get_uncounted(hash, key);
        self.pin.count(value.is_some());
        value
    }

    #[inline(always)]
    pub(super) fn get_uncounted<Q: Eq + ?Sized>(&self, hash: u32, key: &Q) -> Option<&V>
    where
        K: Borrow<Q>,
    {
        let node = self.find(hash, key)?;
        if let Some(deadline) = node.deadline()
            && !self.store.expiry.as_ref()?.renew(deadline)
        {
            return None;
        }
        node.visit();
        Some(&node.get().value)
    }

    #[inline(always)]
    fn find<Q: Eq + ?Sized>(&self, hash: u32, key: &Q) -> Option<NodeRef<'_, K, V>>
    where
        K: Borrow<Q>,
    {
        // SAFETY: the table and its nodes were linked at some time under this pin, which the result
        // borrows. Acquire pairs with the store in `Writer::set_table`.
        unsafe { find(&*self.store.table.load(Acquire), hash, key) }
    }
}

/// # Safety
/// Every node that this finds in `table` must stay allocated for `'a`.
#[inline(always)]
unsafe fn find<'a, K, V, Q>(
    table: &'a Table<Node<K, V>>,
    hash: u32,
    key: &Q,
) -> Option<NodeRef<'a, K, V>>
where
    K: Borrow<Q>,
    Q: Eq + ?Sized,
{
    table.find(hash, |node| {
        // SAFETY: the caller promises it.
        let node = unsafe { NodeRef::new(node) };
        (node.get().key.borrow() == key).then_some(node)
    })
}
