//! A shard: the entries of one range of hashes, with their eviction policy, timers, loads and garbage.
//!
//! The rule that makes reading sound: a shard owns its table and every node in it. Whatever leaves comes out as an
//! `Unlinked`, which is freed only after every pin that could have seen it has gone.
//!
//! Of users' code only `Eq` and `Borrow` run under a shard's lock, and never in the middle of a change.
#![allow(unsafe_code)]

use std::marker::PhantomData;

use super::buckets::{Room, Table};
use super::node::{
    Measures, NodeRef, Nodes, OwnTable, Owned, PolicyView, Retired, RetiredBatch, Spare,
};
use crate::memo::eviction::{Admission, Policy, Position, Queues, Residents};
use crate::memo::expiry::{Due, ExpiryQueue, NEVER, Schedule, Time};
use crate::memo::inflight::{InFlight, LoadId};
use crate::memo::reclaim::{Aliased, Epochs, Garbage, Unlinked};
use crate::table::prefetch;

/// A shard's garbage may weigh up to this part of its entries.
const GARBAGE_SHARE: usize = 16;

/// The hashes that share some number of their first bits.
#[derive(Clone, Copy)]
pub(in crate::memo) struct HashRange {
    pub(in crate::memo) first: u32,
    pub(in crate::memo) last: u32,
}

impl HashRange {
    pub(super) const ALL: Self = Self { first: 0, last: u32::MAX };

    /// The range of a shard that is not in use.
    pub(in crate::memo) const NONE: Self = Self { first: 1, last: 0 };

    #[inline]
    pub(in crate::memo) fn contains(self, hash: u32) -> bool {
        self.first <= hash && hash <= self.last
    }
}

/// The table that a shard has now.
pub(super) struct LinkedTable<K, V>(pub(super) OwnTable<K, V>);

impl<K, V> LinkedTable<K, V> {
    #[inline]
    fn nodes(&self) -> Nodes<'_, K, V> {
        // SAFETY: a shard is reached only through its lock, and frees no node that it unlinks. Its callers do that, once
        // they have released the lock.
        unsafe { Nodes::new(&self.0) }
    }
}

#[derive(Default)]
#[repr(C)]
pub(in crate::memo) struct Counts {
    pub(in crate::memo) loads: u64,
    pub(in crate::memo) evictions: u64,
    pub(in crate::memo) replacements: u64,
    pub(in crate::memo) invalidations: u64,
    pub(in crate::memo) expirations: u64,
    /// What the evicted entries weighed beyond 1 each, so that a plain cache never writes to it.
    pub(in crate::memo) evicted_excess: u64,
    pub(in crate::memo) failed_loads: u64,
    pub(in crate::memo) refreshes: u64,
}

/// What the periodic work in `maintenance.rs` keeps for each shard.
#[derive(Default)]
pub(in crate::memo) struct Upkeep {
    pub(in crate::memo) rounds: u32,
    /// The store's count of late readers, as of the last round.
    pub(in crate::memo) late_readers: u16,
    /// No round has come since another shard's writer last looked in.
    pub(in crate::memo) is_idle: bool,
}

/// The fields are in the order of their use, so that a write touches few cache lines.
#[repr(C)]
pub(in crate::memo) struct Shard<K, V> {
    /// It wraps around only in a cache that weighs nearly `usize::MAX`, and that only delays a drop.
    garbage_weight: usize,
    garbage: Garbage<Owned<K, V>>,
    pub(in crate::memo) writes_until_maintenance: u16,
    /// How many of their first bits the hashes in its range share.
    pub(in crate::memo) depth: u16,
    pub(in crate::memo) range: HashRange,
    pub(super) table: LinkedTable<K, V>,
    pub(super) len: usize,
    pub(super) weight: usize,
    pub(super) schedule: Schedule,
    pub(in crate::memo) policy: Policy,
    pub(in crate::memo) loads: InFlight<K, V>,
    pub(in crate::memo) counts: Counts,
    pub(in crate::memo) upkeep: Upkeep,
    /// The time that `ExpiryQueue` has for this shard.
    announced: Time,
    nodes: PhantomData<Owned<K, V>>,
}

/// An entry that was found under this hold of its shard's lock, since the table was last rebuilt.
#[derive(Clone, Copy)]
pub(in crate::memo) struct Found {
    position: Position,
    hash: u32,
    pub(in crate::memo) measures: Measures,
}

