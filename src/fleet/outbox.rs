//! Orders on their way to the stream. One thread sends them, as many at a time as are waiting.

use std::cell::RefCell;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::stream::{Author, BATCH, Order};
use crate::config::redis::connection::Connection;
use crate::config::worker::{Ending, Signal};
use crate::config::{Error, Redis};
use crate::sync::{Monitor, Mutex};

pub(super) type Receipt = Arc<Monitor<Option<Result<(), Error>>>>;

pub(super) struct Outbox {
    waiting: Mutex<Vec<(Order, Receipt)>>,
    pub(super) signal: Signal,
}

impl Outbox {
    pub(super) fn new() -> Self {
        Self { waiting: Mutex::new(Vec::new()), signal: Signal::new() }
    }

    pub(super) fn post(&self, order: Order) -> Receipt {
        let receipt = Arc::new(Monitor::new(None));
        self.waiting.lock().push((order, Arc::clone(&receipt)));
        self.signal.nudge();
        receipt
    }

    /// What is waiting when it is stopped is still sent.
    pub(super) fn run(&self, redis: Redis, author: Author) -> Ending {
        let mut sender = Sender { redis, author: RefCell::new(author), kept: None };
        loop {
            let woken = self.signal.sleep(Duration::MAX);
            let waiting = std::mem::take(&mut *self.waiting.lock());
            let mut outcome = Ok(());
            for batch in waiting.chunks(BATCH) {
                // After one failure the rest fail too, so that nobody waits for many time-outs.
                outcome = outcome.and_then(|()| sender.send(batch));
                let told = outcome
                    .clone()
                    .map_err(|error| error.adding("the other instances may not know"));
                batch
                    .iter()
                    .for_each(|(_, receipt)| receipt.update(|slot| *slot = Some(told.clone())));
            }
            woken?;
        }
    }
}

struct Sender {
    redis: Redis,
    author: RefCell<Author>,
    /// With the time when it last was known to lead to the primary.
    kept: Option<(Connection, Instant)>,
}

impl Sender {
    /// An order that arrives twice does no harm.
    fn send(&mut self, batch: &[(Order, Receipt)]) -> Result<(), Error> {
        let append = |connection: &mut Connection| {
            self.author.borrow_mut().append(connection, batch.iter().map(|(order, _)| order))
        };
        let kept = match self.kept.take() {
            Some((mut connection, checked_at)) => {
                let is_due = checked_at.elapsed() >= self.redis.recheck;
                connection.twice_if_need_be(|connection| {
                    is_due.then(|| connection.check_route()).transpose()?;
                    append(connection)
                })?;
                (connection, if is_due { Instant::now() } else { checked_at })
            }
            None => {
                let mut connection = Connection::open(&self.redis)?;
                append(&mut connection)?;
                (connection, Instant::now())
            }
        };
        self.kept = Some(kept);
        Ok(())
    }
}
