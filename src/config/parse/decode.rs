//! The text that a file's bytes stand for.

use std::borrow::Cow;

use crate::config::{Error, ErrorKind};
use crate::error::Position;

/// Without a byte-order mark, UTF-16 shows in the zero half of a first character that is ASCII.
pub(in crate::config) fn decode(bytes: &[u8]) -> Result<Cow<'_, str>, Error> {
    match bytes {
        [0xff, 0xfe, 0, 0, ..]
        | [0, 0, 0xfe, 0xff, ..]
        | [1..=255, 0, 0, 0, ..]
        | [0, 0, 0, 1..=255, ..] => {
            Err(Error::new(ErrorKind::Encoding, "the file is in UTF-32; save it as UTF-8"))
        }
        [0xff, 0xfe, ..] | [1..=255, 0, ..] => {
            decode_utf16(bytes, u16::from_le_bytes).map(Cow::Owned)
        }
        [0xfe, 0xff, ..] | [0, 1..=255, ..] => {
            decode_utf16(bytes, u16::from_be_bytes).map(Cow::Owned)
        }
        _ => std::str::from_utf8(bytes).map(Cow::Borrowed).map_err(|error| {
            let valid = String::from_utf8_lossy(&bytes[..error.valid_up_to()]);
            let message = "the file is not valid UTF-8: it is cut short, binary, or in a legacy \
                           code page that cannot be guessed; save it as UTF-8";
            Error::new(ErrorKind::Encoding, message).at(Position::of(&valid, valid.len()))
        }),
    }
}

fn decode_utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, Error> {
    let units = bytes.chunks_exact(2).map(|pair| unit([pair[0], pair[1]]));
    let mut chars = char::decode_utf16(units).peekable();
    let text: String = std::iter::from_fn(|| chars.next_if(Result::is_ok)?.ok()).collect();
    if chars.next().is_some() || bytes.len() % 2 == 1 {
        let message = "the file starts as UTF-16 but is cut short or damaged; save it as UTF-8";
        return Err(Error::new(ErrorKind::Encoding, message).at(Position::of(&text, text.len())));
    }
    Ok(text)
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
    let message = "found a NUL byte: this is binary data, or a save that did not finish";
    Err(Error::new(ErrorKind::Encoding, message).at(Position::of(&text, offset)))
}

pub(in crate::config) fn is_blank(text: &str) -> bool {
    text.trim_start_matches('\u{feff}').trim().is_empty()
}
