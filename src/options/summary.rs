//! `Summary`: the hash and the size of any value that serde can serialise.

use std::any::type_name;
use std::fmt;
use std::hash::{BuildHasher, Hasher};

use foldhash::SharedSeed;
use foldhash::quality::{FoldHasher, SeedableRandomState};
use serde::ser::{self, Serialize, Serializer};

use crate::value::{Dict, Value, float_identity};

/// What an entry of a dict takes, with its share of the index.
const ENTRY_BYTES: usize = 56;

/// What an allocation takes beside its contents.
const BLOCK_BYTES: usize = 32;

pub(super) struct Summary {
    pub(super) hash: u64,
    /// An estimate of the memory that the value takes, together with the dict that it serialises to.
    pub(super) bytes: usize,
}

impl Summary {
    /// The result is `None` if the value's `Serialize` fails.
    pub(super) fn of<T: Serialize>(value: &T) -> Option<Self> {
        let mut summer = Summariser::new();
        value.serialize(&mut summer).ok()?;
        Some(Self { hash: summer.hasher.finish(), bytes: size_of::<T>() + summer.bytes })
    }

    /// A dict knows its hash. What it shares with `base` is not counted in its size.
    pub(super) fn of_dict(dict: &Dict, base: &Dict) -> Self {
        Self { hash: dict.known_hash().0, bytes: dict_bytes(dict, base) }
    }
}

/// An estimate of the memory that `dict` takes beside that of `base`.
pub(super) fn dict_bytes(dict: &Dict, base: &Dict) -> usize {
    if dict.ptr_eq(base) {
        return 0;
    }
    let has_own_keys = !dict.shares_keys(base);
    let entry = |(position, (key, value)): (usize, (&crate::Text, _))| {
        let key_bytes = if has_own_keys { ENTRY_BYTES - size_of::<Value>() + key.len() } else { 0 };
        key_bytes + size_of::<Value>() + value_bytes(value, base.get_near(position, key))
    };
    4 * BLOCK_BYTES + dict.iter().enumerate().map(entry).sum::<usize>()
}

fn value_bytes(value: &Value, base: Option<&Value>) -> usize {
    match (value, base) {
        (Value::Dict(dict), Some(Value::Dict(base))) => dict_bytes(dict, base),
        (Value::Dict(dict), _) => dict_bytes(dict, &Dict::EMPTY),
        (Value::Text(text), Some(Value::Text(base))) if text.as_ptr() == base.as_ptr() => 0,
        (Value::Text(text), _) if text.len() >= size_of::<Value>() => BLOCK_BYTES + text.len(),
        (Value::List(items), Some(Value::List(base))) if items.as_ptr() == base.as_ptr() => 0,
        (Value::List(items), _) => {
            BLOCK_BYTES
                + size_of_val(&**items)
                + items.iter().map(|item| value_bytes(item, None)).sum::<usize>()
        }
        (Value::Bytes(bytes), _) => BLOCK_BYTES + bytes.len(),
        _ => 0,
    }
}

#[derive(Debug)]
struct Failure;

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the value cannot be serialised")
    }
}

impl std::error::Error for Failure {}

impl ser::Error for Failure {
    fn custom<T: fmt::Display>(_: T) -> Self {
        Self
    }
}

type Result<T = ()> = std::result::Result<T, Failure>;

struct Summariser {
    hasher: FoldHasher<'static>,
    bytes: usize,
}

impl Summariser {
    #[inline]
    fn new() -> Self {
        Self {
            hasher: SeedableRandomState::with_seed(0, SharedSeed::global_random()).build_hasher(),
            bytes: 0,
        }
    }

    #[inline]
    fn number(&mut self, number: u64) -> Result {
        self.hasher.write_u64(number);
        Ok(())
    }

    #[inline]
    fn child<T: Serialize + ?Sized>(&mut self, child: &T) -> Result {
        self.bytes += ENTRY_BYTES;
        child.serialize(self)
    }

    /// An item takes room in its collection as well as in the dict.
    #[inline]
    fn item<T: Serialize + ?Sized>(&mut self, item: &T) -> Result {
        self.bytes += ENTRY_BYTES;
        self.child(item)
    }

    #[inline]
    fn variant(&mut self, index: u32) -> Result<&mut Self> {
        self.hasher.write_u32(index);
        Ok(self)
    }
}

/// Whether a collection of this type is equal to another only if their items are in the same order.
///
/// serde writes a set as it does a list. So the order of a sequence is left out of the hash, except for the lists
/// of std. Otherwise a client could send any number of lists with one hash. A name that is not recognised here
/// only makes the hash weaker.
fn is_ordered<I>() -> bool {
    let name = type_name::<I>().trim_start_matches('&');
    ["alloc::vec::Vec<", "[", "alloc::collections::"].iter().any(|start| name.starts_with(start))
}

macro_rules! scalars {
    ($($method:ident: $type:ty),*) => {$(
        #[inline]
        fn $method(self, scalar: $type) -> Result {
            self.number(scalar as u64)
        }
    )*};
}

impl<'s> Serializer for &'s mut Summariser {
    type Ok = ();
    type Error = Failure;
    type SerializeSeq = Unordered<'s>;
    type SerializeMap = Unordered<'s>;
    type SerializeTuple = Self;
    type SerializeTupleStruct = Self;
    type SerializeTupleVariant = Self;
    type SerializeStruct = Self;
    type SerializeStructVariant = Self;

    scalars! {
        serialize_bool: bool, serialize_char: char,
        serialize_i8: i8, serialize_i16: i16, serialize_i32: i32, serialize_i64: i64,
        serialize_u8: u8, serialize_u16: u16, serialize_u32: u32, serialize_u64: u64
    }

    fn serialize_i128(self, wide: i128) -> Result {
        self.serialize_u128(wide as u128)
    }

