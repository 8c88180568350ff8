//! Freeing at once, and the backlog of what met a reader. Every write, on any thread, tries the backlog again.

use std::collections::VecDeque;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use smallvec::SmallVec;

use super::epoch::{Epochs, Hold};
use super::unlinked::{Batch, Unlinked};
use crate::sync::{AtomicU64, Mutex, yield_now};

/// How often a writer looks again for a reader that is in the middle of a look-up, and how often it then yields to
/// one that has been descheduled. Under loom each turn is a state to explore.
const SPINS: usize = if cfg!(frostmap_loom) { 0 } else { 64 };
const YIELDS: usize = if cfg!(frostmap_loom) { 0 } else { 4 };

/// The backlog may weigh this part of the capacity while only writers are in its way, and the whole capacity while
/// readers are. Readers are pinned most of the time, so a tight limit would stop writers at every turn of the scheduler.
const SHARE_FOR_WRITERS: usize = 16;

/// The limit is never lower than this.
const SMALL: usize = 16;

/// While the backlog is over its limit, a writer naps so often before it takes the pin's holder to be stuck. A nap frees
/// this core for a thread that is queued on another, which a yield does not.
const NAPS: usize = if cfg!(frostmap_loom) { 0 } else { 1_000 };
const NAP: Duration = Duration::from_micros(100);

/// A batch counts as no heavier than this, so that the sum cannot overflow.
const HEAVIEST: u64 = 1 << 40;

struct Waiting<T> {
    stamp: u64,
    weight: u64,
    items: SmallVec<[T; 2]>,
}

/// Both atomics only say whether to take the lock or to wait, so every access is relaxed.
pub(in crate::memo) struct Backlog<T> {
    /// The weight of the batches, with those that a writer has taken and is still dropping.
    weight: AtomicU64,
    /// Waiting has not helped, so no writer waits until the backlog has been empty.
    is_stuck: AtomicBool,
    /// The oldest is first.
    batches: Mutex<VecDeque<Waiting<T>>>,
}

impl<T> Backlog<T> {
    pub(in crate::memo) fn new() -> Self {
        Self {
            weight: AtomicU64::new(0),
            is_stuck: AtomicBool::new(false),
            batches: Mutex::new(VecDeque::new()),
        }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(in crate::memo) fn is_empty(&self) -> bool {
        self.weight.load(Relaxed) == 0
    }

    /// Empties `batch`, and drops its items now, after a moment's wait for brief readers, or else keeps them. It yields
    /// to a descheduled reader only for an item whose drop `is_awaited`. No lock may be held.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(in crate::memo) fn free(
        &self,
        batch: &mut Batch<T>,
        weigh: impl Fn(&T) -> usize,
        is_awaited: impl Fn(&T) -> bool,
        epochs: &Epochs,
    ) {
        if batch.len() == 1 && epochs.is_unpinned() {
            return drop(batch.pop_item().map(Unlinked::into_inner));
        }
        let weight = batch.iter().fold(0, |sum: u64, item| sum.saturating_add(weigh(item) as u64));
        // If there is a backlog, some reader has been waited for in vain already.
        let yields = if self.is_empty() && batch.iter().any(is_awaited) { YIELDS } else { 0 };
        self.free_or_keep(std::mem::take(batch), weight.clamp(1, HEAVIEST), yields, epochs);
    }

    #[inline(never)]
    fn free_or_keep(&self, batch: Batch<T>, weight: u64, yields: usize, epochs: &Epochs) {
        // This thread may be descheduled with the batch in hand, so a large one counts against the limit meanwhile.
        let _counted = batch.spilled().then(|| {
            self.weight.fetch_add(weight, Relaxed);
            Counted(self, weight)
        });
        if outwait_readers(epochs, yields) {
            return drop(batch.into_inner());
        }
        let mut batches = self.batches.lock();
        self.weight.fetch_add(weight, Relaxed);
        batches.push_back(Waiting { stamp: epochs.stamp(), weight, items: batch.into_inner() });
    }

    /// Drops every batch that no reader can see. If one is left, it gives the hold of the reader in the way.
    pub(in crate::memo) fn retry(&self, epochs: &Epochs) -> Result<(), Hold> {
        loop {
            let mut batches = self.batches.lock();
            let Some(first) = batches.front() else {
                batches.shrink_to(4);
                return Ok(());
            };
            epochs.check(first.stamp)?;
            let Waiting { weight, items, .. } = batches.pop_front().expect("it has a front");
            drop(batches);
            let _counted = Counted(self, weight);
            drop(items);
        }
    }

    /// Like `retry`, but while too much is left for a cache of this `capacity`, it waits for descheduled threads to give
    /// up the pins that they have now.
    pub(in crate::memo) fn retry_or_wait(&self, capacity: usize, epochs: &Epochs) {
        let (mut naps, mut stamp) = (0..NAPS, None);
        loop {
            let outcome = self.retry(epochs);
            let limit = match outcome {
                Err(Hold::Long) => return,
                Err(Hold::Brief) => capacity,
                Err(Hold::Writer) | Ok(()) => capacity / SHARE_FOR_WRITERS,
            };
            if self.weight.load(Relaxed) <= limit.max(SMALL) as u64 || self.is_stuck.load(Relaxed) {
                return;
            }
            if outcome.is_err()
                && epochs.check(*stamp.get_or_insert_with(|| epochs.stamp())).is_ok()
            {
                return;
            }
            if naps.next().is_none() {
                return self.is_stuck.store(true, Relaxed);
            }
            std::thread::sleep(NAP);
        }
    }
}

/// Whether the readers that are there now go within a moment.
fn outwait_readers(epochs: &Epochs, yields: usize) -> bool {
    let stamp = epochs.stamp();
    for attempt in 0..=SPINS + yields {
        match epochs.check(stamp) {
            Err(Hold::Brief | Hold::Writer) if (SPINS..).contains(&attempt) => yield_now(),
            Err(Hold::Brief | Hold::Writer) => std::hint::spin_loop(),
            outcome => return outcome.is_ok(),
        }
    }
    false
}

/// Takes a batch's weight off the backlog once the batch has been dropped, even if a destructor panics.
struct Counted<'a, T>(&'a Backlog<T>, u64);

impl<T> Drop for Counted<'_, T> {
    fn drop(&mut self) {
        let Self(backlog, weight) = *self;
        if backlog.weight.fetch_sub(weight, Relaxed) == weight {
            backlog.is_stuck.store(false, Relaxed);
        }
    }
}
