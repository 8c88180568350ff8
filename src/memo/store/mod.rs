//! The entries of a cache: read through a pin, and changed under the lock of their stripe.
//!
//! Locks are taken in this order: lanes, stripes, and then those of eviction and of reclamation.

mod aftermath;
mod budget;
mod bulk;
mod chores;
mod flights;
mod lane;
mod node;
mod put;
mod state;
mod stripe;
mod table;
mod view;
mod writer;

pub(super) use flights::{Begun, Leader, Start};
pub(super) use node::NodeRef;
pub(super) use state::{Rules, Store};
pub(super) use view::{View, Walk};
