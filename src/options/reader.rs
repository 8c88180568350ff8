//! The reader: it lays a request's params over a value, or builds a new value of them, as the value's shape says.
//!
//! Each function takes the `old` value if there is one. It changes that in place and gives `None`, or it gives a value
//! to replace it. Without an old value, `None` means that every param was dropped.

use std::any::Any;
use std::borrow::Cow;

use super::cursor::{Cursor, To};
use super::error::OptionsErrorKind::{Invalid, Missing, Unknown};
use super::fault::{Fault, Result};
use super::leaf::{Boxed, Leaf};
use super::names::Claim;
use super::param::{self, Given, Groups, Name, Param, Params, Supplied};
use super::shape::{
    Assignment, Enum, Field, FieldReader, Kind, List, Map, Record, Shape, Style, Tagging, Wrapper,
    boxed, cast,
};
use super::untyped::{self, Base};
use crate::value::{Dict, Value};

type Old<'v> = Option<&'v mut dyn Any>;
type New = Result<Option<Boxed>>;

pub(super) fn patch(
    shape: &Shape,
    value: &mut dyn Any,
    params: &[Param<'_>],
    cursor: Cursor<'_>,
) -> Result<()> {
    if let Some(Given::Text(text)) = param::single(params) {
        let is_free = cursor.access.may_replace() && !cursor.access.has_rules_below();
        if is_free
            && !text.is_empty()
            && (shape.set)(value, Assignment::new(text, cursor.dialect().list_separator))
        {
            cursor.count_value();
            return Ok(());
        }
    }
    if let Some(new) = read(shape, Some(value), params, cursor)? {
        (shape.assign)(value, new);
    }
    Ok(())
}

pub(super) fn read(shape: &Shape, old: Old<'_>, params: &[Param<'_>], cursor: Cursor<'_>) -> New {
    match shape.kind {
        Kind::Leaf(leaf) => read_leaf(leaf, old, params, cursor, |_| false),
        Kind::Record(record) => read_record(record, old, params, cursor),
        Kind::Enum(enumeration) => read_enum(enumeration, old, params, cursor),
        Kind::Option(option, inner) => read_option(option, inner(), old, params, cursor.inside()?),
        Kind::Pointer(pointer, inner) => {
            match old.and_then(|old| pointer.get_mut(old)) {
                Some(content) => patch(inner(), content, params, cursor.inside()?).map(|()| None),
                None => Ok(read(inner(), None, params, cursor.inside()?)?
                    .map(|new| pointer.wrap(Some(new)))),
            }
        }
        Kind::List(list, item) => read_list(list, item(), old, params, cursor),
        Kind::Map(map, value) => read_map(map, value(), old, params, cursor),
        Kind::Dict => read_dict(old.map(|old| cast(old)), params, cursor, true),
        Kind::Value if params.is_empty() && !cursor.is_flat => Err(Fault::missing()),
        Kind::Value => {
            let old = old.map(|old| cast(old));
            Ok(untyped::merge(Base { old, model: old, is_open: true }, params, cursor)?.map(boxed))
        }
    }
}

