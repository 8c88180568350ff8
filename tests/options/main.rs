//! `Options<T>`, from a request's text to a cache's key.

mod errors;
#[path = "../support/heap.rs"]
mod heap;
mod keys;
mod memory;
mod overriding;
mod properties;
mod render;
mod serde_shapes;
#[path = "../support/mod.rs"]
mod support;
