//! The two processor-specific operations of a look-up, each with a portable twin.
#![allow(unsafe_code)]

#[cfg(all(target_arch = "x86_64", target_feature = "sse2"))]
pub(super) use x86::{first_equal, prefetch};

#[cfg(not(all(target_arch = "x86_64", target_feature = "sse2")))]
pub(super) use portable::{first_equal, prefetch};

#[cfg(all(target_arch = "x86_64", target_feature = "sse2"))]
mod x86 {
    use std::arch::x86_64::{
        _MM_HINT_T0, _mm_cmpeq_epi16, _mm_loadu_si128, _mm_movemask_epi8, _mm_packs_epi16,
        _mm_prefetch, _mm_set1_epi16,
    };

    /// The first lane that equals `wanted`, or 16.
    #[inline(always)]
    pub(crate) fn first_equal(lanes: &[u16; 16], wanted: u16) -> usize {
        // SAFETY: this module is compiled only with SSE2, and the two unaligned loads cover
        // exactly the 32 bytes of `lanes`.
        let equal = unsafe {
            let wanted = _mm_set1_epi16(wanted.cast_signed());
            let low = _mm_cmpeq_epi16(_mm_loadu_si128(lanes.as_ptr().cast()), wanted);
            let high = _mm_cmpeq_epi16(_mm_loadu_si128(lanes.as_ptr().add(8).cast()), wanted);
            _mm_movemask_epi8(_mm_packs_epi16(low, high))
        };
        (equal | 1 << 16).trailing_zeros() as usize
    }

    /// Starts to bring `item` into the cache.
    #[inline(always)]
    pub(crate) fn prefetch<T>(item: &T) {
        // SAFETY: SSE2 implies SSE, and a prefetch neither faults nor changes memory.
        unsafe { _mm_prefetch::<_MM_HINT_T0>(std::ptr::from_ref(item).cast()) }
    }
}

#[cfg(any(test, not(all(target_arch = "x86_64", target_feature = "sse2"))))]
mod portable {
    /// The first lane that equals `wanted`, or 16. Written without a branch, to be vectorised.
    #[inline(always)]
    pub(crate) fn first_equal(lanes: &[u16; 16], wanted: u16) -> usize {
        let found = (0..16_u16).map(|at| if lanes[usize::from(at)] == wanted { at } else { 16 });
        found.fold(16, u16::min).into()
    }

    #[inline(always)]
    pub(crate) fn prefetch<T>(_: &T) {}
}

#[cfg(test)]
mod tests {
    #[test]
    fn both_searches_find_the_first_equal_lane() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..2_000 {
            let lanes: [u16; 16] = std::array::from_fn(|_| random.u16(..20) * 3_400);
            let wanted = random.u16(..20) * 3_400;
            let expected = lanes.iter().position(|&lane| lane == wanted).unwrap_or(16);
            super::portable::prefetch(&lanes);
            assert_eq!(super::first_equal(&lanes, wanted), expected);
            assert_eq!(super::portable::first_equal(&lanes, wanted), expected);
        }
    }
}
