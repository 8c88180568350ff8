//! `Probe`: finds out at compile time which traits a field's type has.
//!
//! `Probe::<T>::ITEM` is the inherent item if `T` meets its bounds, and otherwise the item of that name in `Fallback`.
//! That choice is made where `T` is written, so the derive writes it for each field.

use std::any::Any;
use std::marker::PhantomData;
use std::mem::discriminant;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::hasher::KeyHasher;
use super::leaf::{Compare, Read, Write};
use super::scalar::Word;
use super::shape::{Assignment, Fields, Known, Set, Shape, boxed, cast, cast_mut};

#[derive(Debug)]
pub struct Probe<T>(PhantomData<T>);

/// What the derive asks of a type parameter that is not flattened.
pub trait SingleValue: Serialize + DeserializeOwned + PartialEq + Send + Sync {}

impl<T: Serialize + DeserializeOwned + PartialEq + Send + Sync> SingleValue for T {}

pub trait Fallback<T: Clone + 'static> {
    const KNOWN: Option<&'static Shape> = None;
    const FIELDS: Option<&'static Shape> = None;
    const READ: Option<Read> = None;
    const WRITE: Option<Write> = None;
    const COMPARE: Option<Compare> = None;
    const SET: Set = |_, _| false;
    const HAS_DROP: bool = false;

    #[inline(always)]
    fn hash_field(value: &T, hasher: &mut KeyHasher<'_>, shape: impl FnOnce() -> &'static Shape) {
        shape().hash(value, hasher);
    }

    #[inline(always)]
    fn restore_field(value: &mut T, source: &T) {
        value.clone_from(source);
    }

    #[inline(always)]
    fn set_field(
        value: &mut T,
        assignment: Assignment<'_>,
        shape: impl FnOnce() -> &'static Shape,
    ) -> bool {
        (shape().set)(value, assignment)
    }

    fn from_word(_: &str) -> Option<T> {
        None
    }
}

impl<T: Clone + 'static> Fallback<T> for Probe<T> {}

impl<T: Known> Probe<T> {
    pub const KNOWN: Option<&'static Shape> = Some(T::KNOWN_SHAPE);

    #[inline(always)]
    pub fn hash_field(value: &T, hasher: &mut KeyHasher<'_>, _: impl FnOnce() -> &'static Shape) {
        value.hash_key(hasher);
    }

    #[inline(always)]
    pub fn restore_field(value: &mut T, source: &T) {
        value.restore(source);
    }

    #[inline(always)]
    pub fn set_field(
        value: &mut T,
        assignment: Assignment<'_>,
        _: impl FnOnce() -> &'static Shape,
    ) -> bool {
        value.set(assignment)
    }
}

impl<T: Fields> Probe<T> {
    pub const FIELDS: Option<&'static Shape> = Some(T::SHAPE);
}

impl<T: DeserializeOwned + 'static> Probe<T> {
    pub const READ: Option<Read> = Some(|input| T::deserialize(input).map(boxed));
}

impl<T: Serialize + 'static> Probe<T> {
    pub const WRITE: Option<Write> = Some(Write {
        hash: |value, hasher| cast::<T>(value).serialize(hasher),
        freeze: |value, freezer| cast::<T>(value).serialize(freezer),
    });
}

impl<T: Clone + PartialEq + Send + Sync + 'static> Probe<T> {
    pub const COMPARE: Option<Compare> = Some(Compare {
        is_equal: is_equal::<T>,
        copy: |value| Box::new(cast::<T>(value).clone()),
        is_same_variant: |one, other| {
            discriminant(cast::<T>(one)) == discriminant(cast::<T>(other))
        },
    });
}

impl<T: Serialize + DeserializeOwned + 'static> Probe<T> {
    pub const SET: Set = |value, Assignment { text, is_push, .. }| {
        !is_push && from_same_word::<T>(text).map(|new| *cast_mut(value) = new).is_some()
    };

    /// The value that a text spells, unless it is blank or the type takes it for a list or a table.
    #[inline]
    pub fn from_word(text: &str) -> Option<T> {
        T::deserialize(Word::value(Some(text).filter(|text| !text.is_empty())?)).ok()
    }
}

#[allow(
    drop_bounds,
    reason = "it asks about the type's own destructor, and not about those of its fields"
)]
impl<T: Drop> Probe<T> {
    pub const HAS_DROP: bool = true;
}

pub(super) fn is_equal<T: PartialEq + 'static>(one: &dyn Any, other: &dyn Any) -> bool {
    one.downcast_ref::<T>().is_some_and(|one| other.downcast_ref() == Some(one))
}

/// The opaque value that `text` spells, if it serialises to that same text or number. It then needs no note.
#[inline]
fn from_same_word<T: Serialize + DeserializeOwned + 'static>(text: &str) -> Option<T> {
    let value = Probe::<T>::from_word(text)?;
    let notes = &mut Vec::new();
    let mut hasher = KeyHasher::new(notes);
    let start = hasher.state;
    let mut hash = |add: &dyn Fn(&mut KeyHasher<'_>)| {
        add(&mut hasher);
        std::mem::replace(&mut hasher.state, start)
    };
    let written = hash(&|hasher| hasher.add_serialized(&value));
    let is_same = written == hash(&|hasher| hasher.add_bytes(text.as_bytes()))
        || text.parse().is_ok_and(|number| written == hash(&|hasher| hasher.add_word(number)));
    is_same.then_some(value)
}

/// The shape of a type that serde reads and writes whole, or that these functions do.
#[doc(hidden)]
#[macro_export]
macro_rules! __opaque_shape {
    ($type:ty) => {
        $crate::__opaque_shape!(
            $type,
            <$crate::options::__derive::Probe<$type>>::READ,
            <$crate::options::__derive::Probe<$type>>::WRITE,
            <$crate::options::__derive::Probe<$type>>::SET
        )
    };
    ($type:ty, $read:expr, $write:expr, $set:expr) => {
        const {
            &$crate::options::__derive::Shape::opaque::<$type>(
                const {
                    &$crate::options::__derive::Leaf {
                        read: $read,
                        write: $write,
                        compare: <$crate::options::__derive::Probe<$type>>::COMPARE,
                        is_exact: false,
                    }
                },
                $set,
            )
        }
    };
}

/// The shape of a field's type, which is opaque unless the type says more.
#[doc(hidden)]
#[macro_export]
macro_rules! __shape_of {
    ($type:ty) => {
        match (
            <$crate::options::__derive::Probe<$type>>::KNOWN,
            <$crate::options::__derive::Probe<$type>>::FIELDS,
        ) {
            (::core::option::Option::Some(shape), _) | (_, ::core::option::Option::Some(shape)) => {
                shape
            }
            _ => $crate::__opaque_shape!($type),
        }
    };
}
