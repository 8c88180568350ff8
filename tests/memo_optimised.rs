//! The cache's tests that gain most from `--release`: long runs and races. All of them would take minutes to optimise.

#[path = "support/heap.rs"]
mod heap;
#[path = "support/mod.rs"]
mod support;

#[path = "memo/flat_memory.rs"]
mod flat_memory;
#[path = "memo/linearizable.rs"]
mod linearizable;
#[path = "memo/stress.rs"]
mod stress;
