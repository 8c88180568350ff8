//! One level of a request, merged with the defaults: the form of a value, the items of a list, the entries of a table.

use std::fmt;

use serde::de::Error;

use super::build::add_array;
use super::form::{Form, PROBE};
use super::objection::{Cause, Names, Objection};
use super::tree::{Defaults, Given, Id, NEW_KEY, NONE, Reading, Tree};
use crate::options::place::{Kind, Place};
use crate::value::path::position;
use crate::value::{Dict, Text, Value};

/// What a type asks for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Want {
    Bool,
    Number,
    Text,
    List,
    Table,
    Any,
}

/// What the defaults and the request have at one path. At least one of them has something.
#[derive(Clone, Copy)]
pub(super) struct Slot<'a> {
    pub(super) default: Option<&'a Value>,
    pub(super) node: Option<Id>,
}

/// The form of a value that has its type. Text may stand for a number or a bool.
#[inline]
pub(super) fn typed_form(value: &Value, want: Want) -> Form<'_> {
    match (Form::of(value), want) {
        (Form::Text(text), Want::Number | Want::Bool) => convert(text, want),
        (form, _) => form,
    }
}

#[inline(never)]
fn convert(text: &str, want: Want) -> Form<'_> {
    if want == Want::Bool { Form::bool(text) } else { Form::number(text) }
        .unwrap_or(Form::Text(text))
}

/// Settles the form of a node, and records it.
#[inline(never)]
pub(super) fn form<'a>(
    tree: &mut Tree<'a>,
    id: Id,
    default: Option<&'a Value>,
    want: Want,
) -> Form<'a> {
    let node = &mut tree[id];
    node.is_buffered = want == Want::Any;
    let form = match (node.given, want) {
        _ if node.is_probe => Form::Bytes(PROBE),
        (Given::Text(text), Want::Text | Want::Table) => Form::Text(text),
        (Given::Text(_), Want::Bool) if node.is_bare => Form::Bool(true),
        (Given::Text(text), Want::Bool | Want::Number) => convert(text, want),
        (Given::Scalar(value), _) => typed_form(value, want),
        _ => {
            let form = rarer_form(tree, id, default, want);
            tree[id].form = form;
            return form;
        }
    };
    node.form = form;
    form
}

#[inline]
fn rarer_form<'a>(tree: &mut Tree<'a>, id: Id, default: Option<&'a Value>, want: Want) -> Form<'a> {
    let reading = match (want, tree[id].reading) {
        (Want::List, _) => Reading::List,
        (Want::Bool, _) => Reading::Bool,
        (Want::Any, Reading::Usual) => usual_reading(tree.defaults, tree[id].place, default),
        (Want::Any, learnt) => learnt,
        _ => Reading::Text,
    };
    match tree[id].given {
        Given::Text(text) => {
            let scalar = match reading {
                Reading::Bool if tree[id].is_bare => Some(Form::Bool(true)),
                Reading::Bool | Reading::Number | Reading::Null if text.is_empty() => {
                    Some(Form::Null)
                }
                Reading::Bool => Form::bool(text),
                Reading::Number => Form::number(text),
                Reading::List | Reading::PlainList => Some(split(tree, id, text)),
                Reading::Usual | Reading::Text | Reading::Null => None,
            };
            let form = scalar.unwrap_or(Form::Text(text));
            default.map_or(form, |default| form.like(default))
        }
        Given::List if reading == Reading::Bool && tree.dialect.is_html_form => {
            checkbox(tree, id).unwrap_or(Form::List)
        }
        Given::List => Form::List,
        Given::Names if is_list(tree, id, default, want) => Form::List,
        Given::Names | Given::Table => Form::Table,
        Given::Scalar(value) => Form::of(value),
        Given::Fault(_) => Form::Bytes(PROBE),
    }
}

/// How a text is read by a type that takes anything: as the value that it replaces.
pub(super) fn usual_reading(defaults: &Defaults, place: Place, default: Option<&Value>) -> Reading {
    let options = &defaults.scalar_options;
    match default {
        Some(Value::Bool(_)) => Reading::Bool,
        Some(Value::Integer(_) | Value::Float(_)) => Reading::Number,
        Some(Value::List(_)) => Reading::List,
        Some(Value::Null) => match options.binary_search_by_key(&place.id(), |&(place, _)| place) {
            Ok(at) if matches!(options[at].1, Kind::Bool) => Reading::Bool,
            Ok(_) => Reading::Number,
            Err(_) => Reading::Text,
        },
        _ => Reading::Text,
    }
}

/// A checkbox and its hidden twin are true if either is.
pub(super) fn checkbox<'a>(tree: &Tree<'a>, id: Id) -> Option<Form<'a>> {
    let is_set = |item: Id| match tree[item].given {
        Given::Text(text) => Form::bool(text)
            .or(text.is_empty().then_some(Form::Bool(false)))
            .map(|form| form == Form::Bool(true)),
        _ => None,
    };
    tree.children(id).try_fold(false, |any, item| Some(any | is_set(item)?)).map(Form::Bool)
}

