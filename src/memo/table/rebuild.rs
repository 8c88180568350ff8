//! Giving a shard a new table: to empty it, to resize it, or to split it from or merge it with another.
#![allow(unsafe_code)]

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::buckets::{Room, Table};
use super::node::{Node, OwnTable, Owned, Retired, RetiredBatch};
use super::shard::{HashRange, Shard};
use crate::memo::eviction::{Policy, Queues};
use crate::memo::expiry::{ExpiryQueue, NEVER};
use crate::memo::reclaim::{Aliased, Unlinked};

/// A table that has left its shard with its nodes.
pub(in crate::memo) struct Emptied<K, V>(Unlinked<OwnTable<K, V>>, Queues);

impl<K, V> Emptied<K, V> {
    /// Gives the nodes, which come by and large in the order in which their keys did, and then the table.
    #[inline(never)]
    pub(in crate::memo) fn unpack(
        self,
        each: &mut dyn FnMut(Unlinked<Owned<K, V>>),
    ) -> Unlinked<Retired<K, V>> {
        // SAFETY: the nodes left the shard with the table, which is never unpacked again.
        unsafe { take_nodes(&self.0, &self.1) }.for_each(each);
        self.0.map(Retired::Table)
    }
}

/// # Safety
/// The table must own its nodes, and must not be used as their owner afterwards.
unsafe fn take_nodes<K, V>(
    table: &Table<Node<K, V>>,
    queues: &Queues,
) -> impl Iterator<Item = Unlinked<Owned<K, V>>> {
    // SAFETY: each position is in one queue once, so each node gets one owner.
    queues
        .positions()
        .filter_map(|position| table.get(position))
        .map(|node| Unlinked::new(unsafe { Owned::at(node) }))
}

/// The caller must publish the new table before it frees the old.
impl<K, V> Shard<K, V> {
    /// Takes every entry out in O(1), and starts the policy afresh.
    pub(in crate::memo) fn empty(&mut self, expiry_queue: &ExpiryQueue) -> Emptied<K, V> {
        self.restart_schedule(NEVER, expiry_queue);
        let emptied = self.replace_table(0, Room::ToGrow);
        self.policy = Policy::new(self.policy.capacity(), Queues::new(self.table.0.positions()));
        emptied
    }

    pub(in crate::memo) fn rebuild(&mut self, room: Room, retired: &mut RetiredBatch<K, V>) {
        retired.push(self.replace_table(self.len, room).unpack(&mut |node| self.adopt(node)));
        self.schedule.fit(self.len);
    }

    /// Gives the upper half of this shard's range to a shard that is not in use.
    pub(in crate::memo) fn split(
        &mut self,
        upper: &mut Self,
        expiry_queue: &ExpiryQueue,
        retired: &mut RetiredBatch<K, V>,
    ) {
        let middle = self.range.first + (self.range.last - self.range.first) / 2;
        let mut upper_len = 0;
        self.nodes().each(&mut |node| upper_len += usize::from(node.hash() > middle));
        upper.range =
            HashRange { first: middle + 1, last: std::mem::replace(&mut self.range.last, middle) };
        self.depth += 1;
        upper.depth = self.depth;
        self.policy.resize(self.policy.capacity() / 2);
        upper.policy = self.policy.fork();
        upper.upkeep.late_readers = self.upkeep.late_readers;
        retired.push(upper.replace_table(upper_len, Room::ToGrow).unpack(&mut drop));
        let old = self.replace_table(self.len - upper_len, Room::ToGrow);
        retired.push(old.unpack(&mut |node| {
            if node.node().hash() > middle { upper.adopt(node) } else { self.adopt(node) }
        }));
        self.loads.move_to(&mut upper.loads, middle + 1);
        let earliest = self.schedule.earliest();
        [self, upper].into_iter().for_each(|shard| shard.restart_schedule(earliest, expiry_queue));
    }

    /// Undoes `split`, which leaves `upper` not in use.
    pub(in crate::memo) fn merge(
        &mut self,
        upper: &mut Self,
        expiry_queue: &ExpiryQueue,
        retired: &mut RetiredBatch<K, V>,
    ) {
        (self.range.last, self.depth) = (upper.range.last, self.depth - 1);
        upper.nodes().each(&mut |node| self.policy.restamp(node.resident(), &upper.policy));
        self.policy.resize(self.policy.capacity().saturating_add(upper.policy.capacity()));
        self.restart_schedule(
            self.schedule.earliest().min(upper.schedule.earliest()),
            expiry_queue,
        );
        let mut nodes = Vec::with_capacity(self.len + upper.len);
        for old in
            [self.replace_table(self.len + upper.len, Room::ToGrow), upper.empty(expiry_queue)]
        {
            retired.push(old.unpack(&mut |node| nodes.push(Some(node))));
        }
        // The oldest goes first. A heap takes a tenth of the code of a sort, and the schedule has one of this type.
        let mut order = BinaryHeap::new();
        for (index, node) in (0_u32..).zip(nodes.iter().flatten()) {
            order.push(Reverse((u64::MAX - self.policy.age(node.node().resident()), index)));
        }
        while let Some(node) =
            order.pop().and_then(|Reverse((_, index))| nodes[index as usize].take())
        {
            self.adopt(node);
        }
        upper.loads.move_to(&mut self.loads, 0);
        upper.drain_garbage(retired);
        upper.range = HashRange::NONE;
    }

    /// Puts in an empty table for so many entries.
    #[inline(never)]
    fn replace_table(&mut self, entries: usize, room: Room) -> Emptied<K, V> {
        let table = Aliased::new(Table::new(entries, room, self.range.last));
        let queues = self.policy.replace_queues(Queues::new(table.positions()));
        (self.len, self.weight) = (0, 0);
        Emptied(Unlinked::new(std::mem::replace(&mut self.table.0, table)), queues)
    }

    /// Links a node of an old table. Dropping an `Unlinked` frees nothing, so the new table is its owner.
    #[inline(never)]
    fn adopt(&mut self, node: Unlinked<Owned<K, V>>) {
        let entry = node.node().resident();
        self.policy.requeue(self.table.0.insert(entry.hash, node.node().address()), entry);
        self.len += 1;
        self.weight += entry.weight as usize;
    }
}
