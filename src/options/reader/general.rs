//! The general path, which reads any request.
//!
//! A request becomes a `Tree`, and one pass of `de.rs` over that gives the value. The value's summary then shows whether
//! the type has kept everything that it was given. Most requests end there. The others need an `Inquiry`.

use std::any::{Any, TypeId};

use serde::Serialize;
use serde::de::DeserializeOwned;
use smallvec::SmallVec;

use super::endpoint::{Endpoint, Outcome};
use super::form::Form;
use super::inquiry::{Inquiry, Verdict, refuse_faults};
use super::merge::{self, Slot};
use super::objection::Objection;
use super::tree::{self, Arena, Defaults, Dialect, Given, Id, OwnNames, ROOT, Tree, below};
use super::{build, de, enforce, untyped};
use crate::options::error::OptionsError;
use crate::options::order::sorted_deeply;
use crate::options::permissions::{Path, Permissions};
use crate::options::place::{Expected, Place};
use crate::options::request::Input;
use crate::options::summary::Summary;
use crate::value::{Dict, Value};

type Result<T, E = OptionsError> = std::result::Result<T, E>;

/// Reads `input` over `defaults`, and fills in `outcome` and `value`.
#[inline(never)]
pub(super) fn read<T: Serialize + DeserializeOwned + PartialEq + 'static>(
    defaults: &Defaults,
    input: Input<'_>,
    endpoint: &Endpoint<'_, T>,
    outcome: &mut Outcome,
    value: &mut Option<T>,
) -> Result<()> {
    let (mut inquiry, mut own_names) = (Inquiry::new(endpoint.permissions), OwnNames::default());
    loop {
        let mut space: SmallVec<[u8; 128]>;
        let arena = Arena::default();
        let tree = &mut Tree::new(defaults, endpoint.dialect, &arena);
        tree.own_names = own_names;
        match input {
            Input::Query(query) => {
                space = SmallVec::from_elem(0, query.len());
                build::add_query(tree, query, &mut space);
            }
            Input::Dict(dict) => build::add_dict(tree, dict, endpoint.is_ignored),
        }
        while !tree.must_rebuild {
            if attempt(tree, &mut inquiry, endpoint, outcome, value)? == Verdict::Settled {
                let is_whole = |value| {
                    outcome.is_kept
                        || TypeId::of::<T>() == TypeId::of::<Dict>()
                        || reads_back(value, defaults)
                };
                if defaults.has_unserialised
                    || outcome.summary.has_unknown_order
                    || !value.as_ref().is_some_and(is_whole)
                {
                    outcome.input = Some(merged(tree));
                }
                outcome.kept_pairs = tree.has_unknown.then(|| kept_pairs(tree));
                return Ok(());
            }
            inquiry.begin_pass(tree)?;
        }
        (own_names, inquiry.readings) = (std::mem::take(&mut tree.own_names), Default::default());
    }
}

/// Whether the type reads `value` from what that serialises to. So it is of a value that was only normalised.
#[inline(never)]
pub(super) fn reads_back<T: Serialize + DeserializeOwned + PartialEq + 'static>(
    value: &T,
    base: &Defaults,
) -> bool {
    let Ok(Value::Dict(serialised)) = Value::from_serialize_like(value, &base.serialised) else {
        return false;
    };
    let is_positional = base.is_positional
        && base.value.as_dict().is_some_and(|base| base.shares_keys(&serialised));
    let (defaults, arena) =
        (Defaults { is_positional, ..Defaults::new(serialised) }, Arena::default());
    let tree = &mut Tree::new(&defaults, Dialect::PLAIN, &arena);
    tree.add_root(Given::Table);
    pass::<T>(tree).is_ok_and(|read| read == *value)
}

#[inline(never)]
pub(super) fn pass<T: DeserializeOwned + 'static>(tree: &mut Tree<'_>) -> Result<T, Objection> {
    if TypeId::of::<T>() != TypeId::of::<Dict>() {
        return de::pass(tree);
    }
    let result =
        (&mut Some(untyped::pass(tree)) as &mut dyn Any).downcast_mut().and_then(Option::take);
    result.expect("`T` is `Dict`")
}

