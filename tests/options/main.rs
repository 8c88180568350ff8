//! `Options<T>`, from a request's text to a cache's key.

mod errors;
#[path = "../support/heap.rs"]
mod heap;
mod keys;
mod limits;
mod links;
mod memory;
mod misbehaving_types;
mod overriding;
mod properties;
mod queries;
mod render;
mod rules;
mod serde_shapes;
mod stress;
#[path = "../support/mod.rs"]
mod support;
