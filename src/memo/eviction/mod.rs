//! What to evict. It only advises: it holds no entry, and the store checks all that it says.

mod border;
mod fifo;
mod history;
mod policy;
mod queues;
mod ticket;

pub(super) use policy::{Label, Policy, Residents};
pub(super) use queues::Hub;
pub(super) use ticket::Id;
