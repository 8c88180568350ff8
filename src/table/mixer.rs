//! `Mixer`: the hash function of an index, which the compiler can run too. It may read only a sample of a string.

use std::hash::BuildHasher;

use crate::strings::sample;

/// How much of each byte string in a key is hashed: the least that tells all the keys apart.
///
/// Any number but the two named ones is an offset, and adds the sixteen bytes from there to the ends.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Coverage(pub(super) u16);

impl Coverage {
    /// The length, and the first and last eight bytes.
    pub(super) const ENDS: Self = Self(0);
    pub(super) const WHOLE: Self = Self(u16::MAX);
}

/// It starts as a seed. Each step is one multiplication, whose halves are folded together.
#[derive(Clone, Copy)]
pub(super) struct Mixer {
    pub(super) hash: u64,
    factor: u64,
}

impl Mixer {
    /// Both numbers are drawn anew, since evenly spaced keys that defeat one factor do so with any start.
    pub(super) fn random() -> Self {
        let random = foldhash::fast::RandomState::default();
        Self { hash: random.hash_one(0_u8), factor: random.hash_one(1_u8) }
    }

    /// One of a fixed series of seeds.
    pub(super) const fn numbered(number: u64) -> Self {
        let first =
            Self { hash: 0x243f_6a88_85a3_08d3, factor: 0x9e37_79b9_7f4a_7c15 }.word(number);
        Self { hash: first.word(0).hash, factor: first.word(1).word(2).hash }
    }

    #[inline(always)]
    pub(super) const fn word(self, word: u64) -> Self {
        self.pair([word, 0])
    }

    #[inline(always)]
    pub(super) const fn pair(self, [low, high]: [u64; 2]) -> Self {
        let product = (low ^ self.hash) as u128 * (high ^ self.factor) as u128;
        Self { hash: product as u64 ^ (product >> 64) as u64, ..self }
    }

    #[inline(always)]
    pub(super) const fn wide(self, number: u128) -> Self {
        self.pair([number as u64, (number >> 64) as u64])
    }

    #[inline(always)]
    pub(super) const fn bytes(mut self, bytes: &[u8], coverage: Coverage) -> Self {
        match coverage {
            Coverage::ENDS => {}
            Coverage::WHOLE => self.hash = self.inside(bytes),
            Coverage(offset) => self = self.pair(sample::window(bytes, offset as usize)),
        }
        self.hash = self.hash.rotate_right(bytes.len() as u32);
        self.pair(sample::ends(bytes))
    }

    /// Hashes all but the ends. This is out of line, since look-ups are inlined and few dicts need it.
    #[inline(never)]
    const fn inside(mut self, bytes: &[u8]) -> u64 {
        self.hash ^= bytes.len() as u64;
        self = self.word(0);
        let mut offset = 8;
        while offset + 8 < bytes.len() {
            self = self.pair(sample::window(bytes, offset));
            offset += 16;
        }
        self.hash
    }
}
