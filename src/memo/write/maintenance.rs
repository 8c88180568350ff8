//! The periodic work that inserts do for their shard, and now and then for the whole cache.

use std::sync::atomic::Ordering::Relaxed;

use super::writer::Writer;
use crate::memo::table::{Locked, Room, Shard};

/// A round comes each time that a shard has had a write for one in so many of its entries. Garbage is reused two
/// rounds later, so in a steady state it stays within its share.
const ROUNDS_PER_TURNOVER: usize = 48;
const MOST_WRITES_PER_ROUND: usize = 64;

/// A policy has nothing to learn until it evicts, so until then it needs fewer rounds.
const FEWEST_WRITES_WHILE_FILLING: usize = if cfg!(frostmap_loom) { 2 } else { 8 };
const ROUNDS_PER_FIT_WHILE_FILLING: u32 = 8;

/// So many rounds pass between tries to free the evicted entries that ejected readers had.
const ROUNDS_PER_RETRY: u32 = if cfg!(frostmap_loom) { 1 } else { 8 };

impl<K, V, const PLAIN: bool> Writer<'_, K, V, PLAIN> {
    /// Like `unlock`, after a round of maintenance if one is due.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn maintain_and_unlock(&mut self, mut shard: Locked<'_, K, V>, written: u32) {
        shard.writes_until_maintenance -= 1;
        if shard.writes_until_maintenance == 0 {
            self.general().maintain(shard, written)
        } else {
            self.unlock(shard)
        }
    }
}

impl<K, V> Writer<'_, K, V> {
    #[inline(never)]
    fn maintain(&mut self, mut shard: Locked<'_, K, V>, written: u32) {
        let fewest = if shard.policy.has_evicted() { 1 } else { FEWEST_WRITES_WHILE_FILLING };
        shard.writes_until_maintenance =
            (shard.len() / ROUNDS_PER_TURNOVER).clamp(fewest, MOST_WRITES_PER_ROUND) as u16;
        let blocked = shard.advance_garbage(&self.store.epochs, &mut self.retired).err();
        if blocked.is_some() {
            shard.writes_until_maintenance = 1;
        }
        if shard.policy.has_evicted() || shard.upkeep.rounds % ROUNDS_PER_FIT_WHILE_FILLING == 0 {
            self.fit_policy(&mut shard);
        }
        shard.upkeep.is_idle = false;
        shard.upkeep.rounds = shard.upkeep.rounds.wrapping_add(1);

        // The shards take turns, so the whole cache's work is as frequent as if there were one.
        let (depth, has_evicted) = (u32::from(shard.depth), shard.policy.has_evicted());
        let turn = shard.upkeep.rounds.wrapping_add(shard.range.first.rotate_left(depth));
        self.unlock_rarely(shard);
        if let Some(stamp) = blocked {
            self.store.epochs.clear_the_way(stamp);
        }
        if turn.trailing_zeros() >= depth {
            self.retries_held =
                self.store.backlog.has_held() && (turn >> depth) % ROUNDS_PER_RETRY == 0;
            if has_evicted {
                self.sample_misses((turn >> depth) as usize, written);
            }
            if depth > 0 {
                self.visit_another_shard();
            }
            self.store.shards.adapt_to_contention();
            self.must_rebalance = self.store.shards.is_unbalanced(self.store.len());
        }
    }

    /// Sizes the policy by the part of the cache that its shard really holds.
    fn fit_policy(&mut self, shard: &mut Shard<K, V>) {
        let (store, depth) = (self.store, u32::from(shard.depth));
        let (present, mut wanted) = (shard.policy.capacity(), store.capacity() as u64);
        let mut tolerance = 0;
        if depth > 0 {
            let part = shard.weight() as f64 / store.weight().max(shard.weight()).max(1) as f64;
            // A sweep may have just emptied this shard before the others.
            (wanted, tolerance) =
                (((wanted as f64 * part) as u64).max(wanted >> (depth + 1)), present / 16);
        }
        if present.abs_diff(wanted) > tolerance {
            shard.policy.resize(wanted);
        }
        let late_readers = store.late_readers.load(Relaxed);
        if std::mem::replace(&mut shard.upkeep.late_readers, late_readers) != late_readers {
            shard.policy.note_late_reader();
        }
        // A shard that evicts has stopped growing, so its table gives up the room that its ghosts now take.
        if shard.policy.fit_ghosts(shard.len()) {
            store.shards.rebuild(shard, Room::ToStay, &mut self.retired);
        }
    }

    /// Looks for a reader that missed a key just after it left probation. Every shard then widens its probation.
    fn sample_misses(&self, turn: usize, written: u32) {
        let misses = self.store.epochs.last_misses(turn).into_iter();
        let is_late = |hash| self.store.shards.lock_rarely(hash).policy.is_late_read(hash);
        if misses.filter(|&hash| hash != 0 && hash != written).any(is_late) {
            self.store.late_readers.fetch_add(1, Relaxed);
        }
    }

    /// A shard that gets no writes must not keep its garbage for good.
    fn visit_another_shard(&mut self) {
        let mut shard = self.store.shards.lock_next();
        if std::mem::replace(&mut shard.upkeep.is_idle, true) {
            shard.drain_garbage(&mut self.retired);
        }
    }
}
