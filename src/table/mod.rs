//! The read-only table under a dict: an index from key to position, and the allocation it sits in.

mod batch;
mod block;
mod dense;
mod hasher;
mod index;
mod perfect;
mod simd;
mod sorted;
mod tags;

pub(crate) use batch::Batch;
pub(crate) use block::{Block, Draft};
pub(crate) use index::Index;
