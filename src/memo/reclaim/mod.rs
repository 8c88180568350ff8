//! Reclamation by epochs and hazard pointers: when what a writer has unlinked may be freed.

mod aliased;
mod epoch;
mod garbage;

pub(super) use aliased::Aliased;
pub use epoch::{Epochs, Hazard, PinKind};
pub(super) use epoch::{Pin, PinRef};
pub(super) use garbage::{Backlog, Batch, Garbage, Reclaimable, Unlinked};
