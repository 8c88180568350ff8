//! The one place where loom's primitives replace the real ones.

mod monitor;
#[cfg_attr(frostmap_loom, path = "../../loom-tests/src/primitives.rs")]
mod primitives;

pub(crate) use monitor::Monitor;
pub(crate) use primitives::*;

/// A number that no other running thread has. It is never 0.
pub(crate) fn thread_token() -> usize {
    local! {
        static ANCHOR: u8 = 0;
    }
    ANCHOR.with(|anchor| std::ptr::from_ref(anchor).addr())
}
