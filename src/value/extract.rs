//! Typed data out of a value.

use std::marker::PhantomData;

use serde::de::value::BorrowedStrDeserializer;
use serde::de::{self, DeserializeSeed, IntoDeserializer, Visitor};
use serde::{Deserialize, Deserializer, forward_to_deserialize_any};

use super::coerce::{self, text_as_bool, visit_scalar};
use super::merged::{Merged, Tables};
use super::{DeepOverlay, Dict, Text, Value, ValueError};
use crate::dict::{Found, Overlay};

type Result<T> = std::result::Result<T, ValueError>;

impl Dict {
    /// Reads this dict into any type that serde can deserialise. O(n).
    ///
    /// Text is read as a number or a bool where the type asks for one, since an environment variable
    /// has no other way to give it. A bool is `true`, `false`, `1` or `0`, in any case. A number whose leading
    /// zero could mean octal is refused. An integer gives a `String` its digits, and null an empty map or list.
    ///
    /// # Errors
    /// If the data does not fit the type. The error has the key path.
    ///
    /// ```
    /// #[derive(serde::Deserialize)]
    /// struct Pool { size: u32, name: String }
    ///
    /// let pool: Pool = frostmap::dict! { "size" => 8, "name" => "db" }.extract()?;
    /// assert_eq!((pool.size, pool.name.as_str()), (8, "db"));
    /// # Ok::<(), frostmap::ValueError>(())
    /// ```
    pub fn extract<'a, T: Deserialize<'a>>(&'a self) -> Result<T> {
        read(PhantomData, Source::Map(Map::of(self)))
    }
}

impl Overlay<'_, Text, Value> {
    /// Reads the merge into any type that serde can deserialise, as [`Dict::extract`] does. O(n).
    ///
    /// # Errors
    /// If the data does not fit the type.
    pub fn extract<'a, T: Deserialize<'a>>(&'a self) -> Result<T> {
        read(PhantomData, Source::Map(Map { tables: self.stack(), is_deep: false }))
    }
}

impl DeepOverlay<'_> {
    /// Reads the merge into any type that serde can deserialise, as [`Dict::extract`] does. O(n).
    ///
    /// # Errors
    /// If the data does not fit the type.
    pub fn extract<'a, T: Deserialize<'a>>(&'a self) -> Result<T> {
        read(PhantomData, Source::Map(Map { tables: self.tables(), is_deep: true }))
    }
}

impl Value {
    /// Reads this value into any type that serde can deserialise, as [`Dict::extract`] does.
    ///
    /// # Errors
    /// If the data does not fit the type.
    ///
    /// ```
    /// assert_eq!(frostmap::Value::from([1, 2]).extract(), Ok((1, 2)));
    /// ```
    pub fn extract<'a, T: Deserialize<'a>>(&'a self) -> Result<T> {
        read(PhantomData, Source::of(self))
    }
}

fn read<'a, S: DeserializeSeed<'a>>(seed: S, source: Source<'a>) -> Result<S::Value> {
    seed.deserialize(source).map_err(|error| error.hiding(|| source.to_value()))
}

/// A key, a whole dict or a value, borrowed for as long as the result may borrow.
#[derive(Clone, Copy)]
enum Source<'a> {
    Text(&'a str),
    Map(Map<'a>),
    Other(&'a Value),
}

/// A dict, or the merge of two.
#[derive(Clone, Copy)]
struct Map<'a> {
    tables: Tables<'a>,
    is_deep: bool,
}

impl<'a> Map<'a> {
    fn of(dict: &'a Dict) -> Self {
        Self { tables: Tables::only(dict), is_deep: false }
    }

    fn entries(self) -> impl Iterator<Item = (&'a Text, Source<'a>)> {
        let source = move |found: Found<'a, Value>| match Merged::of(found) {
            Merged::Tables(tables) if self.is_deep => Source::Map(Self { tables, ..self }),
            _ => Source::of(found.value),
        };
        self.tables.entries().map(move |(key, found)| (key, source(found)))
    }
}