/// Builds a value where there was none. If every param is dropped, it builds nothing, and so misses no field either.
fn create(shape: &Shape, params: &[Param<'_>], cursor: Cursor<'_>) -> New {
    let before = cursor.context.counts.get();
    let new = read(shape, None, params, cursor);
    let after = cursor.context.counts.get();
    let is_dropped = after.dropped > before.dropped
        && (after.values, after.nulls) == (before.values, before.nulls);
    match new {
        _ if is_dropped && new.as_ref().err().is_none_or(|fault| fault.is(Missing)) => Ok(None),
        // The new value would give a denied option a value where it had none.
        _ if cursor.access.has_denied() => Err(named(Fault::denied(), params, cursor)),
        new => new,
    }
}

/// Gives a fault in a flattened value, which has no name, the name of its first param.
fn named(fault: Fault, params: &[Param<'_>], cursor: Cursor<'_>) -> Fault {
    match params.first() {
        Some(first) if cursor.is_flat && fault.is_here() => fault.under(&first.dotted()),
        _ => fault,
    }
}

/// Whether the params are one blank input of an HTML form, which is dropped unless its option is text.
fn is_blank_input(params: &[Param<'_>], cursor: Cursor<'_>) -> bool {
    cursor.dialect().is_html_form && matches!(param::single(params), Some(Given::Text("")))
}

fn dropped(cursor: Cursor<'_>) -> New {
    cursor.count_dropped();
    Ok(None)
}

fn read_leaf(
    leaf: &Leaf,
    old: Old<'_>,
    params: &[Param<'_>],
    cursor: Cursor<'_>,
    is_hashed_whole: impl FnOnce(&dyn Any) -> bool,
) -> New {
    if !params.is_empty() {
        cursor.check_replacement().map_err(|fault| named(fault, params, cursor))?;
    }
    let is_stray =
        |fault: &Fault| fault.is(Unknown) && fault.is_here() && cursor.dialect().ignores_unknown;
    match leaf.patch(old.as_deref(), params, cursor, is_hashed_whole) {
        Err(fault) if is_stray(&fault) || fault.is(Invalid) && is_blank_input(params, cursor) => {
            dropped(cursor)
        }
        Err(fault) => Err(fault),
        Ok(new) => {
            let is_null = |given: Given<'_>| {
                given.is_null() || given.is_blank() && leaf.as_written(&*new) == Some(Value::Null)
            };
            match param::single(params) {
                Some(given) if is_null(given) => cursor.count_null(),
                _ if params.is_empty() => {}
                _ => cursor.count_value(),
            }
            Ok(Some(new))
        }
    }
}

fn read_option(
    option: &dyn Wrapper,
    inner: &Shape,
    old: Old<'_>,
    params: &[Param<'_>],
    cursor: Cursor<'_>,
) -> New {
    let none = || {
        if old.is_some() {
            cursor.check_replacement()?;
        }
        cursor.count_null();
        Ok(Some(option.wrap(None)))
    };
    let some = |content: Boxed| option.wrap(Some(content));
    match param::single(params) {
        // serde makes a flattened `Option` `Some` if its content needs no field.
        _ if params.is_empty() => {
            let content = cursor.is_flat.then(|| read(inner, None, params, cursor).ok()).flatten();
            Ok(Some(option.wrap(content.flatten())))
        }
        Some(given) if given.is_null() => none(),
        Some(given) if given.is_blank() => {
            let counts = cursor.context.counts.get();
            match read(inner, None, params, cursor) {
                Ok(None) => Ok(None),
                Ok(Some(content)) if !is_blank_input(params, cursor) => {
                    cursor.check_replacement().map(|()| Some(some(content)))
                }
                _ => {
                    cursor.context.counts.set(counts);
                    none()
                }
            }
        }
        _ => match old.and_then(|old| option.get_mut(old)) {
            Some(content) => patch(inner, content, params, cursor).map(|()| None),
            None => Ok(create(inner, params, cursor)?.map(some)),
        },
    }
}

fn read_list(
    list: &dyn List,
    item: &Shape,
    old: Old<'_>,
    params: &[Param<'_>],
    cursor: Cursor<'_>,
) -> New {
    let is_stray = |param: &Param<'_>| param.has_name() && !untyped::is_position(param);
    if cursor.dialect().ignores_unknown && params.iter().any(is_stray) {
        cursor.count_dropped();
        let rest = Vec::from_iter(params.iter().copied().filter(|param| !is_stray(param)));
        return if rest.is_empty() { Ok(None) } else { read_list(list, item, old, &rest, cursor) };
    }
    match param::form(params)? {
        Supplied::Absent => return Err(Fault::missing()),
        Supplied::Names => return read_positions(list, item, old, params, cursor),
        _ if is_blank_input(params, cursor) => return dropped(cursor),
        _ => cursor.check_replacement()?,
    }
    match param::single(params).and_then(|given| param::spelled_list(given, cursor.dialect())) {
        Some(spelled) => read_items(list, item, &[Param::of_value(&spelled)], cursor)
            .or_else(|fault| read_items(list, item, params, cursor).or(Err(fault))),
        None => read_items(list, item, params, cursor),
    }
}

/// Reads a list that the params give whole.
fn read_items(list: &dyn List, item: &Shape, params: &[Param<'_>], cursor: Cursor<'_>) -> New {
    let given =
        param::items(params, cursor.dialect())?.ok_or_else(|| Fault::invalid("expected a list"))?;
    let mut items = Vec::with_capacity(given.len());
    for (at, param) in given.chunks(1).enumerate() {
        items.extend(cursor.enter("", To::Index(at), |cursor| read(item, None, param, cursor))?);
    }
    if param::single(params).is_some_and(Given::is_null) {
        cursor.count_null()
    } else {
        cursor.count_value()
    }
    Ok(Some(list.collect(items)))
}

/// Changes or adds the items whose positions the params name.
fn read_positions(
    list: &dyn List,
    item: &Shape,
    old: Old<'_>,
    params: &[Param<'_>],
    cursor: Cursor<'_>,
) -> New {
    let mut items = old.map_or(Vec::new(), |old| list.copy_items(old));
    if list.is_unordered() && !items.is_empty() {
        return Err(Fault::invalid("this is a set, so its items have no positions; give it whole"));
    }
    for (at, params) in param::positions(params, items.len(), cursor.dialect())? {
        let new = cursor.enter("", To::Index(at), |cursor| match items.get_mut(at) {
            Some(old) => patch(item, &mut **old, &params, cursor).map(|()| None),
            None => create(item, &params, cursor),
        })?;
        // An item whose params were all dropped leaves a gap, and a rule may guard the position that this one would take.
        if new.is_some() && at > items.len() && cursor.access.has_rules_below() {
            return Err(Fault::denied());
        }
        items.extend(new);
    }
    Ok((!items.is_empty()).then(|| list.collect(items)))
}

/// The entries that the params give a table, and whether they replace its old ones, as null does. It gives `None` for a
/// blank input.
fn entries<'p, 'a>(
    params: &'p [Param<'a>],
    cursor: Cursor<'_>,
) -> Result<Option<(Cow<'p, [Param<'a>]>, bool)>> {
    match param::table(params)? {
        Some(_) if params.is_empty() && !cursor.is_flat => Err(Fault::missing()),
        Some(table) => {
            if table.is_empty() && !params.is_empty() {
                cursor.count_value();
            }
            Ok(Some((table, false)))
        }
        None if param::single(params).is_some_and(Given::is_null) => {
            cursor.check_replacement()?;
            cursor.count_null();
            Ok(Some((Cow::Borrowed(&[]), true)))
        }
        None if is_blank_input(params, cursor) => dropped(cursor).map(|_| None),
        None => Err(Fault::not_a_table()),
    }
}

/// Whether a request may add keys, and change the kind of a value, is what `is_open` says.
pub(super) fn read_dict(
    old: Option<&Dict>,
    params: &[Param<'_>],
    cursor: Cursor<'_>,
    is_open: bool,
) -> New {
    let is_dict = matches!(param::single(params), Some(Given::Value(Value::Dict(_))));
    if !is_dict {
        match entries(params, cursor)? {
            None => return Ok(None),
            Some((_, true)) => return Ok(Some(boxed(Dict::EMPTY))),
            Some(_) => {}
        }
    }
    let old = Some(&Value::Dict(old.cloned().unwrap_or_default()));
    let new = untyped::merge(Base { old, model: old, is_open }, params, cursor)?;
    Ok(new.and_then(|new| new.as_dict().cloned()).map(boxed))
}

fn read_map(
    map: &dyn Map,
    shape: &Shape,
    old: Old<'_>,
    params: &[Param<'_>],
    cursor: Cursor<'_>,
) -> New {
    let Some((entries, replaces)) = entries(params, cursor)? else { return Ok(None) };
    let mut new = None;
    let value = match old.filter(|_| !replaces) {
        Some(old) => old,
        None => &mut **new.insert(map.empty()),
    };
    let (mut groups, mut keys) = (Groups::default(), Vec::new());
    for &param in &*entries {
        let is_own =
            |text: &str| map.key(text).is_ok_and(|(key, _)| map.get(value, &*key).is_some());
        let Some((text, rest)) = cursor.split(param, is_own)? else { continue };
        let (key, usual) = map.key(text).map_err(|fault| fault.under(text))?;
        groups.add(usual.map_or(text.into(), |usual| String::from(usual.as_str()).into()), rest);
        if groups.list.len() > keys.len() {
            keys.push(key);
        }
    }
    for ((text, params), key) in groups.list.iter().zip(keys) {
        let new = cursor.enter(text, To::Key(&*key), |cursor| match map.get_mut(value, &*key) {
            Some(old) => patch(shape, old, params, cursor).map(|()| None),
            None => create(shape, params, cursor),
        })?;
        if let Some(new) = new {
            map.insert(value, key, new);
        }
    }
    Ok(new)
}

/// The index of a field, and the key that has named it.
type FieldKey<'a> = (usize, &'a str);

/// A record's params, sorted by the index of their field.
struct FieldParams<'p, 'a> {
    record: &'p Record,
    cursor: Cursor<'p>,
    /// The field of each param that has not been read.
    fields: &'p [FieldKey<'a>],
    params: &'p [Param<'a>],
}

/// Each entry's field, with the key that named it, and what is left of the entry for that field.
#[inline(never)]
fn route<'a>(
    record: &Record,
    entries: &[Param<'a>],
    cursor: Cursor<'_>,
) -> Result<(Vec<FieldKey<'a>>, Vec<Param<'a>>)> {
    let mut routed = Vec::with_capacity(entries.len().min(record.fields.len()));
    for &param in entries {
        if record.style == Style::Newtype {
            routed.push(((0, ""), param));
            continue;
        }
        let is_own = |key: &str| record.claim(key) == Claim::ByName;
        let Some((key, rest)) = cursor.split(param, is_own)? else { continue };
        match record.field_for(key) {
            Some(index) if record.fields[index].is_flattened => routed.push(((index, ""), param)),
            Some(index) => routed.push(((index, key), rest)),
            None => cursor.drop_or(|| param::unknown(param, record.suggestions(cursor.access)))?,
        }
    }
    routed.sort_by_key(|&((index, _), _)| index);
    Ok((
        routed.iter().map(|entry| entry.0).collect(),
        routed.into_iter().map(|entry| entry.1).collect(),
    ))
}

impl<'a> FieldParams<'_, 'a> {
    /// Runs `read` on a field and its params. Fields are read in the order of their indices.
    #[inline]
    fn read<R>(
        &mut self,
        index: usize,
        read: impl FnOnce(&Field, &[Param<'a>], Cursor<'_>) -> Result<R>,
    ) -> Result<R> {
        let len = self.fields.iter().take_while(|&&(own, _)| own == index).count();
        let (keys, params);
        ((keys, self.fields), (params, self.params)) =
            (self.fields.split_at(len), self.params.split_at(len));
        let (field, to) = (&self.record.fields[index], To::Index(index));
        match keys {
            _ if self.record.style == Style::Newtype => read(field, params, self.cursor.pass(to)?),
            _ if field.is_flattened => read(field, params, self.cursor.pass(to)?.flat()),
            [] => read(field, params, self.cursor.deeper()?)
                .map_err(|fault| fault.under(field.names[0])),
            [(_, key), ..] => self.cursor.enter(key, to, |cursor| read(field, params, cursor)),
        }
    }
}

fn read_field(field: &Field, old: Old<'_>, params: &[Param<'_>], cursor: Cursor<'_>) -> New {
    let (shape, own_shape) = (field.read_shape(), (field.shape)());
    match shape.as_leaf().filter(|_| field.has_deserialize_with) {
        // serde calls no `deserialize_with` for a field that is absent, and so makes no `None` of it.
        Some(_) if params.is_empty() && !cursor.is_flat => Err(Fault::missing()),
        Some(leaf) => read_leaf(leaf, old, params, cursor, |new| {
            own_shape.as_leaf().is_none_or(|own| own.identity(new).is_some())
        }),
        None => match old {
            Some(old) => patch(shape, old, params, cursor).map(|()| None),
            None => read(shape, None, params, cursor),
        },
    }
}

impl FieldReader for FieldParams<'_, '_> {
    fn next_given(&self) -> Option<usize> {
        self.fields.first().map(|&(index, _)| index)
    }

    fn patch(&mut self, index: usize, value: &mut dyn Any) -> Result<()> {
        let new =
            self.read(index, |field, params, at| read_field(field, Some(value), params, at))?;
        if let Some(new) = new {
            ((self.record.fields[index].shape)().assign)(value, new);
        }
        Ok(())
    }

    fn build(&mut self, index: usize) -> Result<Boxed> {
        let new = self.read(index, |field, params, cursor| {
            let new = match read_field(field, None, params, cursor)? {
                None => read_field(field, None, &[], cursor)?,
                new => new,
            };
            new.map(Some).ok_or_else(Fault::missing)
        })?;
        new.ok_or_else(Fault::missing)
    }
}

fn read_record(record: &Record, old: Old<'_>, params: &[Param<'_>], cursor: Cursor<'_>) -> New {
    let is_nothing = param::single(params).is_some_and(|given| given.is_null() || given.is_blank());
    let (entries, replaces) = match record.style {
        Style::Unit if is_nothing || params.is_empty() => (Cow::Borrowed(&[][..]), false),
        Style::Newtype => (Cow::Borrowed(params), false),
        Style::Tuple if !param::is_table(params) => return read_tuple(record, params, cursor),
        _ => match entries(params, cursor)? {
            Some(entries) => entries,
            None => return Ok(None),
        },
    };
    let (fields, params) = &route(record, &entries, cursor)?;
    let fields = &mut FieldParams { record, cursor, fields, params };
    if let Some(old) = old.filter(|_| !replaces) {
        while let Some(index) = fields.next_given() {
            fields.patch(index, (record.fields[index].get_mut)(old))?;
        }
        return Ok(None);
    }
    let new = (record.build)(fields);
    // What is wrong with a later field says more than that an earlier one is missing.
    while let Some(index) =
        fields.next_given().filter(|_| new.as_ref().is_err_and(|fault| fault.is(Missing)))
    {
        fields
            .build(index)
            .map(drop)
            .or_else(|fault| if fault.is(Missing) { Ok(()) } else { Err(fault) })?;
    }
    new.map(Some)
}

/// Reads a tuple variant from a list, whose items stand for its fields in turn.
fn read_tuple(record: &Record, params: &[Param<'_>], cursor: Cursor<'_>) -> New {
    cursor.check_replacement()?;
    let spelled =
        param::single(params).and_then(|given| param::spelled_list(given, cursor.dialect()));
    let spelled = Params::from_iter(spelled.iter().map(Param::of_value));
    let items = param::items(if spelled.is_empty() { params } else { &spelled }, cursor.dialect())?;
    let names = Vec::from_iter(record.fields.iter().filter_map(|field| field.names.first()));
    let items = items.filter(|items| (1..=names.len()).contains(&items.len()));
    let items =
        items.ok_or_else(|| Fault::invalid(format!("expected a list of {}", names.len())))?;
    let named = items.iter().zip(names).map(|(item, name)| Param::new(Name::Key(name), item.given));
    read_record(record, None, &Params::from_iter(named), cursor)
}

/// What a request says about an enum.
#[derive(Default)]
struct Choice<'a> {
    /// The index of the variant that it names.
    variant: Option<usize>,
    /// The key under which the variant's content stands, if there is one.
    key: Option<&'a str>,
    content: Vec<Param<'a>>,
    /// The names that no tagged variant can take.
    strays: Vec<Param<'a>>,
}

fn choose<'a>(enumeration: &Enum, params: &[Param<'a>], cursor: Cursor<'_>) -> Result<Choice<'a>> {
    let (mut choice, mut tags) = (Choice::default(), Params::new());
    let Some(entries) = param::table(params)? else {
        if let (Tagging::External, Some(given)) = (enumeration.tagging, param::single(params)) {
            let is_unit = |&index: &usize| enumeration.variants[index].record.style == Style::Unit;
            choice.key = given.as_text();
            choice.variant =
                choice.key.and_then(|name| find_variant(enumeration, name)).filter(is_unit);
        }
        return Ok(choice);
    };
    for &param in &*entries {
        let is_own = |key: &str| enumeration.claim(key) == Claim::ByName;
        let Some((key, rest)) = cursor.split(param, is_own)? else { continue };
        match (enumeration.tagging, enumeration.find(key)) {
            (Tagging::Internal { tag } | Tagging::Adjacent { tag, .. }, _) if tag == key => {
                tags.push(rest)
            }
            (Tagging::Internal { .. }, _) => choice.content.push(param),
            (Tagging::Adjacent { content, .. }, _) if content == key => {
                choice.key = Some(key);
                choice.content.push(rest);
            }
            (Tagging::External, Some(index)) => {
                if choice.variant.replace(index).is_some_and(|other| other != index) {
                    return Err(one_variant(enumeration));
                }
                choice.key = Some(key);
                choice.content.push(rest);
            }
            _ => choice.strays.push(param),
        }
    }
    if let (Tagging::Internal { tag } | Tagging::Adjacent { tag, .. }, [_, ..]) =
        (enumeration.tagging, &*tags)
    {
        choice.variant = cursor.enter(tag, To::Tag, |cursor| {
            if is_blank_input(&tags, cursor) {
                return dropped(cursor).map(|_| None);
            }
            cursor.count_value();
            let name = param::single(&tags).and_then(Given::as_text);
            match name.and_then(|name| find_variant(enumeration, name)) {
                None if enumeration.untagged().next().is_none() => Err(one_variant(enumeration)),
                found => Ok(found),
            }
        })?;
        if choice.variant.is_none() && !is_blank_input(&tags, cursor) {
            choice.strays.extend(tags);
        }
    }
    Ok(choice)
}

fn find_variant(enumeration: &Enum, name: &str) -> Option<usize> {
    let other =
        || enumeration.tagged().find(|(_, variant)| variant.is_other).map(|(index, _)| index);
    enumeration.find(name).or_else(other)
}

fn one_variant(enumeration: &Enum) -> Fault {
    Fault::one_of(enumeration.tagged().map(|(_, variant)| &variant.names[0]))
}

fn read_enum(enumeration: &Enum, old: Old<'_>, params: &[Param<'_>], cursor: Cursor<'_>) -> New {
    if params.is_empty() && !cursor.is_flat {
        return Err(Fault::missing());
    }
    let current = old.as_deref().map(enumeration.index_of);
    let mut choice = choose(enumeration, params, cursor)?;
    let Choice { variant, key, content, strays } = &choice;
    let (is_table, has_untagged) =
        (param::is_table(params), enumeration.untagged().next().is_some());
    let fits = |index: usize| {
        let variant = &enumeration.variants[index];
        let takes_all =
            || strays.is_empty() && (key.is_some() || takes_all(&variant.record, content, None));
        is_table && !variant.is_untagged && (!has_untagged || takes_all())
    };
    choice.variant = variant.or(current.filter(|&current| fits(current)));
    match choice.variant {
        None if has_untagged => read_untagged(enumeration, old, params, cursor),
        _ => read_tagged(enumeration, choice, old, params, cursor),
    }
}

