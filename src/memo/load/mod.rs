//! Loading calls. `call.rs` has the hit, and `miss.rs` the steps of a miss: `begin.rs` registers or joins a load,
//! `complete.rs` stores its value, and `guard.rs` ends one that has none.

#[cfg(feature = "redis")]
mod backdated;
mod begin;
mod call;
mod complete;
mod detached;
mod errors;
mod guard;
mod many;
mod miss;
mod refresh;
mod served;
mod spawned;
mod update;

pub(super) use call::Call;
#[cfg(feature = "redis")]
pub(crate) use complete::Backdating;
pub(super) use errors::{Absent, Cloned, Errors, Private, Shared};
pub(super) use many::{load_many, load_many_async};
pub(super) use miss::Target;
pub use refresh::Refresh;
pub use served::{Outcome, Served};
pub use update::Update;
