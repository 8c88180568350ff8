//! `Place`: the hash of an option's path, and of a value at that path.
//!
//! The hash of some options is the sum of a term for each of their values. The reader computes the same term for each
//! value that it hands to the type. If the result has all those terms, the type has kept what the request said.

use std::hash::{BuildHasher, Hasher};
use std::sync::LazyLock;

use foldhash::SharedSeed;
use foldhash::fast::FoldHasher;
use smallvec::SmallVec;

use crate::value::float_identity;

/// It is seeded anew in each process, so that no client can choose values with the same hash.
static SEED: LazyLock<Seed> = LazyLock::new(|| Seed {
    shared: SharedSeed::global_random(),
    word: std::hash::RandomState::new().hash_one(()) | 1 << 63,
});

struct Seed {
    shared: &'static SharedSeed,
    word: u64,
}

#[derive(Clone, Copy)]
pub(super) struct Place {
    hash: u64,
    seed: &'static Seed,
}

/// The kinds of term. They keep equal bits of different types apart.
#[derive(Clone, Copy)]
pub(super) enum Kind {
    Null = 1,
    Bool,
    Unsigned,
    Negative,
    Float,
    Text,
    Bytes,
    List,
    Table,
    Position,
    Unordered,
}

impl Place {
    #[inline]
    pub(super) fn root() -> Self {
        Self { hash: 0, seed: &SEED }
    }

    #[inline(always)]
    pub(super) fn key(self, key: &str) -> Self {
        self.of_key_term(self.string(Kind::Text, key.as_bytes()))
    }

    /// The place below a key of any type, given the term that the key itself would have here.
    #[inline(always)]
    pub(super) fn of_key_term(self, term: u64) -> Self {
        Self { hash: term, ..self }
    }

    #[inline]
    pub(super) fn below(self, kind: Kind, number: u64) -> Self {
        Self { hash: self.term(kind, number), ..self }
    }

    #[inline]
    pub(super) fn position(self, position: usize) -> Self {
        self.below(Kind::Position, position as u64)
    }

    #[inline(always)]
    pub(super) fn id(self) -> u64 {
        self.hash
    }

    #[inline(always)]
    pub(super) fn term(self, kind: Kind, bits: u64) -> u64 {
        // One multiplication would leave near values with near terms, whose sums could be made to agree.
        fold(fold(self.hash ^ bits, self.seed.word ^ kind as u64), self.seed.word)
    }

    #[inline(always)]
    pub(super) fn signed(self, number: i64) -> u64 {
        self.term(if number < 0 { Kind::Negative } else { Kind::Unsigned }, number as u64)
    }

    /// `-0.0` equals `0.0`, and adding zero makes it that.
    #[inline]
    pub(super) fn float(self, float: f64) -> u64 {
        self.term(Kind::Float, float_identity(float + 0.0))
    }

    #[inline(always)]
    pub(super) fn string(self, kind: Kind, bytes: &[u8]) -> u64 {
        let mut hasher = FoldHasher::with_seed(self.hash ^ kind as u64, self.seed.shared);
        hasher.write(bytes);
        fold(hasher.finish(), self.seed.word)
    }
}

/// The two halves of the 128-bit product, xored together, as in wyhash and foldhash.
#[inline(always)]
fn fold(a: u64, b: u64) -> u64 {
    let product = u128::from(a) * u128::from(b);
    product as u64 ^ (product >> 64) as u64
}

/// Terms that a value is expected to have, and which of them it has been found to have.
#[derive(Default)]
pub(super) struct Expected {
    /// A one-word Bloom filter of the terms.
    filter: u64,
    /// Each has a number that says what it is for, and whether it has been found.
    terms: SmallVec<[(u64, u32, bool); 8]>,
}

/// Up to so many terms are searched in turn. More are sorted.
const FEW: usize = 16;

impl Expected {
    #[inline]
    pub(super) fn add(&mut self, term: u64, purpose: u32) {
        self.filter |= 1 << (term % 64);
        self.terms.push((term, purpose, false));
    }

    /// It must be called between the last `add` and the first `note`.
    #[inline]
    pub(super) fn seal(&mut self) {
        if self.terms.len() > FEW {
            self.terms.sort_unstable();
        }
    }

    #[inline(always)]
    pub(super) fn note(&mut self, term: u64) {
        if self.filter >> (term % 64) & 1 != 0 {
            self.mark(term);
        }
    }

    #[inline(never)]
    fn mark(&mut self, term: u64) {
        let at = match self.terms.len() {
            ..=FEW => self.terms.iter().position(|entry| entry.0 == term),
            _ => self.terms.binary_search_by_key(&term, |entry| entry.0).ok(),
        };
        at.into_iter().for_each(|at| self.terms[at].2 = true);
    }

    #[inline]
    pub(super) fn is_met(&self) -> bool {
        self.terms.iter().all(|entry| entry.2)
    }

    /// The purposes of the terms that have not been found.
    #[inline]
    pub(super) fn missing(&self) -> impl Iterator<Item = u32> {
        self.terms.iter().filter(|entry| !entry.2).map(|entry| entry.1)
    }
}
