//! Hashing a key with a `Mixer`, and finding how much of it that must cover.

use std::hash::{Hash, Hasher};

use super::mixer::{Coverage, Mixer};
use crate::strings::bytes_of;

#[inline(always)]
pub(super) fn hash_of<Q: Hash + ?Sized>(mixer: Mixer, coverage: Coverage, key: &Q) -> u64 {
    let mut hasher = KeyHasher { mixer, coverage, after_bytes: false };
    // Both arms give the same hash, but the compiler may decline to inline std's `Hash`.
    match bytes_of(key).filter(|bytes| hashes_as_str(key, bytes)) {
        Some(bytes) => hasher.write(bytes),
        None => key.hash(&mut hasher),
    }
    hasher.finish()
}

/// The next coverage to try, now that the first two of these keys hash alike. The third shows what else varies.
///
/// The window moves back to where the keys start to differ, and gives way to the whole once it would have to move forward.
#[cold]
pub(super) fn widened<K: Hash>(coverage: Coverage, keys: [&K; 3]) -> Option<Coverage> {
    /// The longest byte string of a key.
    #[derive(Default)]
    struct Longest(Vec<u8>);
    impl Hasher for Longest {
        fn write(&mut self, bytes: &[u8]) {
            if bytes.len() > self.0.len() {
                bytes.clone_into(&mut self.0);
            }
        }

        fn finish(&self) -> u64 {
            self.0.len() as u64
        }
    }
    let [one, other, far] = keys.map(|key| {
        let mut longest = Longest::default();
        key.hash(&mut longest);
        longest.0
    });
    let difference =
        |other: &[u8]| one.iter().zip(other).position(|(a, b)| a != b).filter(|&at| at >= 8);
    let offset = difference(&other)
        .map(|at| difference(&far).filter(|far| far + 12 > at).map_or(at, |far| far.min(at)));
    match offset.and_then(|offset| u16::try_from(offset).ok()) {
        _ if coverage == Coverage::WHOLE || one.len().max(other.len()) <= 16 => None,
        Some(offset)
            if coverage == Coverage::ENDS || offset < coverage.0 && coverage.0 - offset < 16 =>
        {
            Some(Coverage(offset))
        }
        _ => Some(Coverage::WHOLE),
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

struct KeyHasher {
    mixer: Mixer,
    coverage: Coverage,
    after_bytes: bool,
}

macro_rules! widen_integers {
    ($($method:ident: $int:ty),*) => {$(
        #[inline(always)]
        fn $method(&mut self, n: $int) {
            (self.mixer, self.after_bytes) = (self.mixer.word(n as u64), false);
        }
    )*};
}

impl Hasher for KeyHasher {
    #[inline(always)]
    fn write(&mut self, bytes: &[u8]) {
        (self.mixer, self.after_bytes) = (self.mixer.bytes(bytes, self.coverage), true);
    }

    #[inline(always)]
    fn write_u8(&mut self, n: u8) {
        // `str` ends itself with 0xff. `write` has mixed in the length, so that adds nothing.
        if !(self.after_bytes && n == 0xff) {
            self.mixer = self.mixer.word(n.into());
        }
        self.after_bytes = false;
    }

    widen_integers!(write_u16: u16, write_u32: u32, write_u64: u64, write_usize: usize);

    #[inline(always)]
    fn write_u128(&mut self, n: u128) {
        (self.mixer, self.after_bytes) = (self.mixer.wide(n), false);
    }

    #[inline(always)]
    fn finish(&self) -> u64 {
        self.mixer.hash
    }
}
