//! From options back to a query: what differs from the defaults, spelled so that the reader takes it back.

use std::any::Any;
use std::sync::Arc;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

use super::cursor::{Access, To};
use super::fingerprint::tagged;
use super::hasher::{Label, Note, find_note};
use super::leaf::Leaf;
use super::param::Dialect;
use super::shape::{Enum, Kind, Record, Shape, Style, Tagging, cast};
use crate::dict::is_identical;
use crate::value::order::sorted;
use crate::value::{Dict, Text, Value};

/// All but the unreserved characters of RFC 3986. A space is written as `+` afterwards.
const ESCAPED: &AsciiSet =
    &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~').remove(b' ');

/// Finds the dict that, laid over one value, gives another.
pub(super) struct Differ<'n> {
    /// The notes of the new value and of the old one.
    pub(super) notes: [&'n [Arc<Note>]; 2],
    /// Whether a table whose structure only serde knows is written whole, with a blank for each key that it has lost.
    pub(super) is_thorough: bool,
}

type Old<'v> = Option<&'v dyn Any>;

impl Differ<'_> {
    /// It gives `None` if nothing differs, or if no request may say what does.
    pub(super) fn diff(
        &self,
        shape: &Shape,
        new: &dyn Any,
        old: Old<'_>,
        access: Access<'_>,
    ) -> Option<Value> {
        // A required option is written even if it has its old value.
        let kept = old.filter(|_| access.required().is_empty());
        match shape.kind {
            Kind::Leaf(leaf) => {
                let old = kept.and_then(|old| self.leaf(leaf, old, 1));
                self.untyped(&self.leaf(leaf, new, 0)?, old.as_ref(), access)
            }
            Kind::Record(record) => self.record(record, new, kept, access),
            Kind::Enum(enumeration) => self.variant(enumeration, new, kept, access),
            Kind::Option(wrapper, inner) | Kind::Pointer(wrapper, inner) => {
                match (wrapper.get(new), kept.map(|old| wrapper.get(old))) {
                    (Some(new), old) => self.diff(inner(), new, old.flatten(), access),
                    (None, Some(None)) => None,
                    (None, _) => Some(Value::Null),
                }
            }
            Kind::List(list, item) if access.has_rules_below() => {
                let olds = kept.map_or(Vec::new(), |old| list.items(old));
                let items = list.items(new).into_iter().enumerate().filter_map(|(at, new)| {
                    let change = self.below(
                        item(),
                        new,
                        olds.get(at).copied(),
                        access.below(To::Index(at)),
                    )?;
                    Some((at.to_string().into(), change))
                });
                changes(items, kept)
            }
            Kind::List(list, item) => {
                let whole = |value, notes| {
                    let differ = Differ { notes: [self.notes[notes], &[]], ..*self };
                    let items = list
                        .items(value)
                        .into_iter()
                        .map(|new| differ.diff(item(), new, None, Access::ALL));
                    let items = Option::<Value>::from_iter(items)?;
                    Some(if list.is_unordered() { sorted(items) } else { items })
                };
                let old = kept.and_then(|old| whole(old, 1));
                whole(new, 0).filter(|new| old.is_none_or(|old| !is_identical(new, &old)))
            }
            Kind::Map(map, inner) => {
                let entries = map.entries(new).into_iter().filter_map(|(key, text, new)| {
                    let old = kept.and_then(|old| map.get(old, key));
                    Some((text?, self.below(inner(), new, old, access.below(To::Key(key)))?))
                });
                changes(entries, kept)
            }
            Kind::Dict => {
                let [new, old] =
                    [Some(new), kept].map(|dict| Some(Value::from(cast::<Dict>(dict?).clone())));
                self.untyped(&new?, old.as_ref(), access)
            }
            Kind::Value => self.untyped(cast(new), kept.map(cast), access),
        }
    }

    fn below(
        &self,
        shape: &Shape,
        new: &dyn Any,
        old: Old<'_>,
        access: Access<'_>,
    ) -> Option<Value> {
        access.may_enter().then(|| self.diff(shape, new, old, access)).flatten()
    }

    /// A form that the type reads as `value`. `side` says whose notes to use.
    fn leaf(&self, leaf: &Leaf, value: &dyn Any, side: usize) -> Option<Value> {
        let notes = self.notes[side];
        leaf.readable(value).or_else(|| match &notes[find_note(notes, value)?].label {
            Label::Input(input) => Some(input.clone()),
            _ => None,
        })
    }

    fn untyped(&self, new: &Value, old: Option<&Value>, access: Access<'_>) -> Option<Value> {
        let old = old.filter(|_| access.required().is_empty());
        let (Value::Dict(table), Some(Value::Dict(olds))) = (new, old) else {
            return old.is_none_or(|old| !is_identical(new, old)).then(|| new.clone());
        };
        // A table whose keys have changed their order is written whole, since only those that are named move.
        let old_keys = olds.keys().filter(|key| table.contains_key(*key));
        let is_reordered = !old_keys.zip(table.keys()).all(|(old, new)| old == new);
        let is_whole = self.is_thorough
            && !is_identical(new, old?)
            && (is_reordered || !access.has_rules_below());
        let entries = table.iter().filter_map(|(key, value)| {
            let (old, access) = (olds.get(key), access.below(To::Name(key)));
            let old = old.filter(|_| !is_whole || value.as_dict().is_some());
            Some((key.clone(), self.untyped(value, old, access).filter(|_| access.may_enter())?))
        });
        let lost = olds.keys().filter(|key| self.is_thorough && !table.contains_key(*key));
        changes(entries.chain(lost.map(|key| (key.clone(), Value::Null))), old)
    }

    fn record(
        &self,
        record: &Record,
        new: &dyn Any,
        old: Old<'_>,
        access: Access<'_>,
    ) -> Option<Value> {
        let mut entries = Vec::new();
        for (index, field) in
            record.fields.iter().enumerate().filter(|(_, field)| !field.names.is_empty())
        {
            let (value, access) = ((field.get)(new), access.below(To::Index(index)));
            let Some(change) = self.below(field.read_shape(), value, old.map(field.get), access)
            else {
                continue;
            };
            // The fields that serde leaves out come last, and among them those that are blank.
            let rank = match field.is_skipped.is_some_and(|is_skipped| is_skipped(value)) {
                true => 1 + u8::from(change.is_null()),
                false => 0,
            };
            match change {
                _ if record.style == Style::Newtype => return Some(change),
                Value::Dict(table) if field.is_flattened => {
                    entries.extend(table.into_iter().map(|entry| (0, entry)))
                }
                Value::Text(variant) if field.is_flattened => {
                    entries.push((0, (variant, Value::Null)))
                }
                _ if field.is_flattened => {}
                // In a new record, an `Option` that is left out is `None` unless it has another default.
                Value::Null if old.is_none() && !self.is_thorough => {}
                _ => entries.push((rank, (Text::from_static(field.names[0]), change))),
            }
        }
        entries.sort_by_key(|&(rank, _)| rank);
        changes(entries.into_iter().map(|(_, entry)| entry), old)
    }

    fn variant(
        &self,
        enumeration: &Enum,
        new: &dyn Any,
        old: Old<'_>,
        access: Access<'_>,
    ) -> Option<Value> {
        let index = (enumeration.index_of)(new);
        let (variant, old) =
            (&enumeration.variants[index], old.filter(|&old| (enumeration.index_of)(old) == index));
        let content = self.record(&variant.record, new, old, access.below(To::Index(index)));
        let needs_tag = old.is_none() || !access.below(To::Tag).required().is_empty();
        match (enumeration.tagging, content) {
            _ if variant.record.style == Style::Unit && variant.is_untagged => {
                needs_tag.then_some(Value::Null)
            }
            (_, content) if variant.is_untagged => content,
            (_, None) if !needs_tag => None,
            (Tagging::Internal { .. }, content) if !needs_tag => content,
            (Tagging::Adjacent { content: key, .. }, content) if !needs_tag => {
                Some(crate::dict! { key => content }.into())
            }
            (tagging, content) => Some(tagged(
                tagging,
                variant.names.first()?,
                content.filter(|_| variant.record.style != Style::Unit),
            )),
        }
    }
}