impl Found {
    #[inline]
    pub(in crate::memo) fn new<K, V>((node, position): (NodeRef<'_, K, V>, Position)) -> Self {
        Self::of::<K, V, false>(node, position)
    }

    #[inline]
    pub(in crate::memo) fn of<K, V, const PLAIN: bool>(
        node: NodeRef<'_, K, V>,
        position: Position,
    ) -> Self {
        Self { position, hash: node.hash(), measures: node.measures::<PLAIN>() }
    }
}

/// An entry that has left its shard.
pub(in crate::memo) struct Removed<K, V> {
    pub(in crate::memo) node: Unlinked<Owned<K, V>>,
    pub(in crate::memo) measures: Measures,
}

/// One step in finding expired entries.
pub(in crate::memo) enum Swept {
    Expired(Found),
    /// So many entries were looked at in vain.
    Looked(usize),
    Done,
}

/// Changing one entry.
impl<K, V> Shard<K, V> {
    #[inline]
    pub(in crate::memo) fn nodes(&self) -> Nodes<'_, K, V> {
        self.table.nodes()
    }

    pub(in crate::memo) fn nodes_and_loads(&mut self) -> (Nodes<'_, K, V>, &mut InFlight<K, V>) {
        (self.table.nodes(), &mut self.loads)
    }

    /// The entry of a key, even if it has expired. It compares only keys with the same hash.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(in crate::memo) fn find(
        &self,
        hash: u32,
        is_key: impl Fn(&K) -> bool,
    ) -> Option<(NodeRef<'_, K, V>, Position)> {
        self.nodes().find(hash, |node| node.is(hash, &is_key))
    }

    /// Where a node is after the table has been rebuilt, unless it has left.
    #[cold]
    pub(in crate::memo) fn position_of(&self, node: NodeRef<'_, K, V>) -> Option<Position> {
        self.nodes()
            .find(node.hash(), |other| other.address() == node.address())
            .map(|(_, position)| position)
    }

    /// The entry whose key a registered load has.
    #[inline(never)]
    pub(in crate::memo) fn entry_of_load(&mut self, id: LoadId) -> Option<Found>
    where
        K: Eq,
    {
        let key = self.loads.get(id)?.key();
        let is_it = |node: NodeRef<'_, K, V>| node.hash() == id.hash && node.get().key == *key;
        self.table.nodes().find(id.hash, is_it).map(Found::new)
    }

    #[inline]
    pub(in crate::memo) fn len(&self) -> usize {
        self.len
    }

    #[inline]
    pub(in crate::memo) fn weight(&self) -> usize {
        self.weight
    }

    #[inline]
    pub(in crate::memo) fn table(&self) -> &OwnTable<K, V> {
        &self.table.0
    }

    #[inline]
    pub(in crate::memo) fn admit(&mut self, hash: u32, weight: usize) -> Admission {
        self.policy.admit(hash, weight as u64, &PolicyView::<_, _, false>(self.table.nodes()))
    }

    pub(in crate::memo) fn admit_recursive(&mut self) -> Admission {
        self.policy.admit_recursive()
    }

    /// Asks for the memory that the insert of this hash will need, so that the waits overlap the load.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(in crate::memo) fn prefetch_for_insert(&self, hash: u32) {
        self.policy.prefetch(hash);
        for position in self.policy.queues().probation_fronts() {
            if let Some(node) = self.table.0.get(position) {
                prefetch(node.as_ptr());
            }
        }
        if let Some(node) = self.garbage.front() {
            prefetch(node.node().address().as_ptr());
        }
    }

    /// Adds a node with these measures. The table must not be full.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(in crate::memo) fn link<const PLAIN: bool>(
        &mut self,
        node: Owned<K, V>,
        measures: Measures,
        admission: Admission,
        expiry_queue: &ExpiryQueue,
    ) {
        // SAFETY: the shard owns the node from here on, and is borrowed until this returns.
        let node = unsafe { NodeRef::new(node.into_address()) };
        let entry = node.resident_of(measures.weight);
        let position = self.table.0.insert(entry.hash, node.address());
        self.len += 1;
        self.weight += measures.weight;
        self.policy.push(
            position,
            entry,
            admission,
            &PolicyView::<_, _, PLAIN>(self.table.nodes()),
        );
        if !PLAIN && self.schedule.is_near(measures.due) {
            self.add_timer(entry.hash, measures.due, expiry_queue);
        }
    }

    /// Puts a node of the same hash in the place of another, with no moment between them.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(in crate::memo) fn replace(
        &mut self,
        old: Found,
        new: Owned<K, V>,
        measures: Measures,
        expiry_queue: &ExpiryQueue,
    ) -> Removed<K, V> {
        // SAFETY: the shard owns the new node from here on, and is borrowed until this returns.
        let new = unsafe { NodeRef::new(new.into_address()) };
        // SAFETY: the shard owned what the table has just given up.
        let node =
            Unlinked::new(unsafe { Owned::at(self.table.0.replace(old.position, new.address())) });
        self.weight = self.weight - old.measures.weight + measures.weight;
        self.policy.replace(
            node.node().resident_of(old.measures.weight),
            new.resident_of(measures.weight),
        );
        // If the new deadline is no earlier, the old one's timer serves.
        if measures.due < old.measures.due && self.schedule.is_near(measures.due) {
            self.add_timer(new.hash(), measures.due, expiry_queue);
        }
        Removed { node, measures: old.measures }
    }

    #[inline]
    pub(in crate::memo) fn unlink<const PLAIN: bool>(
        &mut self,
        Found { position, hash, .. }: Found,
    ) -> Removed<K, V> {
        let removed = self.unlink_from_table::<PLAIN>((position, hash));
        self.policy.remove(position, removed.node.node().resident_of(removed.measures.weight));
        removed
    }

    /// Unlinks the entry that the policy picks to make room for a `newcomer`, unless there is none but `spared`.
    #[inline]
    pub(in crate::memo) fn evict<const PLAIN: bool>(
        &mut self,
        newcomer: Admission,
        spared: Option<Found>,
    ) -> Option<Removed<K, V>> {
        let entries = PolicyView::<_, _, PLAIN>(self.table.nodes());
        let spared = spared.map(|Found { position, .. }| (position, entries.get(position)));
        if let Some((position, entry)) = spared {
            self.policy.set_aside(position, entry);
        }
        let victim = self.policy.evict(newcomer, &entries);
        if let Some((position, entry)) = spared {
            self.policy.put_back(position, entry);
        }
        Some(self.unlink_from_table::<PLAIN>(victim?))
    }

    #[inline]
    fn unlink_from_table<const PLAIN: bool>(
        &mut self,
        (position, hash): (Position, u32),
    ) -> Removed<K, V> {
        // SAFETY: the shard owned what the table has just given up.
        let node = Unlinked::new(unsafe { Owned::at(self.table.0.remove(position, hash)) });
        let measures = node.node().measures::<PLAIN>();
        self.len -= 1;
        self.weight -= measures.weight;
        Removed { node, measures }
    }
}

