//! `Store`: the state that a cache's handles share, and reading it under no lock.

mod deferred;
mod joined;
mod observers;
mod read;
mod remembered;
mod removals;
mod state;

pub(super) use deferred::{Level, is_nested};
pub(super) use joined::JoinedLoad;
#[cfg(feature = "redis")]
pub(crate) use observers::Observer;
pub(crate) use observers::Written;
pub(super) use read::{Walk, WholePin};
pub(super) use state::{Config, Extras, Store, Tags};
