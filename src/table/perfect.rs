//! The index of a larger dict: a perfect hash, so a look-up compares one key and never probes.
//!
//! A key's hash picks two cells, whose xor is the key's position xor a tag from the same hash. The
//! two loads do not wait for each other. Any other key decodes a random 32-bit number, which is
//! nearly always past the end.
//!
//! This is the construction of Czech, Havas and Majewski. Seen as a graph with a node per cell and an edge per key, the
//! cells can be filled unless there is a cycle. With 2.09 cells per key one seed in five gives none, and with 4 per key
//! most do.

use std::hash::{BuildHasher, Hash};

use foldhash::SharedSeed;
use foldhash::fast::{FoldHasher, RandomState};

use super::hasher::{Coverage, Failure};

/// Seeds fail independently, so running out of them means a poor `Hash`.
const SEEDS_TO_TRY: u32 = 100;

pub(crate) struct Perfect {
    seed: KeptSeed,
    /// Its length is a power of two.
    cells: Box<[u32]>,
}

impl Perfect {
    /// With more keys, the number of cells would not fit 32 bits.
    pub(super) const CAPACITY: usize = 1 << 30;

    /// Fails if the keys cannot be told apart.
    pub(super) fn build<K: Hash, V>(entries: &[(K, V)]) -> Option<(Coverage, Self)> {
        let mut graph = Graph::new(entries.len());
        Coverage::cheapest(SEEDS_TO_TRY, |coverage, _| {
            let seed = Seed::random();
            graph.hashes.clear();
            graph.hashes.extend(entries.iter().map(|(key, _)| coverage.hash(&&seed, key)));
            Ok((coverage, Self { seed: KeptSeed::from(seed), cells: graph.solve()? }))
        })
    }

    /// The only position `key` can have. It may be past the end.
    #[inline(always)]
    pub(super) fn candidate<Q: Hash + ?Sized>(&self, coverage: Coverage, key: &Q) -> usize {
        self.position(self.hash(coverage, key))
    }

    #[inline(always)]
    pub(super) fn hash<Q: Hash + ?Sized>(&self, coverage: Coverage, key: &Q) -> u64 {
        let seed: &Seed = &self.seed;
        coverage.hash(&seed, key)
    }

    #[inline(always)]
    #[allow(unsafe_code)]
    pub(super) fn cells(&self, hash: u64) -> [&u32; 2] {
        // SAFETY: `cells` is not empty, and `nodes_of` then stays below its length for any hash.
        nodes_of(hash, self.cells.len()).map(|node| unsafe { self.cells.get_unchecked(node) })
    }

    #[inline(always)]
    pub(super) fn position(&self, hash: u64) -> usize {
        let [a, b] = self.cells(hash);
        (a ^ b ^ tag_of(hash)) as usize
    }
}

/// foldhash's `RandomState` keeps one multiplier for the whole process. Evenly spaced keys that
/// make a cycle with it would make one in every trial, so each trial draws all its numbers anew.
struct Seed(u64, SharedSeed);

#[cfg(target_pointer_width = "64")]
type KeptSeed = Seed;
/// The seed is boxed, so that this index is no larger than the small one.
#[cfg(not(target_pointer_width = "64"))]
type KeptSeed = Box<Seed>;

impl Seed {
    fn random() -> Self {
        let random = RandomState::default();
        Self(random.hash_one(0_u8), SharedSeed::from_u64(random.hash_one(1_u8)))
    }
}

impl<'a> BuildHasher for &'a Seed {
    type Hasher = FoldHasher<'a>;

    #[inline(always)]
    fn build_hasher(&self) -> FoldHasher<'a> {
        FoldHasher::with_seed(self.0, &self.1)
    }
}

/// Masks each half of the hash to a number below `nodes`, a power of two.
#[inline(always)]
fn nodes_of(hash: u64, nodes: usize) -> [usize; 2] {
    [hash, hash >> 32].map(|half| half as usize & (nodes - 1))
}

/// The tag's high bits are ones that `nodes_of` does not use, so keys with the same cells still differ in it.
#[inline(always)]
fn tag_of(hash: u64) -> u32 {
    hash as u32
}

struct Graph {
    /// The edges: each key's hash, by position.
    hashes: Vec<u64>,
    nodes: Vec<Node>,
    /// Nodes in the order in which they were found to have one edge left.
    leaves: Vec<u32>,
}

/// A node holds the xor of its edges' neighbours and codes. Once only one edge is left, those are that edge's own.
#[derive(Clone, Copy, Default)]
struct Node {
    edges: u32,
    neighbour: u32,
    code: u32,
}

impl Node {
    fn toggle(&mut self, change: i32, neighbour: usize, code: u32) {
        self.edges = self.edges.wrapping_add_signed(change);
        self.neighbour ^= neighbour as u32;
        self.code ^= code;
    }
}

impl Graph {
    fn new(keys: usize) -> Self {
        let nodes = (keys * 2 + keys / 11 + 1).next_power_of_two();
        Self {
            hashes: Vec::with_capacity(keys),
            nodes: vec![Node::default(); nodes],
            leaves: vec![0; nodes + 1],
        }
    }

    fn solve(&mut self) -> Result<Box<[u32]>, Failure> {
        for (&hash, position) in self.hashes.iter().zip(0..) {
            let [a, b] = nodes_of(hash, self.nodes.len());
            self.nodes[a].toggle(1, b, position ^ tag_of(hash));
            self.nodes[b].toggle(1, a, position ^ tag_of(hash));
        }
        let peeled = self.peel();
        if peeled < self.hashes.len() {
            let failure = self.diagnose();
            self.nodes.fill(Node::default());
            return Err(failure);
        }
        // In reverse, each leaf's neighbour is final and the leaf is still free to choose.
        let mut cells = vec![0; self.nodes.len()].into_boxed_slice();
        for &leaf in self.leaves[..peeled].iter().rev() {
            let Node { neighbour, code, .. } = self.nodes[leaf as usize];
            cells[leaf as usize] = cells[neighbour as usize] ^ code;
        }
        Ok(cells)
    }

    /// Takes off leaves until only cycles are left. They end up first in `leaves`, and are counted.
    fn peel(&mut self) -> usize {
        // Each write goes one past the queue, which keeps it or not without a branch.
        let mut queued = 0;
        for (node, number) in self.nodes.iter().zip(0..) {
            self.leaves[queued] = number;
            queued += usize::from(node.edges == 1);
        }
        let (mut next, mut peeled) = (0, 0);
        while next < queued {
            let leaf = self.leaves[next] as usize;
            next += 1;
            // No edge is left if the neighbour was a leaf too. All three are zero then.
            let Node { edges, neighbour, code } = self.nodes[leaf];
            self.nodes[leaf].edges = 0;
            let other = &mut self.nodes[neighbour as usize];
            other.toggle(-(edges as i32), leaf * edges as usize, code);
            self.leaves[peeled] = leaf as u32;
            peeled += edges as usize;
            self.leaves[queued] = neighbour;
            queued += usize::from((other.edges == 1) & (edges == 1));
        }
        peeled
    }

    /// Keys with one hash make a cycle, so they are among the edges that are left.
    fn diagnose(&mut self) -> Failure {
        let has_edges = |node: usize| self.nodes[node].edges > 0;
        self.hashes.retain(|&hash| nodes_of(hash, self.nodes.len()).into_iter().all(has_edges));
        self.hashes.sort_unstable();
        match self.hashes.windows(2).any(|pair| pair[0] == pair[1]) {
            true => Failure::SameHash,
            false => Failure::UnluckySeed,
        }
    }
}
