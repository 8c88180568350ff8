//! Which of a shard's entries to evict. Each shard has a policy of its own, kept under its lock.

mod ghosts;
mod policy;
mod queues;
mod resident;
mod sizes;
mod split;

pub(super) use policy::{Admission, Policy};
pub(super) use queues::{Position, Queues};
pub(super) use resident::{Resident, Residents};
pub(super) use sizes::{Fill, SizeFilter, Verdict};
