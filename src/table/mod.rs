//! The read-only table under a dict: an index from key to position, and the allocation it sits in.

mod batch;
mod block;
#[cfg(not(frostmap_loom))]
mod constant;
mod cuckoo;
mod dense;
mod digest;
mod equivalence;
mod hasher;
mod index;
mod mixer;
mod number;
mod prefetch;
mod small;
mod sorted;

pub(crate) use batch::Batch;
pub(crate) use block::{Block, Draft};
pub(crate) use digest::Known;
#[cfg(feature = "serde")]
pub(crate) use equivalence::Equivalence;
pub(crate) use index::Index;
pub(crate) use prefetch::prefetch;
#[cfg(not(frostmap_loom))]
pub use {
    block::StaticBlock,
    constant::{StaticIndex, StaticKeys},
    cuckoo::cells_for,
};
