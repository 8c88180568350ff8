//! What a name means in a shape: which field takes a key, and which options a rule names.

use std::sync::Arc;

use super::cursor::{Access, Step, To};
use super::param::{Given, Name, Param};
use super::shape::{Enum, Kind, Record, Shape, Style, Tagging};
use crate::value::path::position;

/// How many flattened or untagged types may stand inside each other. A type may contain itself, so there must be a limit.
const MAX_FLATTENED: usize = 8;

/// Whether a table takes a key.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Claim {
    No,
    /// It is a map, or only serde knows.
    AnyKey,
    ByName,
}

/// Calls `visit` with each name that a table has, or with `None` for a part that takes any key. It also gets the access
/// there, and whether the name is an alias.
type Visit<'v, 'g> = &'v mut dyn FnMut(Option<&'static str>, Access<'g>, bool);

fn visit_shape<'g>(shape: &Shape, access: Access<'g>, depth: usize, visit: Visit<'_, 'g>) {
    match shape.kind {
        _ if depth == MAX_FLATTENED => {}
        Kind::Record(record) => visit_record(record, access, depth, visit),
        Kind::Enum(enumeration) => visit_enum(enumeration, access, depth, visit),
        Kind::Option(_, inner) | Kind::Pointer(_, inner) => {
            visit_shape(inner(), access, depth + 1, visit)
        }
        Kind::Leaf(leaf) if leaf.is_exact => {}
        Kind::Leaf(_) | Kind::List(..) | Kind::Map(..) | Kind::Dict | Kind::Value => {
            visit(None, access, false)
        }
    }
}

fn visit_names<'g>(names: &[&'static str], access: Access<'g>, visit: Visit<'_, 'g>) {
    names.iter().enumerate().for_each(|(at, name)| visit(Some(name), access, at > 0));
}

fn visit_record<'g>(record: &Record, access: Access<'g>, depth: usize, visit: Visit<'_, 'g>) {
    for (index, field) in
        record.fields.iter().enumerate().filter(|(_, field)| !field.names.is_empty())
    {
        let access = access.below(To::Index(index));
        match field.is_flattened || record.style == Style::Newtype {
            true => visit_shape(field.read_shape(), access, depth + 1, visit),
            false => visit_names(field.names, access, visit),
        }
    }
}

fn visit_enum<'g>(enumeration: &Enum, access: Access<'g>, depth: usize, visit: Visit<'_, 'g>) {
    if let Tagging::Internal { tag } | Tagging::Adjacent { tag, .. } = enumeration.tagging {
        visit(Some(tag), access.below(To::Tag), false);
    }
    for (index, variant) in enumeration.tagged().chain(enumeration.untagged()) {
        let access = access.below(To::Index(index));
        match enumeration.tagging {
            Tagging::External if !variant.is_untagged => visit_names(variant.names, access, visit),
            Tagging::Adjacent { content, .. } if !variant.is_untagged => {
                visit(Some(content), access, false)
            }
            _ => visit_record(&variant.record, access, depth + 1, visit),
        }
    }
}

fn claim(key: &str, walk: impl FnOnce(Visit<'_, '_>)) -> Claim {
    let mut claim = Claim::No;
    walk(&mut |name, _, _| match name {
        Some(name) if name == key => claim = Claim::ByName,
        Some(_) => {}
        None => claim = claim.max(Claim::AnyKey),
    });
    claim
}

impl Record {
    pub(super) fn claim(&self, key: &str) -> Claim {
        self.taker(key).map_or(Claim::No, |(_, claim)| claim)
    }

    /// The index of the field that takes `key`. A flattened map takes only what no other field does.
    #[inline]
    pub(super) fn field_for(&self, key: &str) -> Option<usize> {
        self.taker(key).map(|(index, _)| index)
    }

    #[inline]
    fn taker(&self, key: &str) -> Option<(usize, Claim)> {
        (self.find)(key).map(|index| (index, Claim::ByName)).or_else(|| self.flattened_taker(key))
    }

    fn flattened_taker(&self, key: &str) -> Option<(usize, Claim)> {
        let mut best = None;
        for (index, field) in self.fields.iter().enumerate() {
            if (field.is_flattened || self.style == Style::Newtype) && !field.names.is_empty() {
                let claim =
                    claim(key, |visit| visit_shape(field.read_shape(), Access::ALL, 1, visit));
                if claim > best.map_or(Claim::No, |(_, best)| best) {
                    best = Some((index, claim));
                }
            }
        }
        best
    }

    /// The names that an error may suggest, each with whether nothing below it is denied.
    pub(super) fn suggestions(&self, access: Access<'_>) -> Vec<(&'static str, bool)> {
        suggestions(|visit| visit_record(self, access, 0, visit))
    }
}

