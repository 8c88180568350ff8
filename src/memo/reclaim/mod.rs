//! Epoch-based reclamation: when what a writer has unlinked may be freed.

mod backlog;
mod epoch;
mod garbage;
mod slots;
mod unlinked;

pub(super) use backlog::Backlog;
pub use epoch::{Epochs, Hold};
pub(super) use garbage::Garbage;
pub(super) use slots::Pin;
pub(super) use unlinked::{Batch, Unlinked};
