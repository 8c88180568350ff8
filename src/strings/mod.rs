//! Short cuts for keys that are std's strings, which dicts and caches share.

mod equal;
pub(crate) mod sample;

pub(crate) use equal::{bytes_of, equal, is_integer};
