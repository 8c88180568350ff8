//! What the policy sees of an entry, and what it records there.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU16};

use super::queues::{Position, Queue};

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
