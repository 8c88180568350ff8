//! Decides what to evict, from one mark that hits set on an entry and from a fixed-size, lossy table of evicted keys.
//!
//! A new entry passes through two first-in, first-out queues, together called probation. Hits in `Fresh` are
//! forgotten, since a burst right after a load says little, as in 2Q. A hit in `Trial` earns a place in `Main`, a
//! CLOCK in which a hit buys one more round, as in S3-FIFO. Scans so never reach `Main`.
//!
//! A key that returns after eviction goes straight to `Main` only if an entry there has been idle for clearly longer
//! than the key went unused, as in LIRS. A loop larger than the cache so keeps one part of itself instead of evicting
//! each key just before its use. Returns also move the split between probation and `Main`, and so does a sample of
//! the keys that readers missed.
//!
//! Time is the weight inserted so far, so it stands still while everything hits.
//!
//! The fractions were chosen on generated loads and recorded traces together. `benches/hit_ratio.rs` replays both.
//!
//! An evicted key is a ghost, and overwrites whichever ghost shares its cell. So ghosts die off at random instead of by
//! age, and some outlast a loop many times the cache's size.

use super::queues::Queue::{self, Fresh, Main, Trial};
use super::queues::{Position, QueueEntry, Queues, Resident, Residents, STAMP_MASK};
use crate::table::prefetch;

/// The most entries that are looked at for one decision, which bounds the time of a write.
const ADMISSION_SWEEP: usize = 64;
const EVICTION_SWEEP: usize = 1024;

/// Where a new entry belongs.
#[derive(Clone, Copy)]
pub(in crate::memo) struct Admission {
    queue: Queue,
    has_returned: bool,
}

impl Admission {
    /// The admission of a key with no past. It also stands in when room is made for no new key.
    pub(in crate::memo) const FRESH: Self = Self { queue: Fresh, has_returned: false };

    /// The admission of a key that has shown elsewhere that it is used often.
    pub(in crate::memo) const PROVEN: Self = Self { queue: Main, has_returned: true };
}

#[repr(C)]
pub(in crate::memo) struct Policy {
    /// The time, in ticks of `1 << tick_shift` weight.
    ticks: u16,
    tick_shift: u8,
    /// It is true until the first eviction, and again after the capacity is raised.
    is_filling: bool,
    /// The weight inserted since the last tick.
    since_tick: u64,
    split: AdaptiveSplit,
    queues: Queues,
    ghosts: Ghosts,
}

/// The steps of an insert, in their order.
impl Policy {
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(in crate::memo) fn prefetch(&self, hash: u32) {
        self.ghosts.prefetch(hash);
    }

