//! Making room for an entry: from the budget, then from expired entries, and then by evicting.

use super::writer::Writer;
use crate::memo::eviction::Admission;
use crate::memo::report::RemovalCause::Evicted;
use crate::memo::table::{Found, Locked, Shard};
use crate::sync::yield_now;

/// In a cache with fewer entries than this, any shard may evict.
const TOO_FEW_TO_BALANCE: usize = 64;

impl<K, V, const PLAIN: bool> Writer<'_, K, V, PLAIN> {
    /// Gets `needed` credit, from the budget or by evicting from `shard`. It says whether it could.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn make_room(
        &mut self,
        shard: &mut Shard<K, V>,
        needed: usize,
        newcomer: Admission,
    ) -> bool {
        while !self.has_credit(needed) {
            if self.has_expired_entries() || !self.evict(shard, newcomer, None) {
                return false;
            }
        }
        true
    }

    /// Whether this writer has `weight` in hand, once it has asked the budget.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn has_credit(&mut self, weight: usize) -> bool {
        if self.credit < weight && self.store.budget.take(weight - self.credit) {
            self.credit = weight;
        }
        self.credit >= weight
    }

    /// Expired entries, in whichever shard, go before any live one.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn has_expired_entries(&self) -> bool {
        self.is_timed() && self.store.expiry_queue.is_due(self.now)
    }

    /// Evicts one entry, unless the shard has clearly fewer than its part. Hashing gives every shard about the same
    /// number of entries, whatever they weigh, so this keeps any from being drained for the others.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn evict(
        &mut self,
        shard: &mut Shard<K, V>,
        newcomer: Admission,
        spared: Option<Found>,
    ) -> bool {
        let total = if PLAIN { self.store.weight() } else { self.store.len() };
        let part = total >> shard.depth;
        if shard.len() < part - part / 8 && total >= TOO_FEW_TO_BALANCE && shard.depth > 0 {
            return false;
        }
        let Some(victim) = shard.evict::<PLAIN>(newcomer, spared) else { return false };
        self.retire(shard, victim, Evicted);
        true
    }
}

impl<K, V> Writer<'_, K, V> {
    /// Like `make_room`, for an entry that is replaced by a heavier one.
    #[inline(never)]
    pub(super) fn make_room_to_grow(
        &mut self,
        shard: &mut Shard<K, V>,
        growth: usize,
        old: Found,
    ) -> bool {
        while !self.has_credit(growth) {
            if self.has_expired_entries() || !self.evict_rarely(shard, Some(old)) {
                return false;
            }
        }
        true
    }

    /// Releases the entry's own shard, and frees some weight in another towards the `needed` credit.
    #[cold]
    pub(super) fn make_room_elsewhere(&mut self, own: Locked<'_, K, V>, needed: usize) {
        let own_hash = own.range.first;
        self.unlock_keeping_credit(own);
        self.free_some_weight(Some(own_hash), |writer| writer.has_credit(needed));
    }

    /// Removes an expired entry, or else evicts from one shard, not that of `spared_hash`, until there `is_enough`.
    pub(super) fn free_some_weight(
        &mut self,
        spared_hash: Option<u32>,
        is_enough: impl Fn(&mut Self) -> bool,
    ) {
        if self.has_expired_entries() {
            self.sweep(1, usize::MAX);
            return;
        }
        for _ in 0..self.store.shards.count() {
            let mut shard = self.store.shards.lock_next();
            let may_evict = spared_hash.is_none_or(|hash| !shard.range.contains(hash));
            while may_evict && !is_enough(self) && self.evict_rarely(&mut shard, None) {}
            let has_progressed = self.added < 0 || is_enough(self);
            self.unlock_keeping_credit(shard);
            if has_progressed {
                return;
            }
        }
        // Other writers hold the rest of the budget as credit. If all of them kept it, none could go on.
        self.store.budget.settle(0, std::mem::take(&mut self.credit));
        yield_now();
    }

    /// `evict` for the rarer paths of a write, which share this one copy.
    #[inline(never)]
    fn evict_rarely(&mut self, shard: &mut Shard<K, V>, spared: Option<Found>) -> bool {
        self.evict(shard, Admission::FRESH, spared)
    }
}
