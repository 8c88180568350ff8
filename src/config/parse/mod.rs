//! From bytes and text to values.

mod decode;
pub(super) mod dotenv;
mod format;
pub(super) mod placeholder;
mod rules;
mod toml;
#[cfg(feature = "yaml")]
mod yaml;

pub(super) use decode::{decode, is_blank};
pub use format::Format;
pub(super) use rules::{MAX_BYTES, too_large};
