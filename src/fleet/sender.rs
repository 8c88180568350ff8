//! The thread that sends the outbox to the stream, until it knows that the right server has it.
//!
//! A server may take a write and then lose it: it restarts, or it has been deposed without knowing. So what has been sent
//! is kept for a while. Each new connection is checked for the last entry, and if that is missing, all of it is sent
//! again.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::context::Context;
use super::invalidation::CacheName;
use super::outbox::Queued;
use super::stream::{Witness, Written};
use crate::background::Ending;
use crate::error::{Error, ErrorKind};
use crate::redis::{Backoff, Connection, Identity};

/// An invalidation is forgotten once a new connection has found it so long after it was sent. That is how long another
/// instance may have been using a new primary before this one could learn of it.
const KEPT_FOR: Duration = Duration::from_secs(60);

/// Beyond so many bytes, only the names of the oldest invalidations' caches are kept.
const MOST_BYTES_KEPT: usize = 1 << 20;

/// A server that keeps losing entries must not make a sender repeat itself for ever.
const MOST_SENDINGS: u8 = 4;

pub(super) struct Sender {
    context: Arc<Context>,
    connection: Option<Connection>,
    /// The server of the last connection.
    server: Option<Identity>,
    /// Why the connection could not be renewed. It may then lead to a server that the others have left.
    failed_renewal: Option<Error>,
    /// The last time at which a new connection was tried.
    renewed_at: Instant,
    recent: Recent,
}

/// What has been sent lately.
#[derive(Default)]
struct Recent {
    last_entry: Option<Written>,
    sent: VecDeque<(Instant, Queued)>,
    bytes: usize,
    /// The caches whose invalidations there was no room to keep, and when the last of those was sent.
    dropped: HashMap<CacheName, Instant>,
}

impl Recent {
    fn add(&mut self, batch: Vec<Queued>, last_entry: Written) {
        let now = Instant::now();
        self.last_entry = Some(last_entry);
        for mut queued in batch.into_iter().filter(|queued| queued.sendings + 1 < MOST_SENDINGS) {
            queued.sendings += 1;
            self.bytes += queued.bytes();
            self.sent.push_back((now, queued));
        }
        while self.bytes > MOST_BYTES_KEPT {
            let Some((sent_at, queued)) = self.sent.pop_front() else { break };
            self.bytes -= queued.bytes();
            self.dropped.insert(queued.invalidation.cache, sent_at);
        }
    }

    fn forget_old(&mut self) {
        self.sent.retain(|(sent_at, _)| sent_at.elapsed() < KEPT_FOR);
        self.dropped.retain(|_, sent_at| sent_at.elapsed() < KEPT_FOR);
        self.bytes = self.sent.iter().map(|(_, queued)| queued.bytes()).sum();
        if self.sent.is_empty() && self.dropped.is_empty() {
            *self = Self::default();
        }
    }

    /// A cache that is cleared needs none of its keys.
    fn take_all(&mut self) -> Vec<Queued> {
        let Self { sent, dropped, .. } = std::mem::take(self);
        let kept = sent
            .into_iter()
            .map(|(_, queued)| queued)
            .filter(|queued| !dropped.contains_key(&queued.invalidation.cache));
        dropped.keys().cloned().map(Queued::clear).chain(kept).collect()
    }
}

impl Sender {
    pub(super) fn new(context: Arc<Context>) -> Self {
        Self {
            context,
            failed_renewal: None,
            connection: None,
            server: None,
            renewed_at: Instant::now(),
            recent: Recent::default(),
        }
    }

    /// What is queued when it is stopped gets one more attempt.
    pub(super) fn run(mut self) -> Ending {
        let (mut backoff, mut pause) = (Backoff::new(), Duration::MAX);
        loop {
            let woken = self.context.sender.sleep(pause);
            pause = match self.send_all(woken.is_ok()) {
                Err(()) => backoff.next_pause(),
                Ok(()) => {
                    backoff = Backoff::new();
                    self.recent.last_entry.as_ref().map_or(Duration::MAX, |_| self.until_renewal())
                }
            };
            woken?;
        }
    }

