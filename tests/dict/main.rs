//! `FrozenDict` and `Builder`.

#[path = "../support/heap.rs"]
mod heap;
#[path = "../support/mod.rs"]
mod support;

mod awkward_keys;
mod elision;
mod identity;
mod misbehaving_types;
mod model;
mod statics;
