//! Changing the entries: every insert, removal and sweep runs as a `Writer`.

mod bulk;
mod insert;
mod maintenance;
mod remove;
mod writer;

pub(super) use bulk::{clear, flush, remove_if, remove_keys_if, remove_tagged, set_capacity};
pub(super) use insert::{PendingInsert, insert};
pub(super) use maintenance::{drop_expired, sweep_before_load};
pub(super) use remove::{remove, remove_if_bad, take};
pub(super) use writer::Writer;