    fn until_renewal(&self) -> Duration {
        self.context
            .redis
            .time_to_renewal(self.failed_renewal.is_some())
            .saturating_sub(self.renewed_at.elapsed())
    }

    /// A failure has been reported when this returns.
    fn send_all(&mut self, may_idle: bool) -> Result<(), ()> {
        let context = Arc::clone(&self.context);
        // With nothing to send, it only checks on what it has sent.
        let has_check_due = self.recent.last_entry.is_some()
            && (self.connection.is_none() || self.until_renewal().is_zero());
        if may_idle && has_check_due && context.outbox.is_empty() {
            self.connect_if_need_be().map_err(drop)?;
        }
        loop {
            let (batch, latest) = context.outbox.take_batch();
            if batch.is_empty() {
                if self.failed_renewal.is_none() {
                    context.note_if_all_sent();
                }
                return Ok(());
            }
            match self.send(&batch, latest) {
                Ok(last_entry) => {
                    context.counts.sent.add(batch.len());
                    self.recent.add(batch, last_entry);
                    if let Some(error) = &self.failed_renewal {
                        context.fail(context.outbox.note_sent(), error.clone());
                    } else {
                        context.note_if_all_sent();
                        context.outbox.note_sent().tell(&Ok(()));
                    }
                }
                Err(error) => {
                    context.outbox.put_back(batch.into_iter());
                    context.fail(context.outbox.note_failure(latest), error);
                    return Err(());
                }
            }
        }
    }

    /// A kept connection that is broken, or leads to a replica by now, is replaced at once. An invalidation that
    /// arrives twice does no harm.
    fn send(&mut self, batch: &[Queued], latest: u64) -> Result<Written, Error> {
        let invalidations = Vec::from_iter(
            batch.iter().map(|queued| (&queued.invalidation, queued.number(latest))),
        );
        let key = self.context.witness();
        let witness = Witness { key: &key, lifetime: self.context.caches.longest_sharing() };
        loop {
            let is_new = self.connect_if_need_be()?;
            let connection = self.connection.as_mut().expect("it has just connected");
            let error = match self.context.author.append(connection, &invalidations, &witness) {
                Ok(last_entry) => return Ok(last_entry),
                Err(error) => error,
            };
            let may_do_better = error.kind() == ErrorKind::Io || connection.is_read_only();
            self.connection = None;
            if is_new || !may_do_better {
                return Err(error);
            }
        }
    }

    /// Connects afresh now and then, and says whether it did. If that fails, an old connection is better than none.
    fn connect_if_need_be(&mut self) -> Result<bool, Error> {
        if self.connection.is_some() && !self.until_renewal().is_zero() {
            return Ok(false);
        }
        let context = Arc::clone(&self.context);
        let _turn = self.connection.is_some().then(|| context.renewing.lock());
        let fresh = self.connect();
        self.renewed_at = Instant::now();
        self.failed_renewal = fresh.as_ref().err().filter(|_| self.connection.is_some()).cloned();
        if self.failed_renewal.is_some() {
            return Ok(false);
        }
        self.connection = Some(fresh?);
        Ok(true)
    }

    fn connect(&mut self) -> Result<Connection, Error> {
        let mut connection = Connection::open(&self.context.redis)?;
        let is_same =
            self.server.as_mut().map_or(Ok(false), |server| server.is_of(&mut connection, true))?;
        let found = self
            .recent
            .last_entry
            .as_ref()
            .map(|last| last.is_in_stream(&mut connection))
            .transpose()?;
        // An entry that the same server has trimmed was there for all to read, and those who missed it see a gap.
        match found.is_none_or(|found| found.unwrap_or(is_same)) {
            true => self.recent.forget_old(),
            false => self.context.outbox.put_back(self.recent.take_all().into_iter()),
        }
        if !is_same {
            self.server = Some(Identity::of(&mut connection)?);
        }
        Ok(connection)
    }
}
