//! The connection that carries shared values. One thread sends all that is queued in one round trip, and the backplane's timer
//! keeps the callers' deadlines, since that thread may be waiting for a frozen server.

use std::collections::{HashSet, VecDeque};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use super::alarms::AlarmId;
use super::commands::{Action, Answer, Command, PROBE, Reply, replies, requests, results};
use super::context::Context;
use super::server_time::ServerTime;
use crate::background::{Ending, Signal};
use crate::error::{Error, ErrorKind};
use crate::redis::{Backoff, Connection, Identity, eval};
use crate::sync::{Monitor, Mutex};
use crate::telemetry::events;

/// A batch ends at so many commands, or so many bytes in either direction. The server is silent while it prepares the answers.
const BATCH: usize = 128;
const BATCH_BYTES: usize = 1 << 20;

/// After a lull of this length, the size of the answers is not known, and a batch has only so many commands.
const LULL: Duration = Duration::from_millis(10);
const FIRST_BATCH: usize = 8;

/// So many bytes arrive at once, or nearly.
const SMALL: usize = 16 << 10;

/// Values are not stored while so many bytes are queued.
const MOST_BYTES_QUEUED: usize = 16 << 20;

/// A lease is not renewed beyond this time, so that a loader which hangs does not hold up the fleet for good.
const LONGEST_LEASE: Duration = Duration::from_secs(60);

/// What the tracing events call this.
const USER: &str = "shared values";

struct Queue {
    context: Arc<Context>,
    /// The commands, and the bytes of their entries.
    commands: Mutex<(VecDeque<Command>, usize)>,
    signal: Signal,
    /// The leases under which this instance is loading.
    leases: Mutex<HashSet<Vec<u8>>>,
    /// A connection, and the follower's server at the time when it was made. Only the driver ever waits for this lock.
    connection: Mutex<Option<(Connection, Option<u64>)>>,
    /// Since when the driver has been waiting for the server in a call that the sharing time-out does not end.
    blocked_at: Mutex<Option<Instant>>,
    /// The last reading of the server's clock. Only the holder of `connection` takes this lock.
    server_time: Mutex<Option<ServerTime>>,
    /// It only chooses how to send, so it is relaxed.
    has_large_entries: AtomicBool,
}

pub(super) struct Pipeline(Arc<Queue>);

impl Pipeline {
    /// The caller must run the driver on a thread. A server that cannot be used shows in the status.
    pub(super) fn start(context: &Arc<Context>) -> (Self, Driver) {
        let (commands, leases, connection, blocked_at, server_time, has_large_entries) =
            Default::default();
        let (context, signal) = (Arc::clone(context), Signal::new());
        let queue = Arc::new(Queue {
            context,
            commands,
            signal,
            leases,
            connection,
            blocked_at,
            server_time,
            has_large_entries,
        });
        let driver =
            Driver { queue: Arc::clone(&queue), window: FIRST_BATCH, sent_at: Instant::now() };
        queue.note(driver.probe());
        (Self(queue), driver)
    }

    pub(super) fn signal(&self) -> &Signal {
        &self.0.signal
    }

    /// Sends a command that has no answer.
    pub(super) fn post(&self, command: Command) {
        self.0.post(command);
    }

    /// Sends the command that `with` makes, and waits for its answer unless the server is silent for too long.
    pub(super) async fn ask(
        &self,
        may_block: bool,
        with: impl FnOnce(Reply) -> Command,
    ) -> Option<Answer> {
        let (Self(queue), reply) = (self, Arc::new(Monitor::new(None)));
        let fetch = with(Arc::clone(&reply));
        if may_block && queue.send_here(&fetch) {
            return reply.wait(Some(Instant::now()), Option::take).flatten();
        }
        let alarm = queue.watch_over(
            Arc::clone(&reply),
            Instant::now(),
            queue.context.redis.sharing_timeout,
        );
        queue.post(fetch);
        let answer = reply.until(|reply| reply.as_mut().map(Option::take)).await;
        queue.context.alarms.cancel(alarm);
        answer
    }

