//! What a scalar may stand for where a type asks for another kind, in a dict and in layers alike.

use std::any::TypeId;

use serde::de::{Error, Visitor};

use super::de::parse_number;
use super::{Integer, Value, ValueError};

/// The bool that `text` spells.
pub(crate) fn text_as_bool(text: &str) -> Option<bool> {
    let is = |word: &str| text.eq_ignore_ascii_case(word);
    (is("true") || is("1")).then_some(true).or((is("false") || is("0")).then_some(false))
}

/// The number that `text` spells. Fails if a leading zero gives it two readings that differ.
pub(crate) fn text_as_number(text: &str) -> Result<Option<Value>, ValueError> {
    let in_base = |digits: &str, base| {
        let number =
            i128::from_str_radix(digits, base).ok().filter(|_| !digits.starts_with(['+', '-']));
        number.and_then(Integer::new).map(Value::Integer)
    };
    match text.split_at_checked(2) {
        Some(("0o", digits)) => return Ok(in_base(digits, 8)),
        Some(("0x", digits)) => return Ok(in_base(digits, 16)),
        _ => {}
    }
    let digits = text.strip_prefix(['+', '-']).unwrap_or(text);
    if digits.starts_with('0')
        && in_base(digits, 8).is_some_and(|octal| Some(octal) != in_base(digits, 10))
    {
        return Err(ValueError::new(
            "a number with a leading zero may be octal or decimal; write it like `0o644` or like `644`",
        ));
    }
    Ok(parse_number(text).ok())
}

/// An integer's digits, for a `T` that takes nothing but text. Any other may have its own use for a number.
pub(crate) fn integer_as_text<T>(scalar: &Value) -> Option<Value> {
    let takes_only_text =
        [TypeId::of::<String>(), TypeId::of::<std::path::PathBuf>()].contains(&typeid::of::<T>());
    match scalar {
        Value::Integer(integer) if takes_only_text => Some(integer.to_string().into()),
        _ => None,
    }
}

/// Lends the visitor nothing. A list or a dict counts as null.
pub(crate) fn visit_scalar<'de, V: Visitor<'de>, E: Error>(
    scalar: &Value,
    visitor: V,
) -> Result<V::Value, E> {
    match scalar {
        Value::Bool(flag) => visitor.visit_bool(*flag),
        Value::Float(float) => visitor.visit_f64(*float),
        Value::Integer(integer) => match integer.as_u64() {
            Some(natural) => visitor.visit_u64(natural),
            None => visitor.visit_i64(i128::from(*integer) as i64),
        },
        Value::Text(text) => visitor.visit_str(text),
        Value::Bytes(bytes) => visitor.visit_bytes(bytes),
        _ => visitor.visit_unit(),
    }
}

/// Fails if a type, such as a tuple, has `read` fewer items than a list has.
pub(crate) fn check_all_read<E: Error>(read: usize, len: usize) -> Result<(), E> {
    if read < len {
        Err(E::invalid_length(len, &format!("a list of {read}").as_str()))
    } else {
        Ok(())
    }
}

pub(crate) fn not_a_variant(found: &str) -> ValueError {
    ValueError::new(format_args!(
        "expected a variant's name or a map with that one key, found {found}"
    ))
}
