//! `Options<T>`, from a request's text to a cache's key.

mod differential;
mod errors;
#[cfg(feature = "axum")]
mod extractor;
#[path = "../support/heap.rs"]
mod heap;
mod identity;
mod keys;
mod limits;
mod links;
mod memory;
mod misbehaving_types;
mod opaque;
mod overriding;
mod parsing;
mod properties;
mod queries;
mod render;
mod rules;
mod serde_shapes;
mod stress;
#[path = "../support/mod.rs"]
mod support;
mod variants;
