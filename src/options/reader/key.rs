//! The serde `Deserializer` of a table's key, which is text but may stand for a number, a bool or a variant.

use serde::de::value::BorrowedStrDeserializer;
use serde::de::{Deserializer, Visitor};

use super::form::Form;
use super::objection::{Names, Objection};

pub(super) struct Key<'a>(pub(super) &'a str);

macro_rules! converted {
    ($($convert:path => $($method:ident)*;)*) => {$($(
        fn $method<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value, Objection> {
            match $convert(self.0) {
                Some(Form::Unsigned(number)) => visitor.visit_u64(number),
                Some(Form::Negative(number)) => visitor.visit_i64(number),
                Some(Form::Float(float)) => visitor.visit_f64(float),
                Some(Form::Bool(flag)) => visitor.visit_bool(flag),
                _ => self.deserialize_any(visitor),
            }
        }
    )*)*};
}

impl<'a> Deserializer<'a> for Key<'a> {
    type Error = Objection;

    #[inline]
    fn deserialize_any<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value, Objection> {
        visitor.visit_borrowed_str(self.0)
    }

    converted! {
        Form::bool => deserialize_bool;
        Form::number => deserialize_i8 deserialize_i16 deserialize_i32 deserialize_i64 deserialize_i128
            deserialize_u8 deserialize_u16 deserialize_u32 deserialize_u64 deserialize_u128 deserialize_f32 deserialize_f64;
    }

    fn deserialize_option<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value, Objection> {
        visitor.visit_some(self)
    }

    fn deserialize_newtype_struct<V: Visitor<'a>>(
        self,
        _: &str,
        visitor: V,
    ) -> Result<V::Value, Objection> {
        visitor.visit_newtype_struct(self)
    }

    fn deserialize_enum<V: Visitor<'a>>(
        self,
        _: &str,
        _: Names,
        visitor: V,
    ) -> Result<V::Value, Objection> {
        visitor.visit_enum(BorrowedStrDeserializer::new(self.0))
    }

    serde::forward_to_deserialize_any! {
        <W: Visitor<'a>>
        char str string bytes byte_buf unit unit_struct seq tuple tuple_struct map struct identifier ignored_any
    }
}
