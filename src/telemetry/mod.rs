//! What the library tells `tracing` and `metrics`.

pub(crate) mod events;
#[cfg(any(feature = "metrics", feature = "reload"))]
pub(crate) mod meters;
