//! Hashing of keys for an index, which may read only a sample of a string.

use std::hash::{BuildHasher, Hash, Hasher};

use super::sample::Sample;

/// How much of each byte string in a key an index hashes: the least that tells all its keys apart.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Reading {
    /// The length, and the first and last eight bytes.
    Ends,
    /// Those, and the sixteen bytes in the middle.
    EndsAndMiddle,
    Whole,
}

/// Why an index could not be built with one seed and reading.
pub(super) enum Failure {
    /// Two keys hash alike, which another seed will not mend.
    SameHash,
    UnluckySeed,
}

impl Reading {
    /// The first success of `build`, which gets up to `trials` numbered trials for each reading.
    #[inline]
    pub(super) fn cheapest<T>(
        trials: u32,
        mut build: impl FnMut(Self, u32) -> Result<T, Failure>,
    ) -> Option<T> {
        for reading in [Self::Ends, Self::EndsAndMiddle, Self::Whole] {
            for trial in 0..trials {
                match build(reading, trial) {
                    Ok(built) => return Some(built),
                    Err(Failure::SameHash) => break,
                    Err(Failure::UnluckySeed) => {}
                }
            }
        }
        None
    }

    #[inline(always)]
    pub(super) fn hash<Q: Hash + ?Sized>(self, seed: &impl BuildHasher, key: &Q) -> u64 {
        let inner = seed.build_hasher();
        let mut hasher = KeyHasher { seed, inner, reading: self, after_bytes: false };
        key.hash(&mut hasher);
        hasher.finish()
    }
}

struct KeyHasher<'a, S: BuildHasher> {
    seed: &'a S,
    inner: S::Hasher,
    reading: Reading,
    after_bytes: bool,
}

macro_rules! forward_integers {
    ($($method:ident: $int:ty),*) => {$(
        #[inline(always)]
        fn $method(&mut self, n: $int) {
            self.after_bytes = false;
            self.inner.$method(n);
        }
    )*};
}

impl<S: BuildHasher> Hasher for KeyHasher<'_, S> {
    #[inline(always)]
    fn write(&mut self, bytes: &[u8]) {
        self.after_bytes = true;
        let len = bytes.len() as u64;
        let summary = match Sample::of(bytes) {
            Some(sample) if self.reading != Reading::Whole => {
                if self.reading == Reading::EndsAndMiddle {
                    self.inner.write_u128(sample.middle());
                }
                let [a, b, c, d] = sample.ends().map(u64::from);
                u128::from((a | b << 32).wrapping_add(len << 27)) | u128::from(c | d << 32) << 64
            }
            None if let (Some(&first), Some(&last)) = (bytes.first(), bytes.last()) => {
                u32::from_le_bytes([first, bytes[bytes.len() / 2], last, len as u8]).into()
            }
            _ => hash_whole(self.seed, bytes).into(),
        };
        self.inner.write_u128(summary);
    }

    #[inline(always)]
    fn write_u8(&mut self, n: u8) {
        // `str` ends itself with 0xff. `write` has mixed in the length, so that adds nothing.
        if !(self.after_bytes && n == 0xff) {
            self.inner.write_u8(n);
        }
        self.after_bytes = false;
    }

    forward_integers!(write_u16: u16, write_u32: u32, write_u64: u64, write_u128: u128, write_usize: usize);

    #[inline(always)]
    fn finish(&self) -> u64 {
        self.inner.finish()
    }
}

/// Cold, since look-ups are inlined and few dicts need this.
#[cold]
#[inline]
fn hash_whole(seed: &impl BuildHasher, bytes: &[u8]) -> u64 {
    seed.hash_one(bytes)
}
