//! `Identity`: tells whether a connection leads to the same server, with the same history, as an earlier one.
//!
//! A restart, a promotion or a replica's full copy may lose the latest writes, and leave no trace in the data.

use std::hash::BuildHasher;

use super::connection::Connection;
use crate::error::Error;

pub(crate) enum Identity {
    /// It holds the server's `run_id` and `master_replid`.
    Info(String),
    /// It holds the hash of a script that only this has run. A server forgets its scripts when it restarts, and does not
    /// replicate one that writes nothing.
    Script(String),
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
        let script = format!("return redis.sha1hex(ARGV[1]) -- {random:x}");
        let command = redis::cmd("EVAL").arg((&script, 1, &connection.redis.key, &script)).clone();
        Ok(match connection.call_if_allowed::<String>(&command)? {
            Some(hash) if connection.knows_script(&hash)? == Some(true) => Self::Script(hash),
            _ => Self::Unknown,
        })
    }

    /// Where nothing tells, a connection that `was_broken` counts as a change.
    pub(crate) fn is_of(
        &self,
        connection: &mut Connection,
        was_broken: bool,
    ) -> Result<bool, Error> {
        Ok(match self {
            Self::Info(known) => ids(connection)?.as_ref() == Some(known),
            Self::Script(hash) => connection.knows_script(hash)? == Some(true),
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
