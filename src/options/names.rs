//! The names of options: those that a request gives, and those that the defaults know.

use super::error::OptionsError;
use crate::value::path::position;
use crate::value::{Dict, Text, Value};

/// The keys and positions that lead to an option.
pub(super) type Name = Vec<Text>;

/// Only so much of a name is compared with the known ones, since each comparison is quadratic.
const MAX_COMPARED_CHARS: usize = 64;

/// Calls `visit` for every value in `dict` that has no other in it.
pub(super) fn each_leaf<'a>(dict: &'a Dict, visit: &mut impl FnMut(&[Text], &'a Value)) {
    fn walk<'a>(value: &'a Value, name: &mut Name, visit: &mut impl FnMut(&[Text], &'a Value)) {
        let children = match value {
            Value::Dict(dict) => {
                Vec::from_iter(dict.iter().map(|(key, child)| (key.clone(), child)))
            }
            Value::List(items) => {
                Vec::from_iter((0..).map(|at: usize| at.to_string().into()).zip(&**items))
            }
            _ => Vec::new(),
        };
        if children.is_empty() {
            visit(name, value);
        }
        for (part, child) in children {
            name.push(part);
            walk(child, name, visit);
            name.pop();
        }
    }
    dict.iter().for_each(|(key, value)| walk(value, &mut vec![key.clone()], visit));
}

/// The names that a dict of overrides sets. The items of a list have names only if they are tables.
pub(super) fn given_by(overrides: &Dict) -> Vec<Name> {
    let mut names = Vec::<Name>::new();
    each_leaf(overrides, &mut |mut name, _| {
        while name.len() > 1
            && matches!(find(overrides, &name[..name.len() - 1]), Some(Value::List(_)))
        {
            name = &name[..name.len() - 1];
        }
        if names.last().is_none_or(|last| last != name) {
            names.push(name.into());
        }
    });
    names
}

pub(super) fn find<'a>(dict: &'a Dict, name: &[Text]) -> Option<&'a Value> {
    let (first, rest) = name.split_first()?;
    rest.iter().try_fold(dict.get(first)?, |value, part| match value {
        Value::List(items) => items.get(position(part)?),
        other => other.as_dict()?.get(part),
    })
}

/// Whether `dict` has `name`, where a position past the end of a list stands for a new item like its first.
pub(super) fn is_known(dict: &Dict, name: &[Text]) -> bool {
    let Some(mut value) = dict.get(&name[0]) else { return false };
    for part in &name[1..] {
        let child = match (value, position(part)) {
            (Value::List(items), Some(_)) if items.is_empty() => return true,
            (Value::List(items), Some(at)) => items.get(at).or(items.first()),
            (other, _) => other.as_dict().and_then(|dict| dict.get(part)),
        };
        let Some(child) = child else { return false };
        value = child;
    }
    true
}

/// Fails if `dict` has a NaN anywhere.
pub(super) fn refuse_nan(dict: &Dict) -> Result<(), OptionsError> {
    fn has_nan(value: &Value) -> bool {
        match value {
            Value::Float(float) => float.is_nan(),
            Value::List(items) => items.iter().any(has_nan),
            Value::Dict(dict) => dict.values().any(has_nan),
            _ => false,
        }
    }
    let mut result = Ok(());
    if dict.values().any(has_nan) {
        each_leaf(dict, &mut |name, value| {
            if result.is_ok() && has_nan(value) {
                result = Err(OptionsError::named(&name.join("."), "expected a number, found NaN"));
            }
        });
    }
    result
}

/// The error for a name that is not known. The known ones are those of `defaults`, and the type's `fields` in
/// place of the part at `unknown`.
#[cold]
pub(super) fn unknown(
    name: &[Text],
    unknown: usize,
    fields: &[&str],
    defaults: &Dict,
) -> OptionsError {
    let (given, parent) = (name.join("."), name[..unknown].iter().map(Text::as_str));
    let field = |field| Vec::from_iter(parent.clone().chain([field])).join(".");
    let fields = fields.iter().copied().map(field);
    let known = given_by(defaults).into_iter().map(|name| name.join(".")).chain(fields);
    let comparable =
        |name: &str| String::from_iter(name.chars().take(MAX_COMPARED_CHARS)).to_lowercase();
    let wanted = comparable(&given);
    let distance = |known: &String| strsim::osa_distance(&wanted, &comparable(known));
    OptionsError::unknown(
        &given,
        known.filter(|known| *known != given).min_by_key(distance).as_deref(),
    )
}
