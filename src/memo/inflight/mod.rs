//! Loads in flight, and waiting for one without a deadlock.

mod deadlock;
mod placeholder;
mod queue;
mod registry;
mod runner;

pub(super) use placeholder::{Placeholder, Waiter};
pub(super) use queue::{Class, Failure, Interest, Order, Signal, WakeUps};
pub(super) use registry::{Ended, InFlight, Load, LoadContext, LoadId, Purpose, RememberedError};
pub(super) use runner::{Blocking, Mode, Runner, is_loading_for, poll_once};
