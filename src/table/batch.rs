//! Looks up many keys stage by stage, so that their cache misses overlap.

use std::borrow::Borrow;
use std::hash::Hash;

use super::block::Block;
use super::equal::equal;
use super::hasher::Reading;
use super::index::Index;
use super::perfect::Perfect;
use crate::prefetch::prefetch;

const WIDTH: usize = 64;

/// A table with fewer entries stays in the cache, where one key at a time is quicker.
const STAGED_FROM: usize = 1 << 14;

/// The values of a sequence of keys.
pub(crate) struct Batch<'d, K, V, I> {
    block: &'d Block<K, V>,
    /// The block's index, if it is worth staging.
    staged: Option<(Reading, &'d Perfect)>,
    queries: std::iter::Fuse<I>,
    found: [Option<&'d V>; WIDTH],
    /// The part of `found` that is yet to be given out.
    unread: std::ops::Range<usize>,
}

impl<'d, 'q, K, V, Q, I> Batch<'d, K, V, I>
where
    K: Borrow<Q>,
    Q: Hash + Eq + ?Sized + 'q,
    I: Iterator<Item = &'q Q>,
{
    pub(crate) fn new(block: &'d Block<K, V>, queries: I) -> Self {
        let staged = match block.index() {
            Index::Perfect(reading, perfect) if block.len() >= STAGED_FROM => {
                Some((*reading, perfect))
            }
            _ => None,
        };
        Self { block, staged, queries: queries.fuse(), found: [None; WIDTH], unread: 0..0 }
    }

    fn refill(&mut self, (reading, index): (Reading, &Perfect)) {
        let (keys, values) = (self.block.keys(), self.block.values());
        let mut queries = [None; WIDTH];
        let mut hashes = [0; WIDTH];
        let mut len = 0;
        for query in self.queries.by_ref().take(WIDTH) {
            queries[len] = Some(query);
            hashes[len] = index.hash(reading, query);
            index.cells(hashes[len]).into_iter().for_each(prefetch);
            len += 1;
        }
        let mut positions = [0; WIDTH];
        for at in 0..len {
            positions[at] = index.position(hashes[at]);
            if let Some(key) = keys.get(positions[at]) {
                prefetch(key);
                prefetch(&values[positions[at]]);
            }
        }
        for at in 0..len {
            let pair = keys.get(positions[at]).zip(queries[at]);
            let is_there = pair.is_some_and(|(key, query)| equal(key.borrow(), query));
            self.found[at] = values.get(positions[at]).filter(|_| is_there);
        }
        self.unread = 0..len;
    }
}

impl<'d, 'q, K, V, Q, I> Iterator for Batch<'d, K, V, I>
where
    K: Borrow<Q>,
    Q: Hash + Eq + ?Sized + 'q,
    I: Iterator<Item = &'q Q>,
{
    type Item = Option<&'d V>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        let Some(index) = self.staged else {
            return Some(self.block.get(self.queries.next()?));
        };
        if self.unread.is_empty() {
            self.refill(index);
        }
        self.unread.next().map(|at| self.found[at])
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        let (least, most) = self.queries.size_hint();
        let unread = self.unread.len();
        (least.saturating_add(unread), most.and_then(|most| most.checked_add(unread)))
    }
}
