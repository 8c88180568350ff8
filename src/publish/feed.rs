//! `Feed`: the way in which background threads publish to a slot for just as long as anybody has a handle on it.

use std::sync::{Arc, Weak};

use super::Published;
use super::slot::Slot;

pub(crate) struct Feed<T>(Weak<Slot<T>>);

impl<T> Feed<T> {
    pub(crate) fn of(published: &Published<T>) -> Self {
        Self(Arc::downgrade(&published.slot))
    }

    /// A handle on the slot, unless the last has gone.
    pub(crate) fn upgrade(&self) -> Option<Published<T>> {
        let slot = self.0.upgrade()?;
        slot.add_writer();
        Some(Published { slot })
    }
}

impl<T> Published<T> {
    /// Keeps `feeders` until the last handle on this slot has gone. Until then they count as a writer.
    pub(crate) fn keep_feeders(&self, feeders: impl Send + Sync + 'static) {
        self.slot.feeders.get_or_init(|| {
            self.slot.add_writer();
            Box::new(feeders)
        });
    }
}
