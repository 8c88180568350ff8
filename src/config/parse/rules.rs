//! What every format's parser gives, and the rules that they share.

use std::collections::BTreeSet;

use crate::config::error::Position;
use crate::config::{Error, ErrorKind};
use crate::value::{Dict, Integer, Text, Value};

pub(in crate::config) const MAX_BYTES: usize = 64 << 20;

pub(in crate::config) fn too_large(limit: usize) -> Error {
    let (count, unit) =
        if limit.trailing_zeros() >= 20 { (limit >> 20, "MiB") } else { (limit, "bytes") };
    Error::new(ErrorKind::Limit, format_args!("larger than the limit of {count} {unit}"))
}

pub(in crate::config) struct Parsed {
    pub(in crate::config) dict: Dict,
    /// The integers that were somewhere written otherwise than as their plain digits.
    pub(in crate::config) respelled: BTreeSet<Integer>,
}

impl From<Dict> for Parsed {
    fn from(dict: Dict) -> Self {
        Self { dict, respelled: BTreeSet::new() }
    }
}

/// Notes `value` if it is an integer whose digits are not what was `written`.
#[inline]
pub(super) fn note_spelling(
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

pub(super) const FALSE_SPACE: &str =
    "a no-break or wide space here does not count as a space; retype it";

pub(super) fn is_false_space(c: char) -> bool {
    c.is_whitespace() && !c.is_ascii()
}

pub(super) fn root_map(root: Value) -> Result<Dict, Error> {
    match root {
        Value::Dict(dict) => Ok(dict),
        other => Err(Error::new(
            ErrorKind::Ambiguous,
            format_args!("the root must be a map of keys to values, not {}", other.kind()),
        )),
    }
}

/// Freezes a map, or reports its first duplicate key at the position that `locate` gives for it.
pub(super) fn unique_map(
    entries: Vec<(Text, Value)>,
    locate: impl FnOnce(usize) -> Position,
) -> Result<Dict, Error> {
    Dict::without_repeats(entries).map_err(|(index, key)| duplicate_key(&key).at(locate(index)))
}

pub(super) fn duplicate_key(key: &str) -> Error {
    Error::new(ErrorKind::Ambiguous, "duplicate key; keep only one").under_key(key)
}
