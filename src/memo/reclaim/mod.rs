//! When what a writer has unlinked may be freed.

mod epoch;
mod garbage;

pub(super) use epoch::{Epochs, Pin};
pub(super) use garbage::{Backlog, Garbage, collect_now};
