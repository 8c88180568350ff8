//! What a dict remembers of its hash, in one word.
//!
//! The hash is a sum with a term for each entry. A dict under an overlay keeps the terms too, so that
//! one can be taken out of the sum without reading its value, however large that is. The terms also record which
//! other dicts it has been found equal to.
#![allow(unsafe_code)]

use std::ptr;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use super::equivalence::Equivalence;
use crate::sync::AtomicU64;

/// The word is 0 while nothing is known. It then becomes the sum with its lowest bit set, and perhaps later the address
/// of an `Arc<Terms>` that the digest owns. Threads that race to fill it compute the same numbers.
pub(crate) struct Digest(AtomicU64);

/// Equal dicts whose keys are in the same order may share one.
pub(crate) struct Terms {
    /// It never changes, and is atomic only so that loom checks its publication.
    sum: AtomicU64,
    pub(crate) each: Box<[u64]>,
    pub(crate) equivalence: Equivalence,
}

/// A sum of even terms, and those terms by position if they are kept.
pub(crate) type Known<'a> = (u64, &'a [u64]);

impl Digest {
    crate::sync::const_unless_loom! {
        pub(super) fn new() -> Self {
            Self(AtomicU64::new(0))
        }
    }

    /// The sum if it is known, and the terms if they are kept.
    #[inline]
    pub(crate) fn peek(&self) -> Option<(u64, Option<&Terms>)> {
        let word = self.load();
        let Some(terms) = terms_at(word) else { return (word != 0).then_some((word & !1, None)) };
        // SAFETY: once it has terms, a digest keeps its reference to them until it is dropped.
        let terms = unsafe { &*terms };
        Some((terms.sum.load(Relaxed), Some(terms)))
    }

    /// The sum and any terms. It calls `sum` if the sum is not known yet.
    #[inline]
    pub(super) fn get(&self, sum: impl FnOnce() -> u64) -> Known<'_> {
        if let Some((sum, terms)) = self.peek() {
            return (sum, terms.map_or(&[], |terms| &terms.each));
        }
        let sum = sum();
        // Relaxed is enough, since the number stands alone and publishes no other memory.
        _ = self.0.compare_exchange(0, sum | 1, Relaxed, Relaxed);
        (sum, &[])
    }

    /// Stores the terms. It reads `each` only if there are none yet.
    pub(crate) fn keep_terms(&self, each: impl Iterator<Item = u64>) {
        if terms_at(self.0.load(Relaxed)).is_none() {
            let each = Box::from_iter(each);
            let sum = AtomicU64::new(each.iter().copied().fold(0, u64::wrapping_add));
            self.install(Arc::new(Terms { sum, each, equivalence: Equivalence::new() }));
        }
    }

    /// Shares the terms of `other`, if it has any and this has none. It allocates nothing.
    pub(crate) fn share_terms(&self, other: &Self) {
        if let Some(terms) = terms_at(other.load()) {
            // SAFETY: the pointer came from `Arc::into_raw`, and `other` keeps that reference while it is borrowed.
            // The new `Arc` stands for the count that is added here.
            self.install(unsafe {
                Arc::increment_strong_count(terms);
                Arc::from_raw(terms)
            });
        }
    }

    #[inline]
    fn load(&self) -> u64 {
        // Acquire pairs with the update in `install`.
        self.0.load(Acquire)
    }

    fn install(&self, terms: Arc<Terms>) {
        let new = Arc::into_raw(terms);
        let unless_kept = |word| terms_at(word).is_none().then(|| new.expose_provenance() as u64);
        // Release pairs with `load`.
        if self.0.fetch_update(Release, Relaxed, unless_kept).is_err() {
            // SAFETY: `new` came from `Arc::into_raw` above. The update failed, so the digest did not take that
            // reference.
            drop(unsafe { Arc::from_raw(new) });
        }
    }
}

#[inline]
fn terms_at(word: u64) -> Option<*const Terms> {
    (word != 0 && word & 1 == 0).then(|| ptr::with_exposed_provenance(word as usize))
}

impl Drop for Digest {
    #[inline]
    fn drop(&mut self) {
        if let Some(terms) = terms_at(self.0.load(Relaxed)) {
            // SAFETY: the digest owns this reference, and whoever borrowed the terms also borrowed the digest.
            drop(unsafe { Arc::from_raw(terms) });
        }
    }
}
