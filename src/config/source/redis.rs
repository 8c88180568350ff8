//! A Redis key, and following it. Pub/sub drops messages, so an announcement is only a cue to read.
//!
//! Followers compare contents and never versions, which start again when a server loses its data.

use std::hash::BuildHasher;
use std::time::{Duration, Instant};

use super::{Content, Offer, Reading, Remote, Source};
use crate::config::redis::connection::{Connection, describe};
use crate::config::redis::entry;
use crate::config::worker::{Ending, Signal, Stopped};
use crate::config::{Error, ErrorKind, Origin, Redis};

/// A blocked socket cannot be woken, so the wait for a message is cut into slices this long.
const STOP_CHECK: Duration = Duration::from_millis(100);

const FIRST_PAUSE: Duration = Duration::from_millis(50);
const LONGEST_PAUSE: Duration = Duration::from_secs(5);

pub(in crate::config) struct Key {
    pub(in crate::config) redis: Redis,
    pub(in crate::config) is_optional: bool,
}

impl Key {
    fn read_on(&self, connection: &mut Connection) -> Result<Content, Error> {
        let missing = |message| Error::new(ErrorKind::Missing, message).in_layer(self.origin());
        match entry::read(connection)? {
            Some((_, dict)) => Ok(Content::of(self.origin(), dict)),
            None if self.is_optional => Ok(Content {
                blank: vec![missing("the settings are no longer there")],
                ..Content::default()
            }),
            None => Err(missing("the key does not exist; store settings with a `RedisWriter`")),
        }
    }
}

impl Source for Key {
    fn origin(&self) -> Origin {
        self.redis.origin()
    }

    fn read(&self, _: &mut Reading<'_>) -> Result<Content, Error> {
        self.read_on(&mut Connection::open(&self.redis)?)
    }

    fn may_start_despite(&self, error: &Error) -> bool {
        self.is_optional && error.kind() == ErrorKind::Io
    }

    fn remote(&self) -> Option<&dyn Remote> {
        Some(self)
    }
}

impl Remote for Key {
    fn follow(&self, signal: &Signal, offer: Offer<'_>) -> Ending {
        Follower { source: self, offer, pause: FIRST_PAUSE }.run(signal)
    }
}

struct Follower<'a> {
    source: &'a Key,
    offer: Offer<'a>,
    /// The most to wait before the next reconnection.
    pause: Duration,
}

impl Follower<'_> {
    fn run(mut self, signal: &Signal) -> Ending {
        loop {
            match self.while_connected(signal) {
                Ok(stopped) => return Err(stopped),
                Err(error) => (self.offer)(&mut || Err(error.clone())),
            }
            signal.sleep(jittered(self.pause))?;
            self.pause = LONGEST_PAUSE.min(self.pause * 2);
        }
    }

    fn while_connected(&mut self, signal: &Signal) -> Result<Stopped, Error> {
        let redis = &self.source.redis;
        let failed = |error| describe(redis, &error);
        let (mut reading, mut listening) = (Connection::open(redis)?, Connection::open(redis)?);
        let mut announcements = listening.raw.as_pubsub();
        // Subscribe first: a write between the two steps is then both announced and read.
        announcements.subscribe(&redis.key).map_err(failed)?;
        loop {
            self.read(&mut reading)?;
            let read_at = Instant::now();
            announcements.set_read_timeout(Some(STOP_CHECK.min(redis.recheck))).map_err(failed)?;
            loop {
                if let Err(stopped) = signal.sleep(Duration::ZERO) {
                    return Ok(stopped);
                }
                match announcements.get_message() {
                    Ok(_) => break,
                    Err(error) if !error.is_timeout() => return Err(failed(error)),
                    Err(_) if read_at.elapsed() < redis.recheck => {}
                    Err(_) => {
                        // A connection that only listens would never notice that it is dead.
                        announcements.set_read_timeout(Some(redis.timeout)).map_err(failed)?;
                        announcements.ping::<()>().map_err(failed)?;
                        break;
                    }
                }
            }
            // Only now, so that a server which accepts and then drops us is still backed off from.
            self.pause = FIRST_PAUSE;
        }
    }

    /// Offers what the key holds. Fails only if the connection is no more use.
    fn read(&self, connection: &mut Connection) -> Result<(), Error> {
        let mut broken = None;
        (self.offer)(&mut || {
            let outcome = self.source.read_on(connection);
            broken = outcome.as_ref().err().filter(|error| error.kind() == ErrorKind::Io).cloned();
            outcome
        });
        broken.map_or(Ok(()), Err)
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
