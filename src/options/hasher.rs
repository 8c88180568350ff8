//! `KeyHasher`: the hash that makes some options a cache's key, found in one pass that allocates nothing.
//!
//! A type whose structure is known is hashed part by part, and an opaque one through its `Serialize`.

use std::any::{Any, type_name};
use std::hash::{BuildHasher, Hasher};
use std::sync::{Arc, LazyLock};

use foldhash::SharedSeed;
use foldhash::fast::FoldHasher;
use serde::ser::{self, Serialize, Serializer};

use super::fault::{Fault, Result};
use crate::value::Value;
use crate::value::freeze::Collection;
use crate::value::order::Order;

/// It is chosen anew in each process, so that no client can find values with the same hash.
static SEED: LazyLock<(&SharedSeed, u64)> = LazyLock::new(|| {
    (SharedSeed::global_random(), std::hash::RandomState::new().hash_one(()) | 1 << 63)
});

/// What is known of an opaque value whose serialised form does not tell it from all others, or depends on chance.
pub(super) struct Note {
    pub(super) value: Box<dyn Any + Send + Sync>,
    pub(super) is_equal: fn(&dyn Any, &dyn Any) -> bool,
    pub(super) label: Label,
    /// What to hash in place of the serialised form.
    pub(super) hash: Option<u64>,
}

pub(super) enum Label {
    /// The serialised form loses nothing.
    None,
    /// The value was read from this.
    Input(Value),
    /// Code made the value. No other note of any process is likely to have this number.
    Unique(u64),
}

/// Options keep no more notes, so that finding one takes constant time.
pub(super) const MAX_NOTES: usize = u64::BITS as usize;

/// The position of the first note about a value that equals this one.
pub(super) fn find_note(notes: &[Arc<Note>], value: &dyn Any) -> Option<usize> {
    notes.iter().take(MAX_NOTES).position(|note| (note.is_equal)(&*note.value, value))
}

/// A number that no other call in any process is likely to give.
pub(super) fn unique_number() -> u64 {
    std::hash::RandomState::new().hash_one(())
}

pub struct KeyHasher<'n> {
    pub(super) state: u64,
    seed: u64,
    shared_seed: &'static SharedSeed,
    /// Within a factor of two, the bytes of the value's largest string or collection. It is huge if the value must not be reused.
    pub(super) bytes: usize,
    pub(super) has_nan: bool,
    /// A collection of several items and of `Order::Unknown` was serialised.
    pub(super) has_unknown_order: bool,
    pub(super) notes: &'n mut Vec<Arc<Note>>,
    /// A bit for each note whose value was met.
    pub(super) used_notes: u64,
    /// Whether to test each opaque value that has no note.
    pub(super) inspects: bool,
    /// The hash for a value that a check has made, and whose serialised form loses something.
    pub(super) salt: Option<u64>,
}

/// The two halves of the 128-bit product, xored together, as in wyhash and foldhash.
#[inline(always)]
fn fold(a: u64, b: u64) -> u64 {
    let product = u128::from(a) * u128::from(b);
    product as u64 ^ (product >> 64) as u64
}

impl<'n> KeyHasher<'n> {
    #[inline]
    pub(super) fn new(notes: &'n mut Vec<Arc<Note>>) -> Self {
        let (shared_seed, seed) = *SEED;
        Self {
            state: seed.rotate_left(32),
            seed,
            shared_seed,
            bytes: 0,
            has_nan: false,
            has_unknown_order: false,
            notes,
            used_notes: 0,
            inspects: false,
            salt: None,
        }
    }

    #[inline(always)]
    pub fn add_word(&mut self, word: u64) {
        self.state = fold(self.state ^ word, self.seed);
    }

    #[inline(always)]
    pub(super) fn add_wide(&mut self, wide: u128) {
        self.add_word(wide as u64);
        self.add_word((wide >> 64) as u64);
    }

    /// `-0.0` equals `0.0`, and adding zero makes it that.
    #[inline]
    pub(super) fn add_float(&mut self, float: f64) {
        self.has_nan |= float.is_nan();
        self.add_word((float + 0.0).to_bits());
    }

