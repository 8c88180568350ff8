//! `Status`: whether what follows a source reflects it.

use std::time::{Duration, Instant};

use crate::error::Error;

/// Whether live settings, or a linked cache, reflect their sources. See [`Live::status`](crate::config::Live::status)
/// for an example.
#[derive(Clone, Debug, Default)]
pub struct Status(pub(crate) Option<Fault>);

#[derive(Clone, Debug)]
pub(crate) struct Fault {
    pub(crate) error: Error,
    /// Since when it may have left anything out of date. It is `None` for a fault that cannot.
    pub(crate) since: Option<Instant>,
}

impl Fault {
    /// Records an error. A fault that goes on keeps the time at which it began.
    pub(crate) fn note(fault: &mut Option<Self>, error: Error, since: Instant) {
        let since = fault.as_ref().map_or(Some(since), |earlier| earlier.since);
        *fault = Some(Self { error, since });
    }
}

impl Status {
    /// The present fault, or the oldest of several.
    pub fn error(&self) -> Option<&Error> {
        self.0.as_ref().map(|fault| &fault.error)
    }

    /// How long the settings may have been out of date: zero while all is well. For Redis it counts
    /// from the last good read. A fault of sharing alone makes nothing stale.
    pub fn stale_for(&self) -> Duration {
        self.0
            .as_ref()
            .and_then(|fault| fault.since)
            .map_or(Duration::ZERO, |since| since.elapsed())
    }

    /// Whether telling watchers of `self` after `other` would tell them nothing.
    pub(crate) fn repeats(&self, other: &Self) -> bool {
        let summary =
            |status: &Self| status.0.as_ref().map(|fault| (fault.error.to_string(), fault.since));
        summary(self) == summary(other)
    }
}
