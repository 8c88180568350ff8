//! The layers as a type asks for them, so that the type decides what each value means.

use std::any::TypeId;
use std::borrow::Cow;
use std::marker::PhantomData;

use serde::de::value::SeqDeserializer;
use serde::de::{self, Error as _, IntoDeserializer, Unexpected, Visitor};
use serde::{Deserialize, Deserializer};

use super::context::Ignored;
use super::enum_access::Variant;
use super::extraction::Extraction;
use super::map_access::visit_map;
use super::path_reader::{Fields, PathReader, Result};
use super::seq_access::visit_list;
use super::type_error::TypeError;
use crate::error::Error;
use crate::typed::layers::coerce::{self, visit_scalar};
use crate::typed::layers::{
    Data, Entries, Items, LayerValue, MergedLevel, Naming, Stack, TypeHint,
};
use crate::value::{Dict, Value, ValueError};

/// Reads a `T` from the merge of `root`, as many times as its guesses need. `extraction` keeps the last read's context.
#[inline]
pub(in crate::typed) fn read<'a, T: Deserialize<'a>>(
    root: &Stack<'a>,
    extraction: &Extraction<'a>,
) -> std::result::Result<T, Error> {
    loop {
        let value = read_once(root, extraction);
        if !extraction.take_retry() {
            return value;
        }
        extraction.context.take();
    }
}

pub(in crate::typed) fn read_once<'a, T: Deserialize<'a>>(
    root: &Stack<'a>,
    extraction: &Extraction<'a>,
) -> std::result::Result<T, Error> {
    PathReader::new(root.borrowed(), extraction).read(PhantomData)
}

impl<'a> PathReader<'_, 'a> {
    #[inline]
    fn visit<V: Visitor<'a>>(
        &self,
        form: MergedLevel<'a>,
        fields: Fields,
        visitor: V,
    ) -> Result<V::Value> {
        match form {
            MergedLevel::Text(text) => visitor.visit_borrowed_str(text),
            MergedLevel::Scalar(Cow::Borrowed(Value::Bytes(bytes))) => {
                visitor.visit_borrowed_bytes(bytes)
            }
            MergedLevel::Scalar(scalar) => visit_scalar(&scalar, visitor),
            MergedLevel::Bytes(bytes) => {
                SeqDeserializer::new(bytes.iter().copied()).deserialize_any(visitor)
            }
            MergedLevel::Map(start) => {
                let is_typed = ![TypeId::of::<Value>(), TypeId::of::<Dict>()]
                    .contains(&typeid::of::<V::Value>());
                let aliases = self.extraction.aliases_at(|| self.path());
                let entries = &mut Entries::of(
                    &self.stack.whole(),
                    start,
                    Naming { is_typed, aliases, ..self.extraction.naming(fields) },
                )?;
                visit_map(self, entries, start, fields, visitor)
            }
            MergedLevel::List(start) => {
                visit_list(self, Items::of(&self.stack.whole(), start)?, false, visitor)
            }
        }
    }

    /// Visits a list. A secret that is asked for a list gives its bytes.
    fn list<V: Visitor<'a>>(&self, all_alike: bool, visitor: V) -> Result<V::Value> {
        let takes_bytes = typeid::of::<V::Value>() == TypeId::of::<Vec<u8>>()
            || std::any::type_name::<V::Value>().starts_with("[u8; ");
        let form = match self
            .stack
            .whole()
            .secret_bytes()
            .filter(|_| takes_bytes && self.wrappers.get().is_none())
        {
            Some(bytes) => MergedLevel::Bytes(bytes),
            None => self.form(TypeHint::List)?,
        };
        match &form {
            MergedLevel::List(start) => {
                visit_list(self, Items::of(&self.stack.whole(), *start)?, all_alike, visitor)
            }
            MergedLevel::Scalar(scalar) => match &**scalar {
                Value::Null if all_alike => {
                    visit_list(self, Items::none(self.stack.top.origin()), false, visitor)
                }
                Value::Bytes(bytes) if all_alike || takes_bytes => {
                    SeqDeserializer::new(bytes.iter().copied()).deserialize_any(visitor)
                }
                _ => self.visit(form, &[], visitor),
            },
            _ => self.visit(form, &[], visitor),
        }
    }

    /// `convert` may give a scalar another kind.
    #[inline]
    fn scalar<V: Visitor<'a>>(
        &self,
        visitor: V,
        convert: impl FnOnce(&MergedLevel<'a>) -> Result<Option<Value>>,
    ) -> Result<V::Value> {
        // The first two arms give what `form` would. They spare most keys and fields that call.
        let form = match *self.stack.top {
            LayerValue::Typed(Data::Text(text), ..) if self.wrappers.get().is_none() => {
                MergedLevel::Text(text)
            }
            LayerValue::Typed(Data::Scalar(scalar), ..) if self.wrappers.get().is_none() => {
                MergedLevel::Scalar(Cow::Borrowed(scalar))
            }
            _ => self.form(TypeHint::Scalar)?,
        };
        match convert(&form)? {
            Some(converted) => visit_scalar(&converted, visitor),
            None => self.visit(form, &[], visitor),
        }
    }

    #[inline]
    fn number<V: Visitor<'a>>(&self, visitor: V) -> Result<V::Value> {
        self.scalar(visitor, as_number)
    }

    #[inline]
    fn map<V: Visitor<'a>>(&self, fields: Fields, visitor: V) -> Result<V::Value> {
        match self.form(TypeHint::Map)? {
            MergedLevel::Scalar(scalar) if scalar.is_null() => {
                visit_map(self, &mut Entries::none(self.stack.top.origin()), 0, fields, visitor)
            }
            form => self.visit(form, fields, visitor),
        }
    }
}

