//! The thread that reads the stream, and does to the caches what it says.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::context::Context;
use super::ledger::Stamp;
use super::stream::{self, BATCH, Entry, end};
use crate::background::{Ending, Signal, Stopped};
use crate::error::{Error, ErrorKind};
use crate::redis::{Connection, Identity, Progress, keep_following};

/// A blocked socket cannot be woken, so the wait for entries is cut into slices this long.
const SLICE: Duration = Duration::from_millis(100);
/// Redis ends a slice at its next tick, which by default is up to this much later.
const TICK: Duration = Duration::from_millis(100);

pub(super) struct Follower {
    context: Arc<Context>,
    /// The last entry that it has read.
    last: Entry,
    /// The server that has that entry. It is `None` until the first connection.
    server: Option<Identity>,
}

impl Follower {
    pub(super) fn new(context: Arc<Context>) -> Self {
        Self { context, last: Entry::default(), server: None }
    }

    /// Takes its place at the stream's end, on its first connection.
    pub(super) fn join(&mut self, connection: &mut Connection) -> Result<(), Error> {
        let server = Identity::of(connection)?;
        let last = end(connection)?;
        // A refusal is then an error at the start, and not later.
        connection.call::<()>(redis::cmd("XREAD").arg(("STREAMS", &connection.redis.key, "$")))?;
        self.server = Some(server);
        self.move_to(last);
        Ok(())
    }

    pub(super) fn run(mut self, mut first: Option<Connection>, signal: &Signal) -> Ending {
        let context = Arc::clone(&self.context);
        let follow = |progress: &mut Progress| {
            let connection = match first.take() {
                Some(connection) => connection,
                None => {
                    let mut connection = Connection::open(&context.redis)?;
                    self.check(&mut connection, true)?;
                    connection
                }
            };
            self.while_connected(connection, signal, progress)
        };
        keep_following("link", signal, follow, |error| context.health.note_cannot_follow(error))
    }

