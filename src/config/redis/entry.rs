//! The stored form that `docs/formats.md` specifies: a hash of `format`, `version` and `data`.

use super::connection::Connection;
use crate::config::error::too_deep;
use crate::config::parse::{MAX_BYTES, too_large};
use crate::config::{Error, ErrorKind};
use crate::nesting::MAX_DEPTH;
use crate::value::encoding::{self, Form, tag};
use crate::value::{Dict, Text, Value};

pub(crate) const FORMAT: &str = "1";

pub(crate) struct Stored {
    pub(crate) version: u64,
    pub(crate) settings: Dict,
    /// The settings as they are encoded.
    pub(crate) data: Vec<u8>,
}

pub(crate) fn read(connection: &mut Connection) -> Result<Option<Stored>, Error> {
    let fields: Vec<(Vec<u8>, Vec<u8>)> =
        connection.call(redis::cmd("HGETALL").arg(&connection.redis.key))?;
    if fields.is_empty() {
        return Ok(None);
    }
    let field = |name: &str| {
        fields.iter().find(|(field, _)| field == name.as_bytes()).map(|(_, bytes)| &bytes[..])
    };
    let parse = || {
        if field("format") != Some(FORMAT.as_bytes()) {
            return Err(unknown_format(field("format").and_then(number)));
        }
        let version = field("version").and_then(number).ok_or_else(damaged)?;
        let data = field("data").ok_or_else(damaged)?;
        Ok(Some(Stored { version, settings: decode(data)?, data: data.to_vec() }))
    };
    parse().map_err(|error| error.in_layer(connection.redis.origin()))
}

pub(crate) fn number(digits: &[u8]) -> Option<u64> {
    str::from_utf8(digits).ok()?.parse().ok()
}

pub(crate) fn unknown_format(found: Option<u64>) -> Error {
    let message = match found {
        Some(format) => {
            format!("unknown format version {format}; this release of frostmap reads {FORMAT}")
        }
        None => "the entry has no format version, so frostmap did not write it".to_owned(),
    };
    Error::new(ErrorKind::UnknownFormat, message)
}

fn damaged() -> Error {
    Error::new(ErrorKind::Syntax, "the entry is damaged; store the settings again")
}

/// Fails for settings that a follower would refuse.
pub(crate) fn encode(dict: &Dict) -> Result<Vec<u8>, Error> {
    let mut bytes = Vec::new();
    encoding::write_dict(&mut bytes, dict, Form::Exact);
    decode(&bytes).map(|_| bytes)
}

fn decode(bytes: &[u8]) -> Result<Dict, Error> {
    match decode_value(bytes)? {
        Value::Dict(dict) => Ok(dict),
        _ => Err(damaged()),
    }
}

pub(crate) fn decode_value(bytes: &[u8]) -> Result<Value, Error> {
    if bytes.len() > MAX_BYTES {
        return Err(too_large(MAX_BYTES));
    }
    let mut input = Input(bytes);
    let value = input.value(0)?;
    input.0.is_empty().then_some(value).ok_or_else(damaged)
}

/// Counts in the input are never trusted with an allocation: a false one just runs out of bytes.
struct Input<'a>(&'a [u8]);

impl<'a> Input<'a> {
    fn value(&mut self, depth: usize) -> Result<Value, Error> {
        Ok(match *self.0.split_off_first().ok_or_else(damaged)? {
            tag::NULL => Value::Null,
            tag::FALSE => false.into(),
            tag::TRUE => true.into(),
            tag::NATURAL => self.word()?.into(),
            tag::NEGATIVE => self.word()?.cast_signed().into(),
            tag::FLOAT => f64::from_bits(self.word()?).into(),
            tag::TEXT => str::from_utf8(self.string()?).map_err(|_| damaged())?.into(),
            tag::BYTES => Value::bytes(self.string()?),
            tag::LIST | tag::DICT if depth == MAX_DEPTH => return Err(too_deep()),
            tag::LIST => {
                (0..self.word()?).map(|_| self.value(depth + 1)).collect::<Result<_, _>>()?
            }
            tag::DICT => {
                let entries =
                    (0..self.word()?).map(|_| self.entry(depth + 1)).collect::<Result<_, _>>()?;
                Dict::without_repeats(entries).map_err(|_| damaged())?.into()
            }
            _ => return Err(damaged()),
        })
    }

    fn entry(&mut self, depth: usize) -> Result<(Text, Value), Error> {
        match self.value(depth)? {
            Value::Text(key) => Ok((key, self.value(depth)?)),
            _ => Err(damaged()),
        }
    }

    fn word(&mut self) -> Result<u64, Error> {
        let (word, rest) = self.0.split_first_chunk().ok_or_else(damaged)?;
        self.0 = rest;
        Ok(u64::from_le_bytes(*word))
    }

    fn string(&mut self) -> Result<&'a [u8], Error> {
        let len = usize::try_from(self.word()?).map_err(|_| damaged())?;
        self.0.split_off(..len).ok_or_else(damaged)
    }
}
