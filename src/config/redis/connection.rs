//! A connection on which every call has a time-out, and whose errors are safe to show.

use std::collections::HashMap;
use std::time::Duration;

use redis::{Arg, Cmd, FromRedisValue, PubSub, Role, Value};

use super::address::{Redis, Topology};
use super::dial::{Line, dial};
use super::failure::{describe, trouble};
use crate::config::{Error, ErrorKind};

pub(crate) struct Connection {
    line: Line,
    pub(crate) redis: Redis,
}

impl Connection {
    pub(crate) fn open(redis: &Redis) -> Result<Self, Error> {
        Ok(Self { line: dial(redis)?, redis: redis.clone() })
    }

    pub(crate) fn call<R: FromRedisValue>(&mut self, command: &Cmd) -> Result<R, Error> {
        self.line.query(command).map_err(|error| {
            let name = match command.args_iter().next() {
                Some(Arg::Simple(name)) => String::from_utf8_lossy(name),
                _ => "a command".into(),
            };
            self.describe(&name, &error)
        })
    }

    /// For work that may be repeated. A connection that was closed as idle, or whose key has moved, is
    /// replaced at once.
    pub(crate) fn twice_if_need_be<R>(
        &mut self,
        work: impl Fn(&mut Self) -> Result<R, Error>,
    ) -> Result<R, Error> {
        work(self).or_else(|error| {
            if error.kind() != ErrorKind::Io {
                return Err(error);
            }
            self.line = dial(&self.redis)?;
            work(self)
        })
    }

    /// Gives the server this much longer to answer, for commands that block.
    pub(crate) fn allow(&self, wait: Duration) -> Result<(), Error> {
        self.line
            .raw
            .set_read_timeout(Some(self.redis.timeout + wait))
            .map_err(|error| self.describe("", &error))
    }

    /// Fails if the connection is dead, or the key is now served elsewhere.
    pub(crate) fn check_route(&mut self) -> Result<(), Error> {
        match self.redis.topology {
            Topology::Cluster => self.call(redis::cmd("EXISTS").arg(&self.redis.key)),
            Topology::Single => self.call(&redis::cmd("PING")),
            // A deposed primary goes on as one for a while. If no sentinel answers, none can depose it.
            Topology::Sentinel(_) => match dial(&self.redis) {
                Ok(line) if line.address != self.line.address => {
                    Err(self.outage("is no longer the key's primary"))
                }
                _ => self.call(&redis::cmd("PING")),
            },
        }
    }

    /// Fails if the server may not have the latest data.
    pub(crate) fn check_source(&mut self) -> Result<(), Error> {
        if !matches!(self.redis.topology, Topology::Single) {
            return self.check_route();
        }
        // Every user may say `HELLO`, so only those of a replica need `ROLE`. Old servers and proxies lack it.
        let is_replica = match self.call::<HashMap<String, Value>>(&redis::cmd("HELLO")) {
            Ok(facts) => facts.get("role") == Some(&Value::BulkString(b"replica".into())),
            Err(error) if error.kind() == ErrorKind::Io => return Err(error),
            Err(_) => false,
        };
        match is_replica.then(|| self.call(&redis::cmd("ROLE"))).transpose()? {
            Some(Role::Replica { replication_state, .. }) if replication_state != "connected" => {
                Err(self.outage("is a replica that is cut off from its primary"))
            }
            _ => Ok(()),
        }
    }

    /// Listens on the channel of the key's name.
    pub(crate) fn subscribe(&mut self) -> Result<Subscription<'_>, Error> {
        // The crate's own `subscribe` takes a refusal for success.
        let command = redis::cmd("SUBSCRIBE").arg(&self.redis.key).get_packed_command();
        let raw = &mut self.line.raw;
        let answer =
            raw.send_packed_command(&command).and_then(|()| raw.recv_response()?.extract_error());
        answer.map_err(|error| self.describe("SUBSCRIBE", &error))?;
        Ok(Subscription {
            messages: self.line.raw.as_pubsub(),
            address: &self.line.address,
            redis: &self.redis,
        })
    }

    fn describe(&self, command: &str, error: &redis::RedisError) -> Error {
        describe(&self.redis, &self.line.address, command, error)
    }

    fn outage(&self, problem: &str) -> Error {
        trouble(&self.redis, &self.line.address, ErrorKind::Io, problem)
    }
}

pub(crate) struct Subscription<'c> {
    messages: PubSub<'c>,
    address: &'c redis::ConnectionAddr,
    redis: &'c Redis,
}

impl Subscription<'_> {
    /// Whether a message came within `time`.
    pub(crate) fn hears_within(&mut self, time: Duration) -> Result<bool, Error> {
        match self.messages.set_read_timeout(Some(time)).and_then(|()| self.messages.get_message())
        {
            Ok(_) => Ok(true),
            Err(error) if error.is_timeout() => Ok(false),
            Err(error) => Err(describe(self.redis, self.address, "SUBSCRIBE", &error)),
        }
    }

    /// A connection that only listens would never notice that it is dead.
    pub(crate) fn ping(&mut self) -> Result<(), Error> {
        let answer = self
            .messages
            .set_read_timeout(Some(self.redis.timeout))
            .and_then(|()| self.messages.ping());
        answer
            .and_then(Value::extract_error)
            .map(drop)
            .map_err(|error| describe(self.redis, self.address, "PING", &error))
    }
}

impl Drop for Subscription<'_> {
    fn drop(&mut self) {
        // The crate now unsubscribes and waits for the answer, which a connection that is ending does not need.
        _ = self.messages.set_read_timeout(Some(Duration::from_millis(1)));
    }
}
