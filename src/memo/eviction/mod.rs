//! Which of a shard's entries to evict. Each shard has a policy of its own, kept under its lock.

mod policy;
mod queues;
mod sizes;

pub(super) use policy::{Admission, Policy};
pub(super) use queues::{Position, Queues, Resident, Residents};
pub(super) use sizes::{Fill, SizeFilter, Verdict};
