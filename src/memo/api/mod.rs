//! The cache's public types. Their methods only choose what `store`, `write` and `load` do.

mod builder;
mod cache;
mod compute;
mod entry;
#[cfg(feature = "redis")]
mod linked;
mod loading;
mod many;
mod pinned;

pub use builder::MemoBuilder;
pub use cache::Memo;
pub use entry::Entry;
pub use pinned::Pinned;
