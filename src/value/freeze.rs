//! A value out of typed data.

use std::any::type_name;

use serde::ser::{self, Serialize, Serializer};

use super::nesting::{MAX_DEPTH, TooDeep};
use super::{Dict, Integer, Text, Value, ValueError, de};

type Result<T = Value> = std::result::Result<T, ValueError>;

/// What a `Serialize` shows of the type of a sequence or a map.
#[derive(Clone, Copy)]
pub(crate) enum Collection {
    /// It was written from an iterable of this type, as std's collections are.
    Named(&'static str),
    /// It was written item by item.
    Unnamed,
}

pub(crate) type Arrange<'a> = &'a dyn Fn(Collection, Value) -> Value;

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
        data.serialize(Freezer::new(None))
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

/// The serialiser that makes a `Value`.
#[derive(Clone, Copy)]
#[allow(missing_debug_implementations, reason = "only derived code sees it")]
pub struct Freezer<'l> {
    depth: usize,
    /// Options and newtypes on the way here. They add no level, but they do use the stack.
    wrappers: usize,
    /// Options use it to put each sequence and map in a fixed order. They also keep a wide integer as its digits.
    arrange: Option<Arrange<'l>>,
}

impl<'l> Freezer<'l> {
    pub(crate) fn new(arrange: Option<Arrange<'l>>) -> Self {
        Self { depth: 0, wrappers: 0, arrange }
    }

    fn wide_integer(self, wide: impl TryInto<i128> + ToString + Copy) -> Result {
        let digits = || self.arrange.map(|_| wide.to_string().into());
        let value = Integer::new(wide).map(Value::Integer).or_else(digits);
        value.ok_or_else(|| ValueError::new(Integer::OUT_OF_RANGE))
    }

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

    fn open<T>(self, variant: Option<&'static str>) -> Result<Container<'l, T>> {
        let outer = if variant.is_some() { self.deeper()? } else { self };
        Ok(Container {
            freezer: outer.deeper()?,
            variant,
            collection: None,
            items: Vec::new(),
            key: None,
        })
    }

    fn open_collection<T>(self, collection: Collection) -> Result<Container<'l, T>> {
        Ok(Container { collection: Some(collection), ..self.open(None)? })
    }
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

type List<'l> = Container<'l, Value>;
type Map<'l> = Container<'l, (Text, Value)>;

impl<'l> Serializer for Freezer<'l> {
    type Ok = Value;
    type Error = ValueError;
    type SerializeSeq = List<'l>;
    type SerializeTuple = List<'l>;
    type SerializeTupleStruct = List<'l>;
    type SerializeTupleVariant = List<'l>;
    type SerializeMap = Map<'l>;
    type SerializeStruct = Map<'l>;
    type SerializeStructVariant = Map<'l>;

    scalars! {
        serialize_bool: bool, serialize_str: &str, serialize_f32: f32, serialize_f64: f64,
        serialize_i8: i8, serialize_i16: i16, serialize_i32: i32, serialize_i64: i64,
        serialize_u8: u8, serialize_u16: u16, serialize_u32: u32, serialize_u64: u64
    }

    scalars! {
        serialize_char(c: char) => Ok(c.to_string().into());
        serialize_bytes(bytes: &[u8]) => Ok(Value::bytes(bytes));
        serialize_none() => Ok(Value::Null);
        serialize_unit() => Ok(Value::Null);
        serialize_unit_struct(_name: &'static str) => Ok(Value::Null);
        serialize_unit_variant(_name: &'static str, _index: u32, variant: &'static str) => Ok(variant.into());
    }

    fn serialize_i128(self, wide: i128) -> Result {
        self.wide_integer(wide)
    }

    fn serialize_u128(self, wide: u128) -> Result {
        self.wide_integer(wide)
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

    fn serialize_seq(self, _: Option<usize>) -> Result<List<'l>> {
        self.open_collection(Collection::Unnamed)
    }

    fn collect_seq<I: IntoIterator<Item: Serialize>>(self, items: I) -> Result {
        let mut list: List = self.open_collection(Collection::Named(type_name::<I>()))?;
        items.into_iter().try_for_each(|item| list.push(&item))?;
        list.close()
    }

    fn collect_map<K: Serialize, V: Serialize, I: IntoIterator<Item = (K, V)>>(
        self,
        entries: I,
    ) -> Result {
        let mut map: Map = self.open_collection(Collection::Named(type_name::<I>()))?;
        for (key, value) in entries {
            ser::SerializeMap::serialize_entry(&mut map, &key, &value)?;
        }
        map.close()
    }

    fn serialize_tuple(self, _: usize) -> Result<List<'l>> {
        self.open(None)
    }

    fn serialize_tuple_struct(self, _: &str, _: usize) -> Result<List<'l>> {
        self.open(None)
    }

    fn serialize_tuple_variant(
        self,
        _: &str,
        _: u32,
        variant: &'static str,
        _: usize,
    ) -> Result<List<'l>> {
        self.open(Some(variant))
    }

    fn serialize_map(self, _: Option<usize>) -> Result<Map<'l>> {
        self.open_collection(Collection::Unnamed)
    }

    fn serialize_struct(self, _: &str, len: usize) -> Result<Map<'l>> {
        /// A `Serialize` may claim any length.
        const MOST_RESERVED: usize = 256;
        Ok(Container { items: Vec::with_capacity(len.min(MOST_RESERVED)), ..self.open(None)? })
    }

    fn serialize_struct_variant(
        self,
        _: &str,
        _: u32,
        variant: &'static str,
        _: usize,
    ) -> Result<Map<'l>> {
        self.open(Some(variant))
    }
}

/// A list or a map being filled, perhaps as the content of an enum's variant.
#[allow(missing_debug_implementations, reason = "only derived code sees it")]
pub struct Container<'l, T> {
    freezer: Freezer<'l>,
    variant: Option<&'static str>,
    /// It is `None` for a struct or a tuple.
    collection: Option<Collection>,
    items: Vec<T>,
    /// A map's key that waits for its value.
    key: Option<Text>,
}

impl<T> Container<'_, T> {
    fn locate(&self, error: ValueError) -> ValueError {
        self.variant.into_iter().fold(error, ValueError::under_key)
    }

    fn finish(self, freeze: impl FnOnce(Vec<T>) -> Value) -> Result {
        let content = freeze(self.items);
        Ok(match (self.variant, self.collection.zip(self.freezer.arrange)) {
            (Some(name), _) => crate::dict! { name => content }.into(),
            (None, Some((collection, arrange))) => arrange(collection, content),
            (None, None) => content,
        })
    }
}

impl List<'_> {
    fn push<T: Serialize + ?Sized>(&mut self, item: &T) -> Result<()> {
        let item = item.serialize(self.freezer);
        self.items.push(item.map_err(|error| self.locate(error.under_position(self.items.len())))?);
        Ok(())
    }

    fn close(self) -> Result {
        self.finish(|items| Value::List(items.into()))
    }
}

impl Map<'_> {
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
        self.finish(|entries| Value::Dict(entries.into()))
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
    SerializeSeq for List<'_>: serialize_element() => push;
    SerializeTuple for List<'_>: serialize_element() => push;
    SerializeTupleStruct for List<'_>: serialize_field() => push;
    SerializeTupleVariant for List<'_>: serialize_field() => push;
    SerializeStruct for Map<'_>: serialize_field(key) => insert;
    SerializeStructVariant for Map<'_>: serialize_field(key) => insert;
}

impl ser::SerializeMap for Map<'_> {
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
