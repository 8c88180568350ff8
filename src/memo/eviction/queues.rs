//! The policy's three first-in, first-out queues, as doubly linked lists of positions in the shard's table, and what the
//! policy records in each entry.
//!
//! The links lie in an array beside the table. So replacing a value touches no queue, removing an entry takes it
//! out of its queue in O(1), and no queue entry outlasts its cache entry.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU16};

use crate::table::prefetch;

/// Where an entry is in its shard's table. It holds until the entry is removed or the table is rebuilt.
pub(in crate::memo) type Position = u32;

/// The front and the back of an empty queue.
const NONE: Position = Position::MAX;

/// `policy.rs` says what each is for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Queue {
    Fresh,
    Trial,
    Main,
}

/// A queue's first entry has no meaningful `previous`, and its last no meaningful `next`.
#[derive(Clone, Copy, Default)]
struct Neighbours {
    previous: Position,
    next: Position,
}

#[derive(Clone, Copy)]
struct List {
    front: Position,
    back: Position,
    weight: u64,
}

pub(in crate::memo) struct Queues {
    lists: [List; 3],
    links: Box<[Neighbours]>,
}

impl Queues {
    /// Empty queues for a table with so many positions.
    pub(in crate::memo) fn new(positions: usize) -> Self {
        let empty = List { front: NONE, back: NONE, weight: 0 };
        Self { lists: [empty; 3], links: vec![Neighbours::default(); positions].into() }
    }

    /// Every position in a queue. Those of one queue come in order, and the queues from the oldest to the newest.
    pub(in crate::memo) fn positions(&self) -> impl Iterator<Item = Position> {
        [Queue::Main, Queue::Trial, Queue::Fresh].into_iter().flat_map(move |queue| {
            let back = self.lists[queue as usize].back;
            let next = move |&at: &Position| (at != back).then(|| self.links[at as usize].next);
            std::iter::successors(self.front(queue), next)
        })
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn weight(&self, queue: Queue) -> u64 {
        self.lists[queue as usize].weight
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn front(&self, queue: Queue) -> Option<Position> {
        Some(self.lists[queue as usize].front).filter(|&front| front != NONE)
    }

    /// The front of `Trial`, which the next insert is likely to evict, and the front of `Fresh`, which it is likely to
    /// move to `Trial`. An empty queue gives a position that no table has.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(in crate::memo) fn probation_fronts(&self) -> [Position; 2] {
        [self.lists[Queue::Trial as usize].front, self.lists[Queue::Fresh as usize].front]
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn push(&mut self, queue: Queue, position: Position, weight: u64) {
        let list = &mut self.lists[queue as usize];
        self.links[position as usize].previous = list.back;
        match self.links.get_mut(list.back as usize) {
            Some(last) => last.next = position,
            None => list.front = position,
        }
        list.back = position;
        list.weight += weight;
    }

    /// Removes the front of a queue that is not empty. `weight` is that entry's.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn pop(&mut self, queue: Queue, weight: u64) {
        let list = &mut self.lists[queue as usize];
        list.weight -= weight;
        if list.front == list.back {
            (list.front, list.back) = (NONE, NONE);
        } else {
            list.front = self.links[list.front as usize].next;
        }
    }

    #[inline]
    pub(in crate::memo) fn prefetch_link(&self, position: Position) {
        prefetch(self.links.as_ptr().wrapping_add(position as usize));
    }

    /// Prefetches the two links that `remove` will write to. It reads the entry's own link, so prefetch that first.
    #[inline]
    pub(in crate::memo) fn prefetch_neighbours(&self, position: Position) {
        let Neighbours { previous, next } = self.links[position as usize];
        self.prefetch_link(previous);
        self.prefetch_link(next);
    }

    #[inline]
    pub(super) fn remove(&mut self, queue: Queue, position: Position, weight: u64) {
        let list = &mut self.lists[queue as usize];
        if position == list.front {
            return self.pop(queue, weight);
        }
        list.weight -= weight;
        let Neighbours { previous, next } = self.links[position as usize];
        if position == list.back {
            list.back = previous;
        } else {
            self.links[previous as usize].next = next;
            self.links[next as usize].previous = previous;
        }
    }

    #[inline]
    pub(super) fn reweigh(&mut self, queue: Queue, old: u64, new: u64) {
        let list = &mut self.lists[queue as usize];
        list.weight = list.weight - old + new;
    }
}

/// A stamp is a time on the policy's clock, in the bits of this mask.
pub(super) const STAMP_MASK: u16 = (1 << 13) - 1;

/// A shard's entries, by their positions in its table.
pub(in crate::memo) trait Residents {
    /// There must be an entry at `position`.
    fn get(&self, position: Position) -> Resident<'_>;
}

/// Both atomics only guide eviction and publish no other memory, so every access is relaxed.
#[derive(Clone, Copy)]
pub(in crate::memo) struct Resident<'a> {
    pub(in crate::memo) hash: u32,
    pub(in crate::memo) weight: u64,
    /// A hit sets this, and the policy clears it.
    pub(in crate::memo) visited: &'a AtomicBool,
    /// The bits of a [`QueueEntry`]. They are used only under the shard's lock.
    pub(in crate::memo) queue_entry: &'a AtomicU16,
}

#[derive(Clone, Copy)]
pub(super) struct QueueEntry {
    pub(super) queue: Queue,
    /// When it joined the back of that queue.
    pub(super) stamp: u16,
    /// Whether its key had been evicted before.
    pub(super) has_returned: bool,
}

impl Resident<'_> {
    /// Whether the entry was hit since the last call.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn take_visit(self) -> bool {
        let was_visited = self.visited.load(Relaxed);
        if was_visited {
            self.visited.store(false, Relaxed);
        }
        was_visited
    }

    /// Gives this entry the queue entry of the one that it replaces, and counts that as a hit.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn succeed(self, old: Resident<'_>) {
        self.queue_entry.store(old.queue_entry.load(Relaxed), Relaxed);
        self.visited.store(true, Relaxed);
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn queue_entry(self) -> QueueEntry {
        let bits = self.queue_entry.load(Relaxed);
        let queue = match bits >> 14 {
            0 => Queue::Fresh,
            1 => Queue::Trial,
            _ => Queue::Main,
        };
        QueueEntry { queue, stamp: bits & STAMP_MASK, has_returned: bits >> 13 & 1 == 1 }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn set_queue_entry(self, QueueEntry { queue, stamp, has_returned }: QueueEntry) {
        let bits = (queue as u16) << 14 | u16::from(has_returned) << 13 | stamp & STAMP_MASK;
        self.queue_entry.store(bits, Relaxed);
    }
}