    /// Decides where a key that is not in the cache belongs.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(in crate::memo) fn admit(
        &mut self,
        hash: u32,
        weight: u64,
        entries: &impl Residents,
    ) -> Admission {
        let elapsed = self.since_tick.wrapping_add(weight);
        let ticks = elapsed >> self.tick_shift;
        self.ticks = self.ticks.wrapping_add(ticks as u16);
        self.since_tick = elapsed - (ticks << self.tick_shift);
        self.split.note_insert(weight);
        self.ghosts
            .take(hash)
            .map_or(Admission::FRESH, |ghost| self.readmit(ghost, weight, entries))
    }

    #[inline(never)]
    fn readmit(&mut self, ghost: Ghost, weight: u64, entries: &impl Residents) -> Admission {
        let unused = self.unused(ghost);
        // A key that has yet to prove itself must beat the idlest entry by a margin, and by a wider
        // one if it was given a chance before.
        let margin = match ghost {
            Ghost { was_in_main: true, .. } => 0,
            Ghost { had_returned: true, .. } => unused,
            Ghost { .. } => unused / 3,
        };
        let is_admitted = self.main_has_idled_for(unused.saturating_add(margin), entries);

        let (away, capacity) = (unused.saturating_sub(self.probation()), self.capacity());
        if ghost.was_in_main && unused / 4 < capacity {
            self.split.favour_main(weight.saturating_mul(2));
        } else if !ghost.was_in_main && is_admitted && away < capacity - capacity / 3 {
            self.split.favour_probation(weight);
        }
        if !is_admitted {
            self.split.note_refusal(weight);
        }
        let main_has_room =
            self.probation().saturating_sub(weight - 1) > self.split.probation_share();
        Admission {
            queue: if is_admitted || main_has_room { Main } else { Fresh },
            has_returned: true,
        }
    }

    /// Decides where a key belongs that one of the cache's own loaders has asked for. A recursive function reuses its
    /// latest results, and computes many again for each one that is lost, so probation becomes as long as it can.
    #[inline(never)]
    pub(in crate::memo) fn admit_recursive(&mut self) -> Admission {
        self.split.favour_probation(u64::MAX);
        Admission::FRESH
    }

    /// Whether an entry of `Main` has gone without a hit for longer than `time`. If so, it is left at the front, as
    /// the next to go.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn main_has_idled_for(&mut self, time: u64, entries: &impl Residents) -> bool {
        for _ in 0..ADMISSION_SWEEP {
            let Some(position) = self.queues.front(Main) else { return true };
            let entry = entries.get(position);
            if self.since(entry.queue_entry().stamp) <= time {
                return false;
            }
            if !entry.take_visit() {
                return true;
            }
            self.move_front(Main, Main, position, entry);
        }
        false
    }

    /// Takes the entry that should make room for a `newcomer` out of the queues, and remembers it as evicted. It gives
    /// that entry's position and hash.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(in crate::memo) fn evict(
        &mut self,
        newcomer: Admission,
        entries: &impl Residents,
    ) -> Option<(Position, u32)> {
        self.is_filling = false;
        let share = self.split.probation_share() + u64::from(newcomer.queue == Main);
        let mut second_chances = EVICTION_SWEEP;
        loop {
            let front = |queue| Some((queue, self.queues.front(queue)?));
            let (queue, position) = match self.probation() >= share {
                true => front(Trial).or_else(|| front(Fresh)).or_else(|| front(Main))?,
                false => front(Main).or_else(|| front(Trial)).or_else(|| front(Fresh))?,
            };
            let entry = entries.get(position);
            if entry.take_visit() && second_chances > 0 {
                second_chances -= 1;
                self.move_front(queue, Main, position, entry);
                continue;
            }
            self.queues.pop(queue, entry.weight);
            let QueueEntry { stamp, has_returned: had_returned, .. } = entry.queue_entry();
            self.ghosts
                .remember(entry.hash, Ghost { stamp, was_in_main: queue == Main, had_returned });
            return Some((position, entry.hash));
        }
    }

    /// Keeps `evict` from picking the entry at this position, until `put_back`.
    #[inline(never)]
    pub(in crate::memo) fn set_aside(&mut self, position: Position, entry: Resident<'_>) {
        self.remove(position, entry);
    }

    /// An entry is set aside while it is written to, so it goes to the back of `Main` as if it had been hit.
    #[inline(never)]
    pub(in crate::memo) fn put_back(&mut self, position: Position, entry: Resident<'_>) {
        self.enqueue(Main, entry.queue_entry().has_returned, position, entry);
    }

    /// Queues a new entry, which must be in the table already.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(in crate::memo) fn push(
        &mut self,
        position: Position,
        entry: Resident<'_>,
        admission: Admission,
        entries: &impl Residents,
    ) {
        self.enqueue(admission.queue, admission.has_returned, position, entry);
        let fresh_share = self.split.fresh_share();
        while self.queues.weight(Fresh) > fresh_share {
            let Some(position) = self.queues.front(Fresh) else { break };
            let entry = entries.get(position);
            entry.take_visit();
            self.move_front(Fresh, Trial, position, entry);
        }
        // While the cache fills, `Main` takes whatever probation has no room for.
        while self.is_filling && self.probation() > self.split.probation_share() {
            let Some(position) = self.queues.front(Trial) else { break };
            self.move_front(Trial, Main, position, entries.get(position));
        }
    }

    /// Lets `new` take over the place of `old` in its queue. A write counts as a hit.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(in crate::memo) fn replace(&mut self, old: Resident<'_>, new: Resident<'_>) {
        new.succeed(old);
        if old.weight != new.weight {
            self.queues.reweigh(old.queue_entry().queue, old.weight, new.weight);
        }
    }

    /// Forgets an entry that leaves by any other way than eviction.
    #[inline]
    pub(in crate::memo) fn remove(&mut self, position: Position, entry: Resident<'_>) {
        self.queues.remove(entry.queue_entry().queue, position, entry.weight);
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn move_front(&mut self, from: Queue, to: Queue, position: Position, entry: Resident<'_>) {
        self.queues.pop(from, entry.weight);
        self.enqueue(to, entry.queue_entry().has_returned, position, entry);
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn enqueue(
        &mut self,
        queue: Queue,
        has_returned: bool,
        position: Position,
        entry: Resident<'_>,
    ) {
        entry.set_queue_entry(QueueEntry { queue, stamp: self.ticks, has_returned });
        self.queues.push(queue, position, entry.weight);
    }

    /// For how long a ghost's key has gone without a hit that counts.
    #[inline]
    fn unused(&self, ghost: Ghost) -> u64 {
        let in_fresh = if ghost.was_in_main { 0 } else { self.queues.weight(Fresh) };
        self.since(ghost.stamp).saturating_add(in_fresh)
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn probation(&self) -> u64 {
        self.queues.weight(Fresh) + self.queues.weight(Trial)
    }

    #[inline]
    fn since(&self, stamp: u16) -> u64 {
        u64::from(self.ticks.wrapping_sub(stamp) & STAMP_MASK).saturating_mul(1 << self.tick_shift)
    }
}

/// Following the shard as it grows, shrinks, splits and merges.
impl Policy {
    pub(in crate::memo) fn new(capacity: u64, queues: Queues) -> Self {
        let (split, ghosts) = (AdaptiveSplit::new(capacity), Ghosts::default());
        Self {
            ticks: 0,
            tick_shift: tick_shift(capacity),
            is_filling: true,
            since_tick: 0,
            split,
            queues,
            ghosts,
        }
    }

    /// A policy that has learnt what this one has, and has no entries or room for any.
    pub(in crate::memo) fn fork(&self) -> Self {
        Self { queues: Queues::new(0), ghosts: Ghosts::default(), ..*self }
    }

    #[inline]
    pub(in crate::memo) fn capacity(&self) -> u64 {
        self.split.capacity()
    }

    /// A tick stays about the same part of the capacity, so stamps keep their meaning.
    pub(in crate::memo) fn resize(&mut self, capacity: u64) {
        self.split.resize(capacity);
        (self.tick_shift, self.since_tick) = (tick_shift(capacity), 0);
    }

    pub(in crate::memo) fn resume_filling(&mut self) {
        self.is_filling = true;
    }

    /// Allocates the ghost table once the shard evicts, and keeps it in proportion to the shard's `len` entries.
    /// It says whether it made a new one.
    #[inline]
    pub(in crate::memo) fn fit_ghosts(&mut self, len: usize) -> bool {
        let is_unfit = self.ghosts.is_too_large_for(len)
            || !self.is_filling && self.ghosts.is_too_small_for(len);
        if is_unfit {
            self.ghosts = Ghosts::for_entries(len);
        }
        is_unfit
    }

    #[inline]
    pub(in crate::memo) fn has_evicted(&self) -> bool {
        !self.is_filling
    }

    /// Whether a reader that missed this key came just after the key had left probation.
    pub(in crate::memo) fn is_late_read(&self, hash: u32) -> bool {
        let is_young =
            |ghost: Ghost| !ghost.was_in_main && self.unused(ghost) <= self.capacity() / 3 + 2;
        self.ghosts.peek(hash).is_some_and(is_young)
    }

    pub(in crate::memo) fn note_late_reader(&mut self) {
        self.split.note_late_reader();
    }

    #[inline]
    pub(in crate::memo) fn queues(&self) -> &Queues {
        &self.queues
    }

    /// Exchanges the queues for those of a new table.
    pub(in crate::memo) fn replace_queues(&mut self, queues: Queues) -> Queues {
        std::mem::replace(&mut self.queues, queues)
    }

    /// Puts an entry of the old table at the back of its queue, and keeps its stamp.
    #[inline]
    pub(in crate::memo) fn requeue(&mut self, position: Position, entry: Resident<'_>) {
        self.queues.push(entry.queue_entry().queue, position, entry.weight);
    }

    /// Moves the stamp of an entry from another shard's policy to this one's clock.
    pub(in crate::memo) fn restamp(&self, entry: Resident<'_>, from: &Self) {
        let old = entry.queue_entry();
        let stamp = old.stamp.wrapping_sub(from.ticks).wrapping_add(self.ticks);
        entry.set_queue_entry(QueueEntry { stamp, ..old });
    }

    /// How long an entry has been in its queue.
    pub(in crate::memo) fn age(&self, entry: Resident<'_>) -> u64 {
        self.since(entry.queue_entry().stamp)
    }

    /// Checks each queue's weight against its entries, and returns their number.
    #[cfg(test)]
    pub(in crate::memo) fn validate(&self, entries: &impl Residents) -> usize {
        let mut weights = [0; 3];
        for entry in self.queues.positions().map(|position| entries.get(position)) {
            weights[entry.queue_entry().queue as usize] += entry.weight;
        }
        assert_eq!(weights, [Fresh, Trial, Main].map(|queue| self.queues.weight(queue)));
        self.queues.positions().count()
    }
}

/// A tick is at most a 128th of the capacity, and the range of a stamp then spans at least 32 capacities.
fn tick_shift(capacity: u64) -> u8 {
    ((capacity | 1 << 7).ilog2() - 7) as u8
}

/// So many refused returns give the main queue one entry's weight.
const REFUSALS_PER_STEP: u64 = 11;

/// For how many capacities' worth of inserts probation stays wide after a reader came too late.
const WIDE_FOR: u64 = 32;

#[derive(Clone, Copy)]
pub(super) struct AdaptiveSplit {
    capacity: u64,
    learnt_share: u64,
    fresh_share: u64,
    /// The weight still to be inserted while probation has a quarter of the capacity at least.
    wide_for: u64,
    /// Refused weight that has not yet moved the split.
    refused: u8,
}

impl AdaptiveSplit {
    pub(super) fn new(capacity: u64) -> Self {
        let mut split = Self { capacity, learnt_share: 0, fresh_share: 0, wide_for: 0, refused: 0 };
        split.learn((capacity / 13).max(1));
        split
    }

    #[inline]
    pub(super) fn capacity(&self) -> u64 {
        self.capacity
    }

    /// Keeps what has been learnt, in proportion. A tiny capacity can have taught nothing but rounding.
    pub(super) fn resize(&mut self, capacity: u64) {
        if self.capacity < 13 {
            return *self = Self::new(capacity);
        }
        let scale = |weight| {
            let scaled = u128::from(weight) * u128::from(capacity) + u128::from(self.capacity / 2);
            u64::try_from(scaled / u128::from(self.capacity)).unwrap_or(u64::MAX)
        };
        let (learnt_share, wide_for) = (scale(self.learnt_share).max(1), scale(self.wide_for));
        (self.capacity, self.wide_for) = (capacity, wide_for);
        self.learn(learnt_share);
    }

    /// The weight that probation should have.
    #[inline]
    pub(super) fn probation_share(&self) -> u64 {
        if self.wide_for == 0 {
            self.learnt_share
        } else {
            self.learnt_share.max(self.capacity / 4 + 1)
        }
    }

    /// The part of that in which hits are forgotten.
    #[inline]
    pub(super) fn fresh_share(&self) -> u64 {
        self.fresh_share
    }

    #[inline]
    pub(super) fn favour_probation(&mut self, weight: u64) {
        let most = self.capacity - self.capacity / 14;
        self.learn(self.learnt_share.saturating_add(weight).min(most));
    }

    #[inline]
    pub(super) fn favour_main(&mut self, weight: u64) {
        let least = (self.capacity / 52).max(1);
        self.learn(self.learnt_share.saturating_sub(weight).max(least));
    }

    #[inline]
    fn learn(&mut self, share: u64) {
        (self.learnt_share, self.fresh_share) = (share, share / 7 * 2 + self.capacity / 80);
    }

    /// Keys that keep returning too late for probation are a loop, which only the main queue can hold.
    #[inline]
    pub(super) fn note_refusal(&mut self, weight: u64) {
        let refused = weight.saturating_add(self.refused.into());
        if refused >= REFUSALS_PER_STEP {
            self.favour_main(refused / REFUSALS_PER_STEP);
        }
        self.refused = (refused % REFUSALS_PER_STEP) as u8;
    }

    /// Keys that are written and soon read back never return, so they cannot move the split by steps.
    pub(super) fn note_late_reader(&mut self) {
        self.wide_for = self.capacity.saturating_mul(WIDE_FOR);
    }

    #[inline]
    pub(super) fn note_insert(&mut self, weight: u64) {
        self.wide_for = self.wide_for.saturating_sub(weight);
    }
}

const CELLS_PER_ENTRY: usize = 4;

#[derive(Clone, Copy)]
pub(super) struct Ghost {
    /// The stamp that its entry had. The entry was not hit after that.
    pub(super) stamp: u16,
    pub(super) was_in_main: bool,
    /// Whether its key had come back from an earlier eviction too.
    pub(super) had_returned: bool,
}

/// A cell is 0, or has a set bit, sixteen bits of the hash, the two flags and the stamp.
#[derive(Default)]
pub(super) struct Ghosts(Box<[u32]>);

impl Ghosts {
    pub(super) fn for_entries(entries: usize) -> Self {
        Self(vec![0; entries * CELLS_PER_ENTRY].into())
    }

    #[inline]
    pub(super) fn is_too_small_for(&self, entries: usize) -> bool {
        self.0.len() < entries * CELLS_PER_ENTRY * 2 / 3
    }

    #[inline]
    pub(super) fn is_too_large_for(&self, entries: usize) -> bool {
        self.0.len() > (entries + 8) * CELLS_PER_ENTRY * 4
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn remember(&mut self, hash: u32, ghost: Ghost) {
        let flags = u32::from(ghost.was_in_main) << 1 | u32::from(ghost.had_returned);
        if let Some(cell) = self.0.get_mut(self.index(hash)) {
            *cell = tag(hash) << 15 | flags << 13 | u32::from(ghost.stamp);
        }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn peek(&self, hash: u32) -> Option<Ghost> {
        let cell = *self.0.get(self.index(hash)).filter(|&cell| cell >> 15 == tag(hash))?;
        let (was_in_main, had_returned) = (cell >> 14 & 1 == 1, cell >> 13 & 1 == 1);
        Some(Ghost { stamp: cell as u16 & STAMP_MASK, was_in_main, had_returned })
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn take(&mut self, hash: u32) -> Option<Ghost> {
        let ghost = self.peek(hash)?;
        self.0[self.index(hash)] = 0;
        Some(ghost)
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn prefetch(&self, hash: u32) {
        prefetch(self.0.as_ptr().wrapping_add(self.index(hash)));
    }

    /// Mixes the hash again, since consecutive keys would otherwise collide in a fixed pattern.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn index(&self, hash: u32) -> usize {
        let mixed = u64::from(hash ^ hash >> 15).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        ((u128::from(mixed) * self.0.len() as u128) >> 64) as usize
    }
}

#[cfg_attr(not(debug_assertions), inline(always))]
fn tag(hash: u32) -> u32 {
    hash & 0xffff | 1 << 16
}
