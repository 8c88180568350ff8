//! The shapes of std's scalars and containers, and of `Dict` and `Value`.

use std::any::{Any, TypeId};
use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::hash::{BuildHasher, Hash};
use std::marker::PhantomData;

use super::fault::Result;
use super::hasher::KeyHasher;
use super::leaf::{Boxed, Leaf};
use super::probe::{Probe, SingleValue, is_equal};
use super::scalar::Word;
use super::shape::{
    Assignment, Fields, Key, Kind, Known, List, Map, Shape, Wrapper, boxed, cast, cast_mut, unbox,
};
use crate::value::de::parse_bool;
use crate::value::freeze::Freezer;
use crate::value::{Dict, Text, Value};

/// The shape of a scalar that serialises to all that it holds.
const fn exact<T: Known + SingleValue>() -> Shape {
    Shape::known::<T>(Kind::Leaf(
        const {
            &Leaf {
                read: Probe::<T>::READ,
                write: Probe::<T>::WRITE,
                compare: Probe::<T>::COMPARE,
                is_exact: true,
            }
        },
    ))
}

macro_rules! scalars {
    ($($($type:ty),* => |$value:ident, $hasher:ident| $hash:expr, |$text:ident| $parse:expr;)*) => {$($(
        impl Known for $type {
            const KNOWN_SHAPE: &'static Shape = &exact::<Self>();

            #[inline(always)]
            #[allow(clippy::unnecessary_cast, reason = "one body serves several types")]
            fn hash_key(&self, $hasher: &mut KeyHasher<'_>) {
                let $value = self;
                $hash
            }

            #[inline]
            fn from_text($text: &str, _: Option<char>) -> Option<Self> {
                $parse
            }
        }
    )*)*};
}

scalars! {
    u8, u16, u32, u64, usize, i8, i16, i32, i64, isize =>
        |number, hasher| hasher.add_word(*number as u64), |text| text.parse().ok();
    u128, i128 => |number, hasher| hasher.add_wide(*number as u128), |text| text.parse().ok();
    f32, f64 => |float, hasher| hasher.add_float(*float as f64),
        |text| text.parse().ok().map(|float: f64| float as Self).filter(|float| float.is_finite());
    bool => |flag, hasher| hasher.add_word(*flag as u64), |text| parse_bool(text);
    char => |letter, hasher| hasher.add_word(*letter as u64), |text| text.parse().ok();
    Text => |text, hasher| hasher.add_bytes(text.as_bytes()), |text| Some(text.into());
}

impl Known for String {
    const KNOWN_SHAPE: &'static Shape = &exact::<Self>();

    #[inline(always)]
    fn hash_key(&self, hasher: &mut KeyHasher<'_>) {
        hasher.add_bytes(self.as_bytes());
        hasher.bytes |= self.capacity();
    }

    #[inline]
    fn restore(&mut self, source: &Self) {
        if source.is_empty() {
            self.clear();
        } else {
            self.clone_from(source);
        }
    }

    #[inline]
    fn from_text(text: &str, _: Option<char>) -> Option<Self> {
        Some(text.into())
    }

    #[inline]
    fn set(&mut self, assignment: Assignment<'_>) -> bool {
        assignment.text.clone_into(self);
        !assignment.is_push
    }
}

impl Known for Value {
    const KNOWN_SHAPE: &'static Shape = &Shape::known::<Self>(Kind::Value);

    fn hash_key(&self, hasher: &mut KeyHasher<'_>) {
        static STATE: std::sync::LazyLock<foldhash::fast::RandomState> =
            std::sync::LazyLock::new(Default::default);
        hasher.add_word(STATE.hash_one(self));
        hasher.forbid_reuse_if(true);
    }
}

impl Known for Dict {
    const KNOWN_SHAPE: &'static Shape = &Shape::known::<Self>(Kind::Dict);

    fn hash_key(&self, hasher: &mut KeyHasher<'_>) {
        hasher.add_word(self.known_hash().0);
        hasher.forbid_reuse_if(!self.is_empty());
    }
}

impl Fields for Dict {
    const SHAPE: &'static Shape = Self::KNOWN_SHAPE;
}

/// The operations on a container of type `T`.
struct Of<T>(PhantomData<fn() -> T>);

impl<T> Of<T> {
    const ALL: Self = Self(PhantomData);
}

impl<T: 'static> Wrapper for Of<Option<T>> {
    fn get<'v>(&self, wrapper: &'v dyn Any) -> Option<&'v dyn Any> {
        Some(cast::<Option<T>>(wrapper).as_ref()?)
    }

    fn get_mut<'v>(&self, wrapper: &'v mut dyn Any) -> Option<&'v mut dyn Any> {
        Some(cast_mut::<Option<T>>(wrapper).as_mut()?)
    }

    fn wrap(&self, content: Option<Boxed>) -> Boxed {
        boxed(content.map(unbox::<T>))
    }
}

impl<T: Known> Known for Option<T> {
    const KNOWN_SHAPE: &'static Shape =
        &Shape::known::<Self>(Kind::Option(const { &Of::<Self>::ALL }, || T::KNOWN_SHAPE));

