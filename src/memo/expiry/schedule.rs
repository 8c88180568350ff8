//! What expires next: which of a shard's entries, and which of a cache's shards.
//!
//! Only entries that are due before a horizon have a timer. So with one lifetime for all, storing an
//! entry is one comparison, and removing one is nothing. When the horizon comes, a survey of the shard
//! gives timers to about the earliest quarter. Each of those expires, leaves or is renewed before the next
//! survey, which spreads the survey's cost over them.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};
use std::sync::atomic::Ordering::Relaxed;

use super::clock::{NEVER, Time};
use crate::sync::{AtomicU64, Mutex};

/// A survey sets timers for about a quarter of a shard's entries, but for no fewer than this.
const FEW: usize = 8;

/// A survey estimates its horizon from a sample of this many entries.
const SAMPLE: usize = 32;

pub(in crate::memo) struct Schedule {
    /// An entry that is due before this has a timer that is no later.
    horizon: Time,
    timers: Option<Box<Timers>>,
}

#[derive(Default)]
struct Timers {
    /// Each has its entry's hash. The entry may have gone, or have a later deadline by now.
    heap: BinaryHeap<Reverse<(Time, u32)>>,
    /// About how many timers the last survey set.
    surveyed: usize,
}

pub(in crate::memo) enum Due {
    Hash(u32),
    Survey,
}

impl Schedule {
    /// A schedule for entries of which none is due before `horizon`.
    pub(in crate::memo) fn starting_at(horizon: Time) -> Self {
        Self { horizon, timers: None }
    }

    /// No entry is due before this.
    #[inline]
    pub(in crate::memo) fn earliest(&self) -> Time {
        let first = self.timers.as_ref().and_then(|timers| timers.heap.peek());
        first.map_or(NEVER, |&Reverse((time, _))| time).min(self.horizon)
    }

    /// Whether an entry with this deadline needs a timer.
    #[inline]
    pub(in crate::memo) fn is_near(&self, due: Time) -> bool {
        due < self.horizon
    }

    /// Notes the deadline of one of the shard's `len` entries.
    pub(in crate::memo) fn add(&mut self, hash: u32, due: Time, len: usize) {
        if !self.is_near(due) {
            return;
        }
        let (set, surveyed) =
            self.timers.as_ref().map_or((0, 0), |timers| (timers.heap.len(), timers.surveyed));
        // A survey costs no more than these timers did, and most of them may be stale.
        if set >= surveyed + len / 2 {
            return *self = Self::starting_at(self.earliest().min(due));
        }
        self.timers.get_or_insert_default().heap.push(Reverse((due, hash)));
    }

    /// What to look at next, if anything may have expired.
    pub(in crate::memo) fn next(&mut self, now: Time) -> Option<Due> {
        if self.earliest() > now {
            return None;
        }
        let timer = self.timers.as_mut().and_then(|timers| timers.heap.pop());
        Some(timer.map_or(Due::Survey, |Reverse((_, hash))| Due::Hash(hash)))
    }

    /// Starts afresh from the deadline and the hash of each of the shard's `len` entries that has a deadline.
    pub(in crate::memo) fn survey(&mut self, now: Time, entries: &[(Time, u32)], len: usize) {
        let wanted = (len / 4).max(FEW);
        self.horizon = match entries.len() > wanted {
            true => estimate_nth(entries, wanted).max(now) + 1,
            false => NEVER,
        };
        let mut heap = BinaryHeap::new();
        for &timer in entries.iter().filter(|&&(due, _)| due < self.horizon) {
            heap.push(Reverse(timer));
        }
        heap.shrink_to_fit();
        self.timers =
            (!heap.is_empty()).then(|| Box::new(Timers { surveyed: heap.len() + FEW, heap }));
    }

    /// Frees the timers of a shard that has few entries left.
    pub(in crate::memo) fn fit(&mut self, len: usize) {
        if self.timers.as_ref().is_some_and(|timers| timers.heap.capacity() > 4 * len + FEW) {
            *self = Self::starting_at(self.earliest());
        }
    }
}

/// About the deadline that `rank` others come before. The entries come in the order of their hashes, so any of them are a
/// fair sample.
fn estimate_nth(entries: &[(Time, u32)], rank: usize) -> Time {
    let sample = &entries[..entries.len().min(SAMPLE)];
    let rank = rank * sample.len() / entries.len();
    let is_late_enough = |&due: &Time| sample.iter().filter(|other| other.0 <= due).count() > rank;
    sample.iter().map(|&(due, _)| due).filter(is_late_enough).min().unwrap_or(0)
}

/// Both atomics only say whether to take a lock, so every access is relaxed.
pub(in crate::memo) struct ExpiryQueue {
    /// The time of the first shard in `shards`.
    earliest: AtomicU64,
    /// Until this time, a write sweeps only if it needs the room.
    paused_until: AtomicU64,
    /// The shards that have an entry with a deadline: a time before which none is due, and a hash of that shard.
    /// It is sorted. A shard usually leaves near the front and comes back near the end, which moves few others.
    shards: Mutex<VecDeque<(Time, u32)>>,
}

impl ExpiryQueue {
    pub(in crate::memo) fn new() -> Self {
        let [earliest, paused_until] = [NEVER, 0].map(AtomicU64::new);
        Self { earliest, paused_until, shards: Mutex::new(VecDeque::new()) }
    }

    /// Whether any entry may have expired by `now`.
    #[inline]
    pub(in crate::memo) fn is_due(&self, now: Time) -> bool {
        self.earliest.load(Relaxed) <= now
    }

    #[inline]
    pub(in crate::memo) fn is_paused(&self, now: Time) -> bool {
        now < self.paused_until.load(Relaxed)
    }

    pub(in crate::memo) fn pause_until(&self, time: Time) {
        self.paused_until.store(time, Relaxed);
    }

    /// A hash of a shard in which an entry may have expired by `now`.
    pub(in crate::memo) fn next(&self, now: Time) -> Option<u32> {
        self.shards.lock().front().filter(|(time, _)| *time <= now).map(|&(_, shard)| shard)
    }

    /// Changes a shard's time. The caller holds that shard's lock.
    #[inline(never)]
    pub(in crate::memo) fn reschedule(&self, shard: u32, old: Time, new: Time) {
        let mut shards = self.shards.lock();
        if let Ok(index) = shards.binary_search(&(old, shard)) {
            shards.remove(index);
        }
        if let Some(index) = shards.binary_search(&(new, shard)).err().filter(|_| new != NEVER) {
            shards.insert(index, (new, shard));
        }
        self.earliest.store(shards.front().map_or(NEVER, |&(time, _)| time), Relaxed);
    }
}
