//! What has been unlinked from a cache, kept until no reader can see it.

use std::collections::VecDeque;

use super::epoch::Epochs;

/// Ending an epoch touches every reader's seat, so it is done once for this many.
const BATCH: usize = 64;

pub(super) struct Garbage<T> {
    /// Unlinked in the current epoch.
    open: Vec<T>,
    open_weight: usize,
    /// Oldest first, each with the epoch that ended after it was unlinked.
    sealed: VecDeque<(u64, Vec<T>)>,
}

impl<T> Garbage<T> {
    pub(super) fn new() -> Self {
        Self { open: Vec::new(), open_weight: 0, sealed: VecDeque::new() }
    }

    #[inline]
    pub(super) fn push(&mut self, item: T, weight: usize) {
        self.open.push(item);
        self.open_weight = self.open_weight.saturating_add(weight);
    }

    /// Whether there is a batch, or more than a sixteenth of what the cache holds.
    #[inline]
    pub(super) fn is_due(&self, live_weight: usize) -> bool {
        self.open.len() >= BATCH || self.open_weight > live_weight / 16
    }

    /// Takes out all that no reader can see, for the caller to drop once it holds no lock.
    pub(super) fn collect(&mut self, epochs: &Epochs, freed: &mut Vec<T>) {
        if !self.open.is_empty() {
            let next = Vec::with_capacity(self.open.len().min(BATCH));
            self.sealed.push_back((epochs.end_epoch(), std::mem::replace(&mut self.open, next)));
            self.open_weight = 0;
        }
        let oldest = epochs.oldest_pinned();
        while let Some((_, mut batch)) = self.sealed.pop_front_if(|(epoch, _)| *epoch < oldest) {
            if freed.is_empty() { *freed = batch } else { freed.append(&mut batch) }
        }
        if self.sealed.is_empty() {
            self.sealed.shrink_to(4);
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.open.is_empty() && self.sealed.is_empty()
    }
}
