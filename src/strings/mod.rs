//! Short cuts for comparing and searching short strings, which dicts, caches and options share.

mod equal;
pub(crate) mod sample;
#[cfg(feature = "serde")]
mod search;

pub(crate) use equal::{bytes_of, equal, is_integer};
#[cfg(feature = "serde")]
pub(crate) use search::find_all;
