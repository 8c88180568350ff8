//! The syntax of a query string: its pairs, their escapes, and the parts of a name.

use std::cell::Cell;

use crate::options::error::OptionsError;
use crate::strings::find_any;

const MAX_BYTES: usize = 64 << 10;

/// The largest buffer that a thread keeps between calls.
const MAX_KEPT_BYTES: usize = 16 << 10;

#[inline]
pub(in crate::options) fn check_size(bytes: usize) -> Result<(), OptionsError> {
    if bytes > MAX_BYTES {
        return Err(OptionsError::too_large("the options are longer than the limit of 64 KiB"));
    }
    Ok(())
}

/// One `name=text` of a query, not yet decoded.
#[derive(Clone, Copy)]
pub(in crate::options) struct Pair<'q> {
    pub(super) whole: &'q str,
    pub(in crate::options) name: &'q str,
    /// It is `None` for a name that stands alone.
    pub(super) text: Option<&'q str>,
    pub(super) text_has_escapes: bool,
}

/// The pairs of a query that has no `?`. An empty one, as in `&&`, is left out.
#[inline(always)]
pub(in crate::options) fn pairs(query: &str) -> impl Iterator<Item = Pair<'_>> {
    let (bytes, mut start) = (query.as_bytes(), 0);
    std::iter::from_fn(
        #[inline(always)]
        move || {
            while *bytes.get(start)? == b'&' {
                start += 1;
            }
            let name_end = find_any(bytes, start, *b"=&");
            let mut end = find_any(bytes, name_end, *b"%+&");
            let text_has_escapes = bytes.get(end).is_some_and(|&byte| byte != b'&');
            if text_has_escapes {
                end = find_any(bytes, end, *b"&");
            }
            let whole = query.get(start..end)?;
            let (name, rest) = whole.split_at_checked(name_end - start)?;
            start = end + 1;
            Some(Pair { whole, name, text: rest.get(1..), text_has_escapes })
        },
    )
}

impl<'q> Pair<'q> {
    pub(in crate::options) fn name_has_escapes(&self) -> bool {
        self.name.bytes().any(|byte| matches!(byte, b'%' | b'+'))
    }

    /// See `decode`.
    #[inline(always)]
    pub(in crate::options) fn decoded_name(&self, space: &mut &'q mut [u8]) -> Option<&'q str> {
        if self.name_has_escapes() { decode(self.name, space) } else { Some(self.name) }
    }

    /// See `decode`. A name that stands alone has an empty text, with an address of its own.
    #[inline(always)]
    pub(super) fn decoded_text(&self, space: &mut &'q mut [u8]) -> Option<&'q str> {
        let text = self.text.unwrap_or(&self.whole[self.whole.len()..]);
        if self.text_has_escapes { decode(text, space) } else { Some(text) }
    }
}

/// Decodes `text` into the start of `space`, which it takes. It gives `None` if there is too little space, or if the
/// result is not UTF-8.
#[inline(never)]
fn decode<'s>(text: &str, space: &mut &'s mut [u8]) -> Option<&'s str> {
    let (room, mut has_percent) = (space.get_mut(..text.len())?, false);
    for (decoded, &byte) in room.iter_mut().zip(text.as_bytes()) {
        *decoded = if byte == b'+' { b' ' } else { byte };
        has_percent |= byte == b'%';
    }
    let len = if has_percent { decode_percents(room) } else { text.len() };
    let decoded;
    (decoded, *space) = std::mem::take(space).split_at_mut(len);
    std::str::from_utf8(decoded).ok()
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
pub(in crate::options) fn split_key(name: &str, is_start: bool) -> Option<(&str, &str)> {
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

/// Lends `work` an empty string, which allocates nothing once this thread has used it.
pub(in crate::options) fn with_buffer<R>(work: impl FnOnce(&mut String) -> R) -> R {
    // Pairs are encoded into one buffer, and lose their ignored names in the other.
    thread_local!(static BUFFERS: [Cell<Option<String>>; 2] = const { [Cell::new(None), Cell::new(None)] });
    let kept = BUFFERS.try_with(|buffers| buffers.iter().find_map(Cell::take));
    let mut buffer = kept.ok().flatten().unwrap_or_default();
    let result = work(&mut buffer);
    if buffer.capacity() <= MAX_KEPT_BYTES {
        buffer.clear();
        _ = BUFFERS.try_with(|[first, second]| {
            first.replace(Some(buffer)).into_iter().for_each(|other| second.set(Some(other)));
        });
    }
    result
}

/// Writes the query string that decodes to `pairs`.
pub(in crate::options) fn encode_pairs(
    pairs: impl IntoIterator<Item = (impl AsRef<str>, impl AsRef<str>)>,
    query: &mut String,
) -> Result<(), OptionsError> {
    let mut bytes = 0;
    for (name, text) in pairs {
        let (name, text) = (name.as_ref(), text.as_ref());
        // The size is that of `name=text`, with `&` between the pairs.
        bytes += usize::from(bytes > 0) + name.len() + 1 + text.len();
        check_size(bytes)?;
        if !query.is_empty() {
            query.push('&');
        }
        encode(name, query);
        query.push('=');
        encode(text, query);
    }
    Ok(())
}

fn encode(mut text: &str, query: &mut String) {
    while let Some(at) = text.bytes().position(|byte| matches!(byte, b'%' | b'&' | b'=' | b'+')) {
        query.extend([&text[..at], percent_encoding::percent_encode_byte(text.as_bytes()[at])]);
        text = &text[at + 1..];
    }
    query.push_str(text);
}

pub(in crate::options) fn join<'q>(pairs: impl Iterator<Item = Pair<'q>>, query: &mut String) {
    for pair in pairs {
        if !query.is_empty() {
            query.push('&');
        }
        query.push_str(pair.whole);
    }
}

/// Whether any name in `query` starts with a byte for which `is_wanted` holds.
#[inline]
pub(in crate::options) fn any_first_byte(query: &str, is_wanted: impl Fn(u8) -> bool) -> bool {
    let (bytes, mut at) = (query.as_bytes(), 0);
    while let Some(&first) = bytes.get(at) {
        if is_wanted(first) {
            return true;
        }
        at = find_any(bytes, at, *b"&") + 1;
    }
    false
}
