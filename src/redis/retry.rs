//! Keeps a follower connected, and tells a hiccup from an outage.

use std::hash::BuildHasher;
use std::time::Duration;

use crate::background::{Ending, Signal, Stopped};
use crate::error::{Error, ErrorKind};
use crate::telemetry::events;

const FIRST_PAUSE: Duration = Duration::from_millis(50);
const LONGEST_PAUSE: Duration = Duration::from_secs(5);

/// Pauses that double after each failure.
pub(crate) struct Backoff(Duration);

impl Backoff {
    pub(crate) fn new() -> Self {
        Self(FIRST_PAUSE)
    }

    pub(crate) fn next_pause(&mut self) -> Duration {
        let pause = jittered(self.0);
        self.0 = LONGEST_PAUSE.min(self.0 * 2);
        pause
    }
}

/// Whether a connection has done more than connect and read. A server that accepts and then drops us has not recovered.
pub(crate) struct Progress {
    /// What needs Redis, for tracing.
    user: &'static str,
    has_worked: bool,
    is_in_outage: bool,
}

impl Progress {
    pub(crate) fn note_success(&mut self) {
        self.has_worked = true;
        if std::mem::take(&mut self.is_in_outage) {
            events::redis_recovered(self.user);
        }
    }

    pub(crate) fn note_outage(&mut self, error: &Error) {
        if !std::mem::replace(&mut self.is_in_outage, true) {
            events::redis_outage(self.user, error.kind());
        }
    }
}

/// Runs `follow` again whenever it fails: at once if it had been working, and otherwise after a growing pause.
pub(crate) fn keep_following(
    user: &'static str,
    signal: &Signal,
    mut follow: impl FnMut(&mut Progress) -> Result<Stopped, Error>,
    report: impl Fn(Error),
) -> Ending {
    let (mut backoff, mut progress) =
        (Backoff::new(), Progress { user, has_worked: true, is_in_outage: false });
    loop {
        let error = match follow(&mut progress) {
            Ok(stopped) => return Err(stopped),
            Err(error) => error,
        };
        signal.sleep(Duration::ZERO)?;
        if std::mem::take(&mut progress.has_worked) && error.kind() == ErrorKind::Io {
            backoff = Backoff::new();
            continue;
        }
        progress.note_outage(&error);
        report(error);
        signal.pause(backoff.next_pause())?;
    }
}

/// From half of `pause` to all of it, so that a fleet does not reconnect in step.
fn jittered(pause: Duration) -> Duration {
    let random = std::hash::RandomState::new().hash_one(()) as u16;
    pause.mul_f64(0.5 + f64::from(random) / f64::from(u16::MAX) / 2.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pauses_differ_and_stay_between_a_half_and_the_whole() {
        let pauses = Vec::from_iter((0..100).map(|_| jittered(LONGEST_PAUSE)));
        assert!(pauses.iter().all(|pause| (LONGEST_PAUSE / 2..=LONGEST_PAUSE).contains(pause)));
        assert_ne!(pauses.iter().min(), pauses.iter().max());
    }
}
