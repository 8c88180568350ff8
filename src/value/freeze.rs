//! A value out of typed data.

use serde::ser::{self, Serialize, Serializer};

use super::{Dict, Integer, Text, Value, ValueError, de};
use crate::nesting::{MAX_DEPTH, TooDeep};

type Result<T = Value> = std::result::Result<T, ValueError>;

impl Value {
    /// Freezes anything that serde can serialise. Enums take the shape that they have in JSON. O(n).
    ///
    /// # Errors
    /// For nesting past 128 levels, an integer outside the range from `i64::MIN` to `u64::MAX`, or a
    /// map key that is not text, an integer or a bool.
    ///
    /// ```
    /// use frostmap::Value;
    ///
    /// assert_eq!(Value::from_serialize(&(1, 2)), Ok(Value::from([1, 2])));
    /// ```
    pub fn from_serialize<T: Serialize + ?Sized>(data: &T) -> Result {
        data.serialize(Freezer { depth: 0, wrappers: 0 })
    }
}

impl Dict {
    /// Freezes a struct or a map. A field that is `None` becomes null. O(n).
    ///
    /// # Errors
    /// As [`Value::from_serialize`], and for data of any other shape.
    ///
    /// ```
    /// #[derive(serde::Serialize)]
    /// struct Pool { size: u32 }
    ///
    /// assert_eq!(frostmap::Dict::from_serialize(&Pool { size: 8 }), Ok(frostmap::dict! { "size" => 8 }));
    /// ```
    pub fn from_serialize<T: Serialize + ?Sized>(data: &T) -> Result<Self> {
        match Value::from_serialize(data)? {
            Value::Dict(dict) => Ok(dict),
            other => Err(ValueError::new(format_args!(
                "expected a struct or a map, found {}",
                other.kind()
            ))),
        }
    }
}

#[derive(Clone, Copy)]
struct Freezer {
    depth: usize,
    /// Options and newtypes on the way here. They add no level, but they do use the stack.
    wrappers: usize,
}

impl Freezer {
    fn deeper(self) -> Result<Self> {
        if self.depth == MAX_DEPTH {
            return Err(ValueError::new(TooDeep));
        }
        Ok(Self { depth: self.depth + 1, ..self })
    }

    fn unwrap<T: Serialize + ?Sized>(self, inner: &T) -> Result {
        if self.wrappers == 4 * MAX_DEPTH {
            return Err(ValueError::new(TooDeep));
        }
        inner.serialize(Self { wrappers: self.wrappers + 1, ..self })
    }

    fn open<T>(self, variant: Option<&'static str>) -> Result<Container<T>> {
        let outer = if variant.is_some() { self.deeper()? } else { self };
        Ok(Container { freezer: outer.deeper()?, variant, items: Vec::new(), key: None })
    }
}

fn wide_integer(wide: impl TryInto<i128>) -> Result {
    Integer::new(wide).map(Value::Integer).ok_or_else(|| ValueError::new(Integer::OUT_OF_RANGE))
}

macro_rules! scalars {
    ($($method:ident($($arg:ident: $type:ty),*) => $value:expr;)*) => {$(
        fn $method(self, $($arg: $type),*) -> Result {
            $value
        }
    )*};
    ($($method:ident: $type:ty),*) => {
        scalars! { $($method(scalar: $type) => Ok(scalar.into());)* }
    };
}

type List = Container<Value>;
type Map = Container<(Text, Value)>;

impl Serializer for Freezer {
    type Ok = Value;
    type Error = ValueError;
    type SerializeSeq = List;
    type SerializeTuple = List;
    type SerializeTupleStruct = List;
    type SerializeTupleVariant = List;
    type SerializeMap = Map;
    type SerializeStruct = Map;
    type SerializeStructVariant = Map;

    scalars! {
        serialize_bool: bool, serialize_str: &str, serialize_f32: f32, serialize_f64: f64,
        serialize_i8: i8, serialize_i16: i16, serialize_i32: i32, serialize_i64: i64,
        serialize_u8: u8, serialize_u16: u16, serialize_u32: u32, serialize_u64: u64
    }

