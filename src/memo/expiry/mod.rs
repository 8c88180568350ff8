//! When entries expire or want refreshing, and which are next.

mod clock;
mod deadline;
mod schedule;
mod wheel;

pub(super) use clock::{Clock, NEVER, Time, duration, nanoseconds};
pub(super) use deadline::{Age, Deadline, Expiry};
pub(super) use schedule::{Due, Schedule};
