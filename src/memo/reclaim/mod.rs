//! Reclamation by epochs and hazard pointers: when what a writer has unlinked may be freed.

mod aliased;
mod backlog;
mod epoch;
mod garbage;
mod slots;
mod unlinked;

pub(super) use aliased::Aliased;
pub(super) use backlog::Backlog;
pub use epoch::{Epochs, PinKind};
pub(super) use garbage::Garbage;
pub use slots::Hazard;
pub(super) use slots::{Pin, Reader};
pub(super) use unlinked::{Batch, Reclaimable, Unlinked};
