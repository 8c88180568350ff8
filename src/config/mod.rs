//! Settings from defaults, files, the environment and Redis, merged into one [`Dict`](crate::Dict).
//!
//! Start at [`Layers`]. `docs/config.md` has the rules for merging, file formats and reloading.

// From the bottom up: parsers; sources, each of which reads itself; layers, which merge them; and live,
// which follows them.
mod error;
mod layers;
#[cfg(feature = "reload")]
#[clippy::msrv = "1.91"]
mod live;
mod origin;
mod parse;
#[cfg(feature = "redis")]
#[clippy::msrv = "1.91"]
pub(crate) mod redis;
mod source;
#[cfg(feature = "reload")]
pub(crate) mod status;
#[cfg(feature = "reload")]
pub(crate) mod worker;

#[cfg(feature = "redis")]
pub use self::redis::{Redis, RedisWriter};
pub use error::{Error, ErrorKind};
pub use layers::{Layers, Traced, Unused};
#[cfg(feature = "reload")]
pub use live::{Live, Rejection};
pub use origin::Origin;
pub use parse::Format;
#[cfg(feature = "reload")]
pub use status::Status;
