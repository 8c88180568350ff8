//! What a text means as a number, a bool or a map's key.

use serde::de::value::BorrowedStrDeserializer;
use serde::de::{Deserializer, Error as _, Unexpected, Visitor};

use super::fault::{Fault, Result};
use crate::value::de::parse_bool;
use crate::value::{Integer, Value};

#[derive(Clone, Copy)]
pub(super) enum Number {
    Unsigned(u128),
    Negative(i128),
    Float(f64),
}

impl Number {
    /// Leading zeros mean nothing.
    pub(super) fn parse(text: &str) -> Option<Self> {
        let (digits, base) = match text.split_at_checked(2) {
            Some(("0x", digits)) if !digits.starts_with('+') => (digits, 16),
            Some(("0o", digits)) if !digits.starts_with('+') => (digits, 8),
            _ => (text, 10),
        };
        let negative = || text.parse().ok().map(Self::signed);
        let float = || text.parse().ok().filter(|float: &f64| float.is_finite()).map(Self::Float);
        u128::from_str_radix(digits, base).ok().map(Self::Unsigned).or_else(negative).or_else(float)
    }

    pub(super) fn of(value: &Value) -> Option<Self> {
        match *value {
            Value::Integer(integer) => Some(Self::signed(integer.into())),
            Value::Float(float) => Some(Self::Float(float)),
            _ => None,
        }
    }

    fn signed(number: i128) -> Self {
        number.try_into().map_or(Self::Negative(number), Self::Unsigned)
    }

    pub(super) fn as_float(self) -> f64 {
        match self {
            Self::Unsigned(number) => number as f64,
            Self::Negative(number) => number as f64,
            Self::Float(float) => float,
        }
    }

    /// It gives `None` for an integer that a `Value` cannot hold.
    pub(super) fn to_value(self) -> Option<Value> {
        match self {
            Self::Unsigned(number) => Integer::new(number).map(Value::Integer),
            Self::Negative(number) => Integer::new(number).map(Value::Integer),
            Self::Float(float) => Some(float.into()),
        }
    }

    pub(super) fn visit<'a, V: Visitor<'a>>(self, visitor: V) -> Result<V::Value> {
        match self {
            Self::Unsigned(wide) => match wide.try_into() {
                Ok(number) => visitor.visit_u64(number),
                Err(_) => visitor.visit_u128(wide),
            },
            Self::Negative(wide) => match wide.try_into() {
                Ok(number) => visitor.visit_i64(number),
                Err(_) => visitor.visit_i128(wide),
            },
            Self::Float(float) if float.is_nan() => Err(Fault::nan()),
            Self::Float(float) => visitor.visit_f64(float),
        }
    }

    /// The number for a float's visitor. serde would make one that is too large for an `f32` infinite.
    pub(super) fn for_float(self, is_f32: bool) -> Result<Self> {
        let float = self.as_float();
        if is_f32 && float.is_finite() && (float as f32).is_infinite() {
            return Err(Fault::invalid_value(Unexpected::Float(float), &"a smaller number"));
        }
        Ok(self.to_value().map_or(Self::Float(float), |_| self))
    }
}

/// Defines methods of a `Deserializer<'a>`, several at a time.
macro_rules! forward {
    ($($($method:ident($($argument:ty),*))* => |$this:pat_param, $visitor:pat_param| $call:expr;)*) => {$($(
        #[inline]
        fn $method<V: Visitor<'a>>(self, $(_: $argument,)* $visitor: V) -> Result<V::Value> {
            let $this = self;
            $call
        }
    )*)*};
}

pub(super) use forward;

/// The deserialiser of a lone text, such as a map's key. It gives no list and no table.
#[derive(Clone, Copy)]
pub(super) struct Word<'a> {
    text: &'a str,
    /// Whether a type that takes anything gets the text. Otherwise it gets an error.
    is_key: bool,
    /// The options and newtypes on the way here, of which a type that contains itself would ask for no end.
    wrappers: u8,
}

impl<'a> Word<'a> {
    pub(super) fn key(text: &'a str) -> Self {
        Self { text, is_key: true, wrappers: 0 }
    }

    pub(super) fn value(text: &'a str) -> Self {
        Self { is_key: false, ..Self::key(text) }
    }

    fn inside(self) -> Result<Self> {
        const MAX_WRAPPERS: u8 = 16;
        let inside =
            (self.wrappers < MAX_WRAPPERS).then(|| Self { wrappers: self.wrappers + 1, ..self });
        inside.ok_or_else(|| Fault::invalid("it is nested too deeply"))
    }
}

impl<'a> Deserializer<'a> for Word<'a> {
    type Error = Fault;

    forward! {
        deserialize_i8() deserialize_i16() deserialize_i32() deserialize_i64() deserialize_i128()
        deserialize_u8() deserialize_u16() deserialize_u32() deserialize_u64() deserialize_u128()
        deserialize_f32() deserialize_f64() => |word, visitor| match Number::parse(word.text) {
            Some(number) => number.visit(visitor),
            None => word.deserialize_str(visitor),
        };
        deserialize_bool() => |word, visitor| match parse_bool(word.text) {
            Some(flag) => visitor.visit_bool(flag),
            None => word.deserialize_str(visitor),
        };
        deserialize_char() deserialize_str() deserialize_string() deserialize_identifier() =>
            |word, visitor| visitor.visit_borrowed_str(word.text);
        deserialize_any() => |word, visitor| match word.is_key {
            true => word.deserialize_str(visitor),
            false => Err(Fault::invalid("")),
        };
        deserialize_option() => |word, visitor| visitor.visit_some(word.inside()?);
        deserialize_newtype_struct(&'static str) => |word, visitor| visitor.visit_newtype_struct(word.inside()?);
        deserialize_enum(&'static str, &'static [&'static str]) =>
            |word, visitor| visitor.visit_enum(BorrowedStrDeserializer::new(word.text));
    }

    serde::forward_to_deserialize_any! {
        <W: Visitor<'a>> bytes byte_buf unit unit_struct seq tuple tuple_struct map struct ignored_any
    }
}
