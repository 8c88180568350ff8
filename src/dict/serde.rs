//! A dict as a serde map, in order.

use std::fmt;
use std::hash::Hash;
use std::marker::PhantomData;

use serde::de::{MapAccess, Visitor};
use serde::ser::SerializeMap;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::{FrozenDict, Overlay};

impl<K: Serialize, V: Serialize> Serialize for FrozenDict<K, V> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self)
    }
}

impl<K: Serialize + Hash + Eq, V: Serialize> Serialize for Overlay<'_, K, V> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serialize_map(serializer, self.len(), self.iter())
    }
}

/// Some formats need the length first, which the iterator of an overlay does not know.
pub(crate) fn serialize_map<S: Serializer, K: Serialize, V: Serialize>(
    serializer: S,
    len: usize,
    mut entries: impl Iterator<Item = (K, V)>,
) -> Result<S::Ok, S::Error> {
    let mut map = serializer.serialize_map(Some(len))?;
    entries.try_for_each(|(key, value)| map.serialize_entry(&key, &value))?;
    map.end()
}

/// A repeated key keeps its first position and its last value.
impl<'de, K, V> Deserialize<'de> for FrozenDict<K, V>
where
    K: Deserialize<'de> + Hash + Eq,
    V: Deserialize<'de>,
{
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let _level = crate::value::nesting::Level::enter().map_err(serde::de::Error::custom)?;
        deserializer.deserialize_map(Entries(PhantomData))
    }
}

struct Entries<K, V>(PhantomData<(K, V)>);

impl<'de, K, V> Visitor<'de> for Entries<K, V>
where
    K: Deserialize<'de> + Hash + Eq,
    V: Deserialize<'de>,
{
    type Value = FrozenDict<K, V>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a map")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Self::Value, A::Error> {
        std::iter::from_fn(|| map.next_entry().transpose()).collect()
    }
}
