//! The source of some options: the dict that their type reads as their value, and over which a request is laid.
//!
//! That is usually what the value serialises to. But serde may leave a field out, or write it with a loss. The source then
//! also has those parts of the input that made the value.

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::error::OptionsError;
use super::order::{Order, reversed};
use super::permissions::Path;
use super::reader::{Defaults, LazyScalars, Unreadable, below, read_defaults};
use super::summary::Summary;
use crate::value::{Dict, Value};

/// Of so many unserialised parts, each is tried without, so that equal values end up with the same ones.
const MOST_TRIED: usize = 16;

pub(super) struct Source {
    pub(super) defaults: Defaults,
    pub(super) scalars: LazyScalars,
    /// The parts of the source that the value does not serialise to.
    pub(super) unserialised: Dict,
    /// Whether the value changes if the collections of `Order::Unknown` in it are reversed.
    pub(super) unknown_order_matters: bool,
}

fn reads_as<T: DeserializeOwned + PartialEq + 'static>(dict: Dict, value: &T) -> bool {
    read_defaults::<T>(&Defaults::new(dict)).is_ok_and(|(read, _)| read == *value)
}

impl Source {
    pub(super) fn of_dict(dict: &Dict) -> Self {
        Self {
            defaults: Defaults::new(dict.clone()),
            scalars: LazyScalars::new(None, false),
            unserialised: Dict::EMPTY,
            unknown_order_matters: false,
        }
    }

    /// Fails if anything of `value` would be lost by reading it from its serialised form and from `input`. A value
    /// `is_root` if it is no result of an override.
    #[cold]
    pub(super) fn of<T>(
        value: &T,
        input: Option<&Dict>,
        is_root: bool,
    ) -> Result<Self, OptionsError>
    where
        T: Serialize + DeserializeOwned + PartialEq + 'static,
    {
        let serialised = Dict::from_serialize(value).map_err(|error| {
            let (path, cause) = error.into_parts();
            OptionsError::setup(
                &path.as_str().replace('"', ""),
                &format!("the defaults cannot be serialised: {cause}"),
            )
        })?;
        let (unserialised, fields) = match read_defaults::<T>(&Defaults::new(serialised.clone())) {
            Ok((read, fields)) if read == *value => (Dict::EMPTY, fields),
            failure => {
                let found = input.and_then(|input| unserialised_input(value, &serialised, input));
                (
                    found.map_or_else(
                        || fill_in(value, &serialised, failure.map(|(read, _)| read)),
                        Ok,
                    )?,
                    &[][..],
                )
            }
        };
        let whole = serialised.merge_deep(&unserialised);
        let mut summary = Summary::listing_options();
        _ = summary.add(value);
        let reverse = |collection, items| {
            if Order::of(collection) == Order::Unknown { reversed(items) } else { items }
        };
        let unknown_order_matters = summary.has_unknown_order && {
            let reversed = Value::from_serialize_arranged(value, reverse).unwrap_or_default();
            reversed
                .as_dict()
                .is_none_or(|reversed| !reads_as(reversed.merge_deep(&unserialised), value))
        };
        let hash = (unserialised.is_empty() && !summary.has_unknown_order).then_some(summary.hash);
        let mut defaults = Defaults {
            implied: if hash.is_some() && fields.is_empty() { implied(value, &whole) } else { 0 },
            is_positional: whole.keys().map(|key| key.as_str()).eq(fields.iter().copied()),
            has_unserialised: !unserialised.is_empty(),
            serialised: serialised.into(),
            scalar_options: summary.scalar_options.unwrap_or_default(),
            value: whole.into(),
        };
        defaults.scalar_options.sort_unstable_by_key(|&(place, _)| place);
        defaults.is_positional = defaults.is_positional
            && read_defaults::<T>(&defaults).is_ok_and(|(read, _)| read == *value);
        let scalars = LazyScalars::new(hash, is_root);
        Ok(Self { defaults, scalars, unserialised, unknown_order_matters })
    }
}

/// A bit for each of the first entries of `whole` without which the type still reads `value`. A type that does not list its
/// fields may buffer every entry, so the fast path leaves these out.
///
/// Only two sets are tried: all entries, as `#[serde(default)]` allows, and those that are null, as `Option`s allow.
fn implied<T: DeserializeOwned + PartialEq + 'static>(value: &T, whole: &Dict) -> u64 {
    let bit = |at: usize| if at < u64::BITS as usize { 1 << at } else { 0 };
    let set_of = |is_in: fn(&Value) -> bool| {
        let entries = whole.values().enumerate().filter(|(_, entry)| is_in(entry));
        entries.fold(0, |set, (at, _)| set | bit(at))
    };
    let is_implied = |set: u64| {
        let rest = whole.iter().enumerate().filter(|&(at, _)| set & bit(at) == 0);
        reads_as(rest.map(|(_, (key, entry))| (key.clone(), entry.clone())).collect(), value)
    };
    let candidates = [set_of(|_| true), set_of(Value::is_null)];
    candidates.into_iter().find(|&set| set != 0 && is_implied(set)).unwrap_or(0)
}

