//! From bytes and text to values.

mod decode;
pub(super) mod dotenv;
mod format;
mod json;
mod json_tokens;
pub(super) mod placeholder;
mod rules;
mod toml;
#[cfg(feature = "yaml")]
mod yaml;

pub(super) use decode::{decode, is_blank};
pub use format::Format;
pub(super) use json::parse_value as parse_json_value;
pub(super) use rules::{MAX_BYTES, Parsed, too_large};
