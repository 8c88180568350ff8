//! `Memo`: a bounded cache whose hits take no lock.
//!
//! The files here are its public face, and `call.rs` has the steps of a miss. Each folder is one mechanism, and `store`
//! joins the others.

mod aliased;
mod builder;
mod cache;
mod call;
mod entry;
mod errors;
mod eviction;
mod expiry;
mod inflight;
mod key;
mod load;
#[doc(hidden)]
pub mod macros;
mod many;
#[cfg(test)]
mod model_test;
mod pinned;
mod reclaim;
mod refresh;
mod report;
mod spawned;
mod store;
mod tags;
#[cfg(feature = "metrics")]
mod telemetry;
mod update;

pub use builder::MemoBuilder;
pub use cache::Memo;
pub use entry::Entry;
pub use key::BorrowedKey;
pub use pinned::Pinned;
#[cfg(frostmap_loom)]
pub use reclaim::{Epochs, Hold};
pub use refresh::Refresh;
pub use report::{RemovalCause, Stats};
pub use update::Update;
