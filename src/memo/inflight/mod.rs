//! Loads in flight, and waiting for one without a deadlock.

mod deadlock;
mod load;
mod placeholder;
mod queue;
mod registry;
mod runner;

pub(super) use load::{Ended, Load, LoadContext, LoadId, Purpose, RememberedError};
pub(super) use placeholder::{Placeholder, Waiter};
pub(super) use queue::{Class, Failure, Interest, Order, WakeReason, WakeUps};
pub(super) use registry::InFlight;
pub(super) use runner::{Blocking, Mode, Runner, is_loading_for, poll_once, run};
