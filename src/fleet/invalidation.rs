//! `Invalidation`: what one instance tells the others to remove, and how a key travels.

use std::borrow::Borrow;
use std::hash::Hash;

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::redis::decode_value;
use crate::value::encoding::{self, Form};
use crate::value::{Text, Value};

/// The name of a cache on a backplane. The cache of `Link::new` has none.
pub(super) type CacheName = Option<Text>;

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
        let mut bytes = Vec::with_capacity(64);
        encoding::write_value(&mut bytes, &Value::from_serialize(key).ok()?, Form::Exact);
        (read_key::<K>(&decode_value(&bytes).ok()?)?.borrow() == key)
            .then(|| Self::Key(bytes.into()))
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
    value.extract().ok().filter(|key| Value::from_serialize(key).is_ok_and(|again| again == *value))
}

/// An item in a list of keys of type `K`: a key, or a reference to a borrowed form of one. `F` tells the two apart.
#[diagnostic::on_unimplemented(
    message = "`{Self}` is neither a `{K}` nor a reference to a borrowed form of it"
)]
pub trait ListedKey<K, F> {
    type Form: Hash + Eq + Serialize + ?Sized;

    fn form(&self) -> &Self::Form;
}

#[derive(Debug)]
pub enum ByValue {}

#[derive(Debug)]
pub enum ByReference {}

impl<K: Hash + Eq + Serialize> ListedKey<K, ByValue> for K {
    type Form = K;

    fn form(&self) -> &K {
        self
    }
}

impl<K: Borrow<Q>, Q: Hash + Eq + Serialize + ?Sized> ListedKey<K, ByReference> for &Q {
    type Form = Q;

    fn form(&self) -> &Q {
        self
    }
}
