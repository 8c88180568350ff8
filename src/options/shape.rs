//! `Shape`: the structure of a type, as constants that `#[derive(Fields)]` writes.
//!
//! The reader, fingerprints and links walk a shape beside a `dyn Any`, so they are compiled once and not for each type.
//! Only what the usual request does is compiled for each type: restoring the defaults, setting a field from a text, and hashing.

use std::any::Any;

use super::fault::Result;
use super::hasher::KeyHasher;
use super::leaf::{Boxed, Leaf};
use crate::value::Text;

/// A type whose structure [`Options`](crate::Options) knows. Derive it, beside serde's traits.
///
/// The derive reads serde's own attributes, on a struct or an enum. Put it on each of your types inside the options too.
/// A field whose type lacks it is one value, which only serde can look into, so no rule can name a part of it.
/// [The manual](crate::docs::options#which-types-work) has the details.
///
/// ```
/// use frostmap::{Fields, Options};
/// use serde::{Deserialize, Serialize};
///
/// #[derive(Clone, PartialEq, Serialize, Deserialize, Fields)]
/// struct Search { #[serde(alias = "query")] q: String, #[serde(flatten)] paging: Paging }
///
/// #[derive(Clone, PartialEq, Serialize, Deserialize, Fields)]
/// struct Paging { page: u32 }
///
/// let defaults = Options::new(Search { q: String::new(), paging: Paging { page: 1 } })?;
/// assert_eq!(defaults.with_query("query=tea&page=2")?.paging.page, 2);
/// # Ok::<(), frostmap::OptionsError>(())
/// ```
///
/// The derive sets fields directly, and does not call a `Deserialize` that you wrote by hand. Give such a type
/// `#[frostmap(opaque)]`, or leave the derive off it. If the crate has another name, say `#[frostmap(crate = "name")]`.
///
/// Options need it:
///
/// ```compile_fail,E0277
/// #[derive(Clone, PartialEq, serde::Serialize, serde::Deserialize)]
/// struct Search { q: String }
///
/// let defaults = frostmap::Options::<Search>::new(Search { q: String::new() });
/// ```
#[diagnostic::on_unimplemented(
    message = "`{Self}` needs `#[derive(Clone, frostmap::Fields)]` to be used as options",
    note = "add `Clone` and `frostmap::Fields` to the derives of `{Self}`, and of your structs and enums inside it",
    note = "if its `Deserialize` is written by hand, add `#[frostmap(opaque)]` too"
)]
pub trait Fields: Clone + 'static {
    #[doc(hidden)]
    const SHAPE: &'static Shape;
}

/// A derived type, one of std's scalars, or one of std's containers of these.
pub trait Known: Clone + 'static {
    const KNOWN_SHAPE: &'static Shape;

    fn hash_key(&self, hasher: &mut KeyHasher<'_>);

    /// Makes this equal to `source`, in the memory that it has.
    #[inline]
    fn restore(&mut self, source: &Self) {
        self.clone_from(source);
    }

    /// The value that a usual text spells. `None` leaves the text to the reader, as errors and blanks are.
    #[inline]
    fn from_text(_text: &str, _list_separator: Option<char>) -> Option<Self> {
        None
    }

    /// Like `from_text`, in the memory that this has. After `false`, a list may have any items.
    #[inline]
    fn set(&mut self, Assignment { text, list_separator, is_push, .. }: Assignment<'_>) -> bool {
        !is_push && Self::from_text(text, list_separator).map(|new| *self = new).is_some()
    }
}

/// A text for one option of a struct.
#[derive(Clone, Copy)]
pub struct Assignment<'a> {
    /// The indices of the fields that lead to the option.
    pub(super) path: &'a [usize],
    pub(super) text: &'a str,
    pub(super) list_separator: Option<char>,
    /// The text is one more item for a list.
    pub(super) is_push: bool,
}

impl<'a> Assignment<'a> {
    pub(super) fn new(text: &'a str, list_separator: Option<char>) -> Self {
        Self { path: &[], text, list_separator, is_push: false }
    }

    /// The index of the first field on the path, and the assignment for that field.
    #[inline(always)]
    pub fn split(self) -> Option<(usize, Self)> {
        self.path.split_first().map(|(&index, path)| (index, Self { path, ..self }))
    }
}

/// A shape is reached through a function, since a type may contain itself.
pub type ShapeOf = fn() -> &'static Shape;

