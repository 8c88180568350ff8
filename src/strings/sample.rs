//! Reads and compares strings by a few overlapping words, instead of a loop or a call.

/// The first and the last eight bytes. A shorter string gives all that it has.
#[inline(always)]
pub(crate) const fn ends(bytes: &[u8]) -> [u64; 2] {
    if let (Some(&first), Some(&last)) = (bytes.first_chunk(), bytes.last_chunk()) {
        [u64::from_ne_bytes(first), u64::from_ne_bytes(last)]
    } else if let (Some(&first), Some(&last)) = (bytes.first_chunk(), bytes.last_chunk()) {
        [u32::from_ne_bytes(first) as u64, u32::from_ne_bytes(last) as u64]
    } else if let (Some(&first), Some(&last)) = (bytes.first(), bytes.last()) {
        [u16::from_ne_bytes([first, last]) as u64, bytes[bytes.len() / 2] as u64]
    } else {
        [0, 0]
    }
}

/// The sixteen bytes from `offset`, or the last sixteen if there are fewer from there. A shorter string gives zeros.
#[inline(always)]
pub(crate) const fn window(bytes: &[u8], offset: usize) -> [u64; 2] {
    // An index and not a branch, since the lengths of keys cannot be predicted.
    let bytes = [&[0; 16], bytes][(bytes.len() >= 16) as usize];
    let last = bytes.len() - 16;
    ends(bytes.split_at(if offset < last { offset } else { last }).1.split_at(16).0)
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
