//! The connection that carries shared values. One thread sends all that is queued in one round trip, and another keeps the
//! callers' deadlines, since the first may be waiting for a frozen server.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use super::alarms::Alarms;
use super::commands::{Action, Answer, Command, PROBE, Reply, replies, requests, results};
use super::context::Context;
use super::server_time::ServerTime;
use super::shared_entry::prefix_of;
use crate::background::{Ending, Signal, Worker};
use crate::error::{Error, ErrorKind};
use crate::redis::{Backoff, Connection, eval};
use crate::sync::{Monitor, Mutex};
use crate::telemetry::events;

/// A request waits so long for an answer. A server that takes longer counts as down.
pub(super) const PATIENCE: Duration = Duration::from_millis(50);

/// A batch ends at so many commands, or so many bytes.
const BATCH: usize = 128;
const BATCH_BYTES: usize = 1 << 20;

/// So many bytes arrive at once, or nearly.
const SMALL: usize = 16 << 10;

/// Values are not stored while so many bytes are queued.
const MOST_BYTES_QUEUED: usize = 16 << 20;

/// What the tracing events call this.
const USER: &str = "shared values";

enum Alarm {
    Deadline(Reply),
    EndOfPause(Reply),
}

struct Queue {
    context: Arc<Context>,
    /// The commands, and the bytes of their entries.
    commands: Mutex<(VecDeque<Command>, usize)>,
    signal: Signal,
    alarms: Alarms<Alarm>,
    /// A connection, and the follower's server at the time when it was made. Only the driver ever waits for this lock.
    connection: Mutex<Option<(Connection, Option<u64>)>>,
    /// The last reading of the server's clock. Only the holder of `connection` takes this lock.
    server_time: Mutex<Option<ServerTime>>,
    /// It only chooses how to send, so it is relaxed.
    has_large_entries: AtomicBool,
}

pub(super) struct Pipeline {
    workers: [Worker; 2],
    queue: Arc<Queue>,
}

impl Pipeline {
    /// A server that cannot be used shows in the status, and is no error.
    pub(super) fn start(context: &Arc<Context>) -> Result<Self, Error> {
        let queue = Arc::new(Queue {
            context: Arc::clone(context),
            commands: Mutex::default(),
            signal: Signal::new(),
            alarms: Alarms::new(),
            connection: Mutex::new(None),
            server_time: Mutex::new(None),
            has_large_entries: AtomicBool::new(false),
        });
        let (driver, timer) = (Driver { queue: Arc::clone(&queue) }, Arc::clone(&queue));
        queue.note(driver.probe());
        let workers = [
            Worker::spawn("frostmap-share", queue.signal.clone(), move |_| driver.run())?,
            Worker::spawn("frostmap-alarm", queue.alarms.signal.clone(), move |_| {
                timer.alarms.run(|alarm| timer.ring(alarm))
            })?,
        ];
        Ok(Self { workers: workers.map(|worker| worker.awaited_for(context.redis.timeout)), queue })
    }

    /// Sends a command that has no answer.
    pub(super) fn post(&self, command: Command) {
        self.queue.note_size(command.entry.len());
        let mut guard = self.queue.commands.lock();
        let (commands, bytes) = &mut *guard;
        if *bytes > MOST_BYTES_QUEUED && matches!(command.action, Action::Store { .. }) {
            return;
        }
        *bytes += command.entry.len();
        commands.push_back(command);
        drop(guard);
        self.queue.signal.nudge();
    }

    /// Sends the command that `with` makes, and waits for its answer for as long as `PATIENCE`.
    pub(super) async fn ask(
        &self,
        may_block: bool,
        with: impl FnOnce(Reply) -> Command,
    ) -> Option<Answer> {
        let reply = Arc::new(Monitor::new(None));
        let fetch = with(Arc::clone(&reply));
        if may_block && self.queue.send_here(&fetch) {
            return reply.wait(Some(Instant::now()), Option::take).flatten();
        }
        let alarm = self.queue.alarms.set(PATIENCE, Alarm::Deadline(Arc::clone(&reply)));
        self.post(fetch);
        let answer = reply.until(|reply| reply.as_mut().map(Option::take)).await;
        self.queue.alarms.cancel(alarm);
        answer
    }

    pub(super) async fn pause(&self, time: Duration) {
        let reply = Arc::new(Monitor::new(None));
        self.queue.alarms.set(time, Alarm::EndOfPause(Arc::clone(&reply)));
        reply.until(Option::take).await;
    }
}

impl Drop for Pipeline {
    fn drop(&mut self) {
        self.workers.iter().for_each(Worker::stop);
    }
}

fn give_up(reply: &Reply) {
    reply.update(|reply| _ = reply.get_or_insert(None));
}

impl Queue {
    fn ring(&self, alarm: Alarm) {
        let (Alarm::Deadline(reply) | Alarm::EndOfPause(reply)) = &alarm;
        let is_unanswered =
            || reply.wait(Some(Instant::now()), |reply| reply.as_ref().map(drop)).is_none();
        if matches!(alarm, Alarm::Deadline(_)) && is_unanswered() && self.context.health.can_share()
        {
            self.note(Err(self.slow()));
            self.signal.nudge();
        }
        give_up(reply);
    }

