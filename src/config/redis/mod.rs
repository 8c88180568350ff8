//! Settings in a Redis key: their stored form, and writing it.

pub(super) mod entry;
mod writer;

pub use writer::RedisWriter;
