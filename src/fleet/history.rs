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
    /// Records the entries up to `newest`, and gives the place after which it has missed none. It gives `None` if the
    /// `witness` shows that the stream has lost an invalidation.
    pub(super) fn read_back(
        &self,
        redis: &Redis,
        witness: &str,
        newest: Stamp,
    ) -> Result<Option<Place>, Error> {
        let (mut connection, mut oldest) = (Connection::open(redis)?, newest.place);
        if Identity::of(&mut connection)?.fingerprint() != Some(newest.server) {
            return Ok(Some(oldest));
        }
        let last_sent =
            connection.call_if_allowed::<Option<String>>(redis::cmd("GET").arg(witness))?.flatten();
        if last_sent
            .map_or(Ok(false), |id| stream::mark_if_lost(&mut connection, stream::place_of(&id)))?
        {
            return Ok(None);
        }
        let needed = self.time_to_live.saturating_add(SLOW_LOAD).as_millis();
        while u128::from(newest.place.milliseconds - oldest.milliseconds) <= needed {
            let entries = stream::read_back(&mut connection, oldest, stream::BATCH)?;
            if entries.len() < 2 || entries[0].place() != oldest {
                break;
            }
            for (entry, previous) in entries.iter().zip(&entries[1..]) {
                let Some(name) = entry.cache_after(previous) else { return Ok(Some(oldest)) };
                if name == *self.name {
                    entry.with_removal(|removal| {
                        record(self.cache, self.ledger, &removal, oldest, None)
                    });
                }
                oldest = previous.place();
            }
        }
        Ok(Some(oldest))
    }
}
