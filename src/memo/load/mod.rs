//! Loading calls. `call.rs` has their steps from top to bottom. `miss.rs` registers or joins a load, and `guard.rs` ends it.

mod call;
mod errors;
mod guard;
mod many;
mod miss;
mod refresh;
mod spawned;
mod update;

pub(super) use call::Call;
pub(super) use errors::{Absent, Cloned, Errors, Private, Shared};
#[cfg(feature = "redis")]
pub(crate) use guard::Backdating;
pub(super) use many::{load_many, load_many_async};
pub use refresh::Refresh;
pub use update::Update;