/// Reads the tree as it stands, into `place`.
#[inline(always)]
fn attempt<T: Serialize + DeserializeOwned + PartialEq + 'static>(
    tree: &mut Tree<'_>,
    inquiry: &mut Inquiry<'_>,
    Endpoint { permissions, check, .. }: &Endpoint<'_, T>,
    outcome: &mut Outcome,
    place: &mut Option<T>,
) -> Result<Verdict> {
    // 1. Refuse forbidden names before any value is looked at.
    if !permissions.is_empty() {
        enforce::refuse_forbidden(tree, permissions, |_| false)?;
    }
    // 2. Read the value.
    let value = match pass::<T>(tree) {
        _ if tree.must_rebuild || tree.is_outdated => return Ok(Verdict::Retry),
        Ok(value) => place.insert(value),
        Err(objection) => {
            return inquiry
                .recover(tree, objection, &|tree| pass::<T>(tree).map(|_| true))
                .map(|()| Verdict::Retry);
        }
    };
    // 3. Make sure that the type has read every name. That needs no summary if all are plainly its own.
    let is_summarised = check.is_none() || tree.has_doubtful_names;
    if is_summarised
        && !summarise(value, tree, permissions, outcome)?
        && vet(value, tree, inquiry, permissions, outcome)? == Verdict::Retry
    {
        return Ok(Verdict::Retry);
    }
    if tree.has_faults {
        refuse_faults(tree)?;
    }
    if !permissions.is_empty() {
        if tree.has_doubtful_names && permissions.allowed.is_some() {
            enforce::refuse_forbidden(tree, permissions, |_| true)?;
        }
        enforce::refuse_missing(tree, permissions)?;
    }
    // 4. Run the user's check, which may change even a denied option.
    if let Some(check) = check {
        check(value)?;
        if !summarise(value, tree, permissions, outcome)?
            && !is_summarised
            && !permissions.denied.is_empty()
        {
            let unchecked =
                pass::<T>(tree).map_err(|objection| OptionsError::invalid("", objection))?;
            if !summarise(&unchecked, tree, permissions, &mut Outcome::default())? {
                refuse_changes(tree, permissions, &serialise(&unchecked, tree)?)?;
            }
        }
    }
    Ok(Verdict::Settled)
}

/// The nodes that were handed to the type as values, and not as tables or lists of others.
#[inline]
fn leaves<'t, 'a>(tree: &'t Tree<'a>) -> impl Iterator<Item = (Id, &'t tree::Node<'a>)> {
    let is_leaf =
        |node: &tree::Node<'_>| !node.is_dropped && node.form != Form::Unread && !node.is_branch();
    (0..).zip(&tree.nodes[..]).skip(1).filter(move |(_, node)| is_leaf(node))
}

/// Summarises `value`, and says whether it has every value as it was given, and every denied option as it was.
#[inline]
fn summarise<T: Serialize>(
    value: &T,
    tree: &Tree<'_>,
    permissions: &Permissions,
    outcome: &mut Outcome,
) -> Result<bool> {
    let summary = &mut outcome.summary;
    *summary = Summary::default();
    let is_checkable = expect(tree, permissions, &mut summary.expected);
    summary.add(value).map_err(|error| {
        OptionsError::setup("", &format!("the options cannot be serialised: {error}"))
    })?;
    if summary.expected.is_met() {
        outcome.is_kept = true;
        return Ok(is_checkable);
    }
    outcome.is_kept = unkept(tree, summary).is_empty();
    Ok(is_checkable && outcome.is_kept && summary.expected.missing().all(|id| id != ROOT))
}

/// Lists the terms of the request's values, each with its node, and those of the denied options. It says whether these
/// would show any change to a denied option.
#[inline(never)]
fn expect(tree: &Tree<'_>, permissions: &Permissions, expected: &mut Expected) -> bool {
    for (id, node) in leaves(tree) {
        expected.add(node.form.term(node.place), id);
        if let Some(float) = rounded(node) {
            expected.add(node.place.float(float), id);
        }
    }
    expect_denied(tree.defaults, permissions, expected) || !tree.has_doubtful_names
}

