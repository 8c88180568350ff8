//! Removing expired entries.

use super::deferred::is_nested;
use super::shard::{Found, Swept};
use super::state::Store;
use super::writer::Writer;
use crate::memo::report::RemovalCause::Expired;

/// What bounds the time of a write: the entries that it removes unasked, and those that it looks at in vain.
pub(super) const REMOVALS_PER_WRITE: usize = 256;
const LOOKS_PER_WRITE: usize = 4_096;

impl<K, V, const PLAIN: bool> Writer<'_, K, V, PLAIN> {
    /// Does this write's share of the sweeping.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn sweep_if_due(&mut self) {
        let sweeps = &self.store.sweeps;
        // If a listener's writes swept too, one write would remove every expired entry.
        if self.is_timed() && sweeps.is_due(self.now) && !sweeps.is_paused(self.now) && !is_nested()
        {
            self.sweep_and_pause();
        }
    }

    #[inline(never)]
    fn sweep_and_pause(&mut self) {
        if self.sweep(REMOVALS_PER_WRITE, LOOKS_PER_WRITE) {
            self.store
                .sweeps
                .pause_until(self.now.saturating_add(self.store.rules.expiry.sweep_interval()));
        }
    }

    /// Removes expired entries until it reaches one of the limits. It says whether none is left.
    pub(super) fn sweep(&mut self, mut removals: usize, mut looks: usize) -> bool {
        let Store { shards, sweeps, .. } = self.store;
        while removals > 0 && looks > 0 {
            let Some(hash) = sweeps.next(self.now) else { return true };
            let mut shard = shards.lock(hash);
            while removals > 0 && looks > 0 {
                match shard.next_expired(self.now) {
                    Swept::Expired(found) => {
                        removals -= 1;
                        let removed = shard.unlink::<PLAIN>(found);
                        self.retire(&mut shard, removed, Expired);
                    }
                    Swept::Looked(entries) => looks = looks.saturating_sub(entries),
                    Swept::Done => break,
                }
            }
            // The room goes back to the budget first, so that no other writer evicts for want of it.
            self.store.budget.settle(0, std::mem::take(&mut self.credit));
            shard.announce(sweeps);
            self.unlock(shard);
        }
        false
    }
}

impl<K, V> Store<K, V> {
    /// Drops a key's value if it has expired, since the loader of the next may need what it holds.
    #[inline(never)]
    pub(in crate::memo) fn drop_expired(&self, hash: u32, is_key: impl Fn(&K) -> bool) {
        let mut writer = Writer::new(self);
        let mut shard = self.shards.lock(hash);
        if let Some(found) = shard
            .find(hash, is_key)
            .map(Found::new)
            .filter(|found| found.measures.due <= writer.now)
        {
            let removed = shard.unlink::<false>(found);
            writer.retire(&mut shard, removed, Expired);
        }
        writer.unlock(shard);
        writer.finish();
    }

    /// Does a write's share of the sweeping before a loader runs. Otherwise loads that fail for want of what expired
    /// values hold would never be followed by a write.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(in crate::memo) fn sweep_before_load(&self) {
        if self.is_timed()
            && (self.sweeps.is_due(self.rules.expiry.soon()) || !self.backlog.is_empty())
        {
            self.sweep_alone();
        }
    }

    #[inline(never)]
    fn sweep_alone(&self) {
        let mut writer = Writer::new(self);
        writer.sweep_if_due();
        writer.finish();
    }
}