/// A table of these entries, unless it would change nothing in the `old` value.
fn changes<T>(entries: impl Iterator<Item = (Text, Value)>, old: Option<T>) -> Option<Value> {
    let table = Dict::from_iter(entries);
    (!table.is_empty() || old.is_none()).then(|| table.into())
}

/// Spells the result of a `Differ` as a query.
pub(super) struct Speller {
    pub(super) dialect: Dialect,
    /// Whether a float that an `f32` can hold is taken to be one, and so is written with few digits.
    pub(super) is_short: bool,
    pub(super) query: String,
}

impl Speller {
    fn push(&mut self, name: &str, text: &str) {
        let [name, text] = [name, text].map(|part| utf8_percent_encode(part, ESCAPED));
        let separator = if self.query.is_empty() { "" } else { "&" };
        self.query += &format!("{separator}{name}={text}").replace(' ', "+");
    }

    fn text(&self, value: &Value) -> String {
        match *value {
            Value::Null => String::new(),
            Value::Text(ref text) => text.to_string(),
            Value::Bytes(ref bytes) => String::from_utf8_lossy(bytes).into(),
            Value::Float(float) if self.is_short && f64::from(float as f32) == float => {
                Value::Float((float as f32).to_string().parse().unwrap_or(float)).to_string()
            }
            ref other => other.to_string(),
        }
    }

