#![doc = include_str!("../../docs/config.md")]

mod env;
mod error;
mod file;
mod layers;
#[cfg(feature = "reload")]
mod live;
mod origin;
mod parse;
#[cfg(feature = "redis")]
mod redis;

pub use error::{Error, ErrorKind};
pub use layers::Layers;
#[cfg(feature = "reload")]
pub use live::{Live, Rejection, Status};
pub use origin::{Origin, Traced};
pub use parse::Format;
#[cfg(feature = "redis")]
pub use redis::{Redis, RedisWriter};
