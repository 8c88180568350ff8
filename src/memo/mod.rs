//! `Memo`: a bounded cache whose hits take no lock.
//!
//! The files here are its public face. Each folder is one mechanism, and `store` joins the other four.

mod builder;
mod cache;
mod caller;
mod compute;
mod entry;
mod eviction;
mod expiry;
mod flight;
mod key;
mod load;
#[doc(hidden)]
pub mod macros;
#[cfg(test)]
mod model_test;
mod pinned;
mod reclaim;
mod refresh;
mod report;
mod store;

pub use builder::MemoBuilder;
pub use cache::Memo;
pub use entry::Entry;
pub use key::BorrowedKey;
pub use pinned::Pinned;
pub use refresh::Refresh;
pub use report::{RemovalCause, Stats};
