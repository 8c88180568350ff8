//! `Identity`: tells whether a connection leads to the same server, with the same history, as an earlier one.
//!
//! A restart, a promotion or a replica's full copy may lose the latest writes, and leave no trace in the data.

use std::hash::BuildHasher;

use super::connection::Connection;
use crate::error::Error;

pub(crate) enum Identity {
    /// It holds the server's `run_id` and `master_replid`.
    Info(String),
    /// A server forgets its scripts when it restarts. Redis 6.2 copies them to a new replica, which is then told apart
    /// by where its Lua state lies in memory.
    Script {
        /// The hash of a script that only this has run.
        hash: String,
        lua_address: String,
    },
    /// The server allows neither.
    Unknown,
}

impl Identity {
    pub(crate) fn of(connection: &mut Connection) -> Result<Self, Error> {
        if let Some(ids) = ids(connection)? {
            return Ok(Self::Info(ids));
        }
        let random = std::hash::RandomState::new()
            .hash_one((std::process::id(), std::time::SystemTime::now()));
        let script = format!("return {{redis.sha1hex(ARGV[1]), tostring(_G)}} -- {random:x}");
        let command = redis::cmd("EVAL").arg((&script, 1, &connection.redis.key, &script)).clone();
        Ok(match connection.call_if_allowed::<[String; 2]>(&command)? {
            Some([hash, lua_address]) if connection.run_if_known(&hash)?.is_some() => {
                Self::Script { hash, lua_address }
            }
            _ => Self::Unknown,
        })
    }

    /// A number that every instance gets for this server and history. Only `INFO` can give one.
    pub(crate) fn fingerprint(&self) -> Option<u64> {
        let Self::Info(ids) = self else { return None };
        Some(seahash::hash(ids.as_bytes()))
    }

    /// Where nothing tells, a connection that `was_broken` counts as a change.
    pub(crate) fn is_of(
        &self,
        connection: &mut Connection,
        was_broken: bool,
    ) -> Result<bool, Error> {
        Ok(match self {
            Self::Info(known) => ids(connection)?.as_ref() == Some(known),
            Self::Script { hash, lua_address } => {
                connection.run_if_known(hash)?.is_some_and(|[_, address]| address == *lua_address)
            }
            Self::Unknown => !was_broken,
        })
    }
}

/// It is `None` if `INFO` is refused, or has no `run_id`.
fn ids(connection: &mut Connection) -> Result<Option<String>, Error> {
    let info = connection.call_if_allowed::<String>(&redis::cmd("INFO"))?.unwrap_or_default();
    let field = |name| {
        info.lines()
            .find_map(|line| line.strip_prefix(name))
            .filter(|id| !id.trim_matches('0').is_empty())
    };
    Ok(field("run_id:").map(|run| format!("{run} {}", field("master_replid:").unwrap_or_default())))
}
