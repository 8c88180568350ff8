//! `Session`: a connection to one server, logged in.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use redis::{Cmd, ConnectionAddr, FromRedisValue, RedisConnectionInfo, RedisResult, Role, Value};

use super::address::Redis;
use super::failure::{describe, silence};
use super::transport::Transport;
use crate::error::Error;

pub(super) struct Session {
    pub(super) transport: Transport,
    pub(super) address: ConnectionAddr,
    /// The key has come to this node of a cluster ahead of its slot, so each command needs `ASKING`.
    pub(super) must_ask: bool,
}

impl Session {
    /// No read waits longer than the time that was left until `deadline`.
    ///
    /// The redis crate's own way to log in drops the code of an error, so a busy server would look like one that refuses.
    pub(super) fn open(
        redis: &Redis,
        address: ConnectionAddr,
        login: &RedisConnectionInfo,
        deadline: Instant,
    ) -> Result<Self, Error> {
        #[cfg(feature = "redis-tls")]
        if redis.server_name.is_some() && !matches!(address, ConnectionAddr::TcpTls { .. }) {
            let problem = "would be reached without TLS, though `tls_server_name` is set; use a `rediss://` URL";
            return Err(super::failure::fault(
                redis,
                &address,
                crate::error::ErrorKind::Refused,
                problem,
            ));
        }
        let left = deadline.saturating_duration_since(Instant::now());
        if left < Duration::from_micros(100) {
            return Err(silence(redis, &address));
        }
        let transport = Transport::connect(redis, &address, left)
            .map_err(|error| describe(redis, &address, "a connection", &error))?;
        let mut session = Self { transport, address, must_ask: false };
        if let Some(password) = login.password() {
            session
                .query::<()>(redis::cmd("AUTH").arg(login.username()).arg(password))
                .map_err(|error| session.describe(redis, "AUTH", &error))?;
        }
        if login.db() != 0 {
            session
                .query::<()>(redis::cmd("SELECT").arg(login.db()))
                .map_err(|error| session.describe(redis, "SELECT", &error))?;
        }
        Ok(session)
    }

    pub(super) fn query<R: FromRedisValue>(&mut self, command: &Cmd) -> RedisResult<R> {
        if self.must_ask {
            self.transport.send(&redis::cmd("ASKING").get_packed_command())?;
            self.transport.receive()?;
        }
        self.transport.send(&command.get_packed_command())?;
        Ok(R::from_redis_value(self.transport.receive()?)?)
    }

    /// Sends several commands without waiting for a reply. The caller must call `receive` once for each.
    ///
    /// Unlike `query`, it sends a command even if the server refuses the `ASKING` before it, so each must be safe to repeat.
    pub(super) fn send(&mut self, commands: &[Cmd]) -> RedisResult<()> {
        let mut bytes = Vec::with_capacity(256 * commands.len());
        for command in commands {
            if self.must_ask {
                redis::cmd("ASKING").write_packed_command(&mut bytes);
            }
            command.write_packed_command(&mut bytes);
        }
        self.transport.send(&bytes)
    }

    /// The reply to the next command that was sent. After an error the session must not be used again.
    pub(super) fn receive(&mut self) -> RedisResult<Value> {
        if self.must_ask {
            self.transport.receive()?;
        }
        self.transport.receive()
    }

    /// Like `query`, but a command that the server refuses or lacks gives `None`.
    pub(super) fn query_if_allowed<R: FromRedisValue>(
        &mut self,
        command: &Cmd,
    ) -> RedisResult<Option<R>> {
        match self.query(command) {
            Err(error)
                if matches!(error.code(), Some("NOPERM" | "ERR" | "NOPROTO"))
                    && !is_at_limit(&error) =>
            {
                Ok(None)
            }
            answer => answer.map(Some),
        }
    }

    /// Every user may say `HELLO`, but old servers and proxies lack it. A server that will not say counts as a primary.
    pub(super) fn is_replica(&mut self) -> RedisResult<bool> {
        if let Some(facts) =
            self.query_if_allowed::<HashMap<String, Value>>(redis::cmd("HELLO").arg(2))?
        {
            return Ok(facts.get("role") == Some(&Value::BulkString(b"replica".into())));
        }
        Ok(matches!(self.query_if_allowed(&redis::cmd("ROLE"))?, Some(Role::Replica { .. })))
    }

    pub(super) fn describe(
        &self,
        redis: &Redis,
        command: &str,
        error: &redis::RedisError,
    ) -> Error {
        describe(redis, &self.address, command, error)
    }
}

/// This refusal is of the connection, and not of the command.
fn is_at_limit(error: &redis::RedisError) -> bool {
    error.detail().is_some_and(|detail| detail.contains("max number of clients"))
}

/// Another server that is reached as `known` is. One without a host is on the same host.
pub(super) fn beside(known: &ConnectionAddr, new_host: &str, new_port: u16) -> ConnectionAddr {
    let (mut address, new_host) = (known.clone(), new_host.trim_matches(['[', ']']));
    let (ConnectionAddr::Tcp(host, port) | ConnectionAddr::TcpTls { host, port, .. }) =
        &mut address
    else {
        return ConnectionAddr::Tcp(new_host.to_owned(), new_port);
    };
    if !new_host.is_empty() {
        new_host.clone_into(host);
    }
    *port = new_port;
    address
}