    /// Waits between two looks at what another instance is doing, which Redis does not announce.
    pub(super) async fn pause(&self, time: Duration) {
        let reply = Arc::new(Monitor::new(None));
        let own = Arc::clone(&reply);
        self.0.context.alarms.set(time, move || give_up(&own));
        reply.until(Option::take).await;
    }

    /// Renews a lease until `end_lease`.
    pub(super) fn keep_lease(&self, key: &Arc<[u8]>, lease: &[u8]) {
        self.0.leases.lock().insert(lease.to_vec());
        self.0.renew_soon(Arc::clone(key), lease.to_vec(), Instant::now());
    }

    pub(super) fn holds(&self, lease: &[u8]) -> bool {
        self.0.leases.lock().contains(lease)
    }

    pub(super) fn end_lease(&self, key: &Arc<[u8]>, lease: Vec<u8>) {
        self.0.leases.lock().remove(&lease);
        self.post(Command { key: Arc::clone(key), entry: lease, action: Action::EndLease });
    }
}

impl Drop for Pipeline {
    fn drop(&mut self) {
        self.0.signal.stop();
    }
}

fn give_up(reply: &Reply) {
    reply.update(|reply| _ = reply.get_or_insert(None));
}

impl Queue {
    fn post(&self, command: Command) {
        self.note_size(command.entry.len());
        let mut guard = self.commands.lock();
        let (commands, bytes) = &mut *guard;
        if *bytes > MOST_BYTES_QUEUED && matches!(command.action, Action::Store { .. }) {
            return;
        }
        *bytes += command.entry.len();
        // A renewal must not wait behind large values until its lease has run out.
        match command.action {
            Action::RenewLease => commands.push_front(command),
            _ => commands.push_back(command),
        }
        drop(guard);
        self.signal.nudge();
    }

    /// The context owns its alarms, so they hold the queue weakly.
    fn set_alarm(
        self: &Arc<Self>,
        after: Duration,
        alarm: impl FnOnce(&Arc<Self>) + Send + 'static,
    ) -> AlarmId {
        let queue = Arc::downgrade(self);
        self.context.alarms.set(after, move || _ = queue.upgrade().as_ref().map(alarm))
    }

    fn renew_soon(self: &Arc<Self>, key: Arc<[u8]>, lease: Vec<u8>, since: Instant) {
        self.set_alarm(self.context.redis.timeout / 3, move |queue| {
            if since.elapsed() < LONGEST_LEASE && queue.leases.lock().contains(&lease) {
                queue.post(Command {
                    key: Arc::clone(&key),
                    entry: lease.clone(),
                    action: Action::RenewLease,
                });
                queue.renew_soon(key, lease, since);
            }
        });
    }

    /// Gives up on a reply once the driver has been blocked for the sharing time-out. Time in the queue does not count, up
    /// to the whole time-out, which also ends a wait for a server that trickles.
    fn watch_over(self: &Arc<Self>, reply: Reply, asked_at: Instant, after: Duration) -> AlarmId {
        self.set_alarm(after, move |queue| {
            if reply.wait(Some(Instant::now()), |reply| reply.as_ref().map(drop)).is_some() {
                return;
            }
            let (Context { redis, health, .. }, blocked_at) =
                (&*queue.context, *queue.blocked_at.lock());
            let left = redis
                .sharing_timeout
                .checked_sub(blocked_at.map_or(Duration::ZERO, |at| at.elapsed()));
            match left.filter(|_| asked_at.elapsed() < redis.timeout.max(redis.sharing_timeout)) {
                Some(left) if health.can_share() => {
                    queue.watch_over(reply, asked_at, left);
                    return;
                }
                None if health.can_share() => {
                    queue.note(Err(queue.slow()));
                    queue.signal.nudge();
                }
                _ => {}
            }
            give_up(&reply);
        })
    }

    fn slow(&self) -> Error {
        let message =
            format!("the server did not answer within {:?}", self.context.redis.sharing_timeout);
        Error::new(ErrorKind::Io, message).in_layer(self.context.redis.origin())
    }

