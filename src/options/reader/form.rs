//! `Form`: one value as it is handed to a type, and the forms that a request's text can take.

use serde::de::Unexpected;

use crate::options::place::{Kind, Place};
use crate::value::de::parse_number;
use crate::value::{Integer, Value};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Form<'a> {
    /// The type has not asked for the value.
    Unread,
    Null,
    Bool(bool),
    Unsigned(u64),
    Negative(i64),
    Float(f64),
    Text(&'a str),
    Bytes(&'a [u8]),
    List,
    Table,
}

/// A value that no usual field accepts. A type that objects to it has looked at it.
pub(super) const PROBE: &[u8] = b"\xff\xfe frostmap's probe";

impl<'a> Form<'a> {
    #[inline(always)]
    pub(super) fn of(value: &'a Value) -> Self {
        match value {
            Value::Null => Self::Null,
            Value::Bool(flag) => Self::Bool(*flag),
            Value::Integer(integer) => Self::of_integer(*integer),
            Value::Float(float) => Self::Float(*float),
            Value::Text(text) => Self::Text(text),
            Value::Bytes(bytes) => Self::Bytes(bytes),
            Value::List(_) => Self::List,
            Value::Dict(_) => Self::Table,
        }
    }

    #[inline(always)]
    fn of_integer(integer: Integer) -> Self {
        let wide = i128::from(integer);
        if wide < 0 { Self::Negative(wide as i64) } else { Self::Unsigned(wide as u64) }
    }

    /// The number that `text` spells. Leading zeros mean nothing.
    #[inline]
    pub(super) fn number(text: &str) -> Option<Self> {
        text.parse().map(Self::Unsigned).ok().or_else(|| Self::rarer_number(text))
    }

    #[inline(never)]
    fn rarer_number(text: &str) -> Option<Self> {
        let in_base = |digits: &str, base| {
            u64::from_str_radix(digits, base)
                .ok()
                .filter(|_| !digits.starts_with('+'))
                .map(Self::Unsigned)
        };
        match text.split_at_checked(2) {
            Some(("0o", digits)) => in_base(digits, 8),
            Some(("0x", digits)) => in_base(digits, 16),
            _ => match parse_number(text).ok()? {
                Value::Integer(integer) => Some(Self::of_integer(integer)),
                other => other.as_f64().map(Self::Float),
            },
        }
    }

    #[inline]
    pub(super) fn bool(text: &str) -> Option<Self> {
        crate::value::de::parse_bool(text).map(Self::Bool)
    }

    pub(super) fn as_float(self) -> Option<f64> {
        match self {
            Self::Unsigned(number) => Some(number as f64),
            Self::Negative(number) => Some(number as f64),
            Self::Float(float) => Some(float),
            _ => None,
        }
    }

    /// The number as a type will hold it, which is as an `f32` if that `is_narrow`.
    #[inline]
    pub(super) fn held_as_float(self, is_narrow: bool) -> Option<f64> {
        self.as_float().map(|float| if is_narrow { f64::from(float as f32) } else { float })
    }

    /// A number that replaces a float is a float too.
    #[inline]
    pub(super) fn like(self, default: &Value) -> Self {
        self.as_float().filter(|_| matches!(default, Value::Float(_))).map_or(self, Self::Float)
    }

    /// A list or a table gives null.
    pub(super) fn to_value(self) -> Value {
        match self {
            Self::Bool(flag) => flag.into(),
            Self::Unsigned(number) => number.into(),
            Self::Negative(number) => number.into(),
            Self::Float(float) => float.into(),
            Self::Text(text) => text.into(),
            Self::Bytes(bytes) => Value::bytes(bytes),
            Self::Unread | Self::Null | Self::List | Self::Table => Value::Null,
        }
    }

    pub(super) fn unexpected(self) -> Unexpected<'a> {
        match self {
            Self::Unread | Self::Null => Unexpected::Unit,
            Self::Bool(flag) => Unexpected::Bool(flag),
            Self::Unsigned(number) => Unexpected::Unsigned(number),
            Self::Negative(number) => Unexpected::Signed(number),
            Self::Float(float) => Unexpected::Float(float),
            Self::Text(text) => Unexpected::Str(text),
            Self::Bytes(bytes) => Unexpected::Bytes(bytes),
            Self::List => Unexpected::Seq,
            Self::Table => Unexpected::Map,
        }
    }

    /// The term that a type makes of this form at `place`, if it keeps it. A list or a table counts as empty.
    #[inline(always)]
    pub(super) fn term(self, place: Place) -> u64 {
        match self {
            Self::Unread | Self::Null => place.term(Kind::Null, 0),
            Self::Bool(flag) => place.term(Kind::Bool, flag.into()),
            Self::Unsigned(number) => place.term(Kind::Unsigned, number),
            Self::Negative(number) => place.signed(number),
            Self::Float(float) => place.float(float),
            Self::Text(text) => place.string(Kind::Text, text.as_bytes()),
            Self::Bytes(bytes) => place.string(Kind::Bytes, bytes),
            Self::List => place.term(Kind::List, 0),
            Self::Table => place.term(Kind::Table, 0),
        }
    }
}
