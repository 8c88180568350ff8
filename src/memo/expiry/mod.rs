//! When entries expire or want refreshing, and which are next.

mod clock;
mod deadline;
mod schedule;
mod sweeps;

pub(super) use clock::{Clock, NEVER, Time, duration, nanoseconds};
pub(super) use deadline::{Age, CLAIMED, Deadline, Expiry, Lifespan, Setting};
pub(super) use schedule::{Due, Schedule};
pub(super) use sweeps::Sweeps;
