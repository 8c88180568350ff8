//! Reads with altered input, which show what a type reads where serde does not say.

mod edits;
mod plan;

pub(super) use edits::ProbeEdits;
pub(super) use plan::{Placement, Probe, may_be_copy};
