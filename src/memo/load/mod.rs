//! Loading calls. `call.rs` has their steps from top to bottom. `miss.rs` registers or joins a load, `complete.rs` stores
//! its value, and `guard.rs` ends one that has none.

mod call;
mod complete;
mod errors;
mod guard;
mod many;
mod miss;
mod refresh;
mod spawned;
mod update;

pub(super) use call::Call;
#[cfg(feature = "redis")]
pub(crate) use complete::Backdating;
pub(super) use errors::{Absent, Cloned, Errors, Private, Shared};
pub(super) use many::{load_many, load_many_async};
pub use refresh::Refresh;
pub use update::Update;