    #[inline(always)]
    pub(super) fn add_bytes(&mut self, bytes: &[u8]) {
        let mut hasher = FoldHasher::with_seed(self.state, self.shared_seed);
        hasher.write(bytes);
        self.state = hasher.finish();
        self.add_word(bytes.len() as u64);
        self.bytes |= bytes.len();
    }

    /// Adds the number of a collection's items.
    #[inline]
    pub(super) fn add_len(&mut self, len: usize) {
        const BYTES_PER_ITEM: usize = 64;
        self.add_word(len as u64);
        self.bytes |= len.saturating_mul(BYTES_PER_ITEM);
    }

    /// Adds the items of a collection, in a way that does not depend on their order.
    pub(super) fn add_unordered<I>(
        &mut self,
        items: impl IntoIterator<Item = I>,
        mut add: impl FnMut(I, &mut Self),
    ) {
        let (start, mut sum, mut len) = (self.state, 0_u64, 0);
        for item in items {
            add(item, self);
            // Without the second fold, near items would have near terms, whose sums could be made to agree.
            (sum, len) = (sum.wrapping_add(fold(self.state, self.seed)), len + 1);
            self.state = start;
        }
        self.add_word(sum);
        self.add_len(len);
    }

    /// A value with a destructor or a secret must be dropped at once, and not wait to be reused.
    #[inline(always)]
    pub fn forbid_reuse_if(&mut self, is_forbidden: bool) {
        if is_forbidden {
            self.bytes = usize::MAX;
        }
    }

    /// Marks a field that serde skips or converts, which may be a secret and may have a note.
    #[inline]
    pub fn add_custom_field(&mut self, value: &dyn Any) {
        self.forbid_reuse_if(true);
        self.use_note(value);
    }

    #[inline]
    pub(super) fn use_note(&mut self, value: &dyn Any) -> Option<&Note> {
        let at = find_note(self.notes, value)?;
        self.used_notes |= 1 << at;
        Some(&self.notes[at])
    }

    #[inline]
    pub(super) fn finish(&self) -> u64 {
        fold(self.state, self.seed)
    }

    /// A `Serialize` that fails leaves the hash weaker, but not wrong.
    #[inline]
    pub(super) fn add_serialized(&mut self, value: &(impl Serialize + ?Sized)) {
        _ = value.serialize(self);
    }

    fn open(&mut self, order: Order) -> Result<Container<'_, 'n>> {
        Ok(Container { hasher: self, order, len: 0 })
    }

    fn collect<I: IntoIterator<Item: Serialize>>(
        &mut self,
        items: I,
        name: &'static str,
    ) -> Result<()> {
        let order = Order::of(Collection::Named(name));
        if order == Order::Arbitrary {
            self.add_unordered(items, |item, hasher| hasher.add_serialized(&item));
            return Ok(());
        }
        let mut container = self.open(order)?;
        items.into_iter().try_for_each(|item| container.add(&item))?;
        container.close()
    }
}

macro_rules! scalars {
    ($($($method:ident($($argument:tt: $type:ty),*))* => |$hasher:ident| $body:expr;)*) => {$($(
        #[inline]
        #[allow(clippy::unnecessary_cast, clippy::useless_conversion, reason = "one body serves several types")]
        fn $method(self, $($argument: $type),*) -> Result<()> {
            let $hasher = self;
            $body;
            Ok(())
        }
    )*)*};
}

macro_rules! openers {
    ($($method:ident($($type:ty),*) => $order:ident;)*) => {$(
        fn $method(self, $(_: $type),*) -> Result<Container<'h, 'n>> {
            self.open(Order::$order)
        }
    )*};
}

impl<'h, 'n> Serializer for &'h mut KeyHasher<'n> {
    type Ok = ();
    type Error = Fault;
    type SerializeSeq = Container<'h, 'n>;
    type SerializeMap = Container<'h, 'n>;
    type SerializeTuple = Container<'h, 'n>;
    type SerializeTupleStruct = Container<'h, 'n>;
    type SerializeTupleVariant = Container<'h, 'n>;
    type SerializeStruct = Container<'h, 'n>;
    type SerializeStructVariant = Container<'h, 'n>;