/// Garbage.
impl<K, V> Shard<K, V> {
    #[inline]
    pub(in crate::memo) fn add_garbage(&mut self, node: Unlinked<Owned<K, V>>, weight: usize) {
        self.garbage_weight = self.garbage_weight.wrapping_add(weight);
        self.garbage.push(node);
    }

    /// The contents and the memory of a node that no reader can see.
    #[inline]
    pub(in crate::memo) fn recycle<const PLAIN: bool>(&mut self) -> Option<((K, V), Spare<K, V>)> {
        let node = self.garbage.pop()?;
        self.garbage_weight =
            self.garbage_weight.wrapping_sub(node.node().measures::<PLAIN>().weight);
        Some(node.recycle())
    }

    /// See `Garbage::advance`.
    pub(in crate::memo) fn advance_garbage(
        &mut self,
        epochs: &Epochs,
        retired: &mut RetiredBatch<K, V>,
    ) -> Result<(), u64> {
        self.garbage.advance(epochs, |held| {
            self.garbage_weight = self.garbage_weight.wrapping_sub(held.node().weight());
            retired.push(held.map(|node| Retired::Entry(node, None)));
        })
    }

    #[inline]
    pub(in crate::memo) fn has_too_much_garbage(&self) -> bool {
        self.garbage_weight > self.weight / GARBAGE_SHARE
    }

    #[inline]
    pub(in crate::memo) fn drain_garbage(&mut self, retired: &mut RetiredBatch<K, V>) {
        if !self.garbage.is_empty() {
            self.retire_garbage(retired);
        }
    }

