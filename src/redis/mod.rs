//! Connections to Redis: finding the server that has a key, deadlines and retries.

mod address;
mod cluster;
mod connection;
mod decoding;
mod dial;
mod failure;
mod identity;
mod race;
mod retry;
mod script;
mod sentinel;
mod session;
#[cfg(feature = "redis-tls")]
mod tls;
mod transport;
mod url;

pub use address::Redis;
pub(crate) use connection::Connection;
pub(crate) use decoding::{damaged, decode_value};
pub(crate) use identity::Identity;
pub(crate) use retry::{Backoff, Progress, keep_following};
pub(crate) use script::{eval, eval_on};
