//! The read-only table under a dict: an index from key to position, and the allocation it sits in.

mod batch;
mod block;
mod dense;
mod digest;
mod hasher;
mod index;
mod number;
mod perfect;
mod small;
mod sorted;

pub(crate) use batch::Batch;
pub(crate) use block::{Block, Draft};
pub(crate) use digest::Known;
pub(crate) use index::Index;