impl<'a> Source<'a> {
    fn of(value: &'a Value) -> Self {
        match value {
            Value::Text(text) => Self::Text(text),
            Value::Dict(dict) => Self::Map(Map::of(dict)),
            other => Self::Other(other),
        }
    }

    fn to_value(self) -> Value {
        match self {
            Self::Text(text) => text.into(),
            Self::Map(Map { tables, is_deep: true }) => tables.base.merge_deep(tables.top).into(),
            Self::Map(Map { tables, is_deep: false }) => (tables.base | tables.top).into(),
            Self::Other(value) => value.clone(),
        }
    }

    fn number<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value> {
        let Self::Text(text) = self else { return self.deserialize_any(visitor) };
        match coerce::text_as_number(text)? {
            Some(number) => visit_scalar(&number, visitor),
            None => self.deserialize_any(visitor),
        }
    }
}

macro_rules! numbers {
    ($($method:ident)*) => {$(
        fn $method<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value> {
            self.number(visitor)
        }
    )*};
}

impl<'a> Deserializer<'a> for Source<'a> {
    type Error = ValueError;

    fn deserialize_any<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value> {
        match self {
            Self::Text(text) => visitor.visit_borrowed_str(text),
            Self::Map(map) => visitor.visit_map(Entries {
                rest: map.entries(),
                left: map.tables.len(),
                current: None,
            }),
            Self::Other(Value::Bytes(bytes)) => visitor.visit_borrowed_bytes(bytes),
            Self::Other(Value::List(items)) => {
                let mut access = Items { items, next: 0 };
                let result = visitor.visit_seq(&mut access)?;
                coerce::check_all_read(access.next, items.len()).map(|()| result)
            }
            Self::Other(scalar) => visit_scalar(scalar, visitor),
        }
    }

    fn deserialize_bool<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value> {
        let Self::Text(text) = self else { return self.deserialize_any(visitor) };
        match text_as_bool(text) {
            Some(flag) => visitor.visit_bool(flag),
            None => self.deserialize_any(visitor),
        }
    }

    numbers! {
        deserialize_i8 deserialize_i16 deserialize_i32 deserialize_i64 deserialize_i128
        deserialize_u8 deserialize_u16 deserialize_u32 deserialize_u64 deserialize_u128
        deserialize_f32 deserialize_f64
    }

    fn deserialize_seq<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value> {
        match self {
            Self::Other(Value::Bytes(bytes)) => {
                bytes.to_vec().into_deserializer().deserialize_any(visitor)
            }
            Self::Other(Value::Null) => visitor.visit_seq(Items { items: &[], next: 0 }),
            _ => self.deserialize_any(visitor),
        }
    }

    fn deserialize_map<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value> {
        static NOTHING: Dict = Dict::EMPTY;
        match self {
            Self::Other(Value::Null) => Self::Map(Map::of(&NOTHING)).deserialize_any(visitor),
            _ => self.deserialize_any(visitor),
        }
    }

    fn deserialize_struct<V: Visitor<'a>>(
        self,
        _: &str,
        _: &[&str],
        visitor: V,
    ) -> Result<V::Value> {
        self.deserialize_map(visitor)
    }

    fn deserialize_str<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value> {
        let Self::Other(scalar) = self else { return self.deserialize_any(visitor) };
        match coerce::integer_as_text::<V::Value>(scalar) {
            Some(digits) => visit_scalar(&digits, visitor),
            None => self.deserialize_any(visitor),
        }
    }

    fn deserialize_string<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value> {
        self.deserialize_str(visitor)
    }

    fn deserialize_option<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value> {
        match self {
            Self::Other(Value::Null) => visitor.visit_none(),
            _ => visitor.visit_some(self),
        }
    }

    fn deserialize_newtype_struct<V: Visitor<'a>>(self, _: &str, visitor: V) -> Result<V::Value> {
        visitor.visit_newtype_struct(self)
    }

    fn deserialize_enum<V: Visitor<'a>>(self, _: &str, _: &[&str], visitor: V) -> Result<V::Value> {
        let found = match self {
            Self::Text(name) => return visitor.visit_enum(BorrowedStrDeserializer::new(name)),
            Self::Map(map) => match map.entries().next() {
                Some((name, content)) if map.tables.len() == 1 => {
                    return visitor.visit_enum(Variant { name, content });
                }
                _ => "a map of another size",
            },
            Self::Other(value) => value.kind(),
        };
        Err(coerce::not_a_variant(found))
    }

    fn deserialize_ignored_any<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value> {
        visitor.visit_unit()
    }

    forward_to_deserialize_any! {
        <V: Visitor<'a>>
        char bytes byte_buf unit unit_struct tuple tuple_struct identifier
    }
}

