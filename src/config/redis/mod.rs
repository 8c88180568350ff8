//! Redis, for settings and for links between caches.

mod address;
pub(crate) mod connection;
mod dial;
pub(crate) mod entry;
mod failure;
pub(crate) mod retry;
pub(crate) mod script;
mod url;
mod writer;

pub use address::Redis;
pub use writer::RedisWriter;
