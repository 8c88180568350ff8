//! Looks up many keys in a pipeline, so that their cache misses overlap.
//!
//! A key's bytes are prefetched, and then it is hashed and its cells are. Some keys later its position is known and its entry is
//! prefetched, and then the bytes of the entry's key if that is a string. At the end it is compared.

use std::borrow::Borrow;
use std::hash::Hash;

use super::block::Block;
use super::cuckoo::Cuckoo;
use super::index::Index;
use super::mixer::Coverage;
use super::prefetch::prefetch;
use crate::strings::bytes_of;

/// The keys in the pipeline at once.
const DEPTH: usize = 32;

/// A table with fewer entries stays in the processor's cache, where one key at a time is quicker.
const PIPELINED_FROM: usize = 1 << 16;

/// The values of a sequence of keys.
pub(crate) struct Batch<'d, 'q, K, V, Q: ?Sized, I> {
    block: &'d Block<K, V>,
    /// The block's index, if the block is large enough for the pipeline.
    pipelined: Option<(Coverage, &'d Cuckoo)>,
    queries: std::iter::Fuse<I>,
    /// Each key with its hash, which is replaced by its position halfway through the pipeline.
    ring: [(Option<&'q Q>, u64); DEPTH],
    steps: usize,
}

impl<'d, 'q, K, V, Q, I> Batch<'d, 'q, K, V, Q, I>
where
    K: Borrow<Q>,
    Q: Hash + Eq + ?Sized + 'q,
    I: Iterator<Item = &'q Q>,
{
    pub(crate) fn new(block: &'d Block<K, V>, queries: I) -> Self {
        let pipelined = match block.index() {
            Index::Cuckoo(coverage, cuckoo) if block.len() >= PIPELINED_FROM => {
                Some((*coverage, cuckoo))
            }
            _ => None,
        };
        Self { block, pipelined, queries: queries.fuse(), ring: [(None, 0); DEPTH], steps: 0 }
    }

    /// Moves every key on by one, and returns the one that leaves, with its position.
    #[inline(always)]
    fn step(&mut self, (coverage, index): (Coverage, &Cuckoo)) -> (Option<&'q Q>, u64) {
        let query = self.queries.next();
        query
            .and_then(|query| bytes_of(query)?.first())
            .into_iter()
            .for_each(|byte| prefetch(byte));

        let (entered, hash) = &mut self.ring[(self.steps + DEPTH * 3 / 4) % DEPTH];
        *hash = entered.map_or(0, |query| index.hash(coverage, query));
        index.cells(*hash).into_iter().for_each(|cell| prefetch(cell));

        let (_, halfway) = &mut self.ring[(self.steps + DEPTH / 2) % DEPTH];
        let position = index.likely_position(*halfway);
        *halfway = position as u64;
        if let Some(key) = self.block.keys().get(position) {
            prefetch(key);
            prefetch(&self.block.values()[position]);
        }

        let (_, nearly_out) = self.ring[(self.steps + DEPTH / 4) % DEPTH];
        let key = self.block.keys().get(nearly_out as usize);
        key.and_then(|key| bytes_of(key.borrow())?.first())
            .into_iter()
            .for_each(|byte| prefetch(byte));

        self.steps += 1;
        std::mem::replace(&mut self.ring[(self.steps - 1) % DEPTH], (query, 0))
    }
}

impl<'d, 'q, K, V, Q, I> Iterator for Batch<'d, 'q, K, V, Q, I>
where
    K: Borrow<Q>,
    Q: Hash + Eq + ?Sized + 'q,
    I: Iterator<Item = &'q Q>,
{
    type Item = Option<&'d V>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        let Some(index) = self.pipelined else {
            return Some(self.block.get(self.queries.next()?));
        };
        let (query, position) = loop {
            let leaving = self.step(index);
            if self.steps > DEPTH {
                break leaving;
            }
        };
        let position = self.block.index().confirm(self.block.keys(), position as usize, query?);
        Some(position.and_then(|position| self.block.values().get(position)))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        let (least, most) = self.queries.size_hint();
        let waiting = self.ring.iter().filter(|(query, _)| query.is_some()).count();
        (least.saturating_add(waiting), most.and_then(|most| most.checked_add(waiting)))
    }
}
