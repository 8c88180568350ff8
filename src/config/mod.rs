//! Settings from defaults, files, the environment and Redis, merged into one [`Dict`](crate::Dict).
//!
//! Start at [`Layers`]. `docs/config.md` has the rules for merging, file formats and reloading.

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
