//! A Redis key, and following it. Pub/sub drops messages, so an announcement is only a cue to read.
//!
//! Followers compare contents and never versions, which start again when a server loses its data.

use std::time::{Duration, Instant};

use super::{Content, Offer, Reading, Remote, Source};
use crate::config::redis::connection::Connection;
use crate::config::redis::entry;
use crate::config::redis::retry::keep_following;
use crate::config::worker::{Ending, Signal, Stopped};
use crate::config::{Error, ErrorKind, Origin, Redis};

/// A blocked socket cannot be woken, so the wait for a message is cut into slices this long.
const STOP_CHECK: Duration = Duration::from_millis(100);

pub(in crate::config) struct Key {
    pub(in crate::config) redis: Redis,
    pub(in crate::config) is_optional: bool,
}

impl Key {
    fn read_on(&self, connection: &mut Connection) -> Result<Content, Error> {
        let missing = |message| Error::new(ErrorKind::Missing, message).in_layer(self.origin());
        match entry::read(connection)? {
            Some(stored) => Ok(Content::of(self.origin(), stored.settings)),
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
        let mut connection = Connection::open(&self.redis)?;
        let content = self.read_on(&mut connection)?;
        Ok(Content { doubt: connection.check_source().err(), ..content })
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
        let follow = |has_worked: &mut bool| self.while_connected(signal, offer, has_worked);
        keep_following(signal, follow, |error| offer(&mut || Err(error.clone())))
    }

    fn patience(&self) -> Duration {
        self.redis.timeout
    }
}

impl Key {
    fn while_connected(
        &self,
        signal: &Signal,
        offer: Offer<'_>,
        has_worked: &mut bool,
    ) -> Result<Stopped, Error> {
        let redis = &self.redis;
        let (mut reading, mut listening) = (Connection::open(redis)?, Connection::open(redis)?);
        // Subscribe first: a write between the two steps is then both announced and read.
        let mut announcements = listening.subscribe().or_else(|refusal| {
            if refusal.kind() == ErrorKind::Refused {
                self.offer_read(&mut reading, offer, |_| Err(refusal.clone()))?;
            }
            Err(refusal)
        })?;
        let (mut checked_at, mut is_in_doubt) = (Instant::now(), true);
        loop {
            // An announcement shows that the server has news, but not that it is still the right one.
            let must_check = is_in_doubt || checked_at.elapsed() >= redis.recheck;
            let check = |connection: &mut Connection| {
                if must_check { connection.check_source() } else { Ok(()) }
            };
            is_in_doubt = self.offer_read(&mut reading, offer, check)?;
            if must_check {
                checked_at = Instant::now();
            }
            loop {
                if let Err(stopped) = signal.sleep(Duration::ZERO) {
                    return Ok(stopped);
                }
                let is_announced = announcements.hears_within(STOP_CHECK.min(redis.recheck))?;
                *has_worked = true;
                if is_announced {
                    break;
                }
                if checked_at.elapsed() >= redis.recheck {
                    announcements.ping()?;
                    break;
                }
            }
        }
    }

    /// Offers what the key holds, and says whether `check` cast doubt on it. Fails only if the server is no more use.
    fn offer_read(
        &self,
        connection: &mut Connection,
        offer: Offer<'_>,
        check: impl Fn(&mut Connection) -> Result<(), Error>,
    ) -> Result<bool, Error> {
        let mut state = Ok(false);
        offer(&mut || {
            let outcome = connection.twice_if_need_be(|connection| match check(connection).err() {
                Some(error) if error.kind() == ErrorKind::Io => Err(error),
                doubt => Ok(Content { doubt, ..self.read_on(connection)? }),
            });
            state = match &outcome {
                Ok(content) => Ok(content.doubt.is_some()),
                Err(error) if error.kind() == ErrorKind::Io => Err(error.clone()),
                Err(_) => Ok(true),
            };
            outcome
        });
        state
    }
}