#[inline]
fn as_number(form: &MergedLevel<'_>) -> Result<Option<Value>> {
    Ok(form.as_text().map_or(Ok(None), coerce::text_as_number)?)
}

macro_rules! forward {
    ($($($method:ident($($argument:ty),*))* => $call:expr;)*) => {$($(
        #[inline]
        fn $method<V: Visitor<'a>>(self, $(_: $argument,)* visitor: V) -> Result<V::Value> {
            let call: fn(Self, V) -> Result<V::Value> = $call;
            call(self, visitor)
        }
    )*)*};
}

impl<'a> Deserializer<'a> for &PathReader<'_, 'a> {
    type Error = TypeError;

    forward! {
        deserialize_i8() deserialize_i16() deserialize_i32() deserialize_i64() deserialize_i128()
        deserialize_u8() deserialize_u16() deserialize_u32() deserialize_u64() deserialize_u128()
        deserialize_f64() => PathReader::number;
        deserialize_char() deserialize_bytes() deserialize_byte_buf() deserialize_identifier() =>
            |node, visitor| node.scalar(visitor, |_| Ok(None));
        deserialize_bool() => |node, visitor| {
            node.scalar(visitor, |form| Ok(form.as_text().and_then(crate::value::de::parse_bool).map(Value::Bool)))
        };
        deserialize_unit() deserialize_unit_struct(&'static str) =>
            |node, visitor| node.visit(node.form(TypeHint::Any)?, &[], visitor);
        deserialize_tuple(usize) deserialize_tuple_struct(&'static str, usize) =>
            |node, visitor| node.list(false, visitor);
        deserialize_seq() => |node, visitor| node.list(true, visitor);
        deserialize_newtype_struct(&'static str) => |node, visitor| visitor.visit_newtype_struct(node);
        deserialize_map() => |node, visitor| node.map(&[], visitor);
        deserialize_string() => Self::deserialize_str;
    }

    fn deserialize_any<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value> {
        // A probe's value is newtypes nested deeper than any type takes them, which serde can still copy.
        match self.wrappers.get().map(|left| left.checked_sub(1)) {
            Some(None) => return visitor.visit_unit(),
            Some(left) => {
                self.wrappers.set(left);
                return visitor.visit_newtype_struct(self);
            }
            None if typeid::of::<V::Value>() != TypeId::of::<Value>() => self.note_copy(),
            None => {}
        }
        self.visit(self.form(TypeHint::Any)?, &[], visitor)
    }

    /// serde would make a number that is too large infinite.
    fn deserialize_f32<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value> {
        self.scalar(visitor, |form| match (as_number(form)?, form) {
            (Some(Value::Float(float)), _)
            | (_, &MergedLevel::Scalar(Cow::Borrowed(&Value::Float(float))))
                if float.is_finite() && (float as f32).is_infinite() =>
            {
                Err(TypeError::invalid_value(Unexpected::Float(float), &"f32"))
            }
            (number, _) => Ok(number),
        })
    }

    fn deserialize_str<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value> {
        self.scalar(visitor, |_| {
            let LayerValue::Typed(Data::Scalar(&Value::Integer(integer)), _, document) = *self.stack.top else {
                return Ok(None);
            };
            let digits = coerce::integer_as_text::<V::Value>(integer);
            if digits.is_some() && document.is_some_and(|document| document.respelled.contains(&integer)) {
                let message = "expected text, found an integer that is not written as plain digits; put it in quotes";
                return Err(ValueError::new(message).into());
            }
            Ok(digits)
        })
    }

    #[inline]
    fn deserialize_struct<V: Visitor<'a>>(
        self,
        _: &str,
        fields: Fields,
        visitor: V,
    ) -> Result<V::Value> {
        self.map(fields, visitor)
    }

    fn deserialize_option<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value> {
        let is_empty = match *self.stack.top {
            _ if self.wrappers.get().is_some() => false,
            LayerValue::Typed(Data::Scalar(Value::Null), ..) => return visitor.visit_none(),
            LayerValue::Untyped(Data::Text(text), variable) => {
                text.is_empty() && variable.failure.is_none()
            }
            _ => false,
        };
        if !is_empty {
            return visitor.visit_some(self);
        }
        if self.extraction.is_none_if_empty(typeid::of::<V>()) {
            return visitor.visit_none();
        }
        visitor
            .visit_some(self)
            .inspect_err(|_| self.extraction.note_none_if_empty(typeid::of::<V>()))
    }

    /// Of several variants, the one that the latest layer names is taken.
    fn deserialize_enum<V: Visitor<'a>>(
        self,
        _: &str,
        variants: Fields,
        visitor: V,
    ) -> Result<V::Value> {
        let found = match self.form(TypeHint::Map)? {
            MergedLevel::Text(name) => {
                return visitor.visit_enum(de::value::BorrowedStrDeserializer::new(name));
            }
            MergedLevel::Scalar(scalar) => match scalar.as_str() {
                Some(name) => return visitor.visit_enum(name.into_deserializer()),
                None => scalar.kind(),
            },
            MergedLevel::List(_) | MergedLevel::Bytes(_) => "a list",
            MergedLevel::Map(start) => {
                let entries =
                    Entries::of(&self.stack.whole(), start, self.extraction.naming(variants))?;
                match Variant::latest(self, entries) {
                    Some(variant) => return visitor.visit_enum(variant),
                    None => "a map of another size",
                }
            }
        };
        Err(coerce::not_a_variant(found).into())
    }

    fn deserialize_ignored_any<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value> {
        self.is_key_uncertain.set(true);
        if self.extraction.fills_context() {
            self.extraction.context.borrow_mut().ignored.extend(Ignored::all(
                &self.path(),
                &self.stack.whole(),
                self.fields,
            ));
        }
        visitor.visit_unit()
    }
}
