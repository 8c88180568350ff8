//! `Status`: whether what follows a source reflects it.

use std::time::{Duration, Instant};

use crate::config::Error;

/// Whether live settings, or a linked cache, reflect their sources. See [`Live::status`](crate::config::Live::status) for an example.
#[derive(Clone, Debug, Default)]
pub struct Status(pub(crate) Option<Trouble>);

#[derive(Clone, Debug)]
pub(crate) struct Trouble {
    pub(crate) error: Error,
    pub(crate) since: Instant,
}

impl Trouble {
    /// Records an error. Trouble that goes on keeps its first time.
    pub(crate) fn note(trouble: &mut Option<Self>, error: Error, since: Instant) {
        let since = trouble.as_ref().map_or(since, |earlier| earlier.since);
        *trouble = Some(Self { error, since });
    }
}

impl Status {
    /// The present trouble, or the oldest of several.
    pub fn error(&self) -> Option<&Error> {
        self.0.as_ref().map(|trouble| &trouble.error)
    }

    /// How long the settings may have been out of date: zero while all is well. For Redis it counts
    /// from the last good read.
    pub fn stale_for(&self) -> Duration {
        self.0.as_ref().map_or(Duration::ZERO, |trouble| trouble.since.elapsed())
    }

    /// Whether telling watchers of `self` after `other` would tell them nothing.
    pub(crate) fn repeats(&self, other: &Self) -> bool {
        let summary = |status: &Self| {
            status.0.as_ref().map(|trouble| (trouble.error.to_string(), trouble.since))
        };
        summary(self) == summary(other)
    }
}
