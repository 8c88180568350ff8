//! The text that a file's bytes stand for.

use std::borrow::Cow;

use crate::config::{Error, ErrorKind};
use crate::error::Position;

/// Reads UTF-8, or UTF-16 if a byte-order mark says so.
pub(in crate::config) fn decode(bytes: &[u8]) -> Result<Cow<'_, str>, Error> {
    let (text, _, is_malformed) = encoding_rs::UTF_8.decode(bytes);
    if !is_malformed {
        return Ok(text);
    }
    let offset = text.find(char::REPLACEMENT_CHARACTER).unwrap_or_default();
    let message = "the file is not valid UTF-8 or UTF-16: it is cut short, binary, or in a legacy \
                   code page that cannot be guessed; save it as UTF-8";
    Err(Error::new(ErrorKind::Encoding, message).at(Position::of(&text, offset)))
}

/// Without a byte-order mark, and with one kind of line end, since strings that span lines must not depend
/// on the system that saved the file.
pub(super) fn plain(text: &str) -> Result<Cow<'_, str>, Error> {
    let text = text.trim_start_matches('\u{feff}');
    let text: Cow<'_, str> = if text.contains('\r') {
        text.replace("\r\n", "\n").replace('\r', "\n").into()
    } else {
        text.into()
    };
    let Some(offset) = text.find('\0') else { return Ok(text) };
    let message = "found a NUL byte: this is binary data, a save that did not finish, UTF-32, or UTF-16 \
                   without a byte-order mark; save it as UTF-8";
    Err(Error::new(ErrorKind::Encoding, message).at(Position::of(&text, offset)))
}

pub(in crate::config) fn is_blank(text: &str) -> bool {
    text.trim_start_matches('\u{feff}').trim().is_empty()
}
