//! What a scalar may stand for where a type asks for another kind.

use std::any::TypeId;

use serde::de::{Error, Visitor};

use crate::value::de::parse_number;
use crate::value::{Integer, Value, ValueError};

/// The number that `text` spells. Fails if a leading zero gives it two readings that differ.
pub(in crate::typed) fn text_as_number(text: &str) -> Result<Option<Value>, ValueError> {
    // Most numbers are plain digits, which need none of the rules below.
    if let (false, Ok(natural)) = (text.starts_with(['0', '+']), text.parse::<u64>()) {
        return Ok(Some(natural.into()));
    }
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
pub(in crate::typed) fn integer_as_text<T>(integer: Integer) -> Option<Value> {
    let takes_only_text =
        [TypeId::of::<String>(), TypeId::of::<std::path::PathBuf>()].contains(&typeid::of::<T>());
    takes_only_text.then(|| integer.to_string().into())
}

/// Lends the visitor nothing. A list or a dict counts as null.
#[inline]
pub(in crate::typed) fn visit_scalar<'de, V: Visitor<'de>, E: Error>(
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
pub(in crate::typed) fn check_all_read<E: Error>(read: usize, len: usize) -> Result<(), E> {
    if read < len {
        Err(E::invalid_length(len, &format!("a list of {read}").as_str()))
    } else {
        Ok(())
    }
}

pub(in crate::typed) fn not_a_variant(found: &str) -> ValueError {
    ValueError::new(format_args!(
        "expected a variant's name or a map with that one key, found {found}"
    ))
}
