//! Loads in flight, and waiting for one without a deadlock.

mod deadlock;
mod gate;
mod queue;
mod registry;
mod runner;

pub(super) use gate::{Gate, Waiter};
pub(super) use queue::{Class, Failure, Interest, Order, Signal};
pub(super) use registry::{Ended, InFlight, Load, LoadId, Notes, Purpose};
pub(super) use runner::{Runner, run_blocking};
