//! Finds any of a few bytes in a string, sixteen at a time. For a short distance, that is quicker than a call to `memchr`.

const WIDTH: usize = 16;

/// The positions of the bytes that are `wanted`, in rising order. No wanted byte may be 0.
#[inline(always)]
pub(crate) fn find_all<const N: usize>(
    bytes: &[u8],
    wanted: [u8; N],
) -> impl Iterator<Item = usize> {
    // `marks` has a bit for each wanted byte that has not come yet, in the chunk that ends at `end`.
    let (mut marks, mut end) = (0_u32, 0);
    std::iter::from_fn(
        #[inline(always)]
        move || {
            while marks == 0 {
                let rest = bytes.get(end..).filter(|rest| !rest.is_empty())?;
                marks = match (rest.first_chunk(), bytes.last_chunk()) {
                    (Some(&chunk), _) => mark(chunk, wanted),
                    (None, Some(&last)) => mark(last, wanted) >> (WIDTH - rest.len()),
                    (None, None) => mark(padded(bytes), wanted),
                };
                end += WIDTH;
            }
            let at = end - WIDTH + marks.trailing_zeros() as usize;
            marks &= marks - 1;
            Some(at)
        },
    )
}

#[inline(never)]
fn padded(short: &[u8]) -> [u8; WIDTH] {
    let mut chunk = [0; WIDTH];
    chunk[..short.len()].copy_from_slice(short);
    chunk
}

/// A bit for each byte of `chunk` that is `wanted`.
#[cfg(all(target_arch = "x86_64", target_feature = "sse2"))]
#[inline(always)]
#[allow(unsafe_code)]
fn mark<const N: usize>(chunk: [u8; WIDTH], wanted: [u8; N]) -> u32 {
    use std::arch::x86_64::*;
    // SAFETY: the target has SSE2, and the one load reads just the sixteen bytes of `chunk`, with no need of alignment.
    unsafe {
        let (chunk, mut found) = (_mm_loadu_si128(chunk.as_ptr().cast()), _mm_setzero_si128());
        for byte in wanted {
            found = _mm_or_si128(found, _mm_cmpeq_epi8(chunk, _mm_set1_epi8(byte as i8)));
        }
        _mm_movemask_epi8(found) as u32
    }
}

#[cfg(not(all(target_arch = "x86_64", target_feature = "sse2")))]
#[inline(always)]
fn mark<const N: usize>(chunk: [u8; WIDTH], wanted: [u8; N]) -> u32 {
    let mut found = [0_u8; WIDTH];
    for byte in wanted {
        (0..WIDTH).for_each(|at| found[at] |= u8::from(chunk[at] == byte));
    }
    // The multiplication gathers the lowest bit of each byte in the highest byte.
    let gather = |word: u64| (word.wrapping_mul(0x0102_0408_1020_4080) >> 56) as u32;
    let found = u128::from_le_bytes(found);
    gather(found as u64) | gather((found >> 64) as u64) << 8
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn strings_of_every_length_give_what_a_plain_search_does() {
        let mut random = fastrand::Rng::with_seed(1);
        for len in (0..70).cycle().take(500) {
            let bytes = Vec::from_iter(
                (0..len).map(|_| b"&=a\xa6\0"[random.usize(..40).min(random.usize(2..5))]),
            );
            let expected = (0..len).filter(|&at| b"&=".contains(&bytes[at]));
            assert!(find_all(&bytes, *b"&=").eq(expected), "{bytes:?}");
        }
    }
}