fn read_tagged(
    enumeration: &Enum,
    choice: Choice<'_>,
    old: Old<'_>,
    params: &[Param<'_>],
    cursor: Cursor<'_>,
) -> New {
    let Choice { variant: index, key, content, strays } = choice;
    let (current, is_table) = (old.as_deref().map(enumeration.index_of), param::is_table(params));
    let is_external = matches!(enumeration.tagging, Tagging::External);
    for stray in strays {
        cursor.drop_or(|| param::unknown(stray, enumeration.suggestions(cursor.access)))?;
    }
    let index = match (index, enumeration.tagging) {
        (Some(index), _) => index,
        _ if is_blank_input(params, cursor) => return dropped(cursor),
        (None, Tagging::External) if is_table && param::single(params).is_none() => {
            return Err(Fault::missing());
        }
        (None, Tagging::External) => return Err(one_variant(enumeration)),
        (None, _) if !is_table => return Err(Fault::not_a_table()),
        (None, Tagging::Internal { tag } | Tagging::Adjacent { tag, .. }) => {
            // The params may be of use to some variant, so they are not dropped.
            content.iter().for_each(|_| cursor.count_null());
            return Err(Fault::missing().under(tag));
        }
    };
    if current.is_some_and(|current| current != index) {
        check_switch(enumeration, current, index, cursor)
            .map_err(|fault| named(fault, params, cursor))?;
    }
    let (old, record) =
        (old.filter(|_| current == Some(index)), &enumeration.variants[index].record);
    let read = |cursor: Cursor<'_>| {
        if is_external && record.style == Style::Unit {
            cursor.count_value();
        }
        match (&old, &*content) {
            (Some(_), []) => Ok(None),
            _ => read_record(record, old, &content, cursor),
        }
    };
    match (key, enumeration.tagging) {
        (Some(key), _) => cursor.enter(key, To::Index(index), read),
        (None, Tagging::Adjacent { content, .. }) => {
            read(cursor.deeper()?).map_err(|fault| fault.under(content))
        }
        (None, _) => read(cursor.pass(To::Index(index))?.flat()),
    }
}