    /// Starts afresh unless the connection leads to the server that it knows.
    fn check(&mut self, connection: &mut Connection, was_broken: bool) -> Result<(), Error> {
        connection.check_source()?;
        let fingerprint = self.fingerprint();
        if !self.server.as_mut().map_or(Ok(false), |server| server.is_of(connection, was_broken))? {
            let cause = if self.server.is_some() {
                "the server has changed"
            } else {
                "the first connection came late"
            };
            let server = Identity::of(connection)?;
            self.start_afresh(connection, Some(server), cause)?;
        } else if fingerprint != self.fingerprint() {
            let last = std::mem::take(&mut self.last);
            self.move_to(last);
            self.restart_ledgers();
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
        // While there is a `doubt`, invalidations may be going to another server or to none.
        let (mut renewed_at, mut doubt) =
            (Instant::now(), stream::refusal_of_writes(&mut connection)?);
        if let Some(doubt) = &doubt {
            self.note_doubt(doubt, progress);
        }
        loop {
            let entries = stream::read(&mut connection, &self.last, SLICE)?;
            if let Err(stopped) = signal.sleep(Duration::ZERO) {
                return Ok(stopped);
            }
            let (count, known) = (entries.len(), self.last.place());
            let has_gap =
                entries.first().is_some_and(|first| first.cache_after(&self.last).is_none());
            self.apply_all(entries);
            // A stream that has gone, or gone back, is as quiet as one without news.
            let has_gone = count == 0
                && !stream::last(&mut connection)?
                    .is_some_and(|last| last.is_reached_from(&self.last));
            let marked =
                (has_gap || has_gone).then(|| stream::mark_if_lost(&mut connection, known));
            if has_gone {
                self.start_afresh(&mut connection, None, "the stream has gone, or gone back")?;
            }
            // A user who may not write still follows.
            if let Some(error) =
                marked.and_then(Result::err).filter(|error| error.kind() == ErrorKind::Io)
            {
                return Err(error);
            }
            if doubt.is_none() {
                progress.note_success();
                if count < BATCH {
                    self.note_current();
                }
            }
            if renewed_at.elapsed() >= connection.redis.time_to_renewal(doubt.is_some()) {
                doubt = self.renew(&mut connection)?;
                if let Some(doubt) = &doubt {
                    self.note_doubt(doubt, progress);
                }
                renewed_at = Instant::now();
            }
        }
    }

    /// Connects afresh, since the stream may be served elsewhere by now though this server still answers. If that fails,
    /// the old connection is better than none. It gives any reason to doubt that all invalidations reach it.
    fn renew(&mut self, connection: &mut Connection) -> Result<Option<Error>, Error> {
        let turn = self.context.renewing.lock();
        let fresh = Connection::open(&connection.redis).and_then(|mut fresh| {
            fresh.check_source()?;
            stream::last(&mut fresh).map(|_| fresh)
        });
        let failure = fresh.map(|fresh| *connection = fresh).err();
        drop(turn);
        self.check(connection, false)?;
        connection.allow(SLICE + TICK)?;
        failure.map_or_else(|| stream::refusal_of_writes(connection), |failure| Ok(Some(failure)))
    }

    fn note_doubt(&self, doubt: &Error, progress: &mut Progress) {
        progress.note_outage(doubt);
        self.context.health.note_cannot_follow(doubt.clone());
    }

    fn note_current(&self) {
        // Redis is back, so the sender need not wait out its pause.
        if self.context.health.note_current() {
            self.context.sender.nudge();
        }
        self.context.caches.resume_all();
    }

    /// One call's keys may be in several entries, so loaders' stamps move only after all of them.
    fn apply_all(&mut self, entries: Vec<Entry>) {
        let context = Arc::clone(&self.context);
        let _hold = context.stamps.hold();
        entries.into_iter().for_each(|entry| self.apply(entry));
    }

    fn apply(&mut self, entry: Entry) {
        let cache = entry.cache_after(&self.last);
        self.move_to(entry);
        let (Context { caches, author, counts, .. }, entry) = (&*self.context, &self.last);
        let Some(cache) = cache else { return self.forget_all("the stream has a gap") };
        let number = author.number_of(entry);
        caches.apply(&cache, entry, number);
        match number {
            Some(number) => {
                caches.ledgers().iter().for_each(|ledger| ledger.record_own(entry.place(), number))
            }
            None => counts.received.add(entry.count()),
        }
    }

    /// The stamp moves before the entry is acted on, so a ledger that is added meanwhile finds it when it reads back.
    fn move_to(&mut self, entry: Entry) {
        self.context
            .stamps
            .move_to(self.fingerprint().map(|server| Stamp { server, place: entry.place() }));
        self.last = entry;
    }

    fn fingerprint(&self) -> Option<u64> {
        self.server.as_ref()?.fingerprint()
    }

    /// The place is taken first, so that nothing falls between it and the clearing.
    fn start_afresh(
        &mut self,
        connection: &mut Connection,
        new_server: Option<Identity>,
        cause: &'static str,
    ) -> Result<(), Error> {
        let context = Arc::clone(&self.context);
        let _hold = context.stamps.hold();
        let outcome = end(connection).map(|last| {
            self.server = new_server.or(self.server.take());
            self.move_to(last);
        });
        self.forget_all(cause);
        outcome
    }

    fn forget_all(&self, cause: &'static str) {
        self.restart_ledgers();
        self.context.note_forced_clear(cause);
        self.context.caches.clear_all();
    }

    fn restart_ledgers(&self) {
        let (context, ledgers) = (&self.context, self.context.caches.ledgers());
        ledgers
            .iter()
            .for_each(|ledger| ledger.restart(self.fingerprint(), context.outbox.last_number()));
        if !ledgers.is_empty() {
            context.post_marker();
        }
    }
}
