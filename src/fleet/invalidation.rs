//! `Invalidation`: what one instance tells the others to remove, and how a key travels.

use std::borrow::Borrow;

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::redis::decode_value;
use crate::value::encoding::{self, Encoding};
use crate::value::freeze::Freezer;
use crate::value::order::{Order, sorted};
use crate::value::{Text, Value};

/// The name of a cache on a backplane.
pub(super) type CacheName = Text;

/// The name of the cache that a marker is for, which no instance has.
pub(super) const MARKER: &str = "\0marker";

pub(super) struct Invalidation {
    pub(super) cache: CacheName,
    pub(super) scope: Scope,
}

pub(super) enum Scope {
    All,
    /// It holds the key in the exact form.
    Key(Box<[u8]>),
    Tag(Text),
}

impl Scope {
    /// It is `None` for a key that would not be read back as itself.
    pub(super) fn of_key<K, Q>(key: &Q) -> Option<Self>
    where
        K: Serialize + DeserializeOwned + Borrow<Q>,
        Q: Serialize + Eq + ?Sized,
    {
        let travel = |form: Option<Value>| {
            let mut bytes = Vec::with_capacity(64);
            encoding::write_value(&mut bytes, &form?, Encoding::Exact);
            (read_key::<K>(&decode_value(&bytes).ok()?)?.borrow() == key)
                .then(|| Self::Key(bytes.into()))
        };
        // Equal keys have one form, unless the order of a collection is a part of the key.
        travel(form_of(key)).or_else(|| travel(Value::from_serialize(key).ok()))
    }

    pub(super) fn bytes(&self) -> &[u8] {
        match self {
            Self::All => &[],
            Self::Key(key) => key,
            Self::Tag(tag) => tag.as_bytes(),
        }
    }
}

/// A key that is read only by dropping or converting a part of it was written for another type.
pub(super) fn read_key<K: Serialize + DeserializeOwned>(value: &Value) -> Option<K> {
    let is_whole = |again: Value| again == *value || unordered(&again) == unordered(value);
    value.extract().ok().filter(|key| form_of(key).is_some_and(is_whole))
}

/// A key with the items of each hash set and hash map in order.
fn form_of<Q: Serialize + ?Sized>(key: &Q) -> Option<Value> {
    let arrange = |collection, items| {
        if Order::of(collection) == Order::Arbitrary { sorted(items) } else { items }
    };
    key.serialize(Freezer::new(Some(&arrange))).ok()
}

/// A value with every list sorted, since the list of a set may come in any order.
fn unordered(value: &Value) -> Value {
    match value {
        Value::List(items) => sorted(items.iter().map(unordered).collect()),
        Value::Dict(dict) => {
            Value::Dict(dict.iter().map(|(key, value)| (key.clone(), unordered(value))).collect())
        }
        scalar => scalar.clone(),
    }
}
