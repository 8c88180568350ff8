//! The thread that reads the stream, and does to the caches what it says.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::shared::Shared;
use super::stream::{self, Author, BATCH, Entry};
use crate::redis::{Connection, Identity, Progress, keep_following};
use crate::error::Error;
use crate::background::{Ending, Signal, Stopped};

/// A blocked socket cannot be woken, so the wait for entries is cut into slices this long.
const SLICE: Duration = Duration::from_millis(100);
/// Redis ends a slice at its next tick, which by default is up to this much later.
const TICK: Duration = Duration::from_millis(100);

pub(super) struct Follower {
    shared: Arc<Shared>,
    /// The names of the entries that this instance wrote start so. It has acted on those already.
    own_prefix: String,
    /// The last entry that it has read.
    place: Entry,
    /// The server that has that entry. It is `None` until the first connection.
    server: Option<Identity>,
}

impl Follower {
    pub(super) fn new(shared: Arc<Shared>, own_prefix: String) -> Self {
        Self { shared, own_prefix, place: Entry::default(), server: None }
    }

    /// Makes the first connection, and takes its place at the stream's end.
    pub(super) fn join(&mut self) -> Result<Connection, Error> {
        let mut connection = Connection::open(&self.shared.redis)?;
        let server = Identity::of(&mut connection)?;
        self.place = end(&mut connection)?;
        // A refusal is then an error at the start, and not later.
        connection.call::<()>(redis::cmd("XREAD").arg(("STREAMS", &connection.redis.key, "$")))?;
        self.server = Some(server);
        Ok(connection)
    }

    pub(super) fn run(mut self, mut first: Option<Connection>, signal: &Signal) -> Ending {
        let shared = Arc::clone(&self.shared);
        let follow = |progress: &mut Progress| {
            let connection = match first.take() {
                Some(connection) => connection,
                None => {
                    let mut connection = Connection::open_in_background(&shared.redis)?;
                    self.check(&mut connection, true)?;
                    connection
                }
            };
            self.while_connected(connection, signal, progress)
        };
        keep_following("link", signal, follow, |error| shared.health.note_cannot_follow(error))
    }

    /// Starts afresh unless the connection leads to the server that it knows.
    fn check(&mut self, connection: &mut Connection, was_broken: bool) -> Result<(), Error> {
        connection.check_source()?;
        if !self.server.as_ref().map_or(Ok(false), |server| server.is_of(connection, was_broken))? {
            let server = Identity::of(connection)?;
            self.start_afresh(connection)?;
            self.server = Some(server);
        }
        Ok(())
    }

    fn while_connected(
        &mut self,
        mut connection: Connection,
        signal: &Signal,
        progress: &mut Progress,
    ) -> Result<Stopped, Error> {
        connection.allow(SLICE + TICK)?;
        let mut renewed_at = Instant::now();
        loop {
            let entries = stream::read(&mut connection, &self.place, SLICE)?;
            if let Err(stopped) = signal.sleep(Duration::ZERO) {
                return Ok(stopped);
            }
            let count = entries.len();
            entries.into_iter().for_each(|entry| self.apply(entry));
            // A stream that has gone, or gone back, is as quiet as one without news.
            if count == 0
                && !stream::last(&mut connection)?
                    .is_some_and(|last| last.is_reached_from(&self.place))
            {
                self.start_afresh(&mut connection)?;
            }
            progress.note_success();
            if count < BATCH {
                self.note_current();
            }
            if renewed_at.elapsed() >= connection.redis.renewal_interval() {
                connection = self.renew(connection)?;
                renewed_at = Instant::now();
            }
        }
    }

    /// The stream may be served elsewhere by now, though this server still answers. If no new connection can be made,
    /// the old one is better than none.
    fn renew(&mut self, old: Connection) -> Result<Connection, Error> {
        let turn = self.shared.renewing.lock();
        let fresh = Connection::open_in_background(&old.redis).and_then(|mut fresh| {
            fresh.check_source()?;
            stream::last(&mut fresh).map(|_| fresh)
        });
        let mut connection = fresh.unwrap_or(old);
        drop(turn);
        self.check(&mut connection, false)?;
        connection.allow(SLICE + TICK).map(|()| connection)
    }

    fn note_current(&self) {
        // Redis is back, so the sender need not wait out its pause.
        if self.shared.health.note_current() {
            self.shared.sender.nudge();
        }
        self.shared.caches.resume_all();
    }

    fn apply(&mut self, entry: Entry) {
        match entry.cache_after(&self.place) {
            None => self.shared.caches.clear_all(),
            Some(_) if entry.name().starts_with(self.own_prefix.as_bytes()) => {}
            Some(cache) => {
                entry.with_removal(|removal| self.shared.caches.remove_from(&cache, &removal))
            }
        }
        self.place = entry;
    }

    /// The place is taken first, so that nothing falls between it and the clearing.
    fn start_afresh(&mut self, connection: &mut Connection) -> Result<(), Error> {
        let place = end(connection);
        self.shared.caches.clear_all();
        self.place = place?;
        Ok(())
    }
}

/// An empty stream gets an entry, since a reader at no entry could not tell if others came and went.
fn end(connection: &mut Connection) -> Result<Entry, Error> {
    loop {
        if let Some(last) = stream::last(connection)? {
            return Ok(last);
        }
        Author::new().start(connection)?;
    }
}
