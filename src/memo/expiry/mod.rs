//! When entries expire or want refreshing, and which are next.

mod clock;
mod deadline;
mod schedule;

pub(super) use clock::{Clock, NEVER, Time, duration, nanoseconds};
pub(super) use deadline::{Age, CLAIMED, Deadline, Expiry, Lifespan, Setting, Times};
pub(super) use schedule::{Due, ExpiryQueue, Schedule};