/// Whether the names below a node are positions in a list. Without a type, `404` is a key and not a position after a gap.
fn is_list(tree: &Tree<'_>, id: Id, default: Option<&Value>, want: Want) -> bool {
    let mut positions = tree.children(id).map(|child| position(tree[child].key));
    match default {
        Some(Value::List(_)) => true,
        Some(Value::Dict(_)) => false,
        _ => {
            positions.clone().all(|at| at.is_some())
                && (want == Want::List || want == Want::Any && positions.any(|at| at == Some(0)))
        }
    }
}

/// Gives a text its items as children, unless it has them.
fn split<'a>(tree: &mut Tree<'a>, id: Id, text: &'a str) -> Form<'a> {
    let trimmed = text.trim();
    if tree[id].first_child != NONE || trimmed.is_empty() {
        return Form::List;
    }
    let Some(separator) = tree.dialect.list_separator.filter(|_| !tree[id].is_item) else {
        tree.add(id, "", Given::Text(text));
        return Form::List;
    };
    let may_be_json = trimmed.starts_with('[') && tree[id].reading != Reading::PlainList;
    match may_be_json.then(|| crate::json::parse_value(trimmed).ok()).flatten() {
        Some(array) => {
            let items = tree.keep(array).as_list().unwrap_or_default();
            add_array(tree, id, items);
        }
        None => {
            text.split(separator).for_each(|item| _ = tree.add(id, "", Given::Text(item.trim())))
        }
    }
    Form::List
}

/// The items of a node whose form is a list.
pub(super) fn items<'a>(
    tree: &mut Tree<'a>,
    id: Id,
    default: Option<&'a Value>,
) -> Result<Vec<Slot<'a>>, Objection> {
    let defaults = default.and_then(Value::as_list).unwrap_or_default();
    // A new item that is text is read like the first of the default ones.
    let new = |child: Id| Slot {
        default: defaults.first().filter(|_| matches!(tree[child].given, Given::Text(_))),
        node: Some(child),
    };
    let mut items = Vec::new();
    if matches!(tree[id].given, Given::Names) {
        items.extend(defaults.iter().map(|item| Slot { default: Some(item), node: None }));
        let mut changes =
            Vec::from_iter(tree.children(id).map(|child| (position(tree[child].key), child)));
        changes.sort_unstable();
        for (at, child) in changes {
            let refuse = |message: fmt::Arguments<'_>| {
                Err(Objection::custom(message).within(Some(child), ""))
            };
            let len = items.len();
            match at.map(|at| (at, items.get_mut(at))) {
                Some((_, Some(Slot { node: unset @ None, .. }))) => *unset = Some(child),
                Some((_, Some(_))) => return refuse(format_args!("that position is given twice")),
                Some((at, None)) if at == len => items.push(new(child)),
                Some(_) => {
                    return refuse(format_args!(
                        "that position leaves a gap; set position {len} too"
                    ));
                }
                None => {
                    return refuse(format_args!(
                        "this is a list, so the next part of the name must be a position, such as `.0`"
                    ));
                }
            }
        }
    } else {
        items.extend(tree.children(id).map(new));
    }
    let place = tree[id].place;
    for (at, item) in items.iter().enumerate() {
        item.node.into_iter().for_each(|child| tree[child].place = place.position(at));
    }
    Ok(items)
}

/// The entries of a table. Those that the request names come in its order.
pub(super) struct Entries<'a> {
    defaults: &'a Dict,
    rest: std::iter::Enumerate<crate::dict::Iter<'a, Text, Value>>,
    /// For each of the first defaults, the node that replaces it.
    nodes: [Id; FEW_ENTRIES],
    /// The same for the others. It is empty if the request names none of them.
    more_nodes: Vec<Id>,
    /// The first of the request's entries that has not come yet.
    next_given: Id,
    has_new_keys: bool,
}

const FEW_ENTRIES: usize = 32;

static EMPTY: Dict = Dict::EMPTY;

impl<'a> Entries<'a> {
    #[inline(always)]
    pub(super) fn new(default: Option<&'a Value>) -> Self {
        let defaults = default.and_then(Value::as_dict).unwrap_or(&EMPTY);
        let (nodes, more_nodes) = ([NONE; FEW_ENTRIES], Vec::new());
        Self {
            defaults,
            rest: defaults.iter().enumerate(),
            nodes,
            more_nodes,
            next_given: NONE,
            has_new_keys: false,
        }
    }