    #[inline(always)]
    fn hash_key(&self, hasher: &mut KeyHasher<'_>) {
        hasher.add_word(self.is_some().into());
        if let Some(content) = self {
            content.hash_key(hasher);
        }
    }

    #[inline]
    fn from_text(text: &str, separator: Option<char>) -> Option<Self> {
        item(text, separator).map(Some)
    }

    #[inline]
    fn set(&mut self, assignment: Assignment<'_>) -> bool {
        match self {
            Some(content) => !assignment.text.is_empty() && content.set(assignment),
            None => item(assignment.text, assignment.list_separator)
                .map(|new| *self = Some(new))
                .is_some(),
        }
    }
}

/// It lets a generic struct flatten an `Option`.
#[doc(hidden)]
impl<T: Fields> Fields for Option<T> {
    const SHAPE: &'static Shape = &Shape::with_hash::<Self>(
        Kind::Option(const { &Of::<Self>::ALL }, || T::SHAPE),
        |_, value, hasher| {
            let value = cast::<Self>(value);
            hasher.add_word(value.is_some().into());
            if let Some(content) = value {
                T::SHAPE.hash(content, hasher);
            }
        },
    );
}

impl<T: 'static> Wrapper for Of<Box<T>> {
    fn get<'v>(&self, wrapper: &'v dyn Any) -> Option<&'v dyn Any> {
        Some(&**cast::<Box<T>>(wrapper))
    }

    fn get_mut<'v>(&self, wrapper: &'v mut dyn Any) -> Option<&'v mut dyn Any> {
        Some(&mut **cast_mut::<Box<T>>(wrapper))
    }

    fn wrap(&self, content: Option<Boxed>) -> Boxed {
        boxed(Box::new(unbox::<T>(content.expect("a box always has content"))))
    }
}

impl<T: Known> Known for Box<T> {
    const KNOWN_SHAPE: &'static Shape =
        &Shape::known::<Self>(Kind::Pointer(const { &Of::<Self>::ALL }, || T::KNOWN_SHAPE));

    fn hash_key(&self, hasher: &mut KeyHasher<'_>) {
        hasher.forbid_reuse_if(true);
        T::hash_key(self, hasher);
    }
}

/// The items of a text that is a plain list, and not a blank or JSON.
#[inline]
fn split(text: &str, separator: Option<char>) -> Option<impl Iterator<Item = &str>> {
    let is_plain =
        text.as_bytes().first().is_some_and(|&first| first.is_ascii_graphic() && first != b'[');
    let separator =
        u8::try_from(separator.filter(|separator| is_plain && separator.is_ascii())?).ok()?;
    let mut rest = Some(text);
    Some(std::iter::from_fn(move || {
        let text = rest?;
        let end = text.bytes().position(|byte| byte == separator).unwrap_or(text.len());
        let item = &text[..end];
        rest = text.get(end + 1..);
        let is_trimmed = [item.bytes().next(), item.bytes().next_back()]
            .iter()
            .flatten()
            .all(u8::is_ascii_graphic);
        Some(if is_trimmed { item } else { item.trim() })
    }))
}

#[inline]
fn item<T: Known>(text: &str, separator: Option<char>) -> Option<T> {
    if text.is_empty() { None } else { T::from_text(text, separator) }
}

/// Adds the items of a collection to a hash.
#[inline]
fn hash_items<I>(
    items: impl ExactSizeIterator<Item = I>,
    is_unordered: bool,
    hasher: &mut KeyHasher<'_>,
    add: impl Fn(I, &mut KeyHasher<'_>),
) {
    if is_unordered {
        return hasher.add_unordered(items, |item, hasher| add(item, hasher));
    }
    hasher.add_len(items.len());
    items.for_each(|item| add(item, hasher));
}

macro_rules! lists {
    ($($list:ty, [$($parameters:tt)*], is_unordered: $is_unordered:literal $(, { $($more:tt)* })?;)*) => {$(
        impl<$($parameters)*> List for Of<$list> {
            fn is_unordered(&self) -> bool {
                $is_unordered
            }

            fn items<'v>(&self, list: &'v dyn Any) -> Vec<&'v dyn Any> {
                cast::<$list>(list).iter().map(|item| item as &dyn Any).collect()
            }

            fn copy_items(&self, list: &dyn Any) -> Vec<Boxed> {
                cast::<$list>(list).iter().cloned().map(boxed).collect()
            }

            fn collect(&self, items: Vec<Boxed>) -> Boxed {
                boxed(<$list>::from_iter(items.into_iter().map(unbox)))
            }
        }

        impl<$($parameters)*> Known for $list {
            const KNOWN_SHAPE: &'static Shape =
                &Shape::known::<Self>(Kind::List(const { &Of::<Self>::ALL }, || T::KNOWN_SHAPE));

            #[inline]
            fn hash_key(&self, hasher: &mut KeyHasher<'_>) {
                hash_items(self.iter(), $is_unordered, hasher, T::hash_key);
            }

            fn from_text(text: &str, separator: Option<char>) -> Option<Self> {
                split(text, separator)?.map(|text| item(text, separator)).collect()
            }

            $($($more)*)?
        }
    )*};
}

