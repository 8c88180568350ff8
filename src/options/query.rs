//! Query strings: from one to its options, and from pairs to one.

use std::borrow::Cow;
use std::cell::Cell;

use percent_encoding::percent_decode_str;
use smallvec::SmallVec;

use super::error::OptionsError;
use crate::value::nesting::MAX_DEPTH;
use crate::typed::{Parts, Variable};

const MAX_BYTES: usize = 64 << 10;

/// The largest buffer for pairs that a thread keeps between calls.
const MAX_KEPT_BYTES: usize = 16 << 10;

pub(super) type Variables = SmallVec<[Variable; 4]>;

#[inline]
pub(super) fn check_size(bytes: usize) -> Result<(), OptionsError> {
    if bytes > MAX_BYTES {
        return Err(OptionsError::new("the options are longer than the limit of 64 KiB"));
    }
    Ok(())
}

/// Adds the options of `query` to `variables`.
pub(super) fn parse(query: &str, variables: &mut Variables) -> Result<(), OptionsError> {
    let mut rest = query.strip_prefix('?').unwrap_or(query);
    while !rest.is_empty() {
        let Some(Pair { name, text, has_escapes }) = take_pair(&mut rest) else { continue };
        let decode = |text| if has_escapes { decode(text) } else { Some(Cow::Borrowed(text)) };
        let not_text = |name| OptionsError::named(name, "expected UTF-8 after percent-decoding");
        let name = &*decode(name).ok_or_else(|| not_text(name))?;
        let text = decode(text).ok_or_else(|| not_text(name))?;
        let (path, is_item) = name.strip_suffix("[]").map_or((name, false), |path| (path, true));
        let parts = parts(path).map_err(|problem| OptionsError::named(name, problem))?;
        variables.push(Variable::of_request(parts, is_item, text.into()));
    }
    Ok(())
}

/// One `name=text` of a query, not yet decoded.
struct Pair<'q> {
    name: &'q str,
    text: &'q str,
    has_escapes: bool,
}

/// Removes the first pair from `query`, in one pass over its bytes. An empty pair, as in `&&`, gives `None`.
#[inline]
fn take_pair<'q>(query: &mut &'q str) -> Option<Pair<'q>> {
    let (mut end, mut equals, mut has_escapes) = (query.len(), None, false);
    for (at, byte) in query.bytes().enumerate() {
        match byte {
            b'&' => {
                end = at;
                break;
            }
            b'=' => equals = equals.or(Some(at)),
            b'%' | b'+' => has_escapes = true,
            _ => {}
        }
    }
    let pair = &query[..end];
    *query = query.get(end + 1..).unwrap_or_default();
    let (name, text) = equals.map_or((pair, ""), |at| (&pair[..at], &pair[at + 1..]));
    (end > 0).then_some(Pair { name, text, has_escapes })
}

fn decode(text: &str) -> Option<Cow<'_, str>> {
    // A pair's escapes are usually in its text alone, and then its name needs no copy.
    if !text.contains(['%', '+']) {
        return Some(Cow::Borrowed(text));
    }
    String::from_utf8(percent_decode_str(&text.replace('+', " ")).collect()).ok().map(Cow::Owned)
}

/// The keys of a name such as `a.b` or `a[b]`. A key in brackets may have dots in it.
fn parts(name: &str) -> Result<Parts, &'static str> {
    const MALFORMED: &str = "expected a name such as `a`, `a.b` or `a[b]`";
    let (mut parts, mut rest, mut is_bracketed) = (Parts::new(), name, false);
    loop {
        let end = if is_bracketed {
            rest.find(']').ok_or(MALFORMED)?
        } else {
            rest.bytes().position(|byte| matches!(byte, b'.' | b'[')).unwrap_or(rest.len())
        };
        if end == 0 {
            return Err(MALFORMED);
        }
        if parts.len() == MAX_DEPTH {
            return Err("expected a name of at most 128 parts");
        }
        parts.push(rest[..end].into());
        rest = &rest[end + usize::from(is_bracketed)..];
        is_bracketed = match rest.bytes().next() {
            None => return Ok(parts),
            Some(b'.') => false,
            Some(b'[') => true,
            Some(_) => return Err(MALFORMED),
        };
        rest = &rest[1..];
    }
}

/// Lends `work` the query string that decodes to `pairs`.
pub(super) fn with_encoded<R>(
    pairs: impl IntoIterator<Item = (impl AsRef<str>, impl AsRef<str>)>,
    work: impl FnOnce(&str) -> Result<R, OptionsError>,
) -> Result<R, OptionsError> {
    thread_local!(static BUFFER: Cell<String> = const { Cell::new(String::new()) });
    let (mut query, mut bytes) = (BUFFER.try_with(Cell::take).unwrap_or_default(), 0);
    for (name, text) in pairs {
        let (name, text) = (name.as_ref(), text.as_ref());
        // The size is that of `name=text`, with `&` between the pairs.
        bytes += usize::from(bytes > 0) + name.len() + 1 + text.len();
        check_size(bytes)?;
        query.push('&');
        encode(name, &mut query);
        query.push('=');
        encode(text, &mut query);
    }
    let result = work(&query);
    if query.capacity() <= MAX_KEPT_BYTES {
        query.clear();
        _ = BUFFER.try_with(|buffer| buffer.set(query));
    }
    result
}

fn encode(mut text: &str, query: &mut String) {
    while let Some(at) = text.bytes().position(|byte| matches!(byte, b'%' | b'&' | b'=' | b'+')) {
        query.extend([&text[..at], percent_encoding::percent_encode_byte(text.as_bytes()[at])]);
        text = &text[at + 1..];
    }
    query.push_str(text);
}
