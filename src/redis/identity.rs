//! `Identity`: tells whether a connection leads to the same server, with the same history, as an earlier one.
//!
//! A restart, a promotion or a replica's full copy may lose the latest writes, and leave no trace in the data.

use std::hash::BuildHasher;

use super::connection::Connection;
use crate::error::Error;

pub(crate) enum Identity {
    Info(Ids),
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

pub(crate) struct Ids {
    run: String,
    replication: String,
    /// Whether it is a primary that has not been promoted.
    is_original: bool,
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
        Some(seahash::hash(format!("{} {}", ids.run, ids.replication).as_bytes()))
    }

    /// Where nothing tells, a connection that `was_broken` counts as a change. A primary takes a new replication id for
    /// its first replica or backup, and loses nothing by it, so that changes only the fingerprint.
    pub(crate) fn is_of(
        &mut self,
        connection: &mut Connection,
        was_broken: bool,
    ) -> Result<bool, Error> {
        Ok(match self {
            Self::Info(known) => {
                let is_same = |ids: &Ids| {
                    ids.run == known.run
                        && (ids.replication == known.replication
                            || ids.is_original && known.is_original)
                };
                ids(connection)?.filter(is_same).map(|ids| *known = ids).is_some()
            }
            Self::Script { hash, lua_address } => {
                connection.run_if_known(hash)?.is_some_and(|[_, address]| address == *lua_address)
            }
            Self::Unknown => !was_broken,
        })
    }
}

/// It is `None` if `INFO` is refused, or has no `run_id`.
fn ids(connection: &mut Connection) -> Result<Option<Ids>, Error> {
    let info = connection.call_if_allowed::<String>(&redis::cmd("INFO"))?.unwrap_or_default();
    let field = |name| {
        info.lines()
            .find_map(|line| line.strip_prefix(name))
            .filter(|id| !id.trim_matches('0').is_empty())
    };
    Ok(field("run_id:").map(|run| Ids {
        run: run.into(),
        replication: field("master_replid:").unwrap_or_default().into(),
        is_original: field("role:") == Some("master") && field("master_replid2:").is_none(),
    }))
}
