//! `Race`: attempts to reach servers, each on a thread that can be left behind.
//!
//! Nothing can put a time-out on looking up a host's name, and a server that trickles its answer never meets a socket's.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use crossbeam_channel::{Receiver, Sender};

use super::address::{Redis, Seed, ServerHealth};
use super::failure::silence;
use crate::error::{Error, ErrorKind};

/// A server that hangs holds no more threads than this, and is passed over until it lets them go.
const MOST_ABANDONED: usize = 16;

pub(super) struct Race<T> {
    sender: Sender<(usize, Result<T, Error>)>,
    outcomes: Receiver<(usize, Result<T, Error>)>,
    /// Each is `None` once its outcome has been taken.
    attempts: Vec<Option<Arc<Attempt>>>,
    failures: Vec<Error>,
}

/// It counts as abandoned from the end of its race until the end of its thread.
struct Attempt {
    record: Arc<ServerHealth>,
    is_abandoned: AtomicBool,
}

impl Drop for Attempt {
    fn drop(&mut self) {
        self.record.abandoned.fetch_sub(usize::from(*self.is_abandoned.get_mut()), Relaxed);
    }
}

impl<T: Send + 'static> Race<T> {
    pub(super) fn new() -> Self {
        let (sender, outcomes) = crossbeam_channel::unbounded();
        Self { sender, outcomes, attempts: Vec::new(), failures: Vec::new() }
    }

    pub(super) fn start(
        &mut self,
        seed: &Seed,
        work: impl FnOnce() -> Result<T, Error> + Send + 'static,
    ) {
        if seed.record.abandoned.load(Relaxed) >= MOST_ABANDONED {
            return;
        }
        let attempt = Arc::new(Attempt {
            record: Arc::clone(&seed.record),
            is_abandoned: AtomicBool::new(false),
        });
        let (own, sender, number) =
            (Arc::clone(&attempt), self.sender.clone(), self.attempts.len());
        let thread = std::thread::Builder::new().name("frostmap-dial".into()).spawn(move || {
            let outcome = work();
            own.record.is_silent.store(outcome.is_err(), Relaxed);
            _ = sender.send((number, outcome));
        });
        match thread {
            Ok(_) => self.attempts.push(Some(attempt)),
            Err(error) => self
                .failures
                .push(Error::new(ErrorKind::Io, "cannot start a thread").caused_by(error)),
        }
    }

    /// The next success. It gives `None` at the deadline, or once every attempt has ended.
    pub(super) fn next(&mut self, deadline: Instant) -> Option<T> {
        while self.running().next().is_some() {
            if let Some(success) = self.next_outcome(deadline)? {
                return Some(success);
            }
        }
        None
    }

    /// The outcome of the next attempt to end, which is `None` for a failure.
    pub(super) fn next_outcome(&mut self, deadline: Instant) -> Option<Option<T>> {
        self.running().next()?;
        let (number, outcome) = self.outcomes.recv_deadline(deadline).ok()?;
        self.attempts[number] = None;
        Some(outcome.map_err(|error| self.failures.push(error)).ok())
    }

    /// Whether an attempt is still running on a server that answered the last time.
    pub(super) fn has_hope(&self) -> bool {
        self.running().any(|attempt| !attempt.record.is_silent.load(Relaxed))
    }

    /// Why nothing succeeded. A refusal says more than a server that is away.
    pub(super) fn failure(&mut self, redis: &Redis) -> Error {
        let telling = self.failures.drain(..).min_by_key(|error| error.kind() == ErrorKind::Io);
        telling.unwrap_or_else(|| silence(redis, redis.seeds[0].info.addr()))
    }
}

impl<T> Race<T> {
    fn running(&self) -> impl Iterator<Item = &Arc<Attempt>> {
        self.attempts.iter().flatten()
    }
}

impl<T> Drop for Race<T> {
    fn drop(&mut self) {
        for attempt in self.running() {
            attempt.is_abandoned.store(true, Relaxed);
            attempt.record.abandoned.fetch_add(1, Relaxed);
            attempt.record.is_silent.store(true, Relaxed);
        }
    }
}
