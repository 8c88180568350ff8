//! `Summary`: the hash and the size of any value that serde can serialise, found in one pass that allocates nothing.

use std::any::{TypeId, type_name};

use serde::ser::{self, Error as _, Serialize, Serializer};

use super::order::Order;
use super::place::{Expected, Kind, Place};
use super::size::{BLOCK_BYTES, ENTRY_BYTES};
use crate::value::freeze::Collection;
use crate::value::{Dict, Value, ValueError};

#[derive(Default)]
pub(super) struct Summary {
    pub(super) hash: u64,
    /// A hash of the order of the collections that keep one although their equality ignores it.
    pub(super) order: u64,
    /// An estimate of the memory that the value's text and collections take, in it and in its serialised form.
    pub(super) bytes: usize,
    pub(super) has_nan: bool,
    /// It has a collection of several items whose order is `Order::Unknown`.
    pub(super) has_unknown_order: bool,
    pub(super) expected: Expected,
    /// The place of each `Option` of a number or a bool, with `Kind::Unsigned` or `Kind::Bool`, if they are wanted.
    pub(super) scalar_options: Option<Vec<(u64, Kind)>>,
    /// Whether `Order::Unknown` is to be taken for `Order::Fixed`.
    unknown_order_matters: bool,
    /// The pass is inside a type whose maps are known to ignore their order.
    in_plain_data: bool,
}

impl Summary {
    /// An empty summary that will list the `scalar_options`.
    pub(super) fn listing_options() -> Self {
        Self { scalar_options: Some(Vec::new()), ..Self::default() }
    }

    /// An empty summary that takes `Order::Unknown` for `Order::Fixed` if that order `matters`.
    pub(super) fn with_order(matters: bool) -> Self {
        Self { unknown_order_matters: matters, ..Self::default() }
    }

    /// Fills in the summary of `value`.
    #[inline]
    pub(super) fn add<T: Serialize>(&mut self, value: &T) -> Result<()> {
        self.expected.seal();
        self.hash = value.serialize(At { summary: self, place: Place::root() })?;
        Ok(())
    }

    /// The sum of the terms of `value`, if it stands at `place`.
    #[inline]
    pub(super) fn terms_of(value: &Value, place: Place) -> u64 {
        value.serialize(At { summary: &mut Self::default(), place }).unwrap_or(0)
    }

    #[inline(always)]
    fn child<T: Serialize + ?Sized>(&mut self, place: Place, child: &T) -> Result {
        let term = if is_plain_data::<T>() {
            let was_inside = std::mem::replace(&mut self.in_plain_data, true);
            let term = child.serialize(At { summary: self, place });
            self.in_plain_data = was_inside;
            term?
        } else {
            child.serialize(At { summary: self, place })?
        };
        self.expected.note(term);
        Ok(term)
    }
}

/// Both tests are settled at compile time.
#[inline(always)]
fn is_plain_data<T: ?Sized>() -> bool {
    [TypeId::of::<Dict>(), TypeId::of::<Value>()].contains(&typeid::of::<T>())
        || type_name::<T>().starts_with("serde_json::")
}

#[cold]
fn note_scalar_option(options: &mut Vec<(u64, Kind)>, place: Place, name: &str) {
    let inner = name.trim_start_matches('&').strip_prefix("core::option::Option<");
    let Some(inner) = inner.and_then(|inner| inner.strip_suffix('>')) else { return };
    let width = inner.strip_prefix(['u', 'i', 'f']);
    if inner == "bool" {
        options.push((place.id(), Kind::Bool));
    } else if matches!(width, Some("8" | "16" | "32" | "64" | "128" | "size")) {
        options.push((place.id(), Kind::Unsigned));
    }
}

type Result<T = u64> = std::result::Result<T, ValueError>;

/// Serialises a value to the sum of its terms.
struct At<'s> {
    summary: &'s mut Summary,
    place: Place,
}

impl<'s> At<'s> {
    #[inline(always)]
    fn open(self, kind: Kind, order: Order) -> Container<'s> {
        let order = match order {
            Order::Unknown if self.summary.in_plain_data => Order::Arbitrary,
            other => other,
        };
        Container { at: self, kind, order, len: 0, sum: 0, key: None }
    }

    fn variant(self, name: &str) -> Self {
        Self { place: self.place.key(name), ..self }
    }
}

macro_rules! scalars {
    ($($($method:ident: $type:ty),* => |$place:ident, $scalar:ident| $term:expr;)*) => {$($(
        #[inline(always)]
        fn $method(self, $scalar: $type) -> Result {
            let $place = self.place;
            Ok($term)
        }
    )*)*};
}

impl<'s> Serializer for At<'s> {
    type Ok = u64;
    type Error = ValueError;
    type SerializeSeq = Container<'s>;
    type SerializeMap = Container<'s>;
    type SerializeTuple = Container<'s>;
    type SerializeTupleStruct = Container<'s>;
    type SerializeTupleVariant = Container<'s>;
    type SerializeStruct = Container<'s>;
    type SerializeStructVariant = Container<'s>;

