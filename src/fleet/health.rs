//! Whether a backplane can follow the stream, send to it and share values.

use std::time::{Duration, Instant};

use crate::background::{Fault, Status};
use crate::error::Error;
use crate::publish::Published;
use crate::sync::Mutex;

pub(super) struct Health {
    pub(super) status: Published<Status>,
    state: Mutex<State>,
}

struct State {
    /// The last time at which the follower had read the whole stream.
    current_at: Instant,
    following: Option<Fault>,
    sending: Option<Fault>,
    sharing: Option<Fault>,
}

impl Health {
    pub(super) fn new() -> Self {
        let state =
            State { current_at: Instant::now(), following: None, sending: None, sharing: None };
        Self { status: Published::new(Status::default()), state: Mutex::new(state) }
    }

    pub(super) fn current_at(&self) -> Instant {
        self.state.lock().current_at
    }

    /// Notes that the follower has read everything, and says whether it had been failing.
    pub(super) fn note_current(&self) -> bool {
        let mut state = self.state.lock();
        state.current_at = Instant::now();
        let had_failed = state.following.take().is_some();
        drop(state);
        self.publish_if(had_failed)
    }

    pub(super) fn note_cannot_follow(&self, error: Error) {
        let mut state = self.state.lock();
        state.following = Some(Fault { error, since: Some(state.current_at) });
        drop(state);
        self.publish_if(true);
    }

    /// Notes a fault if the follower has not been current for `longest`, and gives the time until the next check.
    pub(super) fn check_lag(&self, longest: Duration, error: impl FnOnce() -> Error) -> Duration {
        let mut state = self.state.lock();
        let left = longest.checked_sub(state.current_at.elapsed());
        if left.is_none() && state.following.is_none() {
            state.following = Some(Fault { error: error(), since: Some(state.current_at) });
            drop(state);
            self.publish_if(true);
        }
        left.unwrap_or(longest)
    }

    /// Notes that nothing is left to send, and says whether sending had been failing.
    pub(super) fn note_sent(&self) -> bool {
        let had_failed = self.state.lock().sending.take().is_some();
        self.publish_if(had_failed)
    }

    /// Says whether sending had been working.
    pub(super) fn note_cannot_send(&self, error: Error) -> bool {
        let mut state = self.state.lock();
        let had_worked = state.sending.is_none();
        Fault::note(&mut state.sending, error, Instant::now());
        drop(state);
        self.publish_if(true);
        had_worked
    }

    pub(super) fn can_share(&self) -> bool {
        self.state.lock().sharing.is_none()
    }

    /// Notes whether shared values can be reached, and says whether that is a change.
    pub(super) fn note_sharing(&self, outcome: Result<(), Error>) -> bool {
        let mut state = self.state.lock();
        let is_change = state.sharing.is_some() == outcome.is_ok();
        state.sharing = outcome.err().map(|error| Fault { error, since: None });
        drop(state);
        self.publish_if(true);
        is_change
    }

    /// The state is read inside the update, so that an older one is never published over a newer.
    fn publish_if(&self, may_have_changed: bool) -> bool {
        let change = |old: &Status| {
            let state = self.state.lock();
            let oldest =
                state.following.iter().chain(&state.sending).min_by_key(|fault| fault.since);
            Some(Status(oldest.or(state.sharing.as_ref()).cloned()))
                .filter(|new| !new.repeats(old))
                .ok_or(())
        };
        may_have_changed.then(|| self.status.try_update(change)).is_some()
    }
}
