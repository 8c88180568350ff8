//! A Redis key, and following it. Pub/sub drops messages, so an announcement is only a cue to read.
//!
//! Followers compare contents and never versions, which start again when a server loses its data.

use std::time::{Duration, Instant};

use super::{Content, Offer, Remote, Source, SourceReader};
use crate::background::{Ending, Signal, Stopped};
use crate::config::redis::entry;
use crate::config::{Error, ErrorKind, Origin, Redis};
use crate::redis::{Connection, Progress, keep_following};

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

    fn read(&self, _: &mut SourceReader<'_>) -> Result<Content, Error> {
        let mut connection = Connection::open(&self.redis)?;
        let content = self.read_on(&mut connection)?;
        Ok(Content { staleness: connection.check_source().err(), ..content })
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
        let follow = |progress: &mut Progress| self.while_connected(signal, offer, progress);
        keep_following("settings", signal, follow, |error| offer(&mut || Err(error.clone())))
    }

    fn stop_timeout(&self) -> Duration {
        self.redis.timeout
    }
}

impl Key {
    fn while_connected(
        &self,
        signal: &Signal,
        offer: Offer<'_>,
        progress: &mut Progress,
    ) -> Result<Stopped, Error> {
        let redis = &self.redis;
        let (mut reader, mut listening) = (Connection::open(redis)?, Connection::open(redis)?);
        // Subscribe first: a write between the two steps is then both announced and read.
        listening.subscribe().or_else(|refusal| {
            if refusal.kind() == ErrorKind::Refused {
                self.offer_read(&mut reader, offer, |_| Ok(()), Some(&refusal))?;
            }
            Err(refusal)
        })?;
        let (mut checked_at, mut renewed_at, mut is_in_staleness) =
            (Instant::now(), Instant::now(), true);
        let mut failed_renewal = None;
        loop {
            // The key may be served elsewhere by now, though this server still answers. If no new connection can be made,
            // the old ones are better than none, but what they read may be stale.
            if renewed_at.elapsed() >= redis.time_to_renewal(failed_renewal.is_some()) {
                failed_renewal =
                    self.connect_afresh().map(|fresh| (reader, listening) = fresh).err();
                renewed_at = Instant::now();
            }
            let must_check = is_in_staleness || checked_at.elapsed() >= redis.recheck;
            let check = |connection: &mut Connection| {
                if must_check { connection.check_source() } else { Ok(()) }
            };
            is_in_staleness =
                self.offer_read(&mut reader, offer, check, failed_renewal.as_ref())?;
            if must_check {
                checked_at = Instant::now();
            }
            loop {
                if let Err(stopped) = signal.sleep(Duration::ZERO) {
                    return Ok(stopped);
                }
                let is_announced = listening.hears_within(STOP_CHECK.min(redis.recheck))?;
                progress.note_success();
                if is_announced {
                    break;
                }
                if checked_at.elapsed()
                    >= redis.recheck.min(redis.time_to_renewal(failed_renewal.is_some()))
                {
                    listening.ping()?;
                    break;
                }
            }
        }
    }

    /// Opens one connection to read on, and one that has subscribed.
    fn connect_afresh(&self) -> Result<(Connection, Connection), Error> {
        let mut listening = Connection::open(&self.redis)?;
        listening.subscribe()?;
        Ok((Connection::open(&self.redis)?, listening))
    }

    /// Offers what the key holds, and says whether it may be stale, by `check` or for a known `doubt`. It fails only if
    /// the server is unusable.
    fn offer_read(
        &self,
        connection: &mut Connection,
        offer: Offer<'_>,
        check: impl Fn(&mut Connection) -> Result<(), Error>,
        doubt: Option<&Error>,
    ) -> Result<bool, Error> {
        let mut state = Ok(false);
        offer(&mut || {
            let outcome = connection.twice_if_need_be(|connection| match check(connection).err() {
                Some(error) if error.kind() == ErrorKind::Io => Err(error),
                staleness => Ok(Content {
                    staleness: staleness.or_else(|| doubt.cloned()),
                    ..self.read_on(connection)?
                }),
            });
            state = match &outcome {
                Ok(content) => Ok(content.staleness.is_some()),
                Err(error) if error.kind() == ErrorKind::Io => Err(error.clone()),
                Err(_) => Ok(true),
            };
            outcome
        });
        state
    }
}
