//! What a dict remembers of its hash, in one word.
//!
//! The hash is a sum with a term for each entry. A dict under an overlay keeps the terms too, so that
//! one can be taken out of the sum without reading its value, however large that is.
#![allow(unsafe_code)]

use std::ptr;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crate::sync::AtomicU64;

/// 0 while nothing is known, then the sum with its lowest bit set, and then perhaps the address of a
/// `Box<Terms>` that it owns. Threads that race to fill it compute the same numbers.
pub(crate) struct Digest(AtomicU64);

struct Terms {
    /// Never changed. It is atomic so that loom checks its publication.
    sum: AtomicU64,
    each: Box<[u64]>,
}

/// A sum of even terms, and those terms by position if they are kept.
pub(crate) type Known<'a> = (u64, &'a [u64]);

impl Digest {
    #[inline]
    pub(super) fn new() -> Self {
        Self(AtomicU64::new(0))
    }

    /// `sum` is called if it is not known yet.
    #[inline]
    pub(super) fn get(&self, sum: impl FnOnce() -> u64) -> Known<'_> {
        // Acquire pairs with `keep_terms`.
        let word = self.0.load(Acquire);
        if let Some(terms) = terms_at(word) {
            // SAFETY: once it has terms, a digest keeps them unchanged until it is dropped.
            let terms = unsafe { &*terms };
            return (terms.sum.load(Relaxed), &terms.each);
        }
        if word != 0 {
            return (word & !1, &[]);
        }
        let sum = sum();
        // Relaxed: the number stands alone and publishes no other memory.
        _ = self.0.compare_exchange(0, sum | 1, Relaxed, Relaxed);
        (sum, &[])
    }

    /// `each` is read only if the terms are not kept yet.
    pub(super) fn keep_terms(&self, each: impl Iterator<Item = u64>) {
        if terms_at(self.0.load(Relaxed)).is_some() {
            return;
        }
        let each = Box::from_iter(each);
        let sum = AtomicU64::new(each.iter().copied().fold(0, u64::wrapping_add));
        let new = Box::into_raw(Box::new(Terms { sum, each }));
        let unless_kept = |word| terms_at(word).is_none().then(|| new.expose_provenance() as u64);
        // Release pairs with the load in `get`.
        if self.0.fetch_update(Release, Relaxed, unless_kept).is_err() {
            // SAFETY: the box was never shared.
            drop(unsafe { Box::from_raw(new) });
        }
    }
}

#[inline]
fn terms_at(word: u64) -> Option<*mut Terms> {
    (word != 0 && word & 1 == 0).then(|| ptr::with_exposed_provenance_mut(word as usize))
}

impl Drop for Digest {
    #[inline]
    fn drop(&mut self) {
        if let Some(terms) = terms_at(self.0.load(Relaxed)) {
            // SAFETY: the digest owns the box, and whoever borrowed that also borrowed the digest.
            drop(unsafe { Box::from_raw(terms) });
        }
    }
}
