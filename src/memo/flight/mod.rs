//! Loads in progress, and waiting for one without ever closing a circle of waits.

mod gate;
mod register;
mod waits;

pub(super) use gate::{Failure, Gate, Outcome};
pub(super) use register::{Flight, Flights, Place, Purpose, Ticket};
pub(super) use waits::{Deadlock, run_blocking};
