//! The error for an unknown name, with a known one that is near.

use super::build::TOO_DEEP;
use super::objection::Names;
use super::tree::{Given, Id, Tree};
use crate::options::error::{OptionsError, OptionsErrorKind};
use crate::options::permissions::{Path, Permissions};
use crate::value::{Text, Value};

/// No longer name is compared, since each comparison is quadratic.
const MAX_COMPARED_BYTES: usize = 96;

/// No more of the defaults' names are compared.
const MAX_KNOWN: usize = 2_000;

/// A name is near if it differs in at most one of so many characters of the unknown key.
const CHARS_PER_MISTAKE: usize = 3;

/// `fields` are the keys that the type has listed in the place of the unknown node.
#[cold]
pub(super) fn unknown(
    tree: &Tree<'_>,
    id: Id,
    fields: Names,
    permissions: &Permissions,
) -> OptionsError {
    let mut leaf = id;
    while let Some(child) = tree
        .children(leaf)
        .next()
        .filter(|_| matches!(tree[leaf].given, Given::Names | Given::Table))
    {
        leaf = child;
    }
    let (given, table) = (tree.path(leaf), tree.path(tree[id].parent));
    let name = given.join(".");
    if let Given::Fault(reason) = tree[id].given {
        return fault(&name, reason);
    }
    if name.len() > MAX_COMPARED_BYTES {
        return OptionsError::unknown(&name, None);
    }
    let mut known =
        Vec::from_iter(fields.iter().map(|&field| [&table[..], &[field.into()]].concat()));
    list_names(&tree.defaults.value, &mut Vec::new(), &mut known);

    let plain = |text: &str| text.to_lowercase().replace(['_', '-'], "");
    let (wanted, most) = (plain(&name), tree[id].key.chars().count() / CHARS_PER_MISTAKE);
    let distance = |path: &Path| {
        let distance = strsim::osa_distance(&wanted, &plain(&path.join(".")));
        // The right key in the wrong table is near too, but less so than any misspelling.
        if distance <= most {
            Some(distance)
        } else {
            (path.last() == given.last()).then_some(usize::MAX)
        }
    };
    let candidates = known.iter().filter(|path| **path != given && permissions.permits(path));
    let nearest = candidates
        .filter_map(|path| Some((distance(path)?, path)))
        .min_by_key(|&(distance, _)| distance);
    let nearest = nearest.map(|(_, path)| path.join("."));
    if nearest.as_ref() == Some(&name) {
        // A field's own name has a dot in it, and the request has spelled that as nesting.
        let in_brackets =
            given[1..].iter().fold(given[0].to_string(), |name, key| format!("{name}[{key}]"));
        return OptionsError::unknown(&in_brackets, nearest.as_deref());
    }
    OptionsError::unknown(&name, nearest.as_deref())
}

/// The error for a name or a text that could not be read.
pub(super) fn fault(name: &str, reason: &str) -> OptionsError {
    let kind =
        if reason == TOO_DEEP { OptionsErrorKind::TooLarge } else { OptionsErrorKind::Invalid };
    OptionsError::new(kind, name, reason)
}

fn list_names(value: &Value, path: &mut Vec<Text>, known: &mut Vec<Path>) {
    for (key, child) in value.as_dict().into_iter().flatten() {
        if known.len() >= MAX_KNOWN {
            return;
        }
        path.push(key.clone());
        if path.iter().map(|key| key.len() + 1).sum::<usize>() <= MAX_COMPARED_BYTES {
            known.push(path.clone());
            list_names(child, path, known);
        }
        path.pop();
    }
}
