//! The names and the contents of shared entries, which `docs/formats.md` specifies.

use std::io::Write;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::ledger::{Place, Stamp};
use crate::sync::catch_panic;
use crate::value::nesting::MAX_DEPTH;

/// A key and its value that take more than this together stay local.
pub(super) const MOST_BYTES: usize = 1 << 20;

/// The format, the kind, and four numbers. Lua compares text by the server's locale, in which only digits are sure to sort.
pub(super) const HEADER_BYTES: usize = 2 + 4 * DIGITS;
const DIGITS: usize = 20;

/// What every key of a backplane's shared entries starts with. It has the stream's hash tag, and so its slot in a cluster.
pub(super) fn prefix_of(stream: &str) -> String {
    let tag = stream.split_once('{').and_then(|(_, rest)| rest.split_once('}'));
    match tag.map(|(tag, _)| tag).filter(|tag| !tag.is_empty()) {
        // The streams `shop` and `{shop}` must not have one prefix.
        Some(tag) if tag.len() + 2 == stream.len() => format!("{stream}:="),
        Some(_) => format!("{stream}:"),
        None if !stream.is_empty() && !stream.contains('}') => format!("{{{stream}}}:"),
        // Braces cannot hold this key, so a number with the same slot stands for it.
        None => {
            let number = (0_u32..).find(|number| slot(&number.to_string()) == slot(stream));
            format!("{{{}}}:{stream}:", number.expect("every slot has a number below 110,000"))
        }
    }
}

/// The slot in a cluster of a key without a hash tag, which is the end of its CRC-16/XMODEM.
fn slot(key: &str) -> u16 {
    let shift = |crc: u16, _| crc << 1 ^ if crc >> 15 == 1 { 0x1021 } else { 0 };
    key.bytes().fold(0, |crc, byte| (0..8).fold(crc ^ u16::from(byte) << 8, shift)) % 16_384
}

/// What comes before a key's own bytes. The lengths keep a name or a version with a colon from meaning another.
pub(super) fn prefix_of_cache(prefix: &str, name: &str, version: &str) -> Vec<u8> {
    format!("{prefix}{}.{name}:{}.{version}:", name.len(), version.len()).into()
}

#[derive(Clone, Copy)]
pub(super) enum Header {
    /// An instance is loading the value. The token tells its lease from another's.
    Lease { stamp: Stamp, token: u64 },
    /// The value follows, or nothing if it cannot be shared. `loaded_at` is in milliseconds on the server's clock.
    Value { stamp: Stamp, loaded_at: u64 },
}

impl Header {
    pub(super) fn to_bytes(self) -> Vec<u8> {
        let (kind, Stamp { server, place }, last) = match self {
            Self::Lease { stamp, token } => (b'L', stamp, token),
            Self::Value { stamp, loaded_at } => (b'V', stamp, loaded_at),
        };
        let mut bytes = vec![b'0'; HEADER_BYTES];
        (bytes[0], bytes[1]) = (b'1', kind);
        for (field, mut number) in
            bytes[2..].chunks_mut(DIGITS).zip([server, place.milliseconds, place.sequence, last])
        {
            for digit in field.iter_mut().rev() {
                if number == 0 {
                    break;
                }
                (*digit, number) = (b'0' + (number % 10) as u8, number / 10);
            }
        }
        bytes
    }

    /// The header of an entry, and the rest of it.
    pub(super) fn split(entry: &[u8]) -> Option<(Self, &[u8])> {
        let (header, rest) = entry.split_at_checked(HEADER_BYTES)?;
        let mut numbers = header[2..].chunks_exact(DIGITS);
        let mut next = || number(numbers.next()?);
        let stamp =
            Stamp { server: next()?, place: Place { milliseconds: next()?, sequence: next()? } };
        match header[..2] {
            [b'1', b'L'] => Some((Self::Lease { stamp, token: next()? }, rest)),
            [b'1', b'V'] => Some((Self::Value { stamp, loaded_at: next()? }, rest)),
            _ => None,
        }
    }
}

/// The number that some decimal digits spell, if it fits.
fn number(digits: &[u8]) -> Option<u64> {
    digits.iter().try_fold(0_u64, |number, &digit| {
        number.checked_mul(10)?.checked_add(char::from(digit).to_digit(10)?.into())
    })
}

/// A place as a header has it.
pub(super) fn place_digits(place: Place) -> Vec<u8> {
    Header::Lease { stamp: Stamp { server: 0, place }, token: 0 }.to_bytes()[2 + DIGITS..]
        [..2 * DIGITS]
        .to_vec()
}

/// Appends a value to `entry`, unless it takes more than `room` or would not be read back as itself.
pub(super) fn encode<V: Serialize + DeserializeOwned + PartialEq>(
    value: &V,
    entry: Vec<u8>,
    room: usize,
) -> Option<Vec<u8>> {
    let mut output = Bounded { end: entry.len() + room, bytes: entry };
    catch_panic(|| {
        rmp_serde::encode::write_named(&mut output, value).ok()?;
        (decode::<V>(&output.bytes[HEADER_BYTES..])? == *value).then_some(output.bytes)
    })?
}

pub(super) fn decode<V: DeserializeOwned>(bytes: &[u8]) -> Option<V> {
    let mut input = rmp_serde::Deserializer::from_read_ref(bytes);
    input.set_max_depth(MAX_DEPTH);
    catch_panic(|| V::deserialize(&mut input).ok())?
}

/// It fails rather than grow past `end`, so that a huge value is not serialised in vain.
struct Bounded {
    bytes: Vec<u8>,
    end: usize,
}

impl Write for Bounded {
    fn write(&mut self, more: &[u8]) -> std::io::Result<usize> {
        self.bytes.write(&more[..more.len().min(self.end - self.bytes.len())])
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}
