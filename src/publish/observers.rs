//! What a slot needs only once somebody watches it or waits for it.

use std::sync::Arc;

use super::watch::Watchers;
use crate::sync::Monitor;

/// The state that `Reader::wait` and `Reader::changed` wait on.
pub(super) struct Progress {
    pub(super) version: u64,
    pub(super) is_closed: bool,
}

pub(super) struct Observers<T> {
    pub(super) progress: Monitor<Progress>,
    pub(super) watchers: Arc<Watchers<T>>,
}

impl<T> Observers<T> {
    pub(super) fn new(progress: Progress) -> Self {
        let watchers = Arc::new(Watchers::new(progress.is_closed));
        Self { progress: Monitor::new(progress), watchers }
    }

    /// Wakes the waiters for a version. Writers may get here out of order.
    pub(super) fn announce(&self, version: u64) {
        self.progress.update(|progress| progress.version = progress.version.max(version));
    }

    /// Tells the waiters and the watchers that the last writer has gone.
    pub(super) fn close(&self) {
        self.progress.update(|progress| progress.is_closed = true);
        self.watchers.close().start();
    }
}