/// The least of `input` that must be laid over `serialised` for the type to read `value`.
fn unserialised_input<T: DeserializeOwned + PartialEq + 'static>(
    value: &T,
    serialised: &Dict,
    input: &Dict,
) -> Option<Dict> {
    let is_enough = |parts: &Dict| reads_as(serialised.merge_deep(parts), value);
    // What a check has normalised differs from the input too, so the absent parts are tried alone first.
    let mut parts = [true, false]
        .into_iter()
        .map(|only_absent| difference(input, serialised, only_absent))
        .find(is_enough)?;
    let mut needed = 0;
    for _ in 0..MOST_TRIED {
        let Some(fewer) = without_leaf(&parts, &mut { needed }) else { break };
        if is_enough(&fewer) { parts = fewer } else { needed += 1 }
    }
    Some(parts)
}

/// What `input` has that `other` lacks, or unless `only_absent`, has otherwise.
fn difference(input: &Dict, other: &Dict, only_absent: bool) -> Dict {
    let entries = input.iter().filter_map(|(key, value)| {
        let part = match (value, other.get(key)) {
            (Value::Dict(table), Some(Value::Dict(other))) => {
                Some(difference(table, other, only_absent)).filter(|rest| !rest.is_empty())?.into()
            }
            (_, Some(other)) if only_absent || value == other => return None,
            _ => value.clone(),
        };
        Some((key.clone(), part))
    });
    entries.collect()
}

/// `dict` without one value that has no keys below it, after `skipped` others, and without the tables that this empties.
fn without_leaf(dict: &Dict, skipped: &mut usize) -> Option<Dict> {
    dict.iter().find_map(|(key, value)| match value.as_dict().filter(|table| !table.is_empty()) {
        Some(table) => without_leaf(table, skipped).map(|rest| {
            if rest.is_empty() { dict.without(key) } else { dict.with(key.clone(), rest.into()) }
        }),
        None if *skipped == 0 => Some(dict.without(key)),
        None => {
            *skipped -= 1;
            None
        }
    })
}

/// A field that is left out when it is empty may have no default. This gives each such field an empty value.
fn fill_in<T: Serialize + DeserializeOwned + PartialEq + 'static>(
    value: &T,
    serialised: &Dict,
    first: Result<T, Unreadable>,
) -> Result<Dict, OptionsError> {
    let (mut parts, mut attempt) = (Dict::EMPTY, first);
    for _ in 0..MOST_TRIED {
        let failure = match attempt {
            Ok(read) if read == *value => return Ok(parts),
            Ok(read) => {
                return Err(changed(serialised, &Dict::from_serialize(&read).unwrap_or_default()));
            }
            Err(failure) => failure,
        };
        let try_with = |empty: Value| {
            let part =
                failure.path.iter().rfold(empty, |inner, key| crate::dict! { key => inner }.into());
            let parts = parts.merge_deep(part.as_dict()?);
            let attempt = read_defaults::<T>(&Defaults::new(serialised.merge_deep(&parts)))
                .map(|(read, _)| read);
            attempt
                .as_ref()
                .err()
                .is_none_or(|next| next.is_missing && next.path != failure.path)
                .then_some((parts, attempt))
        };
        let empties = [
            Value::List([].into()),
            Dict::EMPTY.into(),
            "".into(),
            0.into(),
            false.into(),
            Value::Null,
        ];
        (parts, attempt) = empties
            .into_iter()
            .filter(|_| failure.is_missing)
            .find_map(try_with)
            .ok_or_else(|| unreadable(&failure))?;
    }
    Err(OptionsError::setup(
        "",
        "too many fields are not serialised and have no default; give them `#[serde(default)]`",
    ))
}

fn unreadable(Unreadable { path, is_missing, reason }: &Unreadable) -> OptionsError {
    let message = match is_missing {
        true => "it is not serialised and has no default; give it `#[serde(default)]`".into(),
        false => {
            // Any advice in the reason is meant for a client.
            let reason = reason.split(';').next().unwrap_or_default();
            format!(
                "its type does not read what it writes ({reason}); give it a `serialize_with` that matches its `deserialize_with`"
            )
        }
    };
    OptionsError::setup(&path.join("."), &message)
}

/// The error for a value that serialises to `before`, and to `after` once it has been read back.
fn changed(before: &Dict, after: &Dict) -> OptionsError {
    let mut path = Path::new();
    let mut rest =
        Value::from(difference(before, after, false).merge_deep(&difference(after, before, true)));
    while let Some((key, _)) = rest.as_dict().and_then(Dict::first) {
        path.push(key.clone());
        rest = below(&rest, key).cloned().unwrap_or_default();
    }
    let remedy = match path.is_empty() {
        true => "a field that serde skips must have its default value",
        false => {
            "its `Deserialize` must give back what its `Serialize` wrote, and its default if that is left out"
        }
    };
    let message = format!(
        "the defaults change when they are serialised and read back, so an override would reset a field; {remedy}"
    );
    OptionsError::setup(&path.join("."), &message)
}