impl Enum {
    pub(super) fn claim(&self, key: &str) -> Claim {
        claim(key, |visit| visit_enum(self, Access::ALL, 0, visit))
    }

    /// See `Record::suggestions`.
    pub(super) fn suggestions(&self, access: Access<'_>) -> Vec<(&'static str, bool)> {
        suggestions(|visit| visit_enum(self, access, 0, visit))
    }
}

fn suggestions<'g>(walk: impl FnOnce(Visit<'_, 'g>)) -> Vec<(&'static str, bool)> {
    let mut all = Vec::with_capacity(32);
    walk(&mut |name, access, is_alias| {
        all.extend(
            name.filter(|_| !is_alias && access.may_enter())
                .map(|name| (name, !access.has_denied())),
        );
    });
    all
}

/// The options that a name may stand for. There are several if variants share it, or if a `Dict` may have dots in its keys.
#[derive(Default)]
pub(super) struct Resolved {
    pub(super) paths: Vec<Vec<Step>>,
    /// The name also leads into an opaque value, where a rule could not follow it.
    pub(super) is_inside_opaque: bool,
    path: Vec<Step>,
}

impl Resolved {
    pub(super) fn of(shape: &Shape, name: &str) -> Self {
        let mut resolved = Self::default();
        resolved.in_shape(shape, Param::new(Name::Whole(name), Given::Bare));
        resolved
    }

    fn below(&mut self, step: Step, resolve: impl FnOnce(&mut Self)) {
        if self.path.len() < 4 * MAX_FLATTENED {
            self.path.push(step);
            resolve(self);
            self.path.pop();
        }
    }

    fn found(&mut self) {
        self.paths.push(self.path.clone());
    }

    fn in_shape(&mut self, shape: &Shape, param: Param<'_>) {
        match (shape.kind, param.split(|_| false)) {
            _ if !param.has_name() => self.found(),
            (Kind::Record(record), _) => self.in_record(record, param),
            (Kind::Enum(enumeration), _) => self.in_enum(enumeration, param),
            (Kind::Option(_, inner) | Kind::Pointer(_, inner), _) => self.in_shape(inner(), param),
            (Kind::Leaf(leaf), _) => self.is_inside_opaque |= !leaf.is_exact,
            // A position in a set names no item in particular.
            (Kind::List(list, item), Ok((key, rest))) if !list.is_unordered() => {
                if let Some(at) = position(key) {
                    self.below(Step::Index(at), |this| this.in_shape(item(), rest));
                }
            }
            (Kind::Map(map, value), Ok((key, rest))) => {
                if let Ok((key, _)) = map.key(key) {
                    let step = Step::Key(Arc::from(key), map.is_equal_key());
                    self.below(step, |this| this.in_shape(value(), rest));
                }
            }
            (Kind::Dict | Kind::Value, _) => {
                let mut keys = Vec::new();
                let mut longest = usize::MAX;
                while let Ok((key, rest)) = param.split(|key| key.len() < longest) {
                    if key.len() == longest {
                        break;
                    }
                    longest = key.len();
                    keys.push((key, rest));
                }
                for (key, rest) in keys {
                    self.below(Step::Name(key.into()), |this| this.in_shape(shape, rest));
                }
            }
            _ => {}
        }
    }

    fn in_record(&mut self, record: &Record, param: Param<'_>) {
        let (index, rest) = match param.split(|key| record.claim(key) == Claim::ByName) {
            _ if !param.has_name() => return self.found(),
            _ if record.style == Style::Newtype => (0, param),
            Ok((key, rest)) => match record.field_for(key) {
                Some(index) => {
                    (index, if record.fields[index].is_flattened { param } else { rest })
                }
                None => return,
            },
            Err(_) => return,
        };
        self.below(Step::Index(index), |this| {
            this.in_shape(record.fields[index].read_shape(), rest)
        });
    }

    fn in_enum(&mut self, enumeration: &Enum, param: Param<'_>) {
        let Ok((key, rest)) = param.split(|key| enumeration.claim(key) == Claim::ByName) else {
            return;
        };
        let is_tag = matches!(
            enumeration.tagging,
            Tagging::Internal { tag } | Tagging::Adjacent { tag, .. } if tag == key
        );
        if is_tag && !rest.has_name() {
            self.below(Step::Tag, Self::found);
        }
        for (index, variant) in enumeration.tagged().chain(enumeration.untagged()) {
            let inner = match enumeration.tagging {
                _ if variant.is_untagged => param,
                Tagging::External if variant.names.contains(&key) => rest,
                Tagging::Internal { .. } if !is_tag => param,
                Tagging::Adjacent { content, .. } if content == key => rest,
                _ => continue,
            };
            self.below(Step::Index(index), |this| this.in_record(&variant.record, inner));
        }
    }
}
