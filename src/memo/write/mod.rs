//! Changing the entries: every insert, removal and sweep runs as a `Writer`.

mod bulk;
mod expire;
mod insert;
mod maintenance;
mod remove;
mod room;
mod tagged;
mod writer;

pub(super) use bulk::{clear, flush, remove_if, remove_keys_if, set_capacity};
pub(super) use expire::{drop_expired, sweep_before_load};
pub(super) use insert::{PendingInsert, insert};
pub(super) use remove::{remove, remove_if_bad, take};
pub(super) use tagged::remove_tagged;
pub(super) use writer::Writer;
