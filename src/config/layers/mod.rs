//! The list of sources, and their merge.
//!
//! Nothing is merged ahead of time. A `Stack` holds what each layer says about one place, and gives one level of
//! the merge when it is told what is wanted there: by the program's type, or else by the value below.

mod list;
mod merge;
mod misfit;
mod piece;
mod spelling;
mod stack;
mod traced;
mod typed;
mod unused;

pub use list::Layers;
#[cfg(feature = "reload")]
pub(super) use list::Timing;
#[cfg(feature = "reload")]
pub(super) use merge::Merge;
pub use traced::Traced;
pub use unused::Unused;
