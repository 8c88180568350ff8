//! A file as a layer: its bytes, and the text that they stand for.

use std::borrow::Cow;
use std::io::{self, Read};
use std::path::PathBuf;

use super::error::Position;
use super::parse::{MAX_BYTES, too_large};
use super::{Error, ErrorKind, Format, Origin};
use crate::value::Dict;

#[derive(Clone)]
pub(super) struct File {
    pub(super) path: PathBuf,
    /// `None` leaves it to the extension.
    pub(super) format: Option<Format>,
    pub(super) is_optional: bool,
}

/// What a layer that lives outside the program held when it was read.
#[derive(Clone)]
pub(super) enum Content {
    /// An optional layer does not exist.
    Absent,
    /// A file has only white space.
    Blank,
    Settings(Dict),
}

impl Content {
    pub(super) fn into_dict(self) -> Dict {
        match self {
            Self::Absent | Self::Blank => Dict::EMPTY,
            Self::Settings(dict) => dict,
        }
    }
}

impl File {
    /// The bytes, or `None` for an optional file that is not there.
    pub(super) fn read(&self) -> Result<Option<Vec<u8>>, Error> {
        let result = match self.read_bounded() {
            Ok(Some(bytes)) => Ok(Some(bytes)),
            Ok(None) => Err(too_large()),
            Err(error) if error.kind() != io::ErrorKind::NotFound => {
                let message = format!("cannot read the file: {}", error.kind());
                Err(Error::new(ErrorKind::Io, message).caused_by(error))
            }
            Err(_) if self.is_optional => Ok(None),
            Err(error) => {
                Err(Error::new(ErrorKind::Missing, "the file does not exist").caused_by(error))
            }
        };
        result.map_err(|error| error.in_layer(self.origin()))
    }

    /// `None` if it is too large. A pipe or a device has no length to ask for beforehand.
    fn read_bounded(&self) -> io::Result<Option<Vec<u8>>> {
        let file = std::fs::File::open(&self.path)?;
        let len = file.metadata()?.len();
        if len > MAX_BYTES as u64 {
            return Ok(None);
        }
        let mut bytes = Vec::with_capacity(len as usize);
        file.take(MAX_BYTES as u64 + 1).read_to_end(&mut bytes)?;
        Ok(Some(bytes).filter(|bytes| bytes.len() <= MAX_BYTES))
    }

    pub(super) fn parse(&self, bytes: Option<&[u8]>) -> Result<Content, Error> {
        let parse = || {
            let format = self.format.map_or_else(|| Format::of_path(&self.path), Ok)?;
            let Some(bytes) = bytes else { return Ok(Content::Absent) };
            let text = decode(bytes)?;
            if text.trim_start_matches('\u{feff}').trim().is_empty() {
                return Ok(Content::Blank);
            }
            format.parse(&text).map(Content::Settings)
        };
        parse().map_err(|error: Error| error.in_layer(self.origin()))
    }

    pub(super) fn origin(&self) -> Origin {
        Origin::File(self.path.clone())
    }
}

/// Without a byte-order mark, UTF-16 shows in the zero half of a first character that is ASCII.
fn decode(bytes: &[u8]) -> Result<Cow<'_, str>, Error> {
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
        _ => str::from_utf8(bytes).map(Cow::Borrowed).map_err(|error| {
            let valid = String::from_utf8_lossy(&bytes[..error.valid_up_to()]);
            let message = "the file is not valid UTF-8: it is cut short, binary, or in a legacy \
                           code page that cannot be guessed; save it as UTF-8";
            Error::new(ErrorKind::Encoding, message).at(Position::of(&valid, valid.len()))
        }),
    }
}

fn decode_utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, Error> {
    let (pairs, odd_byte) = bytes.as_chunks();
    let mut chars = char::decode_utf16(pairs.iter().copied().map(unit)).peekable();
    let text: String = std::iter::from_fn(|| chars.next_if(Result::is_ok)?.ok()).collect();
    if chars.next().is_some() || !odd_byte.is_empty() {
        let message = "the file starts as UTF-16 but is cut short or damaged; save it as UTF-8";
        return Err(Error::new(ErrorKind::Encoding, message).at(Position::of(&text, text.len())));
    }
    Ok(text)
}
