//! `Served`: how a call got its value.

use std::time::Duration;

use crate::memo::expiry::{Age, Deadline, Expiry, NEVER, Times, duration};

/// How a call got its value, which [`Entry::inspect`](crate::memo::Entry::inspect) reports. See there for an example.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Served {
    outcome: Outcome,
    age: Option<Duration>,
    expires_in: Option<Duration>,
}

/// Where the value of a call came from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Outcome {
    /// The cache had it, and it is not due for a refresh.
    Hit,
    /// The cache had it, but it is due for a refresh, which has failed or is left to another.
    Stale,
    /// This call's own loader gave it.
    Loaded,
    /// This call waited for another's load.
    Joined,
}

impl Served {
    /// Where the value came from.
    pub fn outcome(&self) -> Outcome {
        self.outcome
    }

    /// How long ago the value was loaded or written. It is `None` for a value that neither expires nor is refreshed, since
    /// the cache keeps no times for that.
    pub fn age(&self) -> Option<Duration> {
        self.age
    }

    /// How long the value has left unless it is read again. It is `None` if it never expires.
    pub fn expires_in(&self) -> Option<Duration> {
        self.expires_in
    }
}

/// What a call notes of its value at the moment at which it gets it.
#[derive(Clone, Copy)]
pub(in crate::memo) struct Origin(pub(in crate::memo) Outcome, pub(in crate::memo) Times);

impl Origin {
    pub(in crate::memo) const UNKNOWN: Self = Self(Outcome::Loaded, Times::UNKNOWN);

    /// The origin of an entry's value.
    #[inline]
    pub(super) fn of_entry(deadline: Option<&Deadline>, age: Age) -> Self {
        let is_stale = age == Age::Stale || deadline.is_some_and(Deadline::is_overdue);
        Self(
            if is_stale { Outcome::Stale } else { Outcome::Hit },
            deadline.map_or(Times::UNKNOWN, Deadline::times),
        )
    }

    pub(in crate::memo) fn served(self, expiry: &Expiry) -> Served {
        let Self(outcome, times) = self;
        let now = if times.loaded_at == NEVER { 0 } else { expiry.now() };
        let expires_in = (times.due != NEVER).then(|| duration(times.due.saturating_sub(now)));
        Served { outcome, age: times.age(now).map(duration), expires_in }
    }
}
