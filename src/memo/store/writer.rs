//! `Writer`: what one write carries from lock to lock, and the steps with which every write ends.

use std::mem::{needs_drop, take};

use super::deferred::{Level, is_nested};
use super::node::Spare;
use super::retired::{Retired, RetiredBatch, may_linger};
use super::shard::{Removed, Shard};
use super::shards::Locked;
use super::state::Store;
use super::table::Room;
use crate::memo::expiry::Time;
use crate::memo::report::RemovalCause::{self, Evicted, Expired, Invalidated, Replaced};

/// `PLAIN` may be set only for a [plain](Store::is_plain) store.
pub(super) struct Writer<'a, K, V, const PLAIN: bool = false> {
    pub(super) store: &'a Store<K, V>,
    /// The time at which the write began, or 0 if no entry has a deadline.
    pub(super) now: Time,
    is_timed: bool,
    /// Weight that the budget has given out and no entry has.
    pub(super) credit: usize,
    /// The entries that this write has added, less those it has removed, since it last told the budget.
    pub(super) added: isize,
    /// What is to be reported and freed once no lock is held.
    pub(super) retired: RetiredBatch<K, V>,
    /// The old contents of a node whose memory this write has reused.
    recycled: Option<(K, V)>,
    /// Whether the number of entries calls for a split or a merge of shards.
    pub(super) must_rebalance: bool,
    is_finished: bool,
}

impl<'a, K, V> Writer<'a, K, V> {
    /// A writer for any store.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn new(store: &'a Store<K, V>) -> Self {
        Self::begin(store)
    }
}

impl<'a, K, V, const PLAIN: bool> Writer<'a, K, V, PLAIN> {
    /// The clock may be a user's, so no lock may be held.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn begin(store: &'a Store<K, V>) -> Self {
        let is_timed = !PLAIN && store.is_timed();
        let (now, retired) =
            (if is_timed { store.rules.expiry.now() } else { 0 }, RetiredBatch::default());
        Self {
            store,
            now,
            is_timed,
            credit: 0,
            added: 0,
            retired,
            recycled: None,
            must_rebalance: false,
            is_finished: false,
        }
    }

    /// Whether any entry may have a deadline.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn is_timed(&self) -> bool {
        !PLAIN && self.is_timed
    }

    /// Takes back the weight of an entry that has left `shard`, and passes the entry on.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn retire(
        &mut self,
        shard: &mut Shard<K, V>,
        removed: Removed<K, V>,
        cause: RemovalCause,
    ) {
        self.credit += removed.measures.weight;
        self.added -= 1;
        self.discard(shard, removed, cause);
    }

    /// Passes on an entry that the budget does not count.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn discard(
        &mut self,
        shard: &mut Shard<K, V>,
        removed: Removed<K, V>,
        cause: RemovalCause,
    ) {
        let Removed { node, measures } = removed;
        let cause = if !PLAIN && measures.due <= self.now { Expired } else { cause };
        match cause {
            Evicted => shard.counts.evictions += 1,
            Expired => shard.counts.expirations += 1,
            Invalidated => shard.counts.invalidations += 1,
            Replaced => shard.counts.replacements += 1,
        }
        if !PLAIN {
            if cause == Evicted {
                let excess = measures.weight as u64 - 1;
                shard.counts.evicted_excess = shard.counts.evicted_excess.saturating_add(excess);
            }
            self.store.forget_tags(node.node());
        }
        if may_linger(cause) && (PLAIN || self.store.rules.listener.is_none()) {
            shard.add_garbage(node, measures.weight);
        } else {
            self.retired.push(node.map(|node| Retired::Entry(node, Some(cause))));
        }
    }

    /// The memory of one of the shard's old nodes. A write may call this once. A nested write recycles nothing that
    /// has a destructor, since `finish` would run that at any depth.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn recycle(&mut self, shard: &mut Shard<K, V>) -> Option<Spare<K, V>> {
        if needs_drop::<(K, V)>() && is_nested() {
            return None;
        }
        let (contents, spare) = shard.recycle::<PLAIN>()?;
        if needs_drop::<(K, V)>() {
            self.recycled = Some(contents);
        }
        Some(spare)
    }

    /// Settles with the budget, and releases a shard.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn unlock(&mut self, mut shard: Locked<'_, K, V>) {
        if self.added != 0 || self.credit != 0 {
            self.settle(&mut shard);
        }
        if shard.has_too_much_garbage() {
            shard.drain_garbage(&mut self.retired);
        }
    }

    /// Like `unlock`, for a write that is still gathering room for its entry.
    pub(super) fn unlock_keeping_credit(&mut self, shard: Locked<'_, K, V>) {
        let credit = take(&mut self.credit);
        self.unlock(shard);
        self.credit = credit;
    }

    #[inline]
    fn settle(&mut self, shard: &mut Shard<K, V>) {
        let Store { budget, shards, .. } = self.store;
        budget.settle(take(&mut self.added), take(&mut self.credit));
        self.must_rebalance =
            shards.is_unbalanced(if PLAIN { budget.weight() } else { budget.len() });
        if shard.table().is_sparse(shard.len()) {
            shards.rebuild(shard, Room::ToGrow, &mut self.retired);
            shard.policy.fit_ghosts(shard.len());
        }
    }

    /// Does the deferred work. No lock may be held.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn finish(&mut self) {
        self.run_deferred();
        self.is_finished = true;
    }

    #[cold]
    fn finish_after_panic(&mut self) {
        self.store.budget.settle(self.added, self.credit);
        self.run_deferred();
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn run_deferred(&mut self) {
        let Store { shards, budget, sweeps, backlog, .. } = self.store;
        if self.must_rebalance {
            shards.rebalance(budget.len(), sweeps, &mut self.retired);
        }
        if needs_drop::<(K, V)>() {
            let _level = Level::enter();
            self.recycled = None;
        }
        if !self.retired.is_empty() || !backlog.is_empty() {
            self.store.dispose(&mut self.retired);
        }
    }
}

impl<K, V, const PLAIN: bool> Drop for Writer<'_, K, V, PLAIN> {
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn drop(&mut self) {
        if !self.is_finished {
            self.finish_after_panic();
        }
    }
}
