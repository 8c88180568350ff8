//! What went wrong with a server, in words that are safe to show. Its own may repeat a command's arguments.

use std::fmt::Display;

use redis::{ConnectionAddr, RedisError};

use super::address::{Redis, Topology};
use super::script::{error_code, failed_step};
use crate::error::{Error, ErrorKind};

pub(super) fn fault(
    redis: &Redis,
    address: &ConnectionAddr,
    kind: ErrorKind,
    problem: impl Display,
) -> Error {
    Error::new(kind, format_args!("the server at {address} {problem}")).in_layer(redis.origin())
}

pub(super) fn silence(redis: &Redis, address: &ConnectionAddr) -> Error {
    fault(redis, address, ErrorKind::Io, format_args!("did not answer within {:?}", redis.timeout))
}

pub(super) fn describe(
    redis: &Redis,
    address: &ConnectionAddr,
    command: &str,
    error: &RedisError,
) -> Error {
    use ErrorKind::{Io, Refused};
    use redis::ErrorKind::InvalidClientConfig;

    let detail = error.detail().unwrap_or_default();
    let command = failed_step(detail).unwrap_or(command);
    let is_single = matches!(redis.topology, Topology::Single);
    let (kind, problem) = match error_code(error) {
        _ if error.is_timeout() => return silence(redis, address),
        None if is_about_certificates(address, error) => {
            (Refused, format!("cannot be used over TLS: {error}"))
        }
        _ if error.is_io_error() => (Io, format!("cannot be reached: {error}")),
        Some(code)
            if matches!(code, "NOAUTH" | "WRONGPASS")
                || command == "AUTH" && detail.contains("password") =>
        {
            (Refused, "refused to authenticate: the user or password is wrong or missing".into())
        }
        Some("WRONGTYPE") => {
            (ErrorKind::UnknownFormat, "holds another type of data under this key".into())
        }
        Some(
            code @ ("LOADING" | "BUSY" | "MASTERDOWN" | "CLUSTERDOWN" | "TRYAGAIN" | "UNBLOCKED"),
        ) => (Io, format!("is not ready for {command} ({code})")),
        Some(code @ ("MOVED" | "ASK" | "READONLY")) if !is_single => {
            (Io, format!("is no longer the key's primary ({code})"))
        }
        Some(code) => (Refused, format!("refused {command} ({code}){}", cause(code, detail))),
        None if error.kind() == InvalidClientConfig => {
            (Refused, format!("does not fit the settings: {error}"))
        }
        None => (Io, format!("cannot be used ({})", error.category())),
    };
    fault(redis, address, kind, problem)
}

/// The TLS libraries' errors reach us only as text.
fn is_about_certificates(address: &ConnectionAddr, error: &RedisError) -> bool {
    let text = error.to_string().to_lowercase();
    matches!(address, ConnectionAddr::TcpTls { .. })
        && ["certificate", "alert", "pem", "private key", "trust anchor"]
            .iter()
            .any(|word| text.contains(word))
}

fn cause(code: &str, detail: &str) -> &'static str {
    let is_denied =
        code == "NOPERM" || detail.contains("user executing") || detail.contains("ACL failure");
    match code {
        _ if is_denied && detail.contains("channel") => {
            ": the user's ACL lacks the channel of the key's name (`&`)"
        }
        _ if is_denied && detail.contains(" key") => ": the user's ACL lacks the key (`~`)",
        _ if is_denied => ": the user's ACL lacks the command (`+`)",
        "MOVED" | "ASK" => ": it is in a cluster, so use `Redis::cluster`",
        "READONLY" => ": it is a replica",
        "OOM" => ": it is out of memory",
        "MISCONF" => ": it cannot save to its disk",
        "NOREPLICAS" => ": it has too few replicas",
        "DENIED" => ": it is in protected mode",
        _ if detail.contains("unknown command") => ": it has no such command",
        _ if detail.contains("DB index") || detail.contains("SELECT") => {
            ": it has no such database"
        }
        _ if detail.contains("max number of clients") => ": it has too many clients",
        _ => "",
    }
}
