//! Filling a new ledger from the stream, so that an instance can judge the values that were shared before it began.

use std::time::Duration;

use super::caches::{Cache, record};
use super::invalidation::CacheName;
use super::ledger::{Ledger, Place, Stamp};
use super::stream;
use crate::error::Error;
use crate::redis::{Connection, Identity, Redis};

/// A value may be so much older than its time to live by its stamp, which is from before its load.
const SLOW_LOAD: Duration = Duration::from_secs(60);

pub(super) struct History<'a> {
    pub(super) name: &'a CacheName,
    pub(super) cache: &'a dyn Cache,
    pub(super) ledger: &'a Ledger,
    pub(super) time_to_live: Duration,
}

impl History<'_> {
    /// Records the entries up to `newest`, and gives the place after which it has missed none.
    pub(super) fn read_back(&self, redis: &Redis, newest: Stamp) -> Result<Place, Error> {
        let (mut connection, mut oldest) = (Connection::open(redis)?, newest.place);
        if Identity::of(&mut connection)?.fingerprint() != Some(newest.server) {
            return Ok(oldest);
        }
        let needed = self.time_to_live.saturating_add(SLOW_LOAD).as_millis();
        while u128::from(newest.place.milliseconds - oldest.milliseconds) <= needed {
            let entries = stream::read_back(&mut connection, oldest)?;
            if entries.len() < 2 || entries[0].place() != oldest {
                break;
            }
            for (entry, previous) in entries.iter().zip(&entries[1..]) {
                let Some(name) = entry.cache_after(previous) else { return Ok(oldest) };
                if name == *self.name {
                    entry.with_removal(|removal| {
                        record(self.cache, self.ledger, &removal, oldest, None)
                    });
                }
                oldest = previous.place();
            }
        }
        Ok(oldest)
    }
}