    scalars! {
        serialize_bool: bool => |place, flag| place.term(Kind::Bool, flag.into());
        serialize_u8: u8, serialize_u16: u16, serialize_u32: u32 => |place, number| place.term(Kind::Unsigned, number.into());
        serialize_u64: u64 => |place, number| place.term(Kind::Unsigned, number);
        serialize_i8: i8, serialize_i16: i16, serialize_i32: i32 => |place, number| place.signed(number.into());
        serialize_i64: i64 => |place, number| place.signed(number);
        serialize_char: char => |place, c| place.string(Kind::Text, c.encode_utf8(&mut [0; 4]).as_bytes());
        serialize_unit_struct: &'static str => |place, _name| place.term(Kind::Null, 0);
    }

    fn serialize_i128(self, wide: i128) -> Result {
        match i64::try_from(wide) {
            Ok(number) => self.serialize_i64(number),
            Err(_) => self.serialize_u128(wide as u128),
        }
    }

    fn serialize_u128(self, wide: u128) -> Result {
        match u64::try_from(wide) {
            Ok(number) => self.serialize_u64(number),
            Err(_) => self.serialize_bytes(&wide.to_le_bytes()),
        }
    }

    #[inline]
    fn serialize_f32(self, float: f32) -> Result {
        self.serialize_f64(float.into())
    }

    #[inline]
    fn serialize_f64(self, float: f64) -> Result {
        self.summary.has_nan |= float.is_nan();
        Ok(self.place.float(float))
    }

    #[inline(always)]
    fn serialize_str(self, text: &str) -> Result {
        self.summary.bytes += BLOCK_BYTES + 2 * text.len();
        Ok(self.place.string(Kind::Text, text.as_bytes()))
    }

    fn serialize_bytes(self, bytes: &[u8]) -> Result {
        self.summary.bytes += BLOCK_BYTES + 2 * bytes.len();
        Ok(self.place.string(Kind::Bytes, bytes))
    }

    #[inline(always)]
    fn serialize_none(self) -> Result {
        self.serialize_unit()
    }

    #[inline(always)]
    fn serialize_some<T: Serialize + ?Sized>(self, inner: &T) -> Result {
        if is_plain_data::<T>() {
            self.summary.child(self.place, inner)
        } else {
            inner.serialize(self)
        }
    }

    #[inline(always)]
    fn serialize_unit(self) -> Result {
        Ok(self.place.term(Kind::Null, 0))
    }

    #[inline]
    fn serialize_unit_variant(self, _: &str, _: u32, name: &str) -> Result {
        Ok(self.place.string(Kind::Text, name.as_bytes()))
    }

    #[inline]
    fn serialize_newtype_struct<T: Serialize + ?Sized>(self, _: &str, inner: &T) -> Result {
        self.serialize_some(inner)
    }

    fn serialize_newtype_variant<T: Serialize + ?Sized>(
        self,
        _: &str,
        _: u32,
        name: &str,
        inner: &T,
    ) -> Result {
        self.summary.bytes += 4 * BLOCK_BYTES + size_of_val(inner);
        self.summary.child(self.place.key(name), inner)
    }

    fn collect_seq<I: IntoIterator<Item: Serialize>>(self, items: I) -> Result {
        let mut list = self.open(Kind::List, Order::of(Collection::Named(type_name::<I>())));
        items.into_iter().try_for_each(|item| list.item(&item))?;
        list.close()
    }

    fn collect_map<K: Serialize, V: Serialize, I: IntoIterator<Item = (K, V)>>(
        self,
        entries: I,
    ) -> Result {
        let mut map = self.open(Kind::Table, Order::of(Collection::Named(type_name::<I>())));
        for (key, value) in entries {
            ser::SerializeMap::serialize_entry(&mut map, &key, &value)?;
        }
        map.close()
    }

    fn serialize_seq(self, _: Option<usize>) -> Result<Container<'s>> {
        let order = if self.summary.in_plain_data { Order::Fixed } else { Order::Unknown };
        Ok(self.open(Kind::List, order))
    }

    #[inline]
    fn serialize_map(self, len: Option<usize>) -> Result<Container<'s>> {
        Ok(self.open(
            Kind::Table,
            Order::of(len.map_or(Collection::Flattened, |_| Collection::Unnamed)),
        ))
    }

    fn serialize_tuple(self, _: usize) -> Result<Container<'s>> {
        Ok(self.open(Kind::List, Order::Fixed))
    }

    fn serialize_tuple_struct(self, _: &str, len: usize) -> Result<Container<'s>> {
        self.serialize_tuple(len)
    }

    fn serialize_tuple_variant(
        self,
        _: &str,
        _: u32,
        name: &str,
        len: usize,
    ) -> Result<Container<'s>> {
        self.variant(name).serialize_tuple(len)
    }

    #[inline(always)]
    fn serialize_struct(self, _: &str, len: usize) -> Result<Container<'s>> {
        // The outermost struct has a size that no client can change, and most are never serialised.
        if self.place.id() != 0 {
            self.summary.bytes += 4 * BLOCK_BYTES + len * ENTRY_BYTES;
        }
        Ok(self.open(Kind::Table, Order::Fixed))
    }

    fn serialize_struct_variant(
        self,
        _: &str,
        _: u32,
        name: &'static str,
        len: usize,
    ) -> Result<Container<'s>> {
        self.variant(name).serialize_struct(name, len)
    }
}