/// See `Known::set`.
pub type Set = fn(&mut dyn Any, Assignment<'_>) -> bool;

pub struct Shape {
    pub(super) kind: Kind,
    pub(super) hash: fn(&Shape, &dyn Any, &mut KeyHasher<'_>),
    pub(super) restore: fn(&mut dyn Any, &dyn Any),
    pub(super) assign: fn(&mut dyn Any, Boxed),
    pub(super) set: Set,
}

#[derive(Clone, Copy)]
pub enum Kind {
    Leaf(&'static Leaf),
    Record(&'static Record),
    Enum(&'static Enum),
    Option(&'static dyn Wrapper, ShapeOf),
    Pointer(&'static dyn Wrapper, ShapeOf),
    List(&'static dyn List, ShapeOf),
    Map(&'static dyn Map, ShapeOf),
    Dict,
    Value,
}

/// The fields of a struct or of a variant.
pub struct Record {
    pub style: Style,
    /// The key and the text of an entry that serde adds when it serialises the struct.
    pub tag: Option<(&'static str, &'static str)>,
    pub fields: &'static [Field],
    /// The index of the field that has a name or an alias. No flattened field has one.
    pub find: fn(&str) -> Option<usize>,
    pub build: fn(&mut dyn FieldReader) -> Result<Boxed>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Style {
    Named,
    /// The fields are named by their positions.
    Tuple,
    Newtype,
    Unit,
}

pub struct Field {
    /// The name that serde reads, and then the aliases. It is empty if serde reads none.
    pub names: &'static [&'static str],
    pub serialized_name: &'static str,
    pub is_flattened: bool,
    pub shape: ShapeOf,
    /// The leaf that `serialize_with` and `deserialize_with` make of it.
    pub custom: Option<ShapeOf>,
    pub has_deserialize_with: bool,
    /// Whether serde leaves a value out when it serialises.
    pub is_skipped: Option<fn(&dyn Any) -> bool>,
    /// serde's default. It is there only for a field that may not be serialised.
    pub default: Option<fn() -> Boxed>,
    pub get: fn(&dyn Any) -> &dyn Any,
    pub get_mut: fn(&mut dyn Any) -> &mut dyn Any,
}

pub struct Enum {
    pub tagging: Tagging,
    pub variants: &'static [Variant],
    pub index_of: fn(&dyn Any) -> usize,
}

#[derive(Clone, Copy)]
pub enum Tagging {
    External,
    Internal { tag: &'static str },
    Adjacent { tag: &'static str, content: &'static str },
}

pub struct Variant {
    /// The name that serde reads, and then the aliases. It is empty if serde reads none.
    pub names: &'static [&'static str],
    pub serialized_name: &'static str,
    pub is_untagged: bool,
    /// It stands for every unknown tag.
    pub is_other: bool,
    pub record: Record,
}

/// Gives `Record::build` what a request says about each field.
pub trait FieldReader {
    /// The index of the next field that the request names.
    fn next_given(&self) -> Option<usize>;
    fn patch(&mut self, index: usize, default: &mut dyn Any) -> Result<()>;
    fn build(&mut self, index: usize) -> Result<Boxed>;
}

/// An `Option` or a `Box`.
pub trait Wrapper: Sync {
    fn get<'v>(&self, wrapper: &'v dyn Any) -> Option<&'v dyn Any>;
    fn get_mut<'v>(&self, wrapper: &'v mut dyn Any) -> Option<&'v mut dyn Any>;
    fn wrap(&self, content: Option<Boxed>) -> Boxed;
}

/// A `Vec` or a set.
pub trait List: Sync {
    /// Whether equal lists may have their items in different orders.
    fn is_unordered(&self) -> bool;
    fn items<'v>(&self, list: &'v dyn Any) -> Vec<&'v dyn Any>;
    fn copy_items(&self, list: &dyn Any) -> Vec<Boxed>;
    fn collect(&self, items: Vec<Boxed>) -> Boxed;
}

pub type Key = Box<dyn Any + Send + Sync>;

pub trait Map: Sync {
    fn empty(&self) -> Boxed;
    /// The key that a text spells, and that key's usual text if it is another.
    fn key(&self, text: &str) -> Result<(Key, Option<Text>)>;
    fn is_equal_key(&self) -> fn(&dyn Any, &dyn Any) -> bool;
    /// Each entry with its key, and with the key's text if that reads back as the key.
    fn entries<'v>(&self, map: &'v dyn Any) -> Vec<(&'v dyn Any, Option<Text>, &'v dyn Any)>;
    fn get<'v>(&self, map: &'v dyn Any, key: &dyn Any) -> Option<&'v dyn Any>;
    fn get_mut<'v>(&self, map: &'v mut dyn Any, key: &dyn Any) -> Option<&'v mut dyn Any>;
    fn insert(&self, map: &mut dyn Any, key: Key, value: Boxed);
}

impl Shape {
    pub const fn known<T: Known>(kind: Kind) -> Self {
        Self {
            kind,
            hash: |_, value, hasher| cast::<T>(value).hash_key(hasher),
            restore: |value, source| cast_mut::<T>(value).restore(cast(source)),
            assign: assign::<T>,
            set: set::<T>,
        }
    }

    pub(super) const fn with_hash<T: Clone + 'static>(
        kind: Kind,
        hash: fn(&Shape, &dyn Any, &mut KeyHasher<'_>),
    ) -> Self {
        let restore =
            |value: &mut dyn Any, source: &dyn Any| cast_mut::<T>(value).clone_from(cast(source));
        Self { kind, hash, restore, assign: assign::<T>, set: |_, _| false }
    }

    pub const fn opaque<T: Clone + 'static>(leaf: &'static Leaf, set: Set) -> Self {
        let hash = |shape: &Shape, value: &dyn Any, hasher: &mut KeyHasher<'_>| {
            hash_opaque(shape, cast::<T>(value), hasher);
        };
        Self { set, ..Self::with_hash::<T>(Kind::Leaf(leaf), hash) }
    }

    /// This shape, unless the type lacks one of serde's traits and so depends on its field's `custom` functions.
    pub const fn or_custom(&'static self, custom: &'static Self) -> &'static Self {
        match self.kind {
            Kind::Leaf(leaf) if leaf.read.is_none() || leaf.write.is_none() => custom,
            _ => self,
        }
    }

    pub(super) fn as_leaf(&self) -> Option<&'static Leaf> {
        if let Kind::Leaf(leaf) = self.kind { Some(leaf) } else { None }
    }

    pub(super) fn hash(&self, value: &dyn Any, hasher: &mut KeyHasher<'_>) {
        (self.hash)(self, value, hasher);
    }
}