    fn serialize_u128(self, wide: u128) -> Result {
        self.hasher.write_u128(wide);
        Ok(())
    }

    fn serialize_f32(self, float: f32) -> Result {
        self.serialize_f64(float.into())
    }

    /// `-0.0` equals `0.0`, and adding zero makes it that.
    fn serialize_f64(self, float: f64) -> Result {
        self.number(float_identity(float + 0.0))
    }

    #[inline]
    fn serialize_str(self, text: &str) -> Result {
        self.serialize_bytes(text.as_bytes())
    }

    #[inline]
    fn serialize_bytes(self, bytes: &[u8]) -> Result {
        self.bytes += BLOCK_BYTES + 2 * bytes.len();
        self.hasher.write(bytes);
        self.number(bytes.len() as u64)
    }

    fn serialize_none(self) -> Result {
        self.variant(0).map(drop)
    }

    fn serialize_some<T: Serialize + ?Sized>(self, inner: &T) -> Result {
        inner.serialize(self.variant(1)?)
    }

    fn serialize_unit(self) -> Result {
        self.serialize_none()
    }

    fn serialize_unit_struct(self, _: &str) -> Result {
        self.serialize_none()
    }

    fn serialize_unit_variant(self, _: &str, index: u32, _: &str) -> Result {
        self.variant(index).map(drop)
    }

    fn serialize_newtype_struct<T: Serialize + ?Sized>(self, _: &str, inner: &T) -> Result {
        inner.serialize(self)
    }

    fn serialize_newtype_variant<T: Serialize + ?Sized>(
        self,
        _: &str,
        index: u32,
        _: &str,
        inner: &T,
    ) -> Result {
        self.variant(index)?.child(inner)
    }

    fn collect_seq<I: IntoIterator<Item: Serialize>>(self, items: I) -> Result {
        let mut items = items.into_iter();
        if is_ordered::<I>() {
            let len = items.try_fold(0, |len, item| self.item(&item).map(|()| len + 1))?;
            return self.number(len);
        }
        let mut set = Unordered::new(self);
        items.try_for_each(|item| ser::SerializeSeq::serialize_element(&mut set, &item))?;
        set.close()
    }

    fn serialize_seq(self, _: Option<usize>) -> Result<Unordered<'s>> {
        Ok(Unordered::new(self))
    }

    fn serialize_map(self, _: Option<usize>) -> Result<Unordered<'s>> {
        Ok(Unordered::new(self))
    }

    fn serialize_tuple(self, _: usize) -> Result<Self> {
        Ok(self)
    }

    fn serialize_tuple_struct(self, _: &str, _: usize) -> Result<Self> {
        Ok(self)
    }

    fn serialize_tuple_variant(self, _: &str, index: u32, _: &str, _: usize) -> Result<Self> {
        self.variant(index)
    }

    #[inline]
    fn serialize_struct(self, _: &str, _: usize) -> Result<Self> {
        self.bytes += 4 * BLOCK_BYTES;
        Ok(self)
    }

    fn serialize_struct_variant(
        self,
        name: &'static str,
        index: u32,
        _: &str,
        len: usize,
    ) -> Result<Self> {
        self.variant(index)?.serialize_struct(name, len)
    }
}

macro_rules! in_order {
    ($($trait:ident: $method:ident($($key:ty)?) $($skip:ident)?;)*) => {$(
        impl ser::$trait for &mut Summariser {
            type Ok = ();
            type Error = Failure;

            #[inline]
            fn $method<T: Serialize + ?Sized>(&mut self, $(_: $key,)? child: &T) -> Result {
                self.child(child)
            }

            $(fn $skip(&mut self, _: &'static str) -> Result {
                self.variant(u32::MAX).map(drop)
            })?

            #[inline]
            fn end(self) -> Result {
                Ok(())
            }
        }
    )*};
}

in_order! {
    SerializeTuple: serialize_element();
    SerializeTupleStruct: serialize_field();
    SerializeTupleVariant: serialize_field();
    SerializeStruct: serialize_field(&'static str) skip_field;
    SerializeStructVariant: serialize_field(&'static str) skip_field;
}

/// A set or a map. Its hash is the sum of the hashes of its entries, so their order does not matter.
struct Unordered<'s> {
    parent: &'s mut Summariser,
    entry: Summariser,
    sum: u64,
}

impl<'s> Unordered<'s> {
    fn new(parent: &'s mut Summariser) -> Self {
        Self { parent, entry: Summariser::new(), sum: 0 }
    }

    fn finish_entry<T: Serialize + ?Sized>(&mut self, last: &T) -> Result {
        self.entry.item(last)?;
        let entry = std::mem::replace(&mut self.entry, Summariser::new());
        self.sum = self.sum.wrapping_add(entry.hasher.finish());
        self.parent.bytes += entry.bytes;
        Ok(())
    }

    fn close(self) -> Result {
        self.parent.bytes += 4 * BLOCK_BYTES;
        self.parent.number(self.sum)
    }
}

impl ser::SerializeSeq for Unordered<'_> {
    type Ok = ();
    type Error = Failure;

    fn serialize_element<T: Serialize + ?Sized>(&mut self, item: &T) -> Result {
        self.finish_entry(item)
    }

    fn end(self) -> Result {
        self.close()
    }
}

impl ser::SerializeMap for Unordered<'_> {
    type Ok = ();
    type Error = Failure;

    fn serialize_key<T: Serialize + ?Sized>(&mut self, key: &T) -> Result {
        key.serialize(&mut self.entry)
    }

    fn serialize_value<T: Serialize + ?Sized>(&mut self, value: &T) -> Result {
        self.finish_entry(value)
    }

    fn end(self) -> Result {
        self.close()
    }
}
