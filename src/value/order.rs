//! Whether the order of a collection's items is a part of its value.
//!
//! serde writes a set as it writes a list, and an ordered map as any other. The type's name tells them apart for the
//! usual collections. For any other, the order counts unless `options/leaf.rs` finds that the type does not keep it.

use crate::value::freeze::Collection;
use crate::value::{Dict, Value};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Order {
    /// Equal values have their items in the same order, as in a `Vec` or a `BTreeMap`.
    Fixed,
    /// The order is an accident, as in a `HashMap`.
    Arbitrary,
    /// A program can see the order, although equality ignores it, as in an `IndexMap`.
    Kept,
    Unknown,
}

impl Order {
    #[inline]
    pub(crate) fn of(collection: Collection) -> Self {
        let name = match collection {
            Collection::Named(name) => name.strip_prefix('&').unwrap_or(name),
            Collection::Unnamed => return Self::Unknown,
        };
        if name.starts_with("alloc::") || name.starts_with('[') || name.starts_with("core::slice::")
        {
            Self::Fixed
        } else if name.starts_with("std::collections::hash::")
            || name.starts_with("hashbrown::")
            || name.starts_with("frostmap::dict::")
        {
            Self::Arbitrary
        } else if name.starts_with("indexmap::map::IndexMap<")
            || name.starts_with("indexmap::set::IndexSet<")
        {
            Self::Kept
        } else {
            Self::Unknown
        }
    }
}

pub(crate) fn reversed(collection: Value) -> Value {
    match collection {
        Value::List(items) => items.iter().rev().cloned().collect(),
        Value::Dict(dict) => {
            Dict::from_iter(dict.iter().rev().map(|(key, value)| (key.clone(), value.clone())))
                .into()
        }
        scalar => scalar,
    }
}

/// Sorts a table by its keys, and a list by the canonical encoding of its items. Fingerprints depend on this order.
pub(crate) fn sorted(collection: Value) -> Value {
    use crate::value::encoding::{self, Encoding};
    match collection {
        Value::List(items) => {
            let mut items = items.to_vec();
            items.sort_by_cached_key(|item| {
                let mut bytes = Vec::new();
                encoding::write_value(&mut bytes, item, Encoding::Canonical);
                bytes
            });
            items.into()
        }
        Value::Dict(dict) => Dict::from_iter(
            encoding::sorted(&dict).into_iter().map(|(key, value)| (key.clone(), value.clone())),
        )
        .into(),
        scalar => scalar,
    }
}

/// A table as a list of `[key, value]` lists, whose order a fingerprint covers. Any other value stays as it is.
pub(crate) fn as_pairs(collection: Value) -> Value {
    match collection {
        Value::Dict(dict) => {
            dict.iter().map(|(key, value)| [key.clone().into(), value.clone()]).collect()
        }
        other => other,
    }
}

/// `-0.0` equals `0.0`, and adding zero makes it that.
pub(crate) fn without_negative_zero(value: &Value) -> Value {
    match value {
        Value::Float(float) => Value::Float(float + 0.0),
        Value::List(items) => items.iter().map(without_negative_zero).collect(),
        Value::Dict(dict) => dict.with_values(dict.values().map(without_negative_zero)).into(),
        other => other.clone(),
    }
}
