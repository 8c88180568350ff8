//! Building a request's tree from a query or from a dict.

use super::query::{self, split_key};
use super::tree::{Given, Id, OwnNames, ROOT, Tree, below};
use crate::value::nesting::MAX_DEPTH;
use crate::value::{Dict, Value};

const MALFORMED: &str = "expected a name such as `a`, `a.b` or `a[b]`";
pub(super) const TOO_DEEP: &str = "expected a name of at most 128 parts";
const NOT_TEXT: &str = "expected UTF-8 after percent-decoding";
const OVERLAP: &str = "an option that it is a part of is given too; give only one";

/// `space` takes the decoded texts, and must be as long as the query if that has escapes.
#[inline]
pub(super) fn add_query<'a>(tree: &mut Tree<'a>, query: &'a str, mut space: &'a mut [u8]) {
    tree.add_root(Given::Names);
    for (number, pair) in (0..).zip(query::pairs(query)) {
        let (name, text) = (pair.decoded_name(&mut space), pair.decoded_text(&mut space));
        let given = name.and(text).map_or(Given::Fault(NOT_TEXT), Given::Text);
        let id = match name {
            Some(name)
                if name.is_empty() || name.bytes().any(|byte| matches!(byte, b'.' | b'[')) =>
            {
                add_name(tree, name, given)
            }
            _ => set(tree, ROOT, name.unwrap_or(pair.name), given, false),
        };
        let node = &mut tree[id];
        (node.pair, node.is_bare) = (number, pair.text.is_none());
    }
}

/// Adds a name that may have several parts, and gives its last node.
#[inline(never)]
pub(super) fn add_name<'a>(tree: &mut Tree<'a>, name: &'a str, given: Given<'a>) -> Id {
    let (mut keys, mut rest) = (smallvec::SmallVec::<[&str; 4]>::new(), name);
    let mut default = Some(&tree.defaults.value);
    while keys.is_empty() || !matches!(rest, "" | "[]") {
        let split = own_name(&tree.own_names, default, rest, keys.is_empty())
            .or_else(|| split_key(rest, keys.is_empty()));
        let Some((key, after)) = split.filter(|_| keys.len() < MAX_DEPTH) else {
            return set(
                tree,
                ROOT,
                name,
                Given::Fault(split.map_or(MALFORMED, |_| TOO_DEEP)),
                false,
            );
        };
        keys.push(key);
        (default, rest) = (default.and_then(|default| below(default, key)), after);
    }
    let (last, mut parent) = (keys.pop().unwrap_or_default(), ROOT);
    for key in keys {
        parent = tree.find_or_add(parent, key, Given::Names).0;
        if !matches!(tree[parent].given, Given::Names) {
            return fault(tree, parent, OVERLAP);
        }
    }
    let id = set(tree, parent, last, given, rest == "[]");
    tree[id].is_item |= last.ends_with("[]");
    id
}

/// Splits off the longest start of `rest` that is a field's own name although it has a `.` or a `[` in it.
fn own_name<'a>(
    own: &OwnNames,
    default: Option<&Value>,
    rest: &'a str,
    is_start: bool,
) -> Option<(&'a str, &'a str)> {
    /// No field's name is longer, and the limit keeps the search linear.
    const LONGEST: usize = 256;
    let name = if is_start { rest } else { rest.strip_prefix('.')? };
    let mut ends = name
        .bytes()
        .take(LONGEST)
        .enumerate()
        .filter(|(_, byte)| matches!(byte, b'.' | b'['))
        .map(|(at, _)| at);
    let first_end = ends.next()?;
    let table = default.and_then(Value::as_dict);
    let is_own =
        |key: &str| table.is_some_and(|table| table.contains_key(key)) || own.fields.contains(&key);
    let is_new = || table.is_none_or(|table| !table.contains_key(&name[..first_end]));
    if own.starts.as_ref().is_some_and(|starts| starts.contains(&name[..first_end])) && is_new() {
        return Some((name, ""));
    }
    let longest = ends.take(8).chain([name.len()]).filter(|&end| is_own(&name[..end])).last()?;
    Some(name.split_at(longest))
}

