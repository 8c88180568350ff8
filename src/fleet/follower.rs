//! Reads the stream, and does to the cache what it says.

use std::hash::Hash;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::{Duration, Instant};

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::stream::{self, Author, BATCH, Entry, Order};
use super::watchdog::Contact;
use crate::config::redis::connection::Connection;
use crate::config::redis::retry::keep_following;
use crate::config::worker::{Ending, Signal, Stopped};
use crate::config::{Error, Redis};
use crate::memo::Memo;

/// A blocked socket cannot be woken, so the wait for entries is cut into slices this long.
const SLICE: Duration = Duration::from_millis(100);
/// Redis ends a slice at its next tick, which by default is up to this much later.
const TICK: Duration = Duration::from_millis(100);

pub(super) struct Follower<K, V> {
    memo: Arc<Memo<K, V>>,
    contact: Arc<Contact<K, V>>,
    /// Of the entries that this instance wrote, and so has acted on.
    own_prefix: String,
    place: Entry,
    history_id: String,
}

impl<K: Hash + Eq + Serialize + DeserializeOwned, V> Follower<K, V> {
    /// Takes its place at the stream's end.
    pub(super) fn join(
        connection: &mut Connection,
        contact: Arc<Contact<K, V>>,
        own_prefix: String,
    ) -> Result<Self, Error> {
        let history_id = stream::history_id(connection)?;
        let place = end(connection)?;
        // A refusal is then an error at the start, and not later.
        connection.call::<()>(redis::cmd("XREAD").arg(("STREAMS", &connection.redis.key, "$")))?;
        Ok(Self { memo: Arc::clone(&contact.memo), contact, own_prefix, place, history_id })
    }

    pub(super) fn run(mut self, redis: &Redis, first: Connection, signal: &Signal) -> Ending {
        let (mut first, contact) = (Some(first), Arc::clone(&self.contact));
        let follow = |has_worked: &mut bool| {
            let connection = match first.take() {
                Some(connection) => connection,
                None => self.rejoin(redis)?,
            };
            self.while_connected(connection, signal, has_worked)
        };
        keep_following(signal, follow, |error| contact.lost(error))
    }

    fn rejoin(&mut self, redis: &Redis) -> Result<Connection, Error> {
        let mut connection = Connection::open(redis)?;
        self.check(&mut connection)?;
        Ok(connection)
    }

    fn check(&mut self, connection: &mut Connection) -> Result<(), Error> {
        connection.check_source()?;
        let history_id = stream::history_id(connection)?;
        if history_id != self.history_id {
            self.start_afresh(connection)?;
            self.history_id = history_id;
        }
        Ok(())
    }

    fn while_connected(
        &mut self,
        mut connection: Connection,
        signal: &Signal,
        has_worked: &mut bool,
    ) -> Result<Stopped, Error> {
        connection.allow(SLICE + TICK)?;
        let mut checked_at = Instant::now();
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
            if checked_at.elapsed() >= connection.redis.recheck {
                self.check(&mut connection)?;
                checked_at = Instant::now();
            }
            *has_worked = true;
            if count < BATCH {
                self.contact.is_current();
            }
        }
    }

    fn apply(&mut self, entry: Entry) {
        let is_own = entry.name().starts_with(self.own_prefix.as_bytes());
        let is_done = match entry.order_after(&self.place) {
            Some(_) if is_own => true,
            Some(Order::Invalidate(key)) => {
                let invalidate = || stream::decode::<K>(&key).map(|key| self.memo.invalidate(&key));
                catch_unwind(AssertUnwindSafe(invalidate)).is_ok_and(|done| done.is_some())
            }
            _ => false,
        };
        if !is_done {
            self.contact.clear();
        }
        self.place = entry;
    }

    /// The place is taken first, so that nothing falls between it and the clearing.
    fn start_afresh(&mut self, connection: &mut Connection) -> Result<(), Error> {
        let place = end(connection);
        self.contact.clear();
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
        Author::new().append(connection, [&Order::Start])?;
    }
}
