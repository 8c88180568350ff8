//! The cache's public types. Their methods only choose what `store`, `write` and `load` do.

mod builder;
mod cache;
mod entry;
#[cfg(feature = "redis")]
mod linked;
mod loading;

pub use builder::MemoBuilder;
pub use cache::{Memo, Pinned};
pub use entry::Entry;
