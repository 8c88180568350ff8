//! A connection on which every call has a time-out, and whose errors are safe to show.

use redis::{Cmd, FromRedisValue, RedisError};

use super::Redis;
use crate::config::{Error, ErrorKind};

pub(crate) struct Connection {
    pub(crate) raw: redis::Connection,
    pub(crate) redis: Redis,
}

impl Connection {
    pub(crate) fn open(redis: &Redis) -> Result<Self, Error> {
        let connect = || {
            let raw = redis::Client::open(redis.server.clone())?
                .get_connection_with_timeout(redis.timeout)?;
            raw.set_read_timeout(Some(redis.timeout))?;
            raw.set_write_timeout(Some(redis.timeout))?;
            Ok(raw)
        };
        let raw = connect().map_err(|error| describe(redis, &error))?;
        Ok(Self { raw, redis: redis.clone() })
    }

    pub(crate) fn call<R: FromRedisValue>(&mut self, command: &Cmd) -> Result<R, Error> {
        command.query(&mut self.raw).map_err(|error| describe(&self.redis, &error))
    }
}

/// A server's message may repeat a command's arguments, so only its code is passed on.
pub(crate) fn describe(redis: &Redis, error: &RedisError) -> Error {
    let address = redis.server.addr();
    let (kind, problem) = match error.code() {
        _ if error.is_timeout() => {
            (ErrorKind::Io, format!("did not answer within {:?}", redis.timeout))
        }
        _ if error.is_io_error() => (ErrorKind::Io, format!("cannot be reached: {error}")),
        code if error.kind() == redis::ErrorKind::AuthenticationFailed
            || matches!(code, Some("NOAUTH" | "WRONGPASS")) =>
        {
            (
                ErrorKind::Refused,
                "refused to authenticate: the user or password is wrong or missing".into(),
            )
        }
        Some("WRONGTYPE") => {
            (ErrorKind::UnknownFormat, "holds another type of data under this key".into())
        }
        Some(code @ ("LOADING" | "BUSY" | "MASTERDOWN")) => {
            (ErrorKind::Io, format!("is not ready ({code})"))
        }
        Some(code) => (ErrorKind::Refused, format!("refused a command ({code})")),
        None => (ErrorKind::Io, format!("cannot be used ({})", error.category())),
    };
    Error::new(kind, format_args!("the server at {address} {problem}")).in_layer(redis.origin())
}