struct Items<'a> {
    items: &'a [Value],
    next: usize,
}

impl<'a> de::SeqAccess<'a> for Items<'a> {
    type Error = ValueError;

    fn next_element_seed<S: DeserializeSeed<'a>>(&mut self, seed: S) -> Result<Option<S::Value>> {
        let position = self.next;
        let Some(item) = self.items.get(position) else { return Ok(None) };
        self.next += 1;
        read(seed, Source::of(item)).map(Some).map_err(|error| error.under_position(position))
    }

    fn size_hint(&self) -> Option<usize> {
        Some(self.items.len() - self.next)
    }
}

struct Entries<'a, I> {
    rest: I,
    left: usize,
    current: Option<(&'a Text, Source<'a>)>,
}

impl<'a, I: Iterator<Item = (&'a Text, Source<'a>)>> de::MapAccess<'a> for Entries<'a, I> {
    type Error = ValueError;

    fn next_key_seed<S: DeserializeSeed<'a>>(&mut self, seed: S) -> Result<Option<S::Value>> {
        self.current = self.rest.next();
        let Some((key, _)) = self.current else { return Ok(None) };
        self.left -= 1;
        seed.deserialize(Source::Text(key)).map(Some).map_err(|error| error.under_key(key))
    }

    fn next_value_seed<S: DeserializeSeed<'a>>(&mut self, seed: S) -> Result<S::Value> {
        let missing_key = || ValueError::new("a value was asked for before its key");
        let (key, value) = self.current.take().ok_or_else(missing_key)?;
        read(seed, value).map_err(|error| error.under_key(key))
    }

    fn size_hint(&self) -> Option<usize> {
        Some(self.left)
    }
}

/// An enum written as `{ name: content }`.
struct Variant<'a> {
    name: &'a str,
    content: Source<'a>,
}

impl<'a> Variant<'a> {
    fn visit<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value> {
        let result = self.content.deserialize_any(visitor);
        result.map_err(|error| error.hiding(|| self.content.to_value()).under_key(self.name))
    }
}

impl<'a> de::EnumAccess<'a> for Variant<'a> {
    type Error = ValueError;
    type Variant = Self;

    fn variant_seed<S: DeserializeSeed<'a>>(self, seed: S) -> Result<(S::Value, Self)> {
        Ok((seed.deserialize(Source::Text(self.name))?, self))
    }
}

impl<'a> de::VariantAccess<'a> for Variant<'a> {
    type Error = ValueError;

    fn unit_variant(self) -> Result<()> {
        self.newtype_variant()
    }

    fn newtype_variant_seed<S: DeserializeSeed<'a>>(self, seed: S) -> Result<S::Value> {
        read(seed, self.content).map_err(|error| error.under_key(self.name))
    }

    fn tuple_variant<V: Visitor<'a>>(self, _: usize, visitor: V) -> Result<V::Value> {
        self.visit(visitor)
    }

    fn struct_variant<V: Visitor<'a>>(self, _: &[&str], visitor: V) -> Result<V::Value> {
        self.visit(visitor)
    }
}
