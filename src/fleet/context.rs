//! What the threads of a backplane and its links share, and the timer that keeps their deadlines.

use std::time::{Duration, Instant};

use super::alarms::Alarms;
use super::caches::Caches;
use super::counts::Counts;
use super::health::Health;
use super::invalidation::{MARKER, Scope};
use super::outbox::{Outbox, Receipts};
use super::shared_entry::prefix_of;
use super::stamps::Stamps;
use super::stream::Author;
use crate::background::{Ending, Signal};
use crate::error::{Error, ErrorKind};
use crate::redis::Redis;
use crate::sync::Mutex;
use crate::telemetry::events;

/// What the tracing events call the sending side.
const SENDER: &str = "sender";

/// A healthy follower reads to the end of the stream several times in this time.
const LONGEST_LAG: Duration = Duration::from_millis(1_500);

pub(super) struct Context {
    pub(super) redis: Redis,
    pub(super) author: Author,
    pub(super) stamps: Stamps,
    /// What the keys of its shared entries start with.
    pub(super) prefix: String,
    pub(super) counts: Counts,
    pub(super) caches: Caches,
    pub(super) health: Health,
    pub(super) outbox: Outbox,
    pub(super) sender: Signal,
    pub(super) alarms: Alarms,
    /// A thread holds this while it has both an old and a new connection, so there are three at most.
    pub(super) renewing: Mutex<()>,
}

pub(super) fn unsent(error: Error) -> Error {
    error.adding("until it can be sent, the other instances may not know")
}

impl Context {
    pub(super) fn new(redis: Redis) -> Self {
        let (stamps, counts, caches, outbox, renewing) = Default::default();
        Self {
            prefix: prefix_of(&redis.key),
            redis,
            author: Author::new(),
            stamps,
            counts,
            caches,
            health: Health::new(),
            outbox,
            renewing,
            sender: Signal::new(),
            alarms: Alarms::new(),
        }
    }

    /// The key of the stream's `Witness`.
    pub(super) fn witness(&self) -> String {
        format!("{}last", self.prefix)
    }

    /// The status shows the failure before any call returns it.
    pub(super) fn fail(&self, receipts: Receipts, error: Error) {
        let error = unsent(error);
        if self.health.note_cannot_send(error.clone()) {
            events::redis_outage(SENDER, error.kind());
        }
        receipts.tell(&Err(error));
    }

    pub(super) fn note_forced_clear(&self, cause: &'static str) {
        self.counts.forced_clears.add(1);
        events::forced_clear(cause);
    }

    /// Sends an entry that removes nothing, for ledgers that wait for this instance's next entry.
    pub(super) fn post_marker(&self) {
        drop(self.outbox.post(&MARKER.into(), [Scope::All], Instant::now() + self.redis.timeout));
        self.sender.nudge();
    }

    /// Notes that sending works, if nothing is left to send.
    pub(super) fn note_if_all_sent(&self) {
        if self.outbox.is_empty() && self.health.note_sent() {
            events::redis_recovered(SENDER);
        }
    }

    pub(super) fn late(&self) -> Error {
        let message = format!("the invalidation was not stored within {:?}", self.redis.timeout);
        Error::new(ErrorKind::Io, message).in_layer(self.redis.origin())
    }

    /// Fails the calls whose time is up, and gives the next deadline.
    pub(super) fn fail_overdue(&self) -> Option<Instant> {
        let (overdue, next) = self.outbox.overdue();
        if !overdue.is_empty() {
            self.fail(overdue, self.late());
            // The sender may have succeeded just now, and then it must correct the status.
            self.sender.nudge();
        }
        next
    }

    /// This has a thread of its own, since the others may be waiting for a frozen server or be inside a cache's listener.
    /// It wakes once in each time-out, which is before any new call's deadline, so a call need not wake it.
    pub(super) fn keep_time(&self) -> Ending {
        loop {
            let until_call = self
                .fail_overdue()
                .map_or(self.redis.timeout, |next| next.saturating_duration_since(Instant::now()));
            let until_lag = self.health.check_lag(LONGEST_LAG, || {
                let message =
                    "it has fallen behind the stream; the server is slow, or a cache's listener is";
                Error::new(ErrorKind::Io, message).in_layer(self.redis.origin())
            });
            let (until_cache, has_cleared) = self.caches.clear_overdue(|| self.health.current_at());
            if has_cleared {
                self.note_forced_clear("out of touch for too long");
            }
            let until_alarm = self.alarms.ring_due();
            self.alarms
                .signal
                .sleep(until_call.min(until_lag).min(until_cache).min(until_alarm))?;
        }
    }
}
