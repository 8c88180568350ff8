//! Reads and compares strings by a few overlapping words, instead of a loop or a call.

/// The first and the last eight bytes. A shorter string gives all that it has.
#[inline(always)]
pub(crate) fn ends(bytes: &[u8]) -> [u64; 2] {
    if let (Some(&first), Some(&last)) = (bytes.first_chunk(), bytes.last_chunk()) {
        [first, last].map(u64::from_ne_bytes)
    } else if let (Some(&first), Some(&last)) = (bytes.first_chunk(), bytes.last_chunk()) {
        [first, last].map(u32::from_ne_bytes).map(u64::from)
    } else if let (Some(&first), Some(&last)) = (bytes.first(), bytes.last()) {
        [u16::from_ne_bytes([first, last]).into(), bytes[bytes.len() / 2].into()]
    } else {
        [0, 0]
    }
}

/// The middle sixteen bytes, or zeros if there are fewer.
#[inline(always)]
pub(crate) fn middle(bytes: &[u8]) -> u128 {
    // An index and not a branch, since the lengths of keys cannot be predicted.
    let bytes = [&[0; 16], bytes][usize::from(bytes.len() >= 16)];
    bytes[(bytes.len() - 16) / 2..].first_chunk().map_or(0, |&word| u128::from_ne_bytes(word))
}

/// `a == b`.
#[inline(always)]
pub(crate) fn equal(a: &[u8], b: &[u8]) -> bool {
    if a.len() != b.len() {
        return false;
    }
    match a.len() {
        ..8 => ends(a) == ends(b),
        len @ ..=32 => {
            let last = len - 8;
            let step = last.min(8);
            let word = |of: &[u8], at| of[at..].first_chunk().copied().map(u64::from_ne_bytes);
            let is_same = |at| word(a, at) == word(b, at);
            is_same(0) && is_same(last) && is_same(step) && is_same(last - step)
        }
        _ => a == b,
    }
}
