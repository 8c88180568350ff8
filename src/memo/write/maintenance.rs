//! The work that writers do for their cache on the side: removing expired entries, freeing garbage and resizing.

use std::sync::atomic::Ordering::Relaxed;

use super::writer::Writer;
use crate::memo::report::RemovalCause::Expired;
use crate::memo::store::{Store, is_nested};
use crate::memo::table::{Found, Locked, Room, Shard, Swept};

/// What bounds the time of a write: the entries that it removes unasked, and those that it looks at in vain.
pub(super) const REMOVALS_PER_WRITE: usize = 256;
const LOOKS_PER_WRITE: usize = 4_096;

impl<K, V, const PLAIN: bool> Writer<'_, K, V, PLAIN> {
    /// Does this write's share of the sweeping.
    #[inline]
    pub(in crate::memo) fn sweep_if_due(&mut self) {
        let expiry_queue = &self.store.expiry_queue;
        // If a listener's writes swept too, one write would remove every expired entry.
        if self.is_timed()
            && expiry_queue.is_due(self.now)
            && !expiry_queue.is_paused(self.now)
            && !is_nested()
        {
            self.general().sweep_and_pause();
        }
    }
}

impl<K, V> Writer<'_, K, V> {
    #[inline(never)]
    fn sweep_and_pause(&mut self) {
        if self.sweep(REMOVALS_PER_WRITE, LOOKS_PER_WRITE) {
            self.store
                .expiry_queue
                .pause_until(self.now.saturating_add(self.store.config.expiry.sweep_interval()));
        }
    }

    /// Removes expired entries until it reaches one of the limits. It says whether none is left.
    pub(super) fn sweep(&mut self, mut removals: usize, mut looks: usize) -> bool {
        let Store { shards, expiry_queue, .. } = self.store;
        while removals > 0 && looks > 0 {
            let Some(hash) = expiry_queue.next(self.now) else { return true };
            let mut shard = shards.lock_rarely(hash);
            while removals > 0 && looks > 0 {
                match shard.next_expired(self.now) {
                    Swept::Expired(found) => {
                        removals -= 1;
                        self.remove(&mut shard, found, Expired);
                    }
                    Swept::Looked(entries) => looks = looks.saturating_sub(entries),
                    Swept::Done => break,
                }
            }
            // The room goes back to the budget first, so that no other writer evicts for want of it.
            self.store.budget.settle(0, std::mem::take(&mut self.credit));
            shard.announce(expiry_queue);
            self.unlock_rarely(shard);
        }
        false
    }
}

/// Drops a key's value if it has expired, since the loader of the next may need what it holds.
#[inline(never)]
pub(in crate::memo) fn drop_expired<K, V>(
    store: &Store<K, V>,
    hash: u32,
    is_key: &dyn Fn(&K) -> bool,
) {
    let mut writer = Writer::new(store);
    let mut shard = store.shards.lock_rarely(hash);
    if let Some(found) =
        shard.find(hash, is_key).map(Found::new).filter(|found| found.measures.due <= writer.now)
    {
        writer.remove(&mut shard, found, Expired);
    }
    writer.unlock_rarely(shard);
    writer.finish_rarely();
}

/// Does a write's share of the sweeping before a loader runs. Otherwise loads that fail for want of what expired
/// values hold would never be followed by a write.
#[inline]
pub(in crate::memo) fn sweep_before_load<K, V>(store: &Store<K, V>) {
    if store.is_timed()
        && (store.expiry_queue.is_due(store.config.expiry.soon()) || store.backlog.is_urgent())
    {
        sweep_alone(store);
    }
}

#[inline(never)]
fn sweep_alone<K, V>(store: &Store<K, V>) {
    let mut writer = Writer::new(store);
    writer.sweep_if_due();
    writer.finish_rarely();
}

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
    #[inline]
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
