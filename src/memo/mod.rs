//! A bounded cache whose hits take no lock. Start at [`Memo`], or at [the manual](crate::docs::memo).

// Each folder uses only those after it: `api`, `load`, `write`, `store`, `table`, and then `inflight`, `eviction`,
// `expiry`, `reclaim` and `tags`, which are one mechanism each.

mod api;
mod eviction;
mod expiry;
mod inflight;
mod key;
mod load;
#[doc(hidden)]
pub mod macros;
#[cfg(test)]
mod model_test;
mod reclaim;
mod report;
mod store;
mod table;
mod tags;
#[cfg(feature = "metrics")]
mod telemetry;
mod write;

pub use api::{Entry, Memo, MemoBuilder, Pinned};
pub use key::BorrowedKey;
#[cfg(feature = "redis")]
pub(crate) use load::Backdating;
pub use load::{Refresh, Update};
#[cfg(frostmap_loom)]
pub use reclaim::{Epochs, Hazard, PinKind};
pub use report::{Outcome, RemovalCause, Served, Stats};
#[cfg(feature = "redis")]
pub(crate) use store::{Observer, Written};
