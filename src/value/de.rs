//! Reading values from any self-describing serde format.

use std::fmt;

use serde::de::{Error, MapAccess, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer};

use super::nesting::Level;
use super::{Integer, Text, Value};

/// serde has no date-time, so the toml crate passes one as a map with this single key.
const TOML_DATE_TIME: &str = "$__toml_private_datetime";

/// serde_json does the same with numbers, if any crate in the build asks for `arbitrary_precision`.
const JSON_NUMBER: &str = "$serde_json::private::Number";

/// The value that a map stands for if it has just one of those keys.
pub(super) fn unmask(entries: &[(Text, Value)]) -> Option<Result<Value, &'static str>> {
    let [(key, value)] = entries else { return None };
    match key.as_str() {
        TOML_DATE_TIME => Some(Ok(value.clone())),
        JSON_NUMBER => value.as_str().map(parse_number),
        _ => None,
    }
}

/// Reads a decimal number, as an integer unless it has a point or an exponent.
pub(crate) fn parse_number(digits: &str) -> Result<Value, &'static str> {
    if digits.contains(['.', 'e', 'E']) {
        let float = digits.parse().ok().filter(|float: &f64| float.is_finite());
        float.map(Value::Float).ok_or("a number is outside the range of a 64-bit float")
    } else {
        let integer = digits.parse::<i128>().ok().and_then(Integer::new);
        integer.map(Value::Integer).ok_or(Integer::OUT_OF_RANGE)
    }
}

/// The bool that `text` spells, in any case.
#[inline]
pub(crate) fn parse_bool(text: &str) -> Option<bool> {
    let is = |word: &str| text.eq_ignore_ascii_case(word);
    match text.len() {
        1 if is("1") => Some(true),
        1 if is("0") => Some(false),
        4 if is("true") => Some(true),
        5 if is("false") => Some(false),
        _ => (is("on") || is("yes") || is("off") || is("no")).then(|| is("on") || is("yes")),
    }
}

impl<'de> Deserialize<'de> for Value {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(AnyValue)
    }
}

struct AnyValue;

macro_rules! visit_with_into {
    ($($method:ident: $type:ty),*) => {$(
        fn $method<E: Error>(self, value: $type) -> Result<Value, E> {
            Ok(value.into())
        }
    )*};
}

fn wide_integer<E: Error>(wide: impl TryInto<i128>) -> Result<Value, E> {
    Integer::new(wide).map(Value::Integer).ok_or_else(|| E::custom(Integer::OUT_OF_RANGE))
}

impl<'de> Visitor<'de> for AnyValue {
    type Value = Value;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("null, a bool, a number, text, bytes, a list or a map")
    }

    visit_with_into!(visit_bool: bool, visit_i64: i64, visit_u64: u64, visit_f64: f64, visit_str: &str);

    fn visit_i128<E: Error>(self, wide: i128) -> Result<Value, E> {
        wide_integer(wide)
    }

    fn visit_u128<E: Error>(self, wide: u128) -> Result<Value, E> {
        wide_integer(wide)
    }

    fn visit_bytes<E: Error>(self, bytes: &[u8]) -> Result<Value, E> {
        Ok(Value::bytes(bytes))
    }

    fn visit_unit<E: Error>(self) -> Result<Value, E> {
        Ok(Value::Null)
    }

    fn visit_none<E: Error>(self) -> Result<Value, E> {
        Ok(Value::Null)
    }

    fn visit_some<D: Deserializer<'de>>(self, inner: D) -> Result<Value, D::Error> {
        self.visit_newtype_struct(inner)
    }

    fn visit_newtype_struct<D: Deserializer<'de>>(self, inner: D) -> Result<Value, D::Error> {
        let _level = Level::enter().map_err(Error::custom)?;
        Value::deserialize(inner)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut seq: A) -> Result<Value, A::Error> {
        let _level = Level::enter().map_err(Error::custom)?;
        let mut items = Vec::new();
        while let Some(item) = seq.next_element()? {
            items.push(item);
        }
        Ok(Value::List(items.into()))
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Value, A::Error> {
        let _level = Level::enter().map_err(Error::custom)?;
        let mut entries: Vec<(Text, Value)> = Vec::new();
        while let Some(entry) = map.next_entry()? {
            entries.push(entry);
        }
        if let Some(masked) = unmask(&entries) {
            return masked.map_err(Error::custom);
        }
        Ok(Value::Dict(entries.into()))
    }
}

/// A number or a bool becomes its text, since some formats allow them as keys.
impl<'de> Deserialize<'de> for Text {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_string(AnyText)
    }
}

struct AnyText;

macro_rules! visit_as_text {
    ($($method:ident: $type:ty),*) => {$(
        fn $method<E: Error>(self, scalar: $type) -> Result<Text, E> {
            Ok(scalar.to_string().into())
        }
    )*};
}

impl Visitor<'_> for AnyText {
    type Value = Text;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("text")
    }

    fn visit_str<E: Error>(self, text: &str) -> Result<Text, E> {
        Ok(text.into())
    }

    visit_as_text!(visit_bool: bool, visit_i64: i64, visit_u64: u64);
}