    fn slow(&self) -> Error {
        Error::new(ErrorKind::Io, format_args!("the server did not answer within {PATIENCE:?}"))
            .in_layer(self.context.redis.origin())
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

    /// Sends a batch, and returns the answer to each of its fetches. Each read may take `timeout`.
    fn send(
        &self,
        batch: &[Command],
        connection: &mut Connection,
        timeout: Duration,
    ) -> Result<Vec<Answer>, Error> {
        let known = self.server_time.lock().filter(|time| time.is_usable(connection.age()));
        let requests = requests(batch, self.context.redis.timeout, known.is_none());
        let asked_at = Instant::now();
        let (time, entries) = results(connection.call_all(&requests, timeout)?);
        let server_time = time.and_then(|time| ServerTime::from_response(time, asked_at)).or(known);
        *self.server_time.lock() = server_time;
        Ok(entries.filter_map(|entry| Some(Answer { entry, server_time: server_time? })).collect())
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
        let start = Instant::now();
        let outcome = self.send(std::slice::from_ref(fetch), connection, PATIENCE);
        slot.take_if(|_| outcome.is_err());
        drop(slot);
        let outcome = outcome.map(|answers| self.deliver(std::slice::from_ref(fetch), answers));
        let is_late = outcome.is_err() && start.elapsed() >= PATIENCE / 2;
        if is_late {
            self.note(Err(self.slow()));
            self.signal.nudge();
            replies(std::slice::from_ref(fetch)).for_each(give_up);
        }
        outcome.is_ok() || is_late
    }

    fn server(&self) -> Option<u64> {
        self.context.stamp.lock().map(|stamp| stamp.server)
    }

    fn take_batch(&self) -> Vec<Command> {
        let ((commands, bytes), mut batch) = (&mut *self.commands.lock(), Vec::new());
        let enough = bytes.saturating_sub(BATCH_BYTES);
        while batch.len() < BATCH && *bytes > enough {
            batch.extend(commands.pop_front().inspect(|command| *bytes -= command.entry.len()));
        }
        batch
    }
}

struct Driver {
    queue: Arc<Queue>,
}

impl Driver {
    /// What is queued when it is stopped is still sent.
    fn run(self) -> Ending {
        let (queue, mut backoff) = (Arc::clone(&self.queue), Backoff::new());
        loop {
            let was_nudged = match queue.context.health.can_share() {
                true => queue.signal.sleep(queue.context.redis.renewal_interval()),
                false => queue.signal.pause(backoff.next_pause()).map(|()| false),
            };
            if let Err(error) = self.send_all() {
                queue.note(Err(error));
            } else if matches!(was_nudged, Ok(false)) {
                queue.note(self.probe().inspect(|()| backoff = Backoff::new()));
            }
            // Nothing shares through this any more, so its fault must leave the status.
            was_nudged.inspect_err(|_| _ = queue.context.health.note_sharing(Ok(())))?;
        }
    }

    /// After a failure it drops the rest of the queue. A lease that is not released runs out.
    fn send_all(&self) -> Result<(), Error> {
        let mut outcome = Ok(());
        loop {
            let batch = self.queue.take_batch();
            if batch.is_empty() {
                return outcome;
            }
            if outcome.is_ok() {
                let timeout = self.queue.context.redis.timeout;
                outcome = self
                    .with_connection(|connection| self.queue.send(&batch, connection, timeout))
                    .map(|answers| self.queue.deliver(&batch, answers))
                    .inspect_err(|error| self.queue.note(Err(error.clone())));
            }
            replies(&batch).filter(|_| outcome.is_err()).for_each(give_up);
        }
    }

    /// Succeeds if requests would be answered in time.
    fn probe(&self) -> Result<(), Error> {
        let context = Arc::clone(&self.queue.context);
        let script = [eval(PROBE, &format!("{}probe", prefix_of(&context.redis.key)))];
        let run = |connection: &mut Connection| connection.call_all(&script, context.redis.timeout);
        // The first call may have to connect, which requests do not wait for.
        self.with_connection(run)?;
        let start = Instant::now();
        self.with_connection(run)?;
        if start.elapsed() > PATIENCE {
            return Err(self.queue.slow());
        }
        if context.stamp.lock().is_none() {
            let message = "the server is not known by `INFO`; the user's ACL needs `+info`";
            return Err(Error::new(ErrorKind::Refused, message).in_layer(context.redis.origin()));
        }
        Ok(())
    }

    /// It connects afresh when the follower has moved to another server.
    fn with_connection<R>(
        &self,
        work: impl Fn(&mut Connection) -> Result<R, Error>,
    ) -> Result<R, Error> {
        let (server, mut slot) = (self.queue.server(), self.queue.connection.lock());
        let mut connection = match slot.take().filter(|(_, known)| *known == server) {
            Some((connection, _)) => connection,
            None => Connection::open(&self.queue.context.redis)?,
        };
        let result = connection.twice_if_need_be(work)?;
        *slot = Some((connection, server));
        Ok(result)
    }
}
