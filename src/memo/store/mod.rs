//! `Store`: the state that a cache's handles share, and reading it under no lock.

mod budget;
mod deferred;
mod extras;
mod joined;
mod observers;
mod read_guard;
mod remembered;
mod removals;
mod state;
mod whole_pin;

pub(super) use deferred::{Level, is_nested};
pub(super) use extras::{Extras, Tags};
pub(super) use joined::JoinedLoad;
#[cfg(feature = "redis")]
pub(crate) use observers::Observer;
pub(crate) use observers::Written;
pub(super) use state::{Config, Store};
pub(super) use whole_pin::{Walk, WholePin};