impl Field {
    /// The shape by which a request's params are read.
    pub(super) fn read_shape(&self) -> &'static Shape {
        self.custom.filter(|_| self.has_deserialize_with).unwrap_or(self.shape)()
    }
}

impl Enum {
    /// The variants that serde reads by a tag, each with its index.
    pub(super) fn tagged(&self) -> impl Iterator<Item = (usize, &'static Variant)> + use<> {
        self.readable().filter(|(_, variant)| !variant.is_untagged)
    }

    pub(super) fn untagged(&self) -> impl Iterator<Item = (usize, &'static Variant)> + use<> {
        self.readable().filter(|(_, variant)| variant.is_untagged)
    }

    fn readable(&self) -> impl Iterator<Item = (usize, &'static Variant)> + use<> {
        self.variants.iter().enumerate().filter(|(_, variant)| !variant.names.is_empty())
    }

    pub(super) fn find(&self, name: &str) -> Option<usize> {
        self.tagged().find(|(_, variant)| variant.names.contains(&name)).map(|(index, _)| index)
    }
}

#[inline(always)]
pub fn cast<T: 'static>(value: &dyn Any) -> &T {
    value.downcast_ref().expect("a shape is used with its own type")
}

#[inline(always)]
pub fn cast_mut<T: 'static>(value: &mut dyn Any) -> &mut T {
    value.downcast_mut().expect("a shape is used with its own type")
}

pub fn boxed<T: 'static>(value: T) -> Boxed {
    Box::new(value)
}

pub(super) fn unbox<T: 'static>(value: Boxed) -> T {
    *value.downcast().expect("a shape is used with its own type")
}

#[inline(always)]
pub fn set<T: Known>(value: &mut dyn Any, assignment: Assignment<'_>) -> bool {
    cast_mut::<T>(value).set(assignment)
}

fn assign<T: 'static>(value: &mut dyn Any, new: Boxed) {
    *cast_mut::<T>(value) = unbox(new);
}

pub fn other_variant() -> ! {
    unreachable!("a variant's fields are used with that variant")
}

/// A field's value in a new record: its `default` with the request laid over it, or else what the request gives.
#[inline]
pub fn build_field<T: 'static>(
    reader: &mut dyn FieldReader,
    index: usize,
    default: Option<T>,
) -> Result<T> {
    match default {
        Some(value) if reader.next_given() != Some(index) => Ok(value),
        Some(mut value) => reader.patch(index, &mut value).map(|()| value),
        None => reader.build(index).map(unbox),
    }
}

/// The shape of a field of a struct, or of the enum's variant with this index.
#[inline(always)]
pub fn field_shape(owner: &Shape, variant: usize, field: usize) -> &'static Shape {
    match owner.kind {
        Kind::Record(record) => (record.fields[field].shape)(),
        Kind::Enum(enumeration) => (enumeration.variants[variant].record.fields[field].shape)(),
        _ => unreachable!("only structs and enums have fields"),
    }
}

#[inline(always)]
pub fn hash_opaque<T: 'static>(shape: &Shape, value: &T, hasher: &mut KeyHasher<'_>) {
    hasher.forbid_reuse_if(std::mem::needs_drop::<T>());
    if let Kind::Leaf(leaf) = shape.kind {
        leaf.hash(value, hasher);
    }
}
