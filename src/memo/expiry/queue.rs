//! Which shard is the next to need a sweep for expired entries.

use std::collections::VecDeque;
use std::sync::atomic::Ordering::Relaxed;

use super::clock::{NEVER, Time};
use crate::sync::{AtomicU64, Mutex};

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
    #[cfg_attr(not(debug_assertions), inline(always))]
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
