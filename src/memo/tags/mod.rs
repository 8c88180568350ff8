//! Which entries have which tags, and which tags were invalidated while a load ran.
//!
//! A writer adds its entry to the index before it locks its shard, and a load checks the log under that lock. An
//! invalidation writes to the log before it reads the index. So either the load sees the invalidation, or the
//! invalidation finds the entry.

mod index;
mod log;

pub(super) use index::{Reservation, TagId, TagIds, TagIndex};
pub(super) use log::{TagLog, TagWatch};