    scalars! {
        serialize_i128(wide: i128) => wide_integer(wide);
        serialize_u128(wide: u128) => wide_integer(wide);
        serialize_char(c: char) => Ok(c.to_string().into());
        serialize_bytes(bytes: &[u8]) => Ok(Value::bytes(bytes));
        serialize_none() => Ok(Value::Null);
        serialize_unit() => Ok(Value::Null);
        serialize_unit_struct(_name: &'static str) => Ok(Value::Null);
        serialize_unit_variant(_name: &'static str, _index: u32, variant: &'static str) => Ok(variant.into());
    }

    fn serialize_some<T: Serialize + ?Sized>(self, inner: &T) -> Result {
        self.unwrap(inner)
    }

    fn serialize_newtype_struct<T: Serialize + ?Sized>(self, _: &str, inner: &T) -> Result {
        self.unwrap(inner)
    }

    fn serialize_newtype_variant<T>(self, _: &str, _: u32, variant: &str, inner: &T) -> Result
    where
        T: Serialize + ?Sized,
    {
        let mut map: Map = self.open(None)?;
        map.insert(variant.into(), inner)?;
        map.close()
    }

    fn serialize_seq(self, _: Option<usize>) -> Result<List> {
        self.open(None)
    }

    fn serialize_tuple(self, _: usize) -> Result<List> {
        self.open(None)
    }

    fn serialize_tuple_struct(self, _: &str, _: usize) -> Result<List> {
        self.open(None)
    }

    fn serialize_tuple_variant(
        self,
        _: &str,
        _: u32,
        variant: &'static str,
        _: usize,
    ) -> Result<List> {
        self.open(Some(variant))
    }

    fn serialize_map(self, _: Option<usize>) -> Result<Map> {
        self.open(None)
    }

    fn serialize_struct(self, _: &str, _: usize) -> Result<Map> {
        self.open(None)
    }

    fn serialize_struct_variant(
        self,
        _: &str,
        _: u32,
        variant: &'static str,
        _: usize,
    ) -> Result<Map> {
        self.open(Some(variant))
    }
}

/// A list or a map being filled, perhaps as the content of an enum's variant.
struct Container<T> {
    freezer: Freezer,
    variant: Option<&'static str>,
    items: Vec<T>,
    /// A map's key that waits for its value.
    key: Option<Text>,
}

impl<T> Container<T> {
    fn locate(&self, error: ValueError) -> ValueError {
        self.variant.into_iter().fold(error, ValueError::under_key)
    }
}

fn in_variant(variant: Option<&str>, content: Value) -> Value {
    match variant {
        Some(name) => crate::dict! { name => content }.into(),
        None => content,
    }
}

impl List {
    fn push<T: Serialize + ?Sized>(&mut self, item: &T) -> Result<()> {
        let item = item.serialize(self.freezer);
        self.items.push(item.map_err(|error| self.locate(error.under_position(self.items.len())))?);
        Ok(())
    }

    fn close(self) -> Result {
        Ok(in_variant(self.variant, Value::List(self.items.into())))
    }
}

impl Map {
    fn insert<T: Serialize + ?Sized>(&mut self, key: Text, value: &T) -> Result<()> {
        let value =
            value.serialize(self.freezer).map_err(|error| self.locate(error.under_key(&key)))?;
        self.items.push((key, value));
        Ok(())
    }

    fn close(self) -> Result {
        if let Some(masked) = de::unmask(&self.items) {
            return masked.map_err(ValueError::new);
        }
        Ok(in_variant(self.variant, Value::Dict(self.items.into())))
    }
}

macro_rules! containers {
    ($($trait:ident for $container:ty: $method:ident($($key:ident)?) => $add:ident;)*) => {$(
        impl ser::$trait for $container {
            type Ok = Value;
            type Error = ValueError;

            fn $method<T: Serialize + ?Sized>(&mut self, $($key: &'static str,)? item: &T) -> Result<()> {
                self.$add($(Text::from_static($key),)? item)
            }

            fn end(self) -> Result {
                self.close()
            }
        }
    )*};
}

containers! {
    SerializeSeq for List: serialize_element() => push;
    SerializeTuple for List: serialize_element() => push;
    SerializeTupleStruct for List: serialize_field() => push;
    SerializeTupleVariant for List: serialize_field() => push;
    SerializeStruct for Map: serialize_field(key) => insert;
    SerializeStructVariant for Map: serialize_field(key) => insert;
}

impl ser::SerializeMap for Map {
    type Ok = Value;
    type Error = ValueError;

    fn serialize_key<T: Serialize + ?Sized>(&mut self, key: &T) -> Result<()> {
        self.key = Some(match key.serialize(self.freezer)? {
            Value::Text(text) => text,
            Value::Integer(integer) => integer.to_string().into(),
            Value::Bool(flag) => flag.to_string().into(),
            other => {
                let found = other.kind();
                return Err(ValueError::new(format_args!(
                    "a map's key must be text, an integer or a bool, not {found}"
                )));
            }
        });
        Ok(())
    }

    fn serialize_value<T: Serialize + ?Sized>(&mut self, value: &T) -> Result<()> {
        let key =
            self.key.take().ok_or_else(|| ValueError::new("a map's value came before its key"))?;
        self.insert(key, value)
    }

    fn end(self) -> Result {
        self.close()
    }
}
