//! Removing expired entries.

use super::writer::Writer;
use crate::memo::report::RemovalCause::Expired;
use crate::memo::store::{Store, is_nested};
use crate::memo::table::{Found, Swept};

/// What bounds the time of a write: the entries that it removes unasked, and those that it looks at in vain.
pub(super) const REMOVALS_PER_WRITE: usize = 256;
const LOOKS_PER_WRITE: usize = 4_096;

impl<K, V, const PLAIN: bool> Writer<'_, K, V, PLAIN> {
    /// Does this write's share of the sweeping.
    #[cfg_attr(not(debug_assertions), inline(always))]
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
#[cfg_attr(not(debug_assertions), inline(always))]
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