    #[inline(never)]
    fn retire_garbage(&mut self, retired: &mut RetiredBatch<K, V>) {
        self.garbage_weight = 0;
        let kept = self.len / (GARBAGE_SHARE / 4) + 4;
        self.garbage.drain(kept, |node| retired.push(node.map(|node| Retired::Entry(node, None))));
    }
}

/// Expiry.
impl<K, V> Shard<K, V> {
    /// The caller must unlink an entry that this finds, and `announce` when it stops.
    pub(in crate::memo) fn next_expired(&mut self, now: Time) -> Swept {
        let nodes = self.table.nodes();
        match self.schedule.next(now) {
            None => Swept::Done,
            Some(Due::Survey) => {
                let mut entries = Vec::with_capacity(self.len);
                nodes.each(&mut |node| {
                    if node.due() != NEVER {
                        entries.push((node.due(), node.hash()));
                    }
                });
                self.schedule.survey(now, &entries, self.len);
                Swept::Looked(self.len)
            }
            Some(Due::Hash(hash)) => {
                let mut next = NEVER;
                let expired = nodes.find(hash, |node| {
                    let due = if node.hash() == hash { node.due() } else { NEVER };
                    next = next.min(due);
                    due <= now
                });
                let Some(expired) = expired else {
                    self.schedule.add(hash, next, self.len);
                    return Swept::Looked(1);
                };
                Swept::Expired(Found::new(expired))
            }
        }
    }

    #[inline(never)]
    fn add_timer(&mut self, hash: u32, due: Time, expiry_queue: &ExpiryQueue) {
        self.schedule.add(hash, due, self.len);
        self.announce(expiry_queue);
    }

    /// Tells `expiry_queue` when this shard's next entry may expire.
    pub(in crate::memo) fn announce(&mut self, expiry_queue: &ExpiryQueue) {
        let earliest = self.schedule.earliest();
        if earliest != self.announced {
            expiry_queue.reschedule(
                self.range.first,
                std::mem::replace(&mut self.announced, earliest),
                earliest,
            );
        }
    }

    #[inline(never)]
    pub(super) fn restart_schedule(&mut self, horizon: Time, expiry_queue: &ExpiryQueue) {
        self.schedule = Schedule::starting_at(horizon);
        self.announce(expiry_queue);
    }
}

impl<K, V> Shard<K, V> {
    pub(in crate::memo) fn new(range: HashRange, capacity: usize) -> Self {
        let table = Aliased::new(Table::new(0, Room::ToGrow, range.last));
        Self {
            garbage_weight: 0,
            garbage: Garbage::new(),
            writes_until_maintenance: 1,
            depth: 0,
            range,
            len: 0,
            weight: 0,
            schedule: Schedule::starting_at(NEVER),
            policy: Policy::new(capacity as u64, Queues::new(table.positions())),
            table: LinkedTable(table),
            loads: InFlight::new(),
            counts: Counts::default(),
            upkeep: Upkeep::default(),
            announced: NEVER,
            nodes: PhantomData,
        }
    }

    /// Checks that the table, the counts, the queues and the schedule agree.
    #[cfg(test)]
    pub(in crate::memo) fn validate(&self, expiry_queue: &ExpiryQueue) {
        assert_eq!(
            (
                self.nodes().all().count(),
                self.policy.validate(&PolicyView::<_, _, false>(self.nodes()))
            ),
            (self.len, self.len)
        );
        assert_eq!(self.nodes().all().map(NodeRef::weight).sum::<usize>(), self.weight);
        for node in self.nodes().all() {
            assert!(
                self.range.contains(node.hash())
                    && self.announced <= node.due()
                    && expiry_queue.is_due(node.due())
            );
            assert!(
                self.nodes().find(node.hash(), |found| found.address() == node.address()).is_some()
            );
        }
    }
}

impl<K, V> Drop for Shard<K, V> {
    fn drop(&mut self) {
        // SAFETY: the shard owns them, and it is dropped only with its cache, when no reader is left. A vector drops
        // the rest if one panics.
        let own = |node: NodeRef<'_, K, V>| unsafe { Owned::at(node.address()) };
        let mut nodes = Vec::with_capacity(self.len);
        self.nodes().each(&mut |node| nodes.push(own(node)));
    }
}
