//! The layers as a type asks for them, so that the type decides what each value means.

use std::any::TypeId;
use std::cell::{Cell, RefCell};
use std::collections::HashSet;
use std::marker::PhantomData;

use serde::Deserializer;
use serde::de::{self, DeserializeOwned, DeserializeSeed, Error as _, IntoDeserializer, Visitor};

use super::merge::Merge;
use super::misfit::{Misfit, Turn};
use super::piece::Piece;
use super::stack::{Form, Stack, Want};
use super::unused::Unused;
use crate::config::Error;
use crate::value::coerce::{self, visit_scalar};
use crate::value::{Text, Value, ValueError};

type Result<T> = std::result::Result<T, Misfit>;

pub(in crate::config) struct Extracted<T> {
    pub(in crate::config) value: T,
    pub(in crate::config) unused: Vec<Unused>,
    /// The variant that each enum got where the layers name several, which their merge does not show.
    #[cfg_attr(
        not(feature = "reload"),
        expect(dead_code, reason = "only a reload compares merges")
    )]
    choices: Vec<Value>,
}

struct Extraction<'m> {
    merge: &'m Merge,
    path: RefCell<Vec<Turn>>,
    unused: RefCell<Vec<Unused>>,
    choices: RefCell<Vec<Value>>,
    /// The visitors of the options whose content has refused empty text.
    none_if_empty: &'m RefCell<HashSet<TypeId>>,
    must_start_again: Cell<bool>,
}

impl Merge {
    /// An option cannot be asked what it holds. So one that refuses an empty variable is noted, and is given
    /// `None` on the next try. There is one try more than there are such types.
    pub(in crate::config) fn extract<T: DeserializeOwned>(
        &self,
    ) -> std::result::Result<Extracted<T>, Error> {
        let (root, none_if_empty) = (self.root(), &RefCell::default());
        loop {
            let (path, unused, choices, must_start_again) = Default::default();
            let extraction =
                Extraction { merge: self, path, unused, choices, none_if_empty, must_start_again };
            let value = Place(&root, &extraction).read(PhantomData);
            if !extraction.must_start_again.get() {
                return Ok(Extracted {
                    value: value?,
                    unused: extraction.unused.take(),
                    choices: extraction.choices.take(),
                });
            }
        }
    }

    /// Equal for two merges only if a type would get the same from both.
    #[cfg(feature = "reload")]
    pub(in crate::config) fn gist<T>(&self, extracted: &Extracted<T>) -> Value {
        let verbatim = self.to_value(&self.root(), Want::Verbatim).unwrap_or_default();
        let guessed = self.to_value(&self.root(), Want::Any).unwrap_or_default();
        [verbatim, guessed, extracted.choices.as_slice().into()].into()
    }
}

#[derive(Clone, Copy)]
struct Place<'p, 'm>(&'p Stack<'m>, &'p Extraction<'m>);

impl<'m> Place<'_, 'm> {
    fn read<'de, S: DeserializeSeed<'de>>(self, seed: S) -> std::result::Result<S::Value, Error> {
        seed.deserialize(self).map_err(|misfit| misfit.place(self.0, self.1.merge))
    }

    /// Runs `work` on a place below this one.
    fn below<R>(
        self,
        turn: Turn,
        stack: &Stack<'m>,
        work: impl FnOnce(Place<'_, 'm>) -> Result<R>,
    ) -> Result<R> {
        self.1.path.borrow_mut().push(turn);
        let result = work(Place(stack, self.1));
        let turn = self.1.path.borrow_mut().pop().expect("it was just pushed");
        result.map_err(|misfit| turn.around(misfit.place(stack, self.1.merge)).into())
    }

    fn form(self, want: Want, fields: &[&str]) -> Result<Form<'m>> {
        Ok(self.1.merge.form(self.0, want, fields)?)
    }

    fn visit<'de, V: Visitor<'de>>(self, form: Form<'m>, visitor: V) -> Result<V::Value> {
        match form {
            Form::Scalar(scalar) => visit_scalar(&scalar, visitor),
            Form::Map(entries) => visitor.visit_map(Entries {
                within: self,
                rest: entries.into_iter(),
                current: None,
            }),
            Form::List(items) => {
                let mut access = Items { within: self, items, next: 0 };
                let result = visitor.visit_seq(&mut access)?;
                coerce::check_all_read(access.next, access.items.len()).map(|()| result)
            }
        }
    }

    /// `convert` may give a scalar another kind.
    fn scalar<'de, V: Visitor<'de>>(
        self,
        visitor: V,
        convert: impl FnOnce(&Value) -> Result<Option<Value>>,
    ) -> Result<V::Value> {
        match self.form(Want::Scalar, &[])? {
            Form::Scalar(scalar) => visit_scalar(&convert(&scalar)?.unwrap_or(scalar), visitor),
            other => self.visit(other, visitor),
        }
    }

    fn number<'de, V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        self.scalar(visitor, |scalar| {
            Ok(scalar.as_str().map_or(Ok(None), coerce::text_as_number)?)
        })
    }

    fn map<'de, V: Visitor<'de>>(self, fields: &[&str], visitor: V) -> Result<V::Value> {
        match self.form(Want::Map, fields)? {
            Form::Scalar(Value::Null) => self.visit(Form::Map(Vec::new()), visitor),
            form => self.visit(form, visitor),
        }
    }

    /// A key, as a scalar of the layer that last set it.
    fn key<'de, S: DeserializeSeed<'de>>(
        self,
        key: &Text,
        stack: &Stack<'m>,
        seed: S,
    ) -> Result<S::Value> {
        let key = Stack::of(vec![Piece::Typed(key.into(), stack.top().origin(), None)]);
        Ok(Place(&key, self.1).read(seed)?)
    }
}

