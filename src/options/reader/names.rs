//! Finding the option that a rule names.

use serde::de::DeserializeOwned;

use super::build::add_name;
use super::de::pass;
use super::form::Form;
use super::objection::{Cause, Culprit};
use super::tree::{Arena, Defaults, Dialect, Given, ROOT, Tree};
use crate::options::permissions::Path;
use crate::value::{Text, Value};

/// What reading the defaults with a probe in the place of one name has shown.
struct Finding {
    path: Path,
    is_read: bool,
    causes: Vec<std::rc::Rc<Cause>>,
}

/// The keys that lead to the option of this name in the defaults, if they have it.
pub(in crate::options) fn find_among_defaults(defaults: &Defaults, name: &str) -> Option<Path> {
    let arena = Arena::default();
    let tree = &mut Tree::new(defaults, Dialect::PLAIN, &arena);
    tree.add_root(Given::Names);
    let id = add_name(tree, name, Given::Text(""));
    tree.find_in(&defaults.value, id).map(|_| tree.path(id))
}

/// The keys that lead to the option of this name in a `T`, whether or not the defaults have it.
pub(in crate::options) fn find<T: DeserializeOwned + PartialEq>(
    value: &T,
    defaults: &Defaults,
    name: &str,
) -> Option<Path> {
    if let Some(path) = find_among_defaults(defaults, name) {
        return Some(path);
    }
    let probe = |is_whole, tag| probe(value, defaults, name, is_whole, tag);
    let Finding { path, is_read, causes } = probe(false, None);
    let (key, table) = path.split_last()?;
    let beside = |key: &str| [table, &[key.into()]].concat();
    if let Some(field) = causes
        .iter()
        .find_map(|cause| if let Cause::Duplicate(field) = **cause { Some(field) } else { None })
    {
        return Some(beside(field));
    }
    if is_read {
        return Some(path);
    }
    let whole = probe(true, None);
    if whole.is_read {
        return Some(whole.path);
    }
    // It may be a field of another variant of a tagged enum. A tag is text in the defaults, or else is missed.
    let missed = causes.iter().filter_map(|cause| {
        if let Cause::Missing(field) = **cause { Some(Text::from(field)) } else { None }
    });
    let defaults_beside = table
        .iter()
        .try_fold(&defaults.value, |value, key| super::tree::below(value, key))
        .and_then(Value::as_dict);
    let texts = defaults_beside
        .into_iter()
        .flatten()
        .filter(|(_, value)| value.as_str().is_some())
        .map(|(key, _)| key.clone());
    let tags = Vec::from_iter(
        missed.chain(texts).filter(|tag| tag != key).map(|tag| beside(&tag).join(".")),
    );
    let is_in_a_variant = tags.iter().any(|tag| {
        let variants = |cause: &std::rc::Rc<Cause>| {
            if let Cause::Variant(Culprit::Text(_), variants) = **cause {
                Some(variants)
            } else {
                None
            }
        };
        let variants =
            probe(false, Some((tag, "\0"))).causes.iter().find_map(variants).unwrap_or_default();
        variants.iter().any(|&variant| probe(false, Some((tag, variant))).is_read)
    });
    is_in_a_variant.then_some(path)
}

/// With `is_whole`, a key that the defaults lack is taken together with the rest of the name.
fn probe<T: DeserializeOwned + PartialEq>(
    value: &T,
    defaults: &Defaults,
    name: &str,
    is_whole: bool,
    tag: Option<(&str, &str)>,
) -> Finding {
    let arena = Arena::default();
    let tree = &mut Tree::new(defaults, Dialect::PLAIN, &arena);
    tree.own_names.starts = is_whole.then(|| name.split(['.', '[']).map(Text::from).collect());
    tree.add_root(Given::Names);
    tag.into_iter().for_each(|(tag, variant)| _ = add_name(tree, tag, Given::Text(variant)));
    let id = add_name(tree, name, Given::Text(""));
    tree[id].is_probe = true;
    let result = pass::<T>(tree);
    let is_taken = tag.is_none()
        && result.is_ok_and(|result| result != *value)
        && tree[id].form != Form::Unread;
    let is_read = is_taken || tree.causes.iter().any(|cause| cause.is_about_probe());
    Finding {
        path: tree.path(id),
        is_read: is_read && id != ROOT && !tree.has_faults,
        causes: std::mem::take(&mut tree.causes),
    }
}