    fn note(&self, outcome: Result<(), Error>) {
        let kind = outcome.as_ref().err().map(Error::kind);
        if self
            .context
            .health
            .note_sharing(outcome.map_err(|error| error.adding("values are not shared meanwhile")))
        {
            kind.map_or_else(
                || events::redis_recovered(USER),
                |kind| events::redis_outage(USER, kind),
            );
        }
    }

    /// Sends a batch, and returns the answer to each of its fetches. If it has any, each read may take the sharing time-out,
    /// and the answer is `None` if one takes longer. The connection must then not be used again.
    fn send(
        &self,
        batch: &[Command],
        connection: &mut Connection,
    ) -> Result<Option<Vec<Answer>>, Error> {
        let (redis, has_fetches) = (&self.context.redis, replies(batch).next().is_some());
        let known = self.server_time.lock().filter(|time| time.is_usable(connection.age()));
        let requests = requests(batch, redis.timeout, known.is_none());
        let (asked_at, timeout) =
            (Instant::now(), if has_fetches { redis.sharing_timeout } else { redis.timeout });
        let when_sent = || _ = self.blocked_at.lock().take_if(|_| has_fetches);
        let (time, entries) = match connection.call_all(&requests, timeout, when_sent) {
            Err(error)
                if has_fetches
                    && error.kind() == ErrorKind::Io
                    && asked_at.elapsed() >= timeout / 2 =>
            {
                return Ok(None);
            }
            responses => results(responses?),
        };
        let server_time = time.and_then(|time| ServerTime::from_response(time, asked_at)).or(known);
        *self.server_time.lock() = server_time;
        Ok(Some(
            entries.filter_map(|entry| Some(Answer { entry, server_time: server_time? })).collect(),
        ))
    }

    /// Gives a batch's fetches their answers. That wakes their callers, so the connection must not be locked.
    fn deliver(&self, batch: &[Command], answers: Vec<Answer>) {
        for (reply, answer) in replies(batch).zip(answers) {
            self.note_size(answer.entry.len());
            reply.update(|reply| _ = reply.get_or_insert(Some(answer)));
        }
    }

    fn note_size(&self, bytes: usize) {
        if bytes > SMALL {
            self.has_large_entries.store(true, Relaxed);
        }
    }

    /// Makes the round trip on this thread if the connection is idle, which saves waking two threads. It says whether that
    /// settled the fetch. A socket's time-out is for each read and not for the whole answer, so this is only for small ones.
    fn send_here(&self, fetch: &Command) -> bool {
        let is_idle = || {
            fetch.key.len() <= SMALL
                && !self.has_large_entries.load(Relaxed)
                && self.commands.lock().0.is_empty()
        };
        let Some(mut slot) = self.connection.try_lock().filter(|_| is_idle()) else { return false };
        let server = self.server();
        let Some((connection, _)) = slot.as_mut().filter(|(_, known)| *known == server) else {
            return false;
        };
        let batch = std::slice::from_ref(fetch);
        let outcome = self.send(batch, connection);
        slot.take_if(|_| !matches!(outcome, Ok(Some(_))));
        drop(slot);
        match outcome {
            Ok(Some(answers)) => self.deliver(batch, answers),
            Ok(None) => {
                self.note(Err(self.slow()));
                self.signal.nudge();
                replies(batch).for_each(give_up);
            }
            Err(_) => return false,
        }
        true
    }

    fn server(&self) -> Option<u64> {
        self.context.stamps.read().map(|stamp| stamp.server)
    }

    fn take_batch(&self, most: usize) -> Vec<Command> {
        let ((commands, bytes), mut batch) = (&mut *self.commands.lock(), Vec::new());
        let enough = bytes.saturating_sub(BATCH_BYTES);
        while batch.len() < most && *bytes > enough {
            batch.extend(commands.pop_front().inspect(|command| *bytes -= command.entry.len()));
        }
        batch
    }
}

pub(super) struct Driver {
    queue: Arc<Queue>,
    /// How many commands the next batch may have, going by the answers to the last, and when that was.
    window: usize,
    sent_at: Instant,
}

