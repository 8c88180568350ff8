//! Typed defaults, a request's overrides of them, and the cache key that the two make. Start at [`Options`], or at
//! [the manual](crate::docs::options).
#![allow(
    missing_docs,
    missing_debug_implementations,
    reason = "much is public only for derived code"
)]

#[cfg(feature = "axum")]
#[warn(missing_docs, missing_debug_implementations)]
mod axum;
mod cursor;
mod de;
#[warn(missing_docs, missing_debug_implementations)]
mod error;
mod fault;
mod fingerprint;
mod frozen;
mod hasher;
mod ignored;
mod leaf;
mod link;
mod names;
mod param;
mod plan;
mod probe;
mod query;
mod reader;
mod request;
#[warn(missing_docs, missing_debug_implementations)]
mod rules;
mod scalar;
mod shape;
mod size;
mod std_shapes;
#[warn(missing_docs, missing_debug_implementations)]
mod typed_options;
mod untyped;

#[cfg(feature = "axum")]
pub use axum::OptionsSource;
pub use error::{OptionsError, OptionsErrorKind};
pub use frostmap_derive::Fields;
pub use rules::RequestRules;
pub use shape::Fields;
pub use typed_options::Options;

/// What the code of `#[derive(Fields)]` refers to. It may change in any release.
#[doc(hidden)]
pub mod __derive {
    pub use std::option::Option::{self, None, Some};
    pub use std::result::Result::Ok;

    pub use super::hasher::KeyHasher;
    pub use super::leaf::{Leaf, Write};
    pub use super::probe::*;
    pub use super::shape::*;
    pub use crate::{__opaque_shape as opaque_shape, __shape_of as shape_of};
}
