//! The value that stands for some options in their fingerprint. `docs/formats.md` specifies it.

use std::any::Any;
use std::sync::Arc;

use super::cursor::{Access, Context, Cursor};
use super::hasher::{KeyHasher, Label, Note, find_note};
use super::leaf::{Boxed, Leaf};
use super::param::{Dialect, Param};
use super::reader;
use super::shape::{Enum, Field, Kind, Record, Shape, Style, Tagging, cast};
use crate::dict;
use crate::value::order::{Order, sorted};
use crate::value::{Dict, Text, Value};

pub(super) struct Describer<'n> {
    pub(super) notes: &'n [Arc<Note>],
    /// It stands for a value that nothing else can describe. No other options have the same.
    pub(super) unique: u64,
}

/// A value that keeps two forms apart which serde writes alike. No field has a zero byte in its name.
fn marked(mark: impl std::fmt::Display, value: Value) -> Value {
    dict! { format!("\0{mark}") => value }.into()
}

/// The value that the reader makes of `params` alone.
fn build(shape: &Shape, params: &[Param<'_>], is_flat: bool) -> Option<Boxed> {
    let context = &Context::new(Dialect::PLAIN, super::size::MAX_VALUES, Vec::new());
    let cursor = Cursor::root(context, Access::ALL);
    reader::read(shape, None, params, if is_flat { cursor } else { cursor.deeper().ok()? }).ok()?
}

/// Whether two values have the same hash, and are equal as far as their type can say.
fn is_same(shape: &Shape, one: &dyn Any, other: &dyn Any) -> bool {
    let hash = |value| {
        let notes = &mut Vec::new();
        let mut hasher = KeyHasher::new(notes);
        shape.hash(value, &mut hasher);
        hasher.finish()
    };
    match shape.as_leaf() {
        Some(leaf) => leaf
            .compare
            .map_or_else(|| hash(one) == hash(other), |compare| (compare.is_equal)(one, other)),
        None => {
            let describer = Describer { notes: &[], unique: 0 };
            hash(one) == hash(other)
                && describer.describe(shape, one) == describer.describe(shape, other)
        }
    }
}

impl Describer<'_> {
    pub(super) fn fingerprint(&self, shape: &Shape, value: &dyn Any) -> u64 {
        match self.describe(shape, value) {
            Value::Dict(dict) => dict.fingerprint(),
            other => dict! { "\0" => other }.fingerprint(),
        }
    }

    pub(super) fn describe(&self, shape: &Shape, value: &dyn Any) -> Value {
        match shape.kind {
            Kind::Leaf(leaf) => leaf.identity(value).unwrap_or_else(|| self.lossy(leaf, value)),
            Kind::Record(record) => self.record(record, value),
            Kind::Enum(enumeration) => self.variant(shape, enumeration, value),
            Kind::Option(wrapper, inner) | Kind::Pointer(wrapper, inner) => {
                match wrapper.get(value).map(|content| self.describe(inner(), content)) {
                    Some(Value::Null) if matches!(shape.kind, Kind::Option(..)) => {
                        marked("some", Value::Null)
                    }
                    content => content.unwrap_or_default(),
                }
            }
            Kind::List(list, item) => {
                let items = list
                    .items(value)
                    .into_iter()
                    .map(|value| self.describe(item(), value))
                    .collect();
                if list.is_unordered() { sorted(items) } else { items }
            }
            Kind::Map(map, inner) => {
                let entries =
                    map.entries(value).into_iter().enumerate().map(|(at, (_, key, value))| {
                        let unique = || format!("\0{} {at}", self.unique).into();
                        (key.unwrap_or_else(unique), self.describe(inner(), value))
                    });
                Dict::from_iter(entries).into()
            }
            Kind::Dict => cast::<Dict>(value).clone().into(),
            Kind::Value => cast::<Value>(value).clone(),
        }
    }

    /// A value whose serialised form loses something is described by its note.
    fn lossy(&self, leaf: &Leaf, value: &dyn Any) -> Value {
        let unique = |number: u64| marked(number, leaf.as_written(value).unwrap_or_default());
        match find_note(self.notes, value).map(|at| &self.notes[at].label) {
            _ if leaf.compare.is_none() => Value::Null,
            Some(Label::Input(input)) => leaf.with_order(value, input.clone()),
            Some(&Label::Unique(number)) => unique(number),
            _ => unique(self.unique),
        }
    }

    /// It gives `None` for a field that serde leaves out, and would fill in with the same value.
    fn field(&self, field: &Field, value: &dyn Any) -> Option<Value> {
        let shape = (field.shape)();
        let is_unwritten = shape.as_leaf().is_some_and(|leaf| leaf.write.is_none());
        if is_unwritten || field.is_skipped.is_some_and(|is_skipped| is_skipped(value)) {
            let default = field
                .default
                .map(|default| default())
                .or_else(|| build(shape, &[], field.is_flattened));
            let is_unseen = shape.as_leaf().is_some_and(|leaf| leaf.compare.is_none());
            if is_unseen || default.is_some_and(|default| is_same(shape, &*default, value)) {
                return None;
            }
        }
        // A `serialize_with` may lose something, or write a hash set in an order that chance decides.
        let custom = field.custom.and_then(|custom| custom().as_leaf()).filter(|custom| {
            let has_set = shape.as_leaf().is_none_or(|own| own.has_order(value, Order::Arbitrary));
            custom.compare.is_some() && (!has_set || custom.is_written_alike(value))
        });
        Some(
            custom
                .and_then(|custom| custom.identity(value))
                .unwrap_or_else(|| self.describe(shape, value)),
        )
    }

    fn record(&self, record: &Record, value: &dyn Any) -> Value {
        let fields = record.fields.iter().filter_map(|field| {
            let value = (field.get)(value);
            Some((field, value, self.field(field, value)?))
        });
        match record.style {
            Style::Unit => Value::Null,
            Style::Newtype => fields.map(|(.., form)| form).next().unwrap_or_default(),
            Style::Tuple => fields.map(|(.., form)| form).collect(),
            Style::Named => {
                let mut entries =
                    Vec::from_iter(record.tag.map(|(key, name)| (key.into(), name.into())));
                for (field, value, form) in fields {
                    let is_some = matches!((field.shape)().kind, Kind::Option(option, _) if option.get(value).is_some());
                    let is_implied = || {
                        let implied = build((field.shape)(), &[], true);
                        implied.is_some_and(|implied| is_same((field.shape)(), &*implied, value))
                    };
                    match form {
                        _ if !field.is_flattened => {
                            entries.push((Text::from_static(field.serialized_name), form))
                        }
                        Value::Dict(table) if !(is_some && table.is_empty()) || is_implied() => {
                            entries.extend(table)
                        }
                        Value::Null => {}
                        // serde writes a flattened unit variant as a key.
                        Value::Text(variant) => entries.push((variant, Value::Null)),
                        _ => entries.push((format!("\0{}", field.serialized_name).into(), form)),
                    }
                }
                table(entries)
            }
        }
    }

    fn variant(&self, shape: &Shape, enumeration: &Enum, value: &dyn Any) -> Value {
        let index = (enumeration.index_of)(value);
        let variant = &enumeration.variants[index];
        let (name, content) = (variant.serialized_name, self.record(&variant.record, value));
        let is_shared =
            enumeration.variants[..index].iter().any(|other| other.serialized_name == name);
        if variant.is_untagged {
            let read = build(shape, &[Param::of_value(&content)], false);
            let is_other = read.is_none_or(|read| (enumeration.index_of)(&*read) != index);
            return if is_other { marked(name, content) } else { content };
        }
        let content = (variant.record.style != Style::Unit).then_some(content);
        let form = tagged(enumeration.tagging, name, content);
        if is_shared { marked(index, form) } else { form }
    }
}

/// A table in which a key that comes twice keeps both of its values.
fn table(entries: Vec<(Text, Value)>) -> Value {
    let table = Dict::from_iter(entries.iter().cloned());
    if table.len() == entries.len() {
        return table.into();
    }
    entries.into_iter().map(|(key, value)| [key.into(), value]).collect()
}

/// A variant as serde writes it. A unit variant has no content.
pub(super) fn tagged(tagging: Tagging, name: &str, content: Option<Value>) -> Value {
    match (tagging, content) {
        (Tagging::External, None) => name.into(),
        (Tagging::External, Some(content)) => dict! { name => content }.into(),
        (Tagging::Internal { tag } | Tagging::Adjacent { tag, .. }, None)
        | (Tagging::Internal { tag }, Some(Value::Null)) => dict! { tag => name }.into(),
        (Tagging::Internal { tag }, Some(Value::Dict(fields))) => {
            table([(tag.into(), name.into())].into_iter().chain(fields).collect())
        }
        (Tagging::Internal { tag }, Some(other)) => dict! { tag => name, "\0" => other }.into(),
        (Tagging::Adjacent { tag, content: key }, Some(content)) => {
            dict! { tag => name, key => content }.into()
        }
    }
}