/// Fails unless the rules let a request put the variant with this `index` in the place of the `current` one.
fn check_switch(
    enumeration: &Enum,
    current: Option<usize>,
    index: usize,
    cursor: Cursor<'_>,
) -> Result<()> {
    let Some(current) = current else { return Ok(()) };
    let [old, new, tag] =
        [To::Index(current), To::Index(index), To::Tag].map(|to| cursor.access.below(to));
    let loses_nothing = enumeration.variants[current].record.fields.is_empty();
    let is_allowed = tag.is_allowed() || new.is_allowed() || loses_nothing && new.may_enter();
    let is_denied = old.has_denied() || new.has_denied() || tag.has_denied();
    if is_allowed && !is_denied { Ok(()) } else { Err(Fault::denied()) }
}

/// Whether a variant takes the first key of each entry, but for those that no variant of `others` takes.
fn takes_all(record: &Record, entries: &[Param<'_>], others: Option<&Enum>) -> bool {
    entries.iter().all(|param| match param.split(|key| record.claim(key) == Claim::ByName) {
        Ok((key, _)) => {
            record.claim(key) != Claim::No || others.is_some_and(|all| all.claim(key) == Claim::No)
        }
        Err(_) => true,
    })
}

/// An untagged enum is the first of its variants that fits. The old variant comes first if it takes the same names, or if
/// it is not one that any text fits.
fn read_untagged(
    enumeration: &Enum,
    mut old: Old<'_>,
    params: &[Param<'_>],
    cursor: Cursor<'_>,
) -> New {
    let (current, entries) = (old.as_deref().map(enumeration.index_of), param::table(params)?);
    let is_text = |record: &Record| {
        let content =
            record.fields.first().zip(old.as_deref()).map(|(field, old)| (field.get)(old));
        content.is_some_and(|content| content.is::<String>() || content.is::<crate::value::Text>())
    };
    let has_query_text = !matches!(param::single(params), Some(Given::Value(_)));
    let first = current.filter(|&current| {
        let variant = &enumeration.variants[current];
        let is_first = entries.is_some() || has_query_text && !is_text(&variant.record);
        variant.is_untagged && !variant.names.is_empty() && is_first
    });
    let others =
        enumeration.untagged().map(|(index, _)| index).filter(|&index| Some(index) != first);
    let (context, mut first_fault) = (cursor.context, None);
    let (counts, met) = (context.counts.get(), context.met.borrow().len());
    for index in first.into_iter().chain(others) {
        let record = &enumeration.variants[index].record;
        let fits = match &entries {
            Some(entries) => {
                record.style != Style::Unit && takes_all(record, entries, Some(enumeration))
            }
            None => record.style != Style::Named,
        };
        if !fits {
            continue;
        }
        let old = old.as_deref_mut().filter(|_| current == Some(index));
        let inner = cursor.pass(To::Index(index))?.strict();
        let result = read_record(record, old, params, inner);
        if !result.as_ref().is_err_and(|fault| [Invalid, Missing, Unknown].contains(&fault.0.kind))
        {
            if current != Some(index) && !matches!(result, Ok(None)) {
                check_switch(enumeration, current, index, cursor)
                    .map_err(|fault| named(fault, params, cursor))?;
            }
            return result;
        }
        first_fault = first_fault.or(result.err());
        context.counts.set(counts);
        context.met.borrow_mut().truncate(met);
        context.unmet.take();
    }
    // Whatever is wrong with the params, they are not dropped.
    cursor.count_null();
    Err(first_fault.unwrap_or_else(|| {
        named(Fault::invalid("it fits none of the forms of this option"), params, cursor)
    }))
}
