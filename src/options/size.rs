//! The limit on the size of a dict that a client sends.

use super::error::OptionsError;
use crate::value::nesting::MAX_DEPTH;
use crate::value::{Dict, Value};

pub(super) const MAX_VALUES: usize = 200_000;
const MAX_TEXT_BYTES: usize = 4 << 20;

/// Counts the values of `dict`. It stops at the first limit that is passed, however large the dict is.
pub(super) fn count_values(dict: &Dict) -> Result<usize, OptionsError> {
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
    })?;
    Ok(MAX_VALUES - left.0)
}
