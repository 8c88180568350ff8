//! Hashing of keys for an index, which may read only the two ends of a string.

use std::hash::{BuildHasher, Hash, Hasher};

/// How much of each byte string in a key an index hashes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Reading {
    /// The length and the first and last eight bytes. Kept only if that tells all keys apart.
    Ends,
    Whole,
}

impl Reading {
    pub(super) const CHEAPEST_FIRST: [Self; 2] = [Self::Ends, Self::Whole];

    #[inline(always)]
    pub(super) fn hash<Q: Hash + ?Sized>(self, seed: &impl BuildHasher, key: &Q) -> u64 {
        let mut hasher =
            KeyHasher { inner: seed.build_hasher(), reading: self, after_bytes: false };
        key.hash(&mut hasher);
        hasher.finish()
    }
}

struct KeyHasher<H> {
    inner: H,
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

impl<H: Hasher> Hasher for KeyHasher<H> {
    #[inline(always)]
    fn write(&mut self, bytes: &[u8]) {
        self.after_bytes = true;
        match ends(bytes) {
            Some(ends) if self.reading == Reading::Ends => self.inner.write_u128(ends),
            _ => self.inner.write(bytes),
        }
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

/// Packs the length and both ends of four or more bytes.
///
/// Four overlapping words cover short and long strings alike, so mixed lengths cost no branch.
#[inline(always)]
#[allow(unsafe_code)]
fn ends(bytes: &[u8]) -> Option<u128> {
    let last = bytes.len().checked_sub(4)?;
    let step = std::hint::select_unpredictable(last >= 4, 4, 0);
    let [a, b, c, d] = [0, step, last - step, last].map(|at| {
        // SAFETY: `step <= last`, so each offset is at most `last`, four bytes before the end.
        u64::from(unsafe { bytes.as_ptr().add(at).cast::<u32>().read_unaligned() })
    });
    let head = (a | b << 32).wrapping_add((last as u64) << 27);
    Some(u128::from(head) | u128::from(c | d << 32) << 64)
}
