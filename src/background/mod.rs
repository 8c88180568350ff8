//! Threads that follow a source, and the status that they report.

mod status;
mod worker;

pub(crate) use status::Fault;
pub use status::Status;
pub(crate) use worker::{Ending, Signal, Stopped, Workers};