/// Gives a key its text. A key that is repeated, or whose text `is_item`, becomes a list.
#[inline(always)]
fn set<'a>(tree: &mut Tree<'a>, parent: Id, key: &'a str, given: Given<'a>, is_item: bool) -> Id {
    tree.has_faults |= matches!(given, Given::Fault(_));
    match tree.find_or_add(parent, key, if is_item { Given::List } else { given }) {
        (id, true) if !is_item => id,
        (id, _) => add_item(tree, id, given),
    }
}

#[inline(never)]
fn add_item<'a>(tree: &mut Tree<'a>, list: Id, given: Given<'a>) -> Id {
    match std::mem::replace(&mut tree[list].given, Given::List) {
        Given::List => {}
        earlier @ Given::Text(_) => {
            let first = tree.add(list, "", earlier);
            (tree[first].pair, tree[first].is_bare) = (tree[list].pair, tree[list].is_bare);
        }
        Given::Fault(reason) => return fault(tree, list, reason),
        _ => return fault(tree, list, OVERLAP),
    }
    tree.add(list, "", given)
}

#[cold]
fn fault(tree: &mut Tree<'_>, id: Id, reason: &'static str) -> Id {
    (tree[id].given, tree.has_faults) = (Given::Fault(reason), true);
    id
}

/// Adds the entries of `dict`, but none for which `is_ignored` holds, given the keys that lead to it.
pub(super) fn add_dict<'a>(
    tree: &mut Tree<'a>,
    dict: &'a Dict,
    is_ignored: &dyn Fn(&[&str]) -> bool,
) {
    tree.add_root(Given::Table);
    add_entries(tree, ROOT, dict, &mut Vec::new(), is_ignored);
}

/// Makes the items of a JSON array the children of the text that spelled it.
pub(super) fn add_array<'a>(tree: &mut Tree<'a>, list: Id, items: &'a [Value]) {
    let path = &mut vec![""; tree.lineage(list).len()];
    items.iter().for_each(|item| add_value(tree, list, "", item, path, &|_| false));
}

fn add_entries<'a>(
    tree: &mut Tree<'a>,
    table: Id,
    dict: &'a Dict,
    path: &mut Vec<&'a str>,
    is_ignored: &dyn Fn(&[&str]) -> bool,
) {
    dict.iter().for_each(|(key, value)| add_value(tree, table, key, value, path, is_ignored));
    if tree[table].live_children == 0
        && !dict.is_empty()
        && table != ROOT
        && !tree.is_in_list(table)
    {
        // Every entry was ignored, so the table must not create one that the defaults lack.
        let parent = tree[table].parent;
        tree[table].is_dropped = true;
        tree[parent].live_children -= 1;
    }
}

fn add_value<'a>(
    tree: &mut Tree<'a>,
    parent: Id,
    key: &'a str,
    value: &'a Value,
    path: &mut Vec<&'a str>,
    is_ignored: &dyn Fn(&[&str]) -> bool,
) {
    path.push(key);
    if is_ignored(path) {
        tree.has_unknown = true;
    } else {
        let id = tree.add(parent, key, Given::Scalar(value));
        match value {
            Value::Dict(_) | Value::List(_) if path.len() >= MAX_DEPTH => {
                _ = fault(tree, id, TOO_DEEP)
            }
            Value::Float(float) if float.is_nan() => {
                _ = fault(tree, id, "expected a number, found NaN")
            }
            Value::Dict(dict) => {
                tree[id].given = Given::Table;
                add_entries(tree, id, dict, path, is_ignored);
            }
            Value::List(items) => {
                tree[id].given = Given::List;
                items.iter().for_each(|item| add_value(tree, id, "", item, path, is_ignored));
            }
            _ => {}
        }
    }
    path.pop();
}
