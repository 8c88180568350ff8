//! Compiles and runs the examples of the README and the manual.

#[doc = include_str!("../README.md")]
mod readme {}

#[doc = include_str!("../docs/config.md")]
mod config {}

#[doc = include_str!("../docs/dicts.md")]
mod dicts {}

#[doc = include_str!("../docs/fleet.md")]
mod fleet {}

#[doc = include_str!("../docs/memo.md")]
mod memo {}

#[doc = include_str!("../docs/publishing.md")]
mod publishing {}

#[doc = include_str!("../docs/records.md")]
mod records {}
