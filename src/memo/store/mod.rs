//! The entries of a cache: read through a pin, and changed under the lock of their shard.
//!
//! A writer holds one shard's lock at a time. Only the holder of the layout's lock may hold several. The locks of
//! the sweeps and of the backlog come last.

mod budget;
mod bulk;
mod deferred;
mod directory;
mod expire;
mod extras;
mod insert;
mod leader;
mod loading;
mod maintenance;
mod node;
mod nodes;
mod remove;
mod retired;
mod room;
mod shard;
mod shards;
mod state;
mod table;
mod tagged;
mod view;
mod waiting;
mod writer;

pub(super) use extras::{Extras, Tags};
pub(super) use leader::{Detached, Leader};
pub(super) use loading::{Begun, Start, Updating};
pub(super) use node::NodeRef;
pub(super) use state::{Rules, Store};
pub(super) use view::{View, Walk};
pub(super) use waiting::Waiting;
