//! Settings from defaults, files, the environment and Redis, merged into one [`Dict`](crate::Dict).
//!
//! Start at [`Layers`]. [The manual](crate::docs::config) has the rules for merging, file formats and reloading.

// From the bottom up: parsers; sources, each of which reads itself; layers, which merge them; and live,
// which follows them.
mod layers;
#[cfg(feature = "reload")]
#[clippy::msrv = "1.91"]
mod live;
mod parse;
#[cfg(feature = "redis")]
#[clippy::msrv = "1.91"]
mod redis;
mod source;

#[cfg(feature = "redis")]
pub use self::redis::RedisWriter;
pub use layers::{Layers, Traced, Unused};
#[cfg(feature = "reload")]
pub use live::{Live, Rejection};
pub use parse::Format;

#[cfg(feature = "reload")]
pub use crate::background::Status;
pub use crate::error::{Error, ErrorKind, Origin};
#[cfg(feature = "redis")]
pub use crate::redis::Redis;
