//! Hashing of keys for an index, which may read only a sample of a string.

use std::hash::{BuildHasher, Hash, Hasher};

use crate::strings::bytes_of;
use crate::strings::sample;

/// How much of each byte string in a key an index hashes: the least that tells all its keys apart.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Coverage {
    /// The length, and the first and last eight bytes.
    Ends,
    /// Those, and the sixteen bytes in the middle.
    EndsAndMiddle,
    Whole,
}

/// Why an index could not be built with one seed and coverage.
pub(super) enum Failure {
    /// Two keys hash alike, which another seed will not mend.
    SameHash,
    UnluckySeed,
}

impl Coverage {
    /// The first success of `build`, which gets up to `trials` numbered trials for each coverage.
    #[inline]
    pub(super) fn cheapest<T>(
        trials: u32,
        mut build: impl FnMut(Self, u32) -> Result<T, Failure>,
    ) -> Option<T> {
        for coverage in [Self::Ends, Self::EndsAndMiddle, Self::Whole] {
            for trial in 0..trials {
                match build(coverage, trial) {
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
        let mut hasher = KeyHasher { seed, inner, coverage: self, after_bytes: false };
        // Both arms give the same hash, but the compiler may decline to inline std's `Hash`.
        match bytes_of(key).filter(|bytes| hashes_as_str(key, bytes)) {
            Some(bytes) => hasher.write(bytes),
            None => key.hash(&mut hasher),
        }
        hasher.finish()
    }
}

/// Whether `key` writes these very bytes and then 0xff. That is what `str` does, but std does not
/// promise it. This compiles to a constant.
#[inline(always)]
fn hashes_as_str<Q: Hash + ?Sized>(key: &Q, bytes: &[u8]) -> bool {
    struct Recorder<'a> {
        bytes: &'a [u8],
        calls: u64,
        agrees: bool,
    }
    impl Hasher for Recorder<'_> {
        #[inline(always)]
        fn write(&mut self, bytes: &[u8]) {
            self.agrees &= self.calls == 0 && std::ptr::eq(bytes, self.bytes);
            self.calls += 1;
        }

        #[inline(always)]
        fn write_u8(&mut self, n: u8) {
            self.agrees &= self.calls == 1 && n == 0xff;
            self.calls += 1;
        }

        fn finish(&self) -> u64 {
            self.calls
        }
    }
    let mut recorder = Recorder { bytes, calls: 0, agrees: true };
    key.hash(&mut recorder);
    recorder.agrees && recorder.calls == 2
}

struct KeyHasher<'a, S: BuildHasher> {
    seed: &'a S,
    inner: S::Hasher,
    coverage: Coverage,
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
        if self.coverage == Coverage::Whole {
            return self.inner.write_u64(hash_whole(self.seed, bytes));
        }
        if self.coverage == Coverage::EndsAndMiddle {
            self.inner.write_u128(sample::middle(bytes));
        }
        let [first, last] = sample::ends(bytes);
        let first = first.wrapping_add((bytes.len() as u64) << 27);
        self.inner.write_u128(u128::from(first) | u128::from(last) << 64);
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

/// This is out of line, since look-ups are inlined and few dicts need this.
#[inline(never)]
fn hash_whole(seed: &impl BuildHasher, bytes: &[u8]) -> u64 {
    let mut hasher = seed.build_hasher();
    hasher.write(bytes);
    hasher.finish()
}