lists! {
    Vec<T>, [T: Known], is_unordered: false, {
        fn set(&mut self, Assignment { text, list_separator, is_push, .. }: Assignment<'_>) -> bool {
            if !is_push {
                self.clear();
            }
            let mut push = |text| item(text, list_separator).map(|item| self.push(item)).is_some();
            if is_push { push(text) } else { split(text, list_separator).is_some_and(|mut items| items.all(push)) }
        }
    };
    BTreeSet<T>, [T: Known + Ord], is_unordered: false;
    HashSet<T, S>, [T: Known + Hash + Eq, S: BuildHasher + Default + Clone + 'static], is_unordered: true;
}

/// The text that a map's key serialises to.
fn key_text<K: SingleValue>(key: &K) -> Option<Text> {
    match key.serialize(Freezer::new(Some(&|_, items| items))).ok()? {
        Value::Text(text) => Some(text),
        Value::List(_) | Value::Dict(_) => None,
        scalar => Some(scalar.to_string().into()),
    }
}

/// The text that a map's key serialises to, if that reads back as the key.
fn usual_text<K: SingleValue + 'static>(key: &K) -> Option<Text> {
    key_text(key).filter(|text| {
        is_text::<K>() || K::deserialize(Word::key(text)).is_ok_and(|read| read == *key)
    })
}

fn is_text<K: 'static>() -> bool {
    [TypeId::of::<String>(), TypeId::of::<Text>()].contains(&TypeId::of::<K>())
}

fn hash_key_of_map<K: SingleValue + 'static>(key: &K, hasher: &mut KeyHasher<'_>) {
    hasher.forbid_reuse_if(std::mem::needs_drop::<K>() && !is_text::<K>());
    hasher.add_serialized(key);
    hasher.has_unknown_order = false;
}

macro_rules! maps {
    ($($map:ty, [$($parameters:tt)*], is_unordered: $is_unordered:literal;)*) => {$(
        impl<V: 'static, $($parameters)*> Map for Of<$map> {
            fn empty(&self) -> Boxed {
                boxed(<$map>::default())
            }

            fn key(&self, text: &str) -> Result<(Key, Option<Text>)> {
                let key = K::deserialize(Word::key(text))?;
                let usual = if is_text::<K>() { None } else { usual_text(&key) };
                Ok((Box::new(key), usual))
            }

            fn is_equal_key(&self) -> fn(&dyn Any, &dyn Any) -> bool {
                is_equal::<K>
            }

            fn entries<'v>(&self, map: &'v dyn Any) -> Vec<(&'v dyn Any, Option<Text>, &'v dyn Any)> {
                let entries = cast::<$map>(map).iter();
                let mut all = Vec::from_iter(entries.map(|(k, v)| (k as _, usual_text(k), v as _)));
                if $is_unordered {
                    all.sort_unstable_by(|one, other| one.1.cmp(&other.1));
                }
                all
            }

            fn get<'v>(&self, map: &'v dyn Any, key: &dyn Any) -> Option<&'v dyn Any> {
                Some(cast::<$map>(map).get(cast::<K>(key))?)
            }

            fn get_mut<'v>(&self, map: &'v mut dyn Any, key: &dyn Any) -> Option<&'v mut dyn Any> {
                Some(cast_mut::<$map>(map).get_mut(cast::<K>(key))?)
            }

            fn insert(&self, map: &mut dyn Any, key: Key, value: Boxed) {
                cast_mut::<$map>(map).insert(unbox(key), unbox(value));
            }
        }

        impl<V: Known, $($parameters)*> Known for $map {
            const KNOWN_SHAPE: &'static Shape =
                &Shape::known::<Self>(Kind::Map(const { &Of::<Self>::ALL }, || V::KNOWN_SHAPE));

            fn hash_key(&self, hasher: &mut KeyHasher<'_>) {
                hash_items(self.iter(), $is_unordered, hasher, |(key, value), hasher| {
                    hash_key_of_map(key, hasher);
                    value.hash_key(hasher);
                });
            }
        }

        /// Each value of a map that is itself the options is read whole, by serde.
        impl<V: SingleValue + Clone + 'static, $($parameters)*> Fields for $map {
            const SHAPE: &'static Shape = &Shape::with_hash::<Self>(
                Kind::Map(const { &Of::<Self>::ALL }, || crate::__opaque_shape!(V)),
                |_, map, hasher| {
                    hash_items(cast::<Self>(map).iter(), $is_unordered, hasher, |(key, value), hasher| {
                        hash_key_of_map(key, hasher);
                        crate::__opaque_shape!(V).hash(value, hasher);
                    });
                },
            );
        }
    )*};
}

maps! {
    BTreeMap<K, V>, [K: SingleValue + Ord + Clone + 'static], is_unordered: false;
    HashMap<K, V, S>,
        [K: SingleValue + Hash + Eq + Clone + 'static, S: BuildHasher + Default + Clone + 'static],
        is_unordered: true;
}