    /// Matches the names below a node with the defaults. A struct that lists its `fields` has no others.
    #[inline(never)]
    pub(super) fn fill(
        &mut self,
        tree: &mut Tree<'a>,
        table: Option<Id>,
        fields: Names,
    ) -> Result<(), Objection> {
        let Some(id) = table else { return Ok(()) };
        let (place, mut next, is_html_form) =
            (tree[id].place, tree[id].first_child, tree.dialect.is_html_form);
        self.next_given = next;
        while next != NONE {
            let (child, node) = (next, &mut tree[next]);
            next = node.next_sibling;
            if node.is_dropped {
                continue;
            }
            node.place = place.key(node.key);
            node.position = NEW_KEY;
            let Some(at) = self.defaults.get_index_of(node.key) else {
                self.has_new_keys |= admit_new(tree, child, self.defaults, fields)?;
                continue;
            };
            node.position = at as u32;
            let is_text =
                |(_, default): (_, &Value)| matches!(default, Value::Text(_) | Value::Null);
            if is_html_form
                && node.is_blank()
                && !node.is_bare
                && !self.defaults.get_index(at).is_some_and(is_text)
            {
                tree.drop_node(child);
                continue;
            }
            if !matches!(node.given, Given::Text(_) | Given::Scalar(_)) {
                learn_own_names(tree, child, self.defaults, fields);
            }
            match self.nodes.get_mut(at) {
                Some(place) => *place = child,
                None => {
                    self.more_nodes.resize(self.defaults.len() - FEW_ENTRIES, NONE);
                    self.more_nodes[at - FEW_ENTRIES] = child;
                }
            }
        }
        Ok(())
    }

    #[inline]
    pub(super) fn has_new_keys(&self) -> bool {
        self.has_new_keys
    }

    /// The entries in the order of the defaults, without any new keys.
    #[inline(always)]
    pub(super) fn next_in_place(&mut self) -> Option<(&'a Text, Slot<'a>)> {
        let (at, (key, default)) = self.rest.next()?;
        let node = self.nodes.get(at).or_else(|| self.more_nodes.get(at - FEW_ENTRIES));
        Some((
            key,
            Slot { default: Some(default), node: node.copied().filter(|&node| node != NONE) },
        ))
    }

    #[inline]
    pub(super) fn next(&mut self, tree: &Tree<'a>) -> Option<(&'a str, Slot<'a>)> {
        match self.next_in_place() {
            Some((key, slot @ Slot { node: None, .. })) => Some((key, slot)),
            _ => self.next_given(tree),
        }
    }

    fn next_given(&mut self, tree: &Tree<'a>) -> Option<(&'a str, Slot<'a>)> {
        loop {
            let id = Some(self.next_given).filter(|&id| id != NONE)?;
            let node = &tree[id];
            self.next_given = node.next_sibling;
            if !node.is_dropped {
                let default =
                    self.defaults.get_index(node.position as usize).map(|(_, default)| default);
                return Some((node.key, Slot { default, node: Some(id) }));
            }
        }
    }
}

/// Whether the type is to be offered a key that the defaults lack.
#[cold]
fn admit_new(
    tree: &mut Tree<'_>,
    id: Id,
    defaults: &Dict,
    fields: Names,
) -> Result<bool, Objection> {
    tree.has_doubtful_names = true;
    learn_own_names(tree, id, defaults, fields);
    if fields.is_empty() || fields.contains(&tree[id].key) {
        return Ok(true);
    }
    refuse_unknown(tree, id, fields).map(|()| false)
}

/// Fails, unless the endpoint ignores unknown names.
#[cold]
pub(super) fn refuse_unknown(tree: &mut Tree<'_>, id: Id, fields: Names) -> Result<(), Objection> {
    if !tree.dialect.ignores_unknown {
        return Err(
            Objection::new(Cause::Unknown(tree[id].key.into(), fields)).within(Some(id), "")
        );
    }
    tree.drop_unknown(id);
    Ok(())
}

/// Whether a field's own name starts with `key` and seems to nest below it, as `page[size]` does below `page`.
#[inline]
pub(super) fn goes_on_after(field: &str, key: &str) -> bool {
    matches!(field.as_bytes().get(key.len()), Some(b'.' | b'[')) && field.starts_with(key)
}

/// Notes the fields whose own names go on after this node's key.
#[cold]
fn learn_own_names(tree: &mut Tree<'_>, id: Id, defaults: &Dict, fields: Names) {
    for &field in fields {
        if goes_on_after(field, tree[id].key)
            && !defaults.contains_key(field)
            && !tree.own_names.fields.contains(&field)
        {
            tree.own_names.fields.push(field);
            tree.must_rebuild = true;
        }
    }
}

/// The defaults with the request's values in the forms that the last pass gave them.
pub(super) fn to_value<'a>(tree: &mut Tree<'a>, slot: Slot<'a>) -> Value {
    let Some(id) = slot.node else { return slot.default.cloned().unwrap_or_default() };
    match tree[id].form {
        Form::List => {
            let items = items(tree, id, slot.default).unwrap_or_default();
            items.into_iter().map(|item| to_value(tree, item)).collect()
        }
        Form::Table => {
            let base = slot
                .default
                .and_then(Value::as_dict)
                .filter(|_| !tree[id].replaces_default)
                .unwrap_or(&EMPTY);
            let children = Vec::from_iter(tree.children(id));
            let entry = |child: Id| {
                let key = tree[child].key;
                (key.into(), to_value(tree, Slot { default: base.get(key), node: Some(child) }))
            };
            base.merge_pairs(children.into_iter().map(entry)).into()
        }
        scalar => scalar.to_value(),
    }
}
