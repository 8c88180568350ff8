//! The size of a dict: the memory that it takes, and the limit on what a client may send.

use super::error::OptionsError;
use crate::value::nesting::MAX_DEPTH;
use crate::value::{Dict, Text, Value};

/// What an entry of a dict takes, with its share of the index.
pub(super) const ENTRY_BYTES: usize = 56;

/// What an allocation takes beside its contents.
pub(super) const BLOCK_BYTES: usize = 32;

/// An estimate of the memory that `dict` takes beside that of `base`.
pub(super) fn dict_bytes(dict: &Dict, base: &Dict) -> usize {
    if dict.ptr_eq(base) {
        return 0;
    }
    let has_own_keys = !dict.shares_keys(base);
    let entry = |(position, (key, value)): (usize, (&Text, _))| {
        let key_bytes = if has_own_keys { ENTRY_BYTES - size_of::<Value>() + key.len() } else { 0 };
        key_bytes + size_of::<Value>() + value_bytes(value, base.get_near(position, key))
    };
    4 * BLOCK_BYTES + dict.iter().enumerate().map(entry).sum::<usize>()
}

fn value_bytes(value: &Value, base: Option<&Value>) -> usize {
    match (value, base) {
        (Value::Dict(dict), Some(Value::Dict(base))) => dict_bytes(dict, base),
        (Value::Dict(dict), _) => dict_bytes(dict, &Dict::EMPTY),
        (Value::Text(text), Some(Value::Text(base))) if text.as_ptr() == base.as_ptr() => 0,
        (Value::Text(text), _) if text.len() >= size_of::<Value>() => BLOCK_BYTES + text.len(),
        (Value::List(items), Some(Value::List(base))) if items.as_ptr() == base.as_ptr() => 0,
        (Value::List(items), _) => {
            BLOCK_BYTES
                + size_of_val(&**items)
                + items.iter().map(|item| value_bytes(item, None)).sum::<usize>()
        }
        (Value::Bytes(bytes), _) => BLOCK_BYTES + bytes.len(),
        _ => 0,
    }
}

/// The limits of a dict under rules.
const MAX_VALUES: usize = 200_000;
const MAX_TEXT_BYTES: usize = 4 << 20;

/// It stops at the first limit that is passed, however large the dict is.
pub(super) fn check_dict_size(dict: &Dict) -> Result<(), OptionsError> {
    /// Takes one value, and all in it, from the values and the bytes that are left.
    fn spend(key: &str, value: &Value, depth: usize, left: &mut (usize, usize)) -> Option<()> {
        let bytes = key.len()
            + value.as_str().map_or(0, str::len)
            + value.as_bytes().map_or(0, <[u8]>::len);
        *left = (left.0.checked_sub(1)?, left.1.checked_sub(bytes)?);
        match value {
            Value::Dict(_) | Value::List(_) if depth == MAX_DEPTH => None,
            Value::Dict(dict) => {
                dict.iter().try_for_each(|(key, child)| spend(key, child, depth + 1, left))
            }
            Value::List(items) => {
                items.iter().try_for_each(|item| spend("", item, depth + 1, left))
            }
            _ => Some(()),
        }
    }
    let left = &mut (MAX_VALUES, MAX_TEXT_BYTES);
    dict.iter().try_for_each(|(key, value)| spend(key, value, 1, left)).ok_or_else(|| {
        OptionsError::too_large(
            "the options are past the limit of 200,000 values, 4 MiB of text or 128 levels",
        )
    })
}