macro_rules! forward {
    ($($($method:ident($($argument:ty),*))* => $call:expr;)*) => {$($(
        fn $method<V: Visitor<'de>>(self, $(_: $argument,)* visitor: V) -> Result<V::Value> {
            let call: fn(Self, V) -> Result<V::Value> = $call;
            call(self, visitor)
        }
    )*)*};
}

impl<'de> Deserializer<'de> for Place<'_, '_> {
    type Error = Misfit;

    forward! {
        deserialize_i8() deserialize_i16() deserialize_i32() deserialize_i64() deserialize_i128()
        deserialize_u8() deserialize_u16() deserialize_u32() deserialize_u64() deserialize_u128()
        deserialize_f32() deserialize_f64() => Self::number;
        deserialize_char() deserialize_bytes() deserialize_byte_buf() deserialize_identifier() =>
            |place, visitor| place.scalar(visitor, |_| Ok(None));
        deserialize_bool() => |place, visitor| place.scalar(visitor, |scalar| Ok(scalar.as_str().and_then(coerce::text_as_bool).map(Value::Bool)));
        deserialize_any() deserialize_unit() deserialize_unit_struct(&'static str) =>
            |place, visitor| place.visit(place.form(Want::Any, &[])?, visitor);
        deserialize_tuple(usize) deserialize_tuple_struct(&'static str, usize) =>
            |place, visitor| place.visit(place.form(Want::List, &[])?, visitor);
        deserialize_newtype_struct(&'static str) => |place, visitor| visitor.visit_newtype_struct(place);
        deserialize_map() => |place, visitor| place.map(&[], visitor);
        deserialize_string() => Self::deserialize_str;
    }

    fn deserialize_str<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        self.scalar(visitor, |scalar| match (coerce::integer_as_text::<V::Value>(scalar), self.0.top()) {
            (Some(_), Piece::Typed(Value::Integer(integer), _, Some(sheet))) if sheet.respelled.contains(integer) => {
                Err(ValueError::new("expected text, found an integer that is not written as plain digits; put it in quotes").into())
            }
            (digits, _) => Ok(digits),
        })
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        match self.form(Want::List, &[])? {
            Form::Scalar(Value::Null) => self.visit(Form::List(Vec::new()), visitor),
            Form::Scalar(Value::Bytes(bytes)) => {
                IntoDeserializer::<Misfit>::into_deserializer(bytes.to_vec())
                    .deserialize_any(visitor)
            }
            form => self.visit(form, visitor),
        }
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _: &str,
        fields: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value> {
        self.map(fields, visitor)
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        let is_empty = match self.0.top() {
            Piece::Typed(Value::Null, ..) => return visitor.visit_none(),
            Piece::Untyped(text, _) => text.as_str() == Some(""),
            // A placeholder that came to nothing is an empty variable too.
            Piece::Typed(Value::Text(text), ..) if !text.is_empty() => {
                matches!(self.form(Want::Scalar, &[])?, Form::Scalar(Value::Text(text)) if text.is_empty())
            }
            _ => false,
        };
        let (known, kind) = (self.1.none_if_empty, typeid::of::<V>());
        if is_empty && known.borrow().contains(&kind) {
            return visitor.visit_none();
        }
        visitor.visit_some(self).inspect_err(|_| {
            if is_empty && known.borrow_mut().insert(kind) {
                self.1.must_start_again.set(true);
            }
        })
    }

    /// Of several variants, the one that the latest layer names.
    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _: &str,
        variants: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value> {
        let found = match self.form(Want::Map, variants)? {
            Form::Scalar(Value::Text(name)) => {
                return visitor.visit_enum(name.as_str().into_deserializer());
            }
            Form::Scalar(other) => other.kind(),
            Form::List(_) => "a list",
            Form::Map(entries) => {
                let latest = entries.iter().map(|(_, stack)| stack.rank).max();
                if let [(name, content)] = Vec::from_iter(
                    entries.iter().filter(|(_, stack)| Some(stack.rank) == latest),
                )[..]
                {
                    self.1.choices.borrow_mut().extend((entries.len() > 1).then(|| name.into()));
                    return visitor.visit_enum(Variant { within: self, name, content });
                }
                "a map of another size"
            }
        };
        Err(coerce::not_a_variant(found).into())
    }

    fn deserialize_ignored_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        self.1.unused.borrow_mut().extend(
            self.0.live().iter().flat_map(|piece| Unused::all_of(piece, &self.1.path.borrow())),
        );
        visitor.visit_unit()
    }
}

struct Items<'p, 'm> {
    within: Place<'p, 'm>,
    items: Vec<Stack<'m>>,
    next: usize,
}

impl<'de> de::SeqAccess<'de> for Items<'_, '_> {
    type Error = Misfit;

    fn next_element_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<Option<S::Value>> {
        let position = self.next;
        let Some(item) = self.items.get(position) else { return Ok(None) };
        self.next += 1;
        self.within.below(Turn::Position(position), item, |place| seed.deserialize(place)).map(Some)
    }

    fn size_hint(&self) -> Option<usize> {
        Some(self.items.len() - self.next)
    }
}

struct Entries<'p, 'm> {
    within: Place<'p, 'm>,
    rest: std::vec::IntoIter<(Text, Stack<'m>)>,
    current: Option<(Text, Stack<'m>)>,
}

impl<'de> de::MapAccess<'de> for Entries<'_, '_> {
    type Error = Misfit;

    fn next_key_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<Option<S::Value>> {
        self.current = self.rest.next();
        let Some((key, stack)) = &self.current else { return Ok(None) };
        self.within
            .below(Turn::Key(key.clone()), stack, |place| place.key(key, stack, seed))
            .map(Some)
    }

    fn next_value_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<S::Value> {
        let (key, stack) = self
            .current
            .take()
            .ok_or_else(|| Misfit::custom("a value was asked for before its key"))?;
        self.within.below(Turn::Key(key), &stack, |place| seed.deserialize(place))
    }

    fn size_hint(&self) -> Option<usize> {
        Some(self.rest.len())
    }
}

/// An enum written as `{ name: content }`.
struct Variant<'p, 'm> {
    within: Place<'p, 'm>,
    name: &'p Text,
    content: &'p Stack<'m>,
}

impl<'m> Variant<'_, 'm> {
    fn inside<R>(self, work: impl FnOnce(Place<'_, 'm>) -> Result<R>) -> Result<R> {
        self.within.below(Turn::Key(self.name.clone()), self.content, work)
    }
}

impl<'de> de::EnumAccess<'de> for Variant<'_, '_> {
    type Error = Misfit;
    type Variant = Self;

    fn variant_seed<S: DeserializeSeed<'de>>(self, seed: S) -> Result<(S::Value, Self)> {
        Ok((self.within.key(self.name, self.content, seed)?, self))
    }
}

impl<'de> de::VariantAccess<'de> for Variant<'_, '_> {
    type Error = Misfit;

    fn unit_variant(self) -> Result<()> {
        self.newtype_variant()
    }

    fn newtype_variant_seed<S: DeserializeSeed<'de>>(self, seed: S) -> Result<S::Value> {
        self.inside(|place| seed.deserialize(place))
    }

    fn tuple_variant<V: Visitor<'de>>(self, len: usize, visitor: V) -> Result<V::Value> {
        self.inside(|place| place.deserialize_tuple(len, visitor))
    }

    fn struct_variant<V: Visitor<'de>>(
        self,
        fields: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value> {
        self.inside(|place| place.map(fields, visitor))
    }
}
