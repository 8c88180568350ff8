//! A connection on which every call has a time-out, and whose errors are safe to show.

use std::time::{Duration, Instant};

use redis::{Arg, Cmd, FromRedisValue, RedisResult, Role, Value};

use super::address::{Redis, Topology};
use super::dial::dial_in_time;
use super::failure::fault;
use super::script::error_code;
use super::session::Session;
use crate::error::{Error, ErrorKind};

pub(crate) struct Connection {
    session: Session,
    pub(crate) redis: Redis,
    opened_at: Instant,
    /// The code of the last error, such as `READONLY`.
    last_code: Option<String>,
    /// The socket's time-out, which `dial_in_time` leaves at `redis.timeout`. Knowing it saves a system call for each request.
    read_timeout: Duration,
}

impl Connection {
    /// It returns within the time-out.
    pub(crate) fn open(redis: &Redis) -> Result<Self, Error> {
        let session = dial_in_time(redis)?;
        Ok(Self {
            session,
            redis: redis.clone(),
            opened_at: Instant::now(),
            last_code: None,
            read_timeout: redis.timeout,
        })
    }

    /// Whether the last failure was a write that a replica refused.
    pub(crate) fn is_read_only(&self) -> bool {
        self.last_code.as_deref() == Some("READONLY")
    }

    /// Whether the last failure was a write that a primary refused for want of memory, a disk or replicas.
    pub(crate) fn refuses_writes(&self) -> bool {
        matches!(self.last_code.as_deref(), Some("OOM" | "MISCONF" | "NOREPLICAS"))
    }

    pub(crate) fn age(&self) -> Duration {
        self.opened_at.elapsed()
    }

    pub(crate) fn call<R: FromRedisValue>(&mut self, command: &Cmd) -> Result<R, Error> {
        let answer = self.session.query(command);
        self.described(command, answer)
    }

    /// Sends several commands in one round trip, calls `when_sent`, and lets each read take `time`. After an error the connection must not be used again.
    pub(crate) fn call_all(
        &mut self,
        commands: &[Cmd],
        time: Duration,
        when_sent: impl FnOnce(),
    ) -> Result<Vec<Value>, Error> {
        let sent = self.set_read_timeout(time).and_then(|()| self.session.send(commands));
        sent.map_err(|error| self.describe("a command", &error))?;
        when_sent();
        let receive = |command| {
            let answer = self.session.receive();
            self.described(command, answer)
        };
        commands.iter().map(receive).collect()
    }

    /// Like `call`, but a command that the server refuses or lacks gives `None`.
    pub(crate) fn call_if_allowed<R: FromRedisValue>(
        &mut self,
        command: &Cmd,
    ) -> Result<Option<R>, Error> {
        let answer = self.session.query_if_allowed(command);
        self.described(command, answer)
    }

    /// Runs a script by its hash. It gives `None` if the server does not know it, or may not say.
    pub(super) fn run_if_known(&mut self, hash: &str) -> Result<Option<[String; 2]>, Error> {
        let command = redis::cmd("EVALSHA").arg((hash, 1, &self.redis.key, "")).clone();
        let answer = match self.session.query_if_allowed(&command) {
            Err(error) if error.code() == Some("NOSCRIPT") => Ok(None),
            answer => answer,
        };
        self.described(&command, answer)
    }

    fn described<R>(&mut self, command: &Cmd, answer: RedisResult<R>) -> Result<R, Error> {
        answer.map_err(|error| {
            let name = match command.args_iter().next() {
                Some(Arg::Simple(name)) => String::from_utf8_lossy(name),
                _ => "a command".into(),
            };
            self.last_code = error_code(&error).map(str::to_owned);
            self.describe(&name, &error)
        })
    }

    /// Runs work that may be repeated. A connection that was closed as idle, or whose key has moved, is replaced at once.
    pub(crate) fn twice_if_need_be<R>(
        &mut self,
        work: impl Fn(&mut Self) -> Result<R, Error>,
    ) -> Result<R, Error> {
        work(self).or_else(|error| {
            if error.kind() != ErrorKind::Io {
                return Err(error);
            }
            *self = Self::open(&self.redis)?;
            work(self)
        })
    }

    /// Gives the server this much longer to answer, for commands that block.
    pub(crate) fn allow(&mut self, wait: Duration) -> Result<(), Error> {
        self.set_read_timeout(self.redis.timeout + wait)
            .map_err(|error| self.describe("a connection", &error))
    }

    /// Fails if the connection is dead, or the key is now served elsewhere.
    pub(crate) fn check_route(&mut self) -> Result<(), Error> {
        match self.redis.topology {
            Topology::Cluster => self.call(redis::cmd("EXISTS").arg(&self.redis.key)),
            Topology::Single => self.call(&redis::cmd("PING")),
            // A deposed primary goes on as one for a while. If no sentinel answers, none can depose it.
            Topology::Sentinel(_) => match dial_in_time(&self.redis) {
                Ok(session) if session.address != self.session.address => {
                    Err(self.outage("is no longer the key's primary"))
                }
                _ => self.call(&redis::cmd("PING")),
            },
        }
    }

    /// Fails if the server is a replica that may not have the latest data.
    pub(crate) fn check_source(&mut self) -> Result<(), Error> {
        let is_replica =
            self.session.is_replica().map_err(|error| self.describe("HELLO", &error))?;
        if is_replica && !matches!(self.redis.topology, Topology::Single) {
            return Err(self.outage("is no longer the key's primary"));
        }
        match is_replica.then(|| self.call_if_allowed(&redis::cmd("ROLE"))).transpose()?.flatten() {
            Some(Role::Replica { replication_state, .. }) if replication_state != "connected" => {
                Err(self.outage("is a replica that is cut off from its primary"))
            }
            _ => Ok(()),
        }
    }

    /// Listens on the channel of the key's name. Only `hears_within` and `ping` can follow.
    pub(crate) fn subscribe(&mut self) -> Result<(), Error> {
        self.session.must_ask = false;
        self.call(&redis::cmd("SUBSCRIBE").arg(&self.redis.key).clone())
    }

    /// Whether a message came within `time`.
    pub(crate) fn hears_within(&mut self, time: Duration) -> Result<bool, Error> {
        match self.set_read_timeout(time).and_then(|()| self.session.transport.receive_message()) {
            Ok(()) => Ok(true),
            Err(error) if error.is_timeout() => Ok(false),
            Err(error) => Err(self.describe("SUBSCRIBE", &error)),
        }
    }

    /// A connection that only listens would never notice that it is dead. Any message before the answer is dropped.
    pub(crate) fn ping(&mut self) -> Result<(), Error> {
        self.allow(Duration::ZERO)?;
        let is_message = |reply: &Value| {
            reply.as_sequence().and_then(<[_]>::first)
                == Some(&Value::BulkString(b"message".into()))
        };
        let mut reply = self.session.query(&redis::cmd("PING"));
        while reply.as_ref().is_ok_and(is_message) {
            reply = self.session.transport.receive();
        }
        reply.map(drop).map_err(|error| self.describe("PING", &error))
    }

    fn set_read_timeout(&mut self, time: Duration) -> RedisResult<()> {
        if time != self.read_timeout {
            self.session.transport.set_read_timeout(time)?;
            self.read_timeout = time;
        }
        Ok(())
    }

    fn describe(&self, command: &str, error: &redis::RedisError) -> Error {
        self.session.describe(&self.redis, command, error)
    }

    fn outage(&self, problem: &str) -> Error {
        fault(&self.redis, &self.session.address, ErrorKind::Io, problem)
    }
}