    scalars! {
        serialize_bool(n: bool) serialize_u8(n: u8) serialize_u16(n: u16) serialize_u32(n: u32) serialize_u64(n: u64)
        serialize_i8(n: i8) serialize_i16(n: i16) serialize_i32(n: i32) serialize_i64(n: i64) =>
            |hasher| hasher.add_word(n as u64);
        serialize_u128(n: u128) serialize_i128(n: i128) => |hasher| hasher.add_wide(n as u128);
        serialize_f32(n: f32) serialize_f64(n: f64) => |hasher| hasher.add_float(n.into());
        serialize_char(c: char) => |hasher| hasher.add_bytes(c.encode_utf8(&mut [0; 4]).as_bytes());
        serialize_str(text: &str) serialize_unit_variant(_: &'static str, _: u32, text: &'static str) =>
            |hasher| hasher.add_bytes(text.as_bytes());
        serialize_bytes(bytes: &[u8]) => |hasher| hasher.add_bytes(bytes);
        serialize_none() serialize_unit() serialize_unit_struct(_: &'static str) =>
            |hasher| hasher.add_word(hasher.seed);
    }

    openers! {
        serialize_seq(Option<usize>) => Unknown;
        serialize_map(Option<usize>) => Unknown;
        serialize_tuple(usize) => Fixed;
        serialize_tuple_struct(&'static str, usize) => Fixed;
        serialize_struct(&'static str, usize) => Fixed;
    }

    #[inline]
    fn serialize_some<T: Serialize + ?Sized>(self, inner: &T) -> Result<()> {
        inner.serialize(self)
    }

    #[inline]
    fn serialize_newtype_struct<T: Serialize + ?Sized>(self, _: &str, inner: &T) -> Result<()> {
        inner.serialize(self)
    }

    fn serialize_newtype_variant<T>(self, _: &str, index: u32, _: &str, inner: &T) -> Result<()>
    where
        T: Serialize + ?Sized,
    {
        self.add_word(index.into());
        inner.serialize(self)
    }

    fn serialize_tuple_variant(
        self,
        _: &str,
        index: u32,
        _: &str,
        _: usize,
    ) -> Result<Container<'h, 'n>> {
        self.add_word(index.into());
        self.open(Order::Fixed)
    }

    fn serialize_struct_variant(
        self,
        _: &str,
        index: u32,
        _: &str,
        len: usize,
    ) -> Result<Container<'h, 'n>> {
        self.serialize_tuple_variant("", index, "", len)
    }

    fn collect_seq<I: IntoIterator<Item: Serialize>>(self, items: I) -> Result<()> {
        self.collect(items, type_name::<I>())
    }

    fn collect_map<K: Serialize, V: Serialize, I>(self, entries: I) -> Result<()>
    where
        I: IntoIterator<Item = (K, V)>,
    {
        self.collect(entries, type_name::<I>())
    }
}

pub struct Container<'h, 'n> {
    hasher: &'h mut KeyHasher<'n>,
    order: Order,
    len: usize,
}

impl Container<'_, '_> {
    #[inline]
    fn add(&mut self, item: &(impl Serialize + ?Sized)) -> Result<()> {
        self.len += 1;
        item.serialize(&mut *self.hasher)
    }

    #[inline]
    fn close(self) -> Result<()> {
        self.hasher.has_unknown_order |= self.order == Order::Unknown && self.len > 1;
        self.hasher.add_word(self.len as u64);
        Ok(())
    }
}

macro_rules! containers {
    ($($trait:ident: $method:ident($($key:ident)?) $({ $($more:tt)* })?;)*) => {$(
        impl ser::$trait for Container<'_, '_> {
            type Ok = ();
            type Error = Fault;

            #[inline]
            fn $method<T: Serialize + ?Sized>(&mut self, $($key: &'static str,)? item: &T) -> Result<()> {
                $(self.hasher.add_bytes($key.as_bytes());)?
                self.add(item)
            }

            $($($more)*)?

            #[inline]
            fn end(self) -> Result<()> {
                self.close()
            }
        }
    )*};
}

containers! {
    SerializeSeq: serialize_element();
    SerializeTuple: serialize_element();
    SerializeTupleStruct: serialize_field();
    SerializeTupleVariant: serialize_field();
    SerializeStruct: serialize_field(key);
    SerializeStructVariant: serialize_field(key);
    SerializeMap: serialize_value() {
        fn serialize_key<T: Serialize + ?Sized>(&mut self, key: &T) -> Result<()> {
            key.serialize(&mut *self.hasher)
        }
    };
}
