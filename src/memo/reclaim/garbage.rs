//! What has been unlinked from a cache, kept until no reader can see it.

use std::collections::VecDeque;
use std::sync::atomic::Ordering::Relaxed;

use super::epoch::{Epochs, VACANT};
use crate::sync::{AtomicU64, Mutex, yield_now};

/// Ending an epoch touches every reader's seat, so it is done once for this many.
const BATCH: usize = 64;

/// Fewer than this make a collection only if they are large.
const FEW: usize = 8;

/// How long a removal waits for readers. Under loom each turn is a state to explore.
const SPINS: usize = if cfg!(frostmap_loom) { 0 } else { 200 };
const YIELDS: usize = if cfg!(frostmap_loom) { 0 } else { 4 };

/// Batches, each with the epoch that ended after it was unlinked, the oldest first.
struct Sealed<T>(VecDeque<(u64, Vec<T>)>);

impl<T> Sealed<T> {
    /// Moves out all that no reader can see, for the caller to drop once it holds no lock.
    fn release(&mut self, epochs: &Epochs, freed: &mut Vec<T>) {
        if self.0.is_empty() {
            return;
        }
        let oldest = epochs.oldest_pinned();
        let ripe = self.0.iter().take_while(|(epoch, _)| *epoch < oldest).count();
        for (_, batch) in self.0.drain(..ripe) {
            move_out(batch, freed);
        }
        if self.0.is_empty() {
            self.0.shrink_to(4);
        }
    }
}

/// One writer's garbage.
pub(in crate::memo) struct Garbage<T> {
    /// Unlinked in the current epoch.
    open: Vec<T>,
    open_weight: usize,
    sealed: Sealed<T>,
    /// No reader can see these.
    ready: Vec<T>,
    /// Since the last collection.
    writes: usize,
}

impl<T> Garbage<T> {
    pub(in crate::memo) fn new() -> Self {
        Self {
            open: Vec::new(),
            open_weight: 0,
            sealed: Sealed(VecDeque::new()),
            ready: Vec::new(),
            writes: 0,
        }
    }

    #[inline]
    pub(in crate::memo) fn push(&mut self, item: T, weight: usize) {
        self.open.push(item);
        self.open_weight = self.open_weight.saturating_add(weight);
    }

    /// Collects if there is a batch, more than a sixteenth of what the cache holds, or anything that has
    /// waited for two batches of writes.
    ///
    /// A batch of small items is given out one for each write, since allocators keep only a few freed
    /// blocks at hand for a thread.
    #[inline(always)]
    pub(in crate::memo) fn after_write(
        &mut self,
        live_weight: usize,
        backlog: &Backlog<T>,
        epochs: &Epochs,
        freed: &mut Vec<T>,
    ) -> Option<T> {
        self.writes += 1;
        if self.open_weight > live_weight / 16
            || self.open.len() >= BATCH
            || self.writes >= 2 * BATCH
        {
            self.collect_in_passing(live_weight, backlog, epochs, freed);
        }
        self.ready.pop()
    }

    #[inline(never)]
    fn collect_in_passing(
        &mut self,
        live_weight: usize,
        backlog: &Backlog<T>,
        epochs: &Epochs,
        freed: &mut Vec<T>,
    ) {
        let are_large = self.open_weight > live_weight / 16 && self.open.len() < FEW;
        if are_large || self.open.len() > BATCH || self.open_weight > live_weight / 8 {
            return self.collect(are_large.then_some(backlog), epochs, freed);
        }
        self.seal(epochs);
        self.sealed.release(epochs, &mut self.ready);
        if self.ready.len() > 2 * BATCH {
            freed.extend(self.ready.drain(BATCH..));
            self.ready.shrink_to(2 * BATCH);
        }
    }

    fn seal(&mut self, epochs: &Epochs) {
        if !self.open.is_empty() {
            let next = Vec::with_capacity(self.open.len().min(BATCH));
            self.sealed.0.push_back((epochs.end_epoch(), std::mem::replace(&mut self.open, next)));
        }
        (self.open_weight, self.writes) = (0, 0);
    }

    /// Moves out all that no reader can see. The rest stays here, or else goes to the `backlog`.
    pub(in crate::memo) fn collect(
        &mut self,
        backlog: Option<&Backlog<T>>,
        epochs: &Epochs,
        freed: &mut Vec<T>,
    ) {
        self.seal(epochs);
        move_out(std::mem::take(&mut self.ready), freed);
        self.sealed.release(epochs, freed);
        if let Some(backlog) = backlog.filter(|_| !self.sealed.0.is_empty()) {
            backlog.add(self.sealed.0.drain(..));
        }
    }
}

/// Frees `items` now, after a moment's wait for readers that are in the middle of a look-up, or else
/// leaves them to the `backlog`.
pub(in crate::memo) fn collect_now<T>(
    items: Vec<T>,
    backlog: &Backlog<T>,
    epochs: &Epochs,
    freed: &mut Vec<T>,
) {
    let epoch = epochs.end_epoch();
    // A backlog hints at a pin that is kept for long, which is not worth the thread's turn.
    let yields = if backlog.is_empty() { YIELDS } else { 0 };
    for attempt in (0..SPINS + yields).take_while(|_| epochs.seems_held(epoch)) {
        if (SPINS..).contains(&attempt) { yield_now() } else { std::hint::spin_loop() }
    }
    if epoch < epochs.oldest_pinned() {
        return move_out(items, freed);
    }
    backlog.add([(epoch, items)]);
}

fn move_out<T>(mut batch: Vec<T>, freed: &mut Vec<T>) {
    if freed.is_empty() { *freed = batch } else { freed.append(&mut batch) }
}

/// Garbage that should have gone at once but met a pin. Every write, on any thread, tries it again.
pub(in crate::memo) struct Backlog<T> {
    /// The epoch of the first batch, or `VACANT`. Relaxed: it only says whether to take the lock.
    oldest: AtomicU64,
    waiting: Mutex<Sealed<T>>,
}

impl<T> Backlog<T> {
    pub(in crate::memo) fn new() -> Self {
        Self { oldest: AtomicU64::new(VACANT), waiting: Mutex::new(Sealed(VecDeque::new())) }
    }

    #[inline]
    pub(in crate::memo) fn is_empty(&self) -> bool {
        self.oldest.load(Relaxed) == VACANT
    }

    #[inline]
    pub(in crate::memo) fn retry(&self, epochs: &Epochs, freed: &mut Vec<T>) {
        let oldest = self.oldest.load(Relaxed);
        if oldest != VACANT && !epochs.seems_held(oldest) {
            self.change(|waiting| waiting.release(epochs, freed));
        }
    }

    fn add(&self, batches: impl IntoIterator<Item = (u64, Vec<T>)>) {
        self.change(|Sealed(waiting)| {
            for batch in batches {
                waiting.insert(waiting.partition_point(|earlier| earlier.0 < batch.0), batch);
            }
        });
    }

    fn change(&self, work: impl FnOnce(&mut Sealed<T>)) {
        let mut waiting = self.waiting.lock();
        work(&mut waiting);
        self.oldest.store(waiting.0.front().map_or(VACANT, |batch| batch.0), Relaxed);
    }
}
