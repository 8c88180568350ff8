//! What every format's parser gives, and the rules that they all apply to it.

use std::collections::BTreeSet;

use crate::error::{Error, ErrorKind, Position};
use crate::value::{Dict, Integer, Text, Value};

pub(crate) struct Parsed {
    pub(crate) dict: Dict,
    /// The integers that were somewhere written otherwise than as their plain digits.
    pub(crate) respelled: BTreeSet<Integer>,
}

/// Notes `value` if it is an integer whose digits are not what was `written`.
#[inline]
pub(crate) fn note_spelling(
    respelled: &mut BTreeSet<Integer>,
    written: &str,
    value: Value,
) -> Value {
    if let Value::Integer(integer) = value {
        let digits = written.strip_prefix('-').unwrap_or(written);
        if written != "0"
            && (digits.starts_with('0') || !digits.bytes().all(|byte| byte.is_ascii_digit()))
        {
            respelled.insert(integer);
        }
    }
    value
}

pub(crate) fn root_map(root: Value) -> Result<Dict, Error> {
    match root {
        Value::Dict(dict) => Ok(dict),
        other => Err(Error::new(
            ErrorKind::Ambiguous,
            format_args!("the root must be a map of keys to values, not {}", other.kind()),
        )),
    }
}

/// Freezes a map, or reports its first duplicate key at the position that `locate` gives for it.
pub(crate) fn unique_map(
    entries: Vec<(Text, Value)>,
    locate: impl FnOnce(usize) -> Position,
) -> Result<Dict, Error> {
    Dict::without_repeats(entries).map_err(|(index, key)| duplicate_key(&key).at(locate(index)))
}

pub(crate) fn duplicate_key(key: &str) -> Error {
    Error::new(ErrorKind::Ambiguous, "duplicate key; keep only one").under_key(key)
}
