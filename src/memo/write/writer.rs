//! `Writer`: what one write carries from lock to lock, and the steps with which every write ends.

use std::mem::{needs_drop, take};

use crate::memo::expiry::Time;
use crate::memo::report::RemovalCause::{self, Evicted, Expired, Invalidated, Replaced};
use crate::memo::store::{Level, Store, is_nested};
use crate::memo::table::{
    Found, Locked, Removed, Retired, RetiredBatch, Room, Shard, Spare, may_linger,
};

/// `PLAIN` may be set only for a [plain](Store::is_plain) store.
#[repr(C)]
pub(in crate::memo) struct Writer<'a, K, V, const PLAIN: bool = false> {
    pub(in crate::memo) store: &'a Store<K, V>,
    /// The time at which the write began, or 0 if no entry has a deadline.
    pub(in crate::memo) now: Time,
    is_timed: bool,
    /// Weight that the budget has given out and no entry has.
    pub(super) credit: usize,
    /// The entries that this write has added, less those it has removed, since it last told the budget.
    pub(in crate::memo) added: isize,
    /// What is to be reported and freed once no lock is held.
    pub(in crate::memo) retired: RetiredBatch<K, V>,
    /// The old contents of a node whose memory this write has reused.
    recycled: Option<(K, V)>,
    /// Whether the number of entries calls for a split or a merge of shards.
    pub(super) must_rebalance: bool,
    /// Whether it is this write's turn to free what ejected readers had.
    pub(in crate::memo) retries_held: bool,
    is_finished: bool,
}

impl<'a, K, V> Writer<'a, K, V> {
    /// A writer for any store.
    #[inline]
    pub(in crate::memo) fn new(store: &'a Store<K, V>) -> Self {
        Self::begin(store)
    }

    /// `unlock` for the rarer paths of a write, which share this one copy.
    #[inline(never)]
    pub(in crate::memo) fn unlock_rarely(&mut self, shard: Locked<'_, K, V>) {
        self.unlock(shard);
    }

    /// Like `unlock`, for a write that is still gathering room for its entry.
    pub(super) fn unlock_keeping_credit(&mut self, shard: Locked<'_, K, V>) {
        let credit = take(&mut self.credit);
        self.unlock_rarely(shard);
        self.credit = credit;
    }

    /// `finish` for the rarer kinds of write, which share this one copy.
    #[inline(never)]
    pub(in crate::memo) fn finish_rarely(&mut self) {
        self.finish();
    }

    #[cold]
    fn shrink(&mut self, shard: &mut Shard<K, V>) {
        self.store.shards.rebuild(shard, Room::ToGrow, &mut self.retired);
        shard.policy.fit_ghosts(shard.len());
    }

    #[cold]
    fn finish_after_panic(&mut self) {
        self.store.budget.settle(self.added, self.credit);
        self.finish_rarely();
    }

    /// Unlinks an entry and retires it. The rarer kinds of write share this one copy.
    #[inline(never)]
    pub(in crate::memo) fn remove(
        &mut self,
        shard: &mut Shard<K, V>,
        found: Found,
        cause: RemovalCause,
    ) {
        let removed = shard.unlink::<false>(found);
        self.retire(shard, removed, cause);
    }
}

impl<'a, K, V, const PLAIN: bool> Writer<'a, K, V, PLAIN> {
    /// The clock may be a user's, so no lock may be held.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(in crate::memo) fn begin(store: &'a Store<K, V>) -> Self {
        let is_timed = !PLAIN && store.is_timed();
        let (now, retired) =
            (if is_timed { store.config.expiry.now() } else { 0 }, RetiredBatch::default());
        Self {
            store,
            now,
            is_timed,
            credit: 0,
            added: 0,
            retired,
            recycled: None,
            must_rebalance: false,
            retries_held: false,
            is_finished: false,
        }
    }

    /// This writer as one for any store. The rarer paths of a write take that, so that they are compiled only once.
    #[inline]
    #[allow(unsafe_code)]
    pub(in crate::memo) fn general(&mut self) -> &mut Writer<'a, K, V> {
        // SAFETY: `PLAIN` is in the type of no field, so under `repr(C)` both writers have the same layout.
        unsafe { &mut *std::ptr::from_mut(self).cast() }
    }

    /// Whether any entry may have a deadline.
    #[inline]
    pub(in crate::memo) fn is_timed(&self) -> bool {
        !PLAIN && self.is_timed
    }

    /// Takes back the weight of an entry that has left `shard`, and passes the entry on.
    #[inline]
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
        if may_linger(cause) && (PLAIN || self.store.config.listener.is_none()) {
            shard.add_garbage(node, measures.weight);
        } else {
            self.retired.push(node.map(|node| Retired::Entry(node, Some(cause))));
        }
    }

    /// The memory of one of the shard's old nodes. A write may call this once. A nested write recycles nothing that
    /// has a destructor, since `finish` would run that at any depth.
    #[inline]
    pub(in crate::memo) fn recycle(&mut self, shard: &mut Shard<K, V>) -> Option<Spare<K, V>> {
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
    #[inline]
    pub(in crate::memo) fn unlock(&mut self, mut shard: Locked<'_, K, V>) {
        if self.added != 0 || self.credit != 0 {
            self.settle(&mut shard);
        }
        if shard.has_too_much_garbage() {
            shard.drain_garbage(&mut self.retired);
        }
    }

    #[inline]
    fn settle(&mut self, shard: &mut Shard<K, V>) {
        let Store { budget, shards, .. } = self.store;
        budget.settle(take(&mut self.added), take(&mut self.credit));
        self.must_rebalance =
            shards.is_unbalanced(if PLAIN { budget.weight() } else { budget.len() });
        if shard.table().is_sparse(shard.len()) {
            self.general().shrink(shard);
        }
    }

    /// Does the deferred work. No lock may be held.
    #[inline]
    pub(in crate::memo) fn finish(&mut self) {
        self.run_deferred();
        self.is_finished = true;
        if !PLAIN && self.store.extras().is_some() && !std::thread::panicking() {
            self.store.tidy_errors(self.is_timed.then_some(self.now));
        }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn run_deferred(&mut self) {
        let Store { shards, budget, expiry_queue, backlog, .. } = self.store;
        if self.must_rebalance {
            shards.rebalance(budget.len(), expiry_queue, &mut self.retired);
        }
        if needs_drop::<(K, V)>() {
            let _level = Level::enter();
            self.recycled = None;
        }
        if !self.retired.is_empty() || backlog.is_urgent() || self.retries_held {
            self.store.dispose(&mut self.retired, self.retries_held);
        }
    }
}

impl<K, V, const PLAIN: bool> Drop for Writer<'_, K, V, PLAIN> {
    #[inline]
    fn drop(&mut self) {
        if !self.is_finished {
            self.general().finish_after_panic();
        }
    }
}
