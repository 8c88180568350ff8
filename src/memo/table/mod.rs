//! Where entries lie: nodes, the buckets that point to them, and the shards that own both.
//!
//! A writer holds one shard's lock at a time. Only the holder of the layout's lock may hold several. The locks of the
//! expiry queue and of the backlog come last.

mod buckets;
mod node;
mod rebuild;
mod shard;
mod shards;

pub(super) use buckets::Room;
pub(super) use node::{
    Header, Measures, Node, NodeRef, Nodes, Owned, Retired, RetiredBatch, Spare, may_linger,
};
pub(super) use shard::{Found, HashRange, Removed, Shard, Swept};
pub(super) use shards::{Locked, Shards};