struct Container<'s> {
    at: At<'s>,
    kind: Kind,
    order: Order,
    len: usize,
    sum: u64,
    /// The place of a map's value whose key has come.
    key: Option<Place>,
}

impl Container<'_> {
    #[inline(always)]
    fn field<T: Serialize + ?Sized>(&mut self, place: Place, value: &T) -> Result<()> {
        if let Some(options) = &mut self.at.summary.scalar_options {
            note_scalar_option(options, place, type_name::<T>());
        }
        self.sum = self.sum.wrapping_add(self.at.summary.child(place, value)?);
        self.len += 1;
        Ok(())
    }

    /// The place of the value that a map has under `key`.
    #[inline(always)]
    fn place_of<K: Serialize + ?Sized>(&mut self, key: &K) -> Result<Place> {
        let term = key.serialize(At { summary: self.at.summary, place: self.at.place })?;
        Ok(self.at.place.of_key_term(term))
    }

    #[inline(always)]
    fn entry<T: Serialize + ?Sized>(&mut self, place: Place, value: &T) -> Result<()> {
        self.at.summary.bytes += ENTRY_BYTES + size_of_val(value);
        self.note_order(place.id());
        self.field(place, value)
    }

    /// An item takes room in its collection as well as in the serialised form.
    fn item<T: Serialize + ?Sized>(&mut self, item: &T) -> Result<()> {
        let At { summary, place } = &mut self.at;
        summary.bytes += 2 * ENTRY_BYTES;
        let term = match self.order {
            Order::Fixed => summary.child(place.position(self.len), item)?,
            Order::Unknown if summary.unknown_order_matters => {
                summary.child(place.position(self.len), item)?
            }
            // Hashing the item's sum again keeps its parts together, since all items share one place.
            _ => place.term(Kind::Unordered, summary.child(place.below(Kind::Unordered, 0), item)?),
        };
        self.note_order(term);
        self.sum = self.sum.wrapping_add(term);
        self.len += 1;
        Ok(())
    }

    #[inline]
    fn note_order(&mut self, item: u64) {
        let At { summary, place } = &mut self.at;
        let ranked = || place.position(self.len).term(Kind::Position, item);
        match self.order {
            Order::Unknown if summary.unknown_order_matters => {
                self.sum = self.sum.wrapping_add(ranked())
            }
            Order::Kept => summary.order = summary.order.wrapping_add(ranked()),
            _ => {}
        }
    }

    #[inline(always)]
    fn close(self) -> Result {
        self.at.summary.has_unknown_order |= self.order == Order::Unknown && self.len > 1;
        Ok(if self.len == 0 { self.at.place.term(self.kind, 0) } else { self.sum })
    }
}

macro_rules! containers {
    ($($trait:ident: $method:ident($($key:ident)?) |$this:ident, $value:ident| $add:expr;)*) => {$(
        impl ser::$trait for Container<'_> {
            type Ok = u64;
            type Error = ValueError;

            #[inline(always)]
            fn $method<T: Serialize + ?Sized>(&mut self, $($key: &'static str,)? $value: &T) -> Result<()> {
                let $this = self;
                $add
            }

            #[inline(always)]
            fn end(self) -> Result {
                self.close()
            }
        }
    )*};
}

containers! {
    SerializeSeq: serialize_element() |list, item| list.item(item);
    SerializeTuple: serialize_element() |list, item| list.item(item);
    SerializeTupleStruct: serialize_field() |list, item| list.item(item);
    SerializeTupleVariant: serialize_field() |list, item| list.item(item);
    SerializeStruct: serialize_field(key) |table, value| table.field(table.at.place.key(key), value);
    SerializeStructVariant: serialize_field(key) |table, value| table.field(table.at.place.key(key), value);
}

impl ser::SerializeMap for Container<'_> {
    type Ok = u64;
    type Error = ValueError;

    /// It is inlined so that the hash of a flattened struct's key is partly known at compile time.
    #[inline(always)]
    fn serialize_entry<K, V>(&mut self, key: &K, value: &V) -> Result<()>
    where
        K: Serialize + ?Sized,
        V: Serialize + ?Sized,
    {
        let place = self.place_of(key)?;
        self.entry(place, value)
    }

    #[inline(always)]
    fn serialize_key<T: Serialize + ?Sized>(&mut self, key: &T) -> Result<()> {
        self.key = Some(self.place_of(key)?);
        Ok(())
    }

    #[inline(always)]
    fn serialize_value<T: Serialize + ?Sized>(&mut self, value: &T) -> Result<()> {
        let place = self
            .key
            .take()
            .ok_or_else(|| ValueError::custom("a map's value came before its key"))?;
        self.entry(place, value)
    }

    #[inline]
    fn end(self) -> Result {
        self.close()
    }
}
