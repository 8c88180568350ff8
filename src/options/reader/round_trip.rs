//! Reading a type from its defaults alone, which shows whether it reads what it writes.

use serde::de::DeserializeOwned;

use super::form::Form;
use super::general::pass;
use super::objection::{self, Cause};
use super::tree::{Arena, Defaults, Dialect, Given, Tree, below};
use crate::options::permissions::Path;
use crate::value::Value;

/// Why a type does not read its defaults.
pub(in crate::options) struct Unreadable {
    /// It is empty if the type has buffered its input, and does not say where it failed.
    pub(in crate::options) path: Path,
    pub(in crate::options) is_missing: bool,
    pub(in crate::options) reason: String,
}

/// Reads a `T` from the defaults alone. It also gives the names of its fields, if it is a struct that lists them.
pub(in crate::options) fn read_defaults<T: DeserializeOwned + 'static>(
    defaults: &Defaults,
) -> Result<(T, &'static [&'static str]), Unreadable> {
    let arena = Arena::default();
    let tree = &mut Tree::new(defaults, Dialect::PLAIN, &arena);
    tree.add_root(Given::Table);
    let objection = match pass(tree) {
        Ok(value) => return Ok((value, tree.root_fields)),
        Err(objection) => objection.0,
    };
    let mut path = Path::from_iter(objection.below.into_iter().rev());
    let missing = if let Cause::Missing(field) = *objection.cause { Some(field) } else { None };
    path.extend(missing.map(Into::into));
    if let Some((culprit, table)) = objection
        .cause
        .culprit()
        .zip(path.iter().try_fold(&defaults.value, |value, key| below(value, key)))
    {
        locate(table, culprit, &mut path);
    }
    Err(Unreadable { path, is_missing: missing.is_some(), reason: objection.cause.to_string() })
}

/// Extends `path` to the first value in `value` that may be the culprit, and says whether there is one.
fn locate(value: &Value, culprit: objection::Culprit, path: &mut Path) -> bool {
    value.as_dict().into_iter().flatten().any(|(key, child)| {
        path.push(key.clone());
        let is_found = objection::Culprit::of(Form::of(child).unexpected()) == culprit
            || locate(child, culprit, path);
        path.truncate(path.len() - usize::from(!is_found));
        is_found
    })
}
