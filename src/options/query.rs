//! The syntax of a query string: its pairs, their escapes, and the parts of a name.

use super::error::OptionsError;
use crate::strings::find_all;

const MAX_BYTES: usize = 64 << 10;

#[inline]
pub(super) fn check_size(bytes: usize) -> Result<(), OptionsError> {
    if bytes > MAX_BYTES {
        return Err(OptionsError::too_large("the options are longer than the limit of 64 KiB"));
    }
    Ok(())
}

/// One `name=text` of a query, not yet decoded.
#[derive(Clone, Copy)]
pub(super) struct Pair<'q> {
    pub(super) name: &'q str,
    /// It is `None` for a name that stands alone.
    pub(super) text: Option<&'q str>,
    /// The position in the pair of its last `%` or `+`, plus one. It is 0 if there is none.
    escapes_end: usize,
}

/// The pairs of a query that has no `?`. An empty one, as in `&&`, is left out.
#[inline(always)]
#[allow(unsafe_code)]
pub(super) fn pairs(query: &str) -> impl Iterator<Item = Pair<'_>> {
    let (bytes, mut next) = (query.as_bytes(), 0);
    let mut marks = find_all(bytes, *b"&=%+");
    std::iter::from_fn(
        #[inline(always)]
        move || {
            let (mut start, mut equals, mut escapes_end) = (next, usize::MAX, 0);
            let end = loop {
                let Some(at) = marks.next() else {
                    break Some(bytes.len()).filter(|&end| start < end)?;
                };
                match bytes[at] {
                    b'&' if at == start => start += 1,
                    b'&' => break at,
                    b'=' => equals = equals.min(at),
                    _ => escapes_end = at + 1 - start,
                }
            };
            next = end + 1;
            // SAFETY: `start <= equals < end <= query.len()` if there is an `=`, and `start < end` otherwise. Each of
            // them is an end of the query or is beside an ASCII byte, and so is on a character's boundary.
            let (name, text) = unsafe {
                let text = (equals < end).then(|| query.get_unchecked(equals + 1..end));
                (query.get_unchecked(start..equals.min(end)), text)
            };
            Some(Pair { name, text, escapes_end })
        },
    )
}

impl<'q> Pair<'q> {
    #[inline(always)]
    pub(super) fn has_escapes(&self) -> bool {
        self.escapes_end > 0
    }

    /// See `decode`.
    #[inline(always)]
    pub(super) fn decoded_name(&self, space: &mut &'q mut [u8]) -> Option<&'q str> {
        let has_escapes =
            self.has_escapes() && self.name.bytes().any(|byte| matches!(byte, b'%' | b'+'));
        if has_escapes { decode(self.name, space) } else { Some(self.name) }
    }

    /// See `decode`. A name that stands alone has an empty text.
    #[inline(always)]
    pub(super) fn decoded_text(&self, space: &mut &'q mut [u8]) -> Option<&'q str> {
        let text = self.text.unwrap_or_default();
        if self.escapes_end > self.name.len() { decode(text, space) } else { Some(text) }
    }
}

/// `decode` works on whole chunks of so many bytes, so it needs that much more space than its text has.
pub(super) const CHUNK: usize = 16;

/// Decodes `text` into the start of `space`, which it takes. It gives `None` if there is too little space, or if the
/// result is not UTF-8.
#[inline(never)]
#[allow(unsafe_code)]
fn decode<'s>(text: &str, space: &mut &'s mut [u8]) -> Option<&'s str> {
    let room = space.get_mut(..text.len().next_multiple_of(CHUNK))?;
    if let Some(last) = room.last_chunk_mut() {
        *last = [0; CHUNK];
    }
    room[..text.len()].copy_from_slice(text.as_bytes());
    let mut has_percent = false;
    for chunk in room.chunks_exact_mut(CHUNK) {
        has_percent |= chunk.iter().fold(false, |any, &byte| any | (byte == b'%'));
        chunk.iter_mut().for_each(|byte| *byte = if *byte == b'+' { b' ' } else { *byte });
    }
    let len = if has_percent { decode_percents(&mut room[..text.len()]) } else { text.len() };
    let decoded;
    (decoded, *space) = std::mem::take(space).split_at_mut(len);
    if has_percent {
        return std::str::from_utf8(decoded).ok();
    }
    // SAFETY: these are the bytes of `text`, but for one ASCII byte in the place of another.
    Some(unsafe { std::str::from_utf8_unchecked(decoded) })
}

/// Replaces each `%` and its two digits by their byte, in place, and gives the new length.
#[inline(never)]
fn decode_percents(bytes: &mut [u8]) -> usize {
    let digit = |byte: u8| Some(char::from(byte).to_digit(16)? as u8);
    let (mut read, mut written) = (0, 0);
    while let Some(&byte) = bytes.get(read) {
        let escaped = match bytes[read..] {
            [b'%', high, low, ..] => digit(high).zip(digit(low)).map(|(high, low)| high << 4 | low),
            _ => None,
        };
        bytes[written] = escaped.unwrap_or(byte);
        (read, written) = (read + if escaped.is_some() { 3 } else { 1 }, written + 1);
    }
    written
}

/// Splits the first key off a name such as `a.b`, `a[b]`, or what is left of one, such as `.b` or `[b]`. A key in
/// brackets may have dots in it.
pub(super) fn split_key(name: &str, is_start: bool) -> Option<(&str, &str)> {
    let (key, rest) = match name.strip_prefix('[').filter(|_| !is_start) {
        Some(inside) => inside.split_once(']')?,
        None => {
            let name = if is_start { name } else { name.strip_prefix('.')? };
            name.split_at(
                name.bytes().position(|byte| matches!(byte, b'.' | b'[')).unwrap_or(name.len()),
            )
        }
    };
    (!key.is_empty()).then_some((key, rest))
}

/// The keys of a name. A part that is malformed is one key, with all after it.
pub(super) fn keys(name: &str) -> impl Iterator<Item = &str> {
    let (mut rest, mut is_start) = (name, !name.starts_with(['.', '[']));
    std::iter::from_fn(move || {
        let key;
        (key, rest) =
            split_key(rest, is_start).unwrap_or_else(|| (rest.trim_start_matches(['.', '[']), ""));
        is_start = false;
        (!key.is_empty() && key != "]").then_some(key)
    })
}

/// The query string that decodes to `pairs`.
pub(super) fn encode_pairs(
    pairs: impl IntoIterator<Item = (impl AsRef<str>, impl AsRef<str>)>,
) -> Result<String, OptionsError> {
    const USUAL_BYTES: usize = 128;
    let (mut query, mut bytes) = (String::with_capacity(USUAL_BYTES), 0);
    for (name, text) in pairs {
        let (name, text) = (name.as_ref(), text.as_ref());
        // The size is that of `name=text`, with `&` between the pairs.
        bytes += usize::from(bytes > 0) + name.len() + 1 + text.len();
        check_size(bytes)?;
        if !query.is_empty() {
            query.push('&');
        }
        encode(name, &mut query);
        query.push('=');
        encode(text, &mut query);
    }
    Ok(query)
}

fn encode(mut text: &str, query: &mut String) {
    while let Some(at) = text.bytes().position(|byte| matches!(byte, b'%' | b'&' | b'=' | b'+')) {
        query.extend([&text[..at], percent_encoding::percent_encode_byte(text.as_bytes()[at])]);
        text = &text[at + 1..];
    }
    query.push_str(text);
}
