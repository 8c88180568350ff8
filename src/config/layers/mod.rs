//! The list of sources, and their merge.

mod expansion;
mod list;
mod merge;
mod misspelt;
mod traced;
mod unused;

pub use list::Layers;
#[cfg(feature = "reload")]
pub(super) use list::Timing;
#[cfg(feature = "reload")]
pub(super) use merge::Merge;
pub use traced::Traced;
pub use unused::Unused;
