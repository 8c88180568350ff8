//! Holding a request's names against an endpoint's permissions.

use super::form::Form;
use super::tree::{Given, Id, ROOT, Tree};
use crate::options::error::OptionsError;
use crate::options::permissions::{Path, Permissions};
use crate::strings::equal;
use crate::value::{Text, Value};

/// A key of digits has several spellings, in a list and in a map with numbers for keys.
#[inline]
fn is_same_key(given: &str, named: &str) -> bool {
    let is_number = || named.as_bytes().last().is_some_and(u8::is_ascii_digit);
    equal(given, named)
        || is_number()
            && Form::number(named).is_some_and(|number| Form::number(given) == Some(number))
}

/// The node that sets the option at `path`, or that replaces something above it as a whole.
#[inline]
fn setter(tree: &Tree<'_>, id: Id, path: &[Text]) -> Option<Id> {
    match (path, tree[id].given) {
        ([key, rest @ ..], Given::Names | Given::Table) => {
            let key = key.as_str();
            let mut children = tree.children(id).filter(|&child| is_same_key(tree[child].key, key));
            children.find_map(|child| {
                if rest.is_empty() { Some(child) } else { setter_below(tree, child, rest) }
            })
        }
        _ => Some(id),
    }
}

#[inline(never)]
fn setter_below(tree: &Tree<'_>, id: Id, path: &[Text]) -> Option<Id> {
    setter(tree, id, path)
}

/// Refuses a request that names a forbidden option. It looks at no value, so the answer gives none away.
///
/// A name that the defaults lack may be unknown and not forbidden. It is judged only once the type `has_read` it.
#[inline]
pub(super) fn refuse_forbidden(
    tree: &Tree<'_>,
    permissions: &Permissions,
    has_read: impl Fn(Id) -> bool,
) -> Result<(), OptionsError> {
    let denied = permissions.denied.iter().find_map(|path| setter(tree, ROOT, path));
    let outside = || {
        let allowed = smallvec::SmallVec::<[&[Text]; 16]>::from_iter(
            permissions.allowed.as_ref()?.iter().map(Path::as_slice),
        );
        first_outside(tree, ROOT, Some(&tree.defaults.value), &allowed, &has_read)
    };
    denied.or_else(outside).map_or(Ok(()), |id| Err(OptionsError::denied(&tree.name(id))))
}

/// The first node below `table` that is under none of the `allowed` paths, which start at that table.
fn first_outside(
    tree: &Tree<'_>,
    table: Id,
    default: Option<&Value>,
    allowed: &[&[Text]],
    has_read: &dyn Fn(Id) -> bool,
) -> Option<Id> {
    tree.children(table).find_map(|child| {
        let below = allowed
            .iter()
            .filter(|path| is_same_key(tree[child].key, &path[0]))
            .map(|path| &path[1..]);
        if below.clone().any(<[Text]>::is_empty) {
            return None;
        }
        let (below, default) = (Vec::from_iter(below), tree.step(default, child));
        if !below.is_empty() && matches!(tree[child].given, Given::Names | Given::Table) {
            return first_outside(tree, child, default, &below, has_read);
        }
        (default.is_some() || has_read(child)).then_some(child)
    })
}

#[inline]
pub(super) fn refuse_missing(
    tree: &Tree<'_>,
    permissions: &Permissions,
) -> Result<(), OptionsError> {
    let is_given =
        |path: &&Path| setter(tree, ROOT, path).is_some_and(|id| tree[id].form != Form::Null);
    permissions
        .required
        .iter()
        .find(|path| !is_given(path))
        .map_or(Ok(()), |path| Err(OptionsError::missing(&path.join("."))))
}