/// Lists the terms of the denied options, each with `ROOT`. It says whether all have a default, since no term shows that
/// something is absent.
#[inline]
fn expect_denied(defaults: &Defaults, permissions: &Permissions, expected: &mut Expected) -> bool {
    let mut are_all_present = true;
    for path in &permissions.denied {
        let (mut place, mut default) = (Place::root(), Some(&defaults.serialised));
        for key in path.iter().map(|key| key.as_str()) {
            (place, default) = (place.key(key), default.and_then(|default| below(default, key)));
        }
        match default {
            Some(default @ (Value::Dict(_) | Value::List(_))) => {
                expected.add(Summary::terms_of(default, place), ROOT)
            }
            Some(scalar) => expected.add(Form::of(scalar).term(place), ROOT),
            None => are_all_present = false,
        }
    }
    are_all_present
}

/// A type that buffers a float does not say whether it will round it to an `f32`, so either term will do.
#[inline]
fn rounded(node: &tree::Node<'_>) -> Option<f64> {
    let Form::Float(float) = node.form else { return None };
    Some(f64::from(float as f32))
        .filter(|&rounded| node.is_buffered && rounded != float && rounded.is_finite())
}

/// The nodes whose values the summary lacks.
#[cold]
fn unkept(tree: &Tree<'_>, summary: &Summary) -> Vec<Id> {
    let mut missing = Vec::from_iter(summary.expected.missing().filter(|&id| id != ROOT));
    missing.sort_unstable();
    let all_of_a_node = missing
        .chunk_by(Id::eq)
        .filter(|ids| ids.len() > usize::from(rounded(&tree[ids[0]]).is_some()));
    all_of_a_node.map(|ids| ids[0]).collect()
}

/// Finds out why the summary of `value` is not as expected.
#[cold]
fn vet<T: Serialize + DeserializeOwned + PartialEq + 'static>(
    value: &T,
    tree: &mut Tree<'_>,
    inquiry: &mut Inquiry<'_>,
    permissions: &Permissions,
    outcome: &Outcome,
) -> Result<Verdict> {
    if !tree.has_doubtful_names && permissions.denied.is_empty() {
        return Ok(Verdict::Settled);
    }
    let (serialised, unkept) = (serialise(value, tree)?, unkept(tree, &outcome.summary));
    let is_same = |tree: &mut Tree<'_>| pass::<T>(tree).map(|other| other == *value);
    if inquiry.examine(tree, &unkept, &serialised, &is_same)? == Verdict::Retry {
        return Ok(Verdict::Retry);
    }
    refuse_changes(tree, permissions, &serialised).map(|()| Verdict::Settled)
}

fn serialise<T: Serialize>(value: &T, tree: &Tree<'_>) -> Result<Value> {
    Value::from_serialize_like(value, &tree.defaults.serialised)
        .map_err(|error| OptionsError::invalid(error.path(), "it cannot be kept as it is given"))
}

/// Fails if a denied option has changed by way of another, such as the tag of its enum.
#[cold]
fn refuse_changes(tree: &Tree<'_>, permissions: &Permissions, serialised: &Value) -> Result<()> {
    let find = |root, path: &Path| {
        path.iter().try_fold(root, |value, key| below(value, key)).filter(|value| !value.is_null())
    };
    let is_changed =
        |path: &&Path| match (find(&tree.defaults.serialised, path), find(serialised, path)) {
            // A set is written in any order.
            (Some(old), Some(new)) => sorted_deeply(old) != sorted_deeply(new),
            (old, new) => old.is_some() != new.is_some(),
        };
    permissions.denied.iter().find(is_changed).map_or(Ok(()), |path| {
        // The denied option is not named, since the client may not know of it.
        let setter = tree.child(ROOT, &path[0]).or(tree.children(ROOT).next());
        Err(OptionsError::denied(&setter.map(|id| tree.name(id)).unwrap_or_default()))
    })
}

#[cold]
fn merged(tree: &mut Tree<'_>) -> Dict {
    let root = Slot { default: Some(&tree.defaults.value), node: Some(ROOT) };
    merge::to_value(tree, root).as_dict().cloned().unwrap_or_default()
}

#[cold]
fn kept_pairs(tree: &Tree<'_>) -> Vec<u32> {
    let mut pairs = Vec::from_iter(
        tree.descendants(ROOT)
            .into_iter()
            .filter(|&id| matches!(tree[id].given, Given::Text(_)))
            .map(|id| tree[id].pair),
    );
    pairs.sort_unstable();
    pairs
}
