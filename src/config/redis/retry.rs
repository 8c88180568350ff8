//! Keeps a follower connected, and tells a hiccup from an outage.

use std::hash::BuildHasher;
use std::time::Duration;

use crate::config::worker::{Ending, Signal, Stopped};
use crate::config::{Error, ErrorKind};

const FIRST_PAUSE: Duration = Duration::from_millis(50);
const LONGEST_PAUSE: Duration = Duration::from_secs(5);

/// Runs `follow` again whenever it fails. It sets its flag once it has done more than connect and read, so that
/// a server which accepts and then drops us is still backed off from. The first run needs no such proof.
pub(crate) fn keep_following(
    signal: &Signal,
    mut follow: impl FnMut(&mut bool) -> Result<Stopped, Error>,
    report: impl Fn(Error),
) -> Ending {
    let (mut pause, mut has_worked) = (FIRST_PAUSE, true);
    loop {
        let error = match follow(&mut has_worked) {
            Ok(stopped) => return Err(stopped),
            Err(error) => error,
        };
        signal.sleep(Duration::ZERO)?;
        if std::mem::take(&mut has_worked) && error.kind() == ErrorKind::Io {
            pause = FIRST_PAUSE;
            continue;
        }
        report(error);
        signal.pause(jittered(pause))?;
        pause = LONGEST_PAUSE.min(pause * 2);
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