impl Driver {
    /// What is queued when it is stopped is still sent.
    pub(super) fn run(mut self) -> Ending {
        let (queue, mut backoff) = (Arc::clone(&self.queue), Backoff::new());
        loop {
            let was_nudged = match queue.context.health.can_share() {
                true => queue.signal.sleep(queue.context.redis.renewal_interval()),
                false => queue.signal.pause(backoff.next_pause()).map(|()| false),
            };
            if self.send_all().is_ok() && matches!(was_nudged, Ok(false)) {
                queue.note(self.probe().inspect(|()| backoff = Backoff::new()));
            }
            // Nothing shares through this any more, so its fault must leave the status.
            was_nudged.inspect_err(|_| _ = queue.context.health.note_sharing(Ok(())))?;
        }
    }

    /// After a failure, which it reports, it drops the rest of the queue. A lease that is not released runs out.
    fn send_all(&mut self) -> Result<(), ()> {
        let mut outcome = Ok(());
        loop {
            let batch = self.queue.take_batch(if self.sent_at.elapsed() < LULL {
                self.window
            } else {
                FIRST_BATCH
            });
            if batch.is_empty() {
                return outcome;
            }
            outcome = outcome
                .and_then(|()| self.send(&batch).map_err(|error| self.queue.note(Err(error))));
            replies(&batch).filter(|_| outcome.is_err()).for_each(give_up);
        }
    }

    fn send(&mut self, batch: &[Command]) -> Result<(), Error> {
        let answers = self
            .with_connection(|connection| self.queue.send(batch, connection))?
            .ok_or_else(|| self.queue.slow())?;
        let largest = answers.iter().map(|answer| answer.entry.len()).max();
        self.window =
            largest.map_or(self.window, |largest| (BATCH_BYTES / (largest + 1)).clamp(1, BATCH));
        self.sent_at = Instant::now();
        self.queue.deliver(batch, answers);
        Ok(())
    }

    /// Succeeds if requests would be answered in time.
    fn probe(&self) -> Result<(), Error> {
        let Context { redis, prefix, stamps, .. } = &*self.queue.context;
        let script = [eval(PROBE, &format!("{prefix}probe"))];
        let run = |connection: &mut Connection| {
            connection.call_all(&script, redis.timeout, || ()).map(Some)
        };
        // The first call may have to connect, which requests do not wait for.
        self.with_connection(run)?;
        let start = Instant::now();
        self.with_connection(run)?;
        if start.elapsed() > redis.sharing_timeout {
            return Err(self.queue.slow());
        }
        if stamps.read().is_some() {
            return Ok(());
        }
        let identify = |connection: &mut Connection| {
            connection.allow(Duration::ZERO)?;
            Ok(Some(Identity::of(connection)?.fingerprint()))
        };
        let (kind, message) = match self.with_connection(identify)?.flatten() {
            Some(_) => (ErrorKind::Io, "the stream has not been reached yet"),
            None => (
                ErrorKind::Refused,
                "the server is not known by `INFO`; the user's ACL needs `+info`",
            ),
        };
        Err(Error::new(kind, message).in_layer(redis.origin()))
    }

    /// It connects afresh when the follower has moved to another server, or the last `work` gave `None`.
    fn with_connection<R>(
        &self,
        work: impl Fn(&mut Connection) -> Result<Option<R>, Error>,
    ) -> Result<Option<R>, Error> {
        let (server, mut slot) = (self.queue.server(), self.queue.connection.lock());
        let block = |since| *self.queue.blocked_at.lock() = since;
        block(Some(Instant::now()));
        let known = slot.take().filter(|(_, known)| *known == server);
        let opened = known.map_or_else(
            || Connection::open(&self.queue.context.redis),
            |(connection, _)| Ok(connection),
        );
        let result = opened.and_then(|mut connection| {
            let result = connection.twice_if_need_be(|connection| {
                work(connection).inspect_err(|_| block(Some(Instant::now())))
            })?;
            *slot = result.is_some().then_some((connection, server));
            Ok(result)
        });
        block(None);
        result
    }
}