    pub(super) fn add(&mut self, name: &str, value: &Value) {
        let is_plain = |c: char| {
            (c.is_alphanumeric() || "-_.".contains(c)) && Some(c) != self.dialect.list_separator
        };
        let is_word = |text: String| !text.is_empty() && text.chars().all(is_plain);
        let is_nested = |item: &Value| matches!(item, Value::Dict(_) | Value::List(_));
        match (value, value.as_list().unwrap_or_default()) {
            (Value::Dict(table), _) => {
                table.iter().for_each(|(key, value)| self.add(&name_below(name, key), value))
            }
            // A form's blank would keep the default list.
            (Value::List(_), []) => {
                self.push(name, if self.dialect.is_html_form { "[]" } else { "" })
            }
            // Only JSON can shorten a list of tables or of lists.
            (_, items) if items.iter().any(is_nested) => match self.dialect.list_separator {
                Some(_) => self.push(name, &value.to_string()),
                None => items
                    .iter()
                    .enumerate()
                    .for_each(|(at, item)| self.add(&format!("{name}.{at}"), item)),
            },
            (_, [only]) if !is_word(self.text(only)) && !name.ends_with("[]") => {
                self.push(&format!("{name}[]"), &self.text(only));
            }
            (Value::List(_), items) => {
                items.iter().for_each(|item| self.push(name, &self.text(item)))
            }
            (scalar, _) => self.push(name, &self.text(scalar)),
        }
    }
}

fn name_below(name: &str, key: &str) -> String {
    match name {
        "" => key.to_owned(),
        _ if key.contains(['.', '[']) && !key.contains(']') => format!("{name}[{key}]"),
        _ => format!("{name}.{key}"),
    }
}

/// The dotted name of the first thing in which two values differ.
pub(super) fn first_difference(one: &Value, other: &Value) -> String {
    let (Value::Dict(one), Value::Dict(other)) = (one, other) else { return String::new() };
    let Some(key) = one.keys().chain(other.keys()).find(|&key| one.get(key) != other.get(key))
    else {
        return String::new();
    };
    match one.get(key).zip(other.get(key)).map(|(one, other)| first_difference(one, other)) {
        Some(rest) if !rest.is_empty() => format!("{key}.{rest}"),
        _ => key.to_string(),
    }
}
