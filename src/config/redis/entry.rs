//! The stored form that `docs/formats.md` specifies: a hash of `format`, `version` and `data`.

use crate::config::parse::{MAX_BYTES, too_large};
use crate::config::{Error, ErrorKind};
use crate::redis::{Connection, damaged, decode_value};
use crate::value::encoding::{self, Encoding};
use crate::value::{Dict, Value};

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

/// Fails for settings that a follower would refuse.
pub(crate) fn encode(dict: &Dict) -> Result<Vec<u8>, Error> {
    let mut bytes = Vec::new();
    encoding::write_dict(&mut bytes, dict, Encoding::Exact);
    decode(&bytes).map(|_| bytes)
}

fn decode(bytes: &[u8]) -> Result<Dict, Error> {
    if bytes.len() > MAX_BYTES {
        return Err(too_large(MAX_BYTES));
    }
    match decode_value(bytes)? {
        Value::Dict(dict) => Ok(dict),
        _ => Err(damaged()),
    }
}
