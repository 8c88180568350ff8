//! Whether the order of a collection's items is a part of its value.
//!
//! serde writes a set as it writes a list, and an ordered map as any other. The type's name tells them apart for the
//! usual collections. For any other, `source.rs` reverses the items and asks the type's `PartialEq`.

use crate::value::freeze::Collection;
use crate::value::{Dict, Value};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Order {
    /// Equal values have their items in the same order, as in a `Vec` or a `BTreeMap`.
    Fixed,
    /// The order is an accident, as in a `HashMap`.
    Arbitrary,
    /// The order is kept, but equality ignores it, as in an `IndexMap`.
    Kept,
    Unknown,
}

impl Order {
    #[inline]
    pub(super) fn of(collection: Collection) -> Self {
        let name = match collection {
            Collection::Named(name) => name.strip_prefix('&').unwrap_or(name),
            Collection::Unnamed => return Self::Unknown,
            Collection::Flattened => return Self::Arbitrary,
        };
        if name.starts_with("alloc::") || name.starts_with('[') || name.starts_with("core::slice::")
        {
            Self::Fixed
        } else if name.starts_with("std::collections::hash::") {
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

pub(super) fn reversed(collection: Value) -> Value {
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
pub(super) fn sorted(collection: Value) -> Value {
    use crate::value::encoding::{self, Form};
    match collection {
        Value::List(items) => {
            let mut items = items.to_vec();
            items.sort_by_cached_key(|item| {
                let mut bytes = Vec::new();
                encoding::write_value(&mut bytes, item, Form::Canonical);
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

/// Whether two equal values also have their keys in the same order.
#[inline]
pub(super) fn is_same_order(one: &Dict, other: &Dict) -> bool {
    fn of_values(one: &Value, other: &Value) -> bool {
        match (one, other) {
            (Value::Dict(one), Value::Dict(other)) => is_same_order(one, other),
            (Value::List(one), Value::List(other)) => {
                one.iter().zip(&**other).all(|(a, b)| of_values(a, b))
            }
            _ => true,
        }
    }
    one.ptr_eq(other) || one.iter().zip(other).all(|(a, b)| a.0 == b.0 && of_values(a.1, b.1))
}

/// `value` with every list in it sorted.
pub(super) fn sorted_deeply(value: &Value) -> Value {
    match value {
        Value::List(items) => sorted(items.iter().map(sorted_deeply).collect()),
        Value::Dict(dict) => dict.with_values(dict.values().map(sorted_deeply)).into(),
        scalar => scalar.clone(),
    }
}
