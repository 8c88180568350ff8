//! Reading a request into a `Dict` or a `Value`, where the value that a text replaces decides what it means.

use super::cursor::{Cursor, To};
use super::fault::{Fault, Result};
use super::param::{self, Given, Groups, Param, Supplied};
use super::scalar::Number;
use crate::value::de::parse_bool;
use crate::value::path::position;
use crate::value::{Dict, Value};

/// What a param is laid over.
#[derive(Clone, Copy)]
pub(super) struct Base<'v> {
    pub(super) old: Option<&'v Value>,
    /// The old value, or else the first item of the list to which this one is added.
    pub(super) model: Option<&'v Value>,
    /// Whether a request may add keys, and put a text in the place of a number or a bool.
    pub(super) is_open: bool,
}

/// The number or the bool that a query's text spells, if `model` is of that kind. Blank text is null.
pub(super) fn read_like(given: Given<'_>, model: &Value) -> Option<Value> {
    match (given, model) {
        (Given::Bare, Value::Bool(_)) => Some(true.into()),
        (_, Value::Bool(_) | Value::Integer(_) | Value::Float(_)) if given.is_blank() => {
            Some(Value::Null)
        }
        (Given::Text(text), Value::Bool(_)) => parse_bool(text).map(Value::Bool),
        (Given::Text(text), Value::Integer(_)) => Number::parse(text)?.to_value(),
        (Given::Text(text), Value::Float(_)) => Some(Number::parse(text)?.as_float().into()),
        _ => None,
    }
}

/// The position that a query's name starts with.
fn first_position(param: &Param<'_>) -> Option<usize> {
    match param.name {
        param::Name::Key(_) => None,
        _ => position(param.split(|_| false).ok()?.0),
    }
}

pub(super) fn is_position(param: &Param<'_>) -> bool {
    first_position(param).is_some()
}

/// Whether some names are positions in a list. Where there is no old value, `404` is a key unless there is a `0` too.
pub(super) fn is_list(params: &[Param<'_>], old: Option<&Value>) -> bool {
    match old {
        Some(Value::List(_)) => true,
        Some(Value::Dict(_)) => false,
        _ => params.iter().all(is_position) && params.iter().any(|p| first_position(p) == Some(0)),
    }
}

/// The new value, or `None` if every param was dropped.
pub(super) fn merge(
    base: Base<'_>,
    params: &[Param<'_>],
    cursor: Cursor<'_>,
) -> Result<Option<Value>> {
    let Base { old, model, is_open } = base;
    let is_scalar = !matches!(model, None | Some(Value::Dict(_) | Value::List(_)));
    if let Some(&named) = params.iter().find(|param| param.has_name() && is_scalar && !is_open) {
        cursor.drop_or(|| param::unknown(named, []))?;
        let rest = Vec::from_iter(params.iter().copied().filter(|param| !param.has_name()));
        return if rest.is_empty() { Ok(None) } else { merge(base, &rest, cursor) };
    }
    let has_rules = cursor.access.has_rules_below() || !cursor.access.is_allowed();
    let value = match (param::form(params)?, old) {
        (Supplied::Names, _) if is_list(params, model) => return merge_items(base, params, cursor),
        (Supplied::Absent | Supplied::Names, _) => return merge_table(base, params, cursor),
        (Supplied::One(Given::Value(Value::Dict(dict))), _)
            if has_rules || !is_open && !is_scalar =>
        {
            return merge_table(base, &param::entries(dict), cursor);
        }
        (Supplied::One(Given::Value(value)), _) => {
            refuse_nan(value)?;
            match (old, value) {
                (Some(Value::Dict(old)), Value::Dict(top)) => old.merge_deep(top).into(),
                _ => value.clone(),
            }
        }
        (Supplied::One(Given::Text("")), Some(old))
            if cursor.dialect().is_html_form && old.as_str().is_none() =>
        {
            cursor.count_dropped();
            return Ok(None);
        }
        (form, _) => {
            cursor.check_replacement()?;
            read_text(form, base, params, cursor)?
        }
    };
    cursor.check_replacement()?;
    if value.is_null() {
        cursor.count_null()
    } else {
        cursor.count_value()
    }
    Ok(Some(value))
}

/// Reads the text or the texts that a query gives one option.
fn read_text(
    form: Supplied<'_>,
    base: Base<'_>,
    params: &[Param<'_>],
    cursor: Cursor<'_>,
) -> Result<Value> {
    let dialect = cursor.dialect();
    let given = match (form, base.model) {
        (Supplied::One(given), model) if !matches!(model, Some(Value::List(_))) => given,
        (Supplied::Repeated, Some(model @ Value::Bool(_))) if dialect.is_html_form => {
            let flags = params.iter().map(|param| read_like(param.given, model));
            let flags = Option::<Vec<_>>::from_iter(flags).ok_or_else(Fault::not_one_value)?;
            return Ok(flags.contains(&true.into()).into());
        }
        (_, Some(Value::List(_) | Value::Null) | None) => return read_list(base, params, cursor),
        _ if base.is_open => return read_list(base, params, cursor),
        _ => return Err(Fault::not_one_value()),
    };
    let text = given.as_text().ok_or_else(Fault::not_utf8)?;
    match (base.model.and_then(|model| read_like(given, model)), base.model) {
        (Some(value), _) => Ok(value),
        (None, _) if base.is_open => Ok(text.into()),
        (None, Some(Value::Bool(_))) => Err(Fault::invalid("expected true or false")),
        (None, Some(Value::Integer(_) | Value::Float(_))) => {
            Err(Fault::invalid("expected a number"))
        }
        (None, Some(Value::Dict(_))) => Err(Fault::not_a_table()),
        (None, _) => Ok(text.into()),
    }
}

/// A new item is read like the first of the old ones, and may have any keys if there is none.
fn new_item(base: Base<'_>) -> Base<'_> {
    let model = base.model.and_then(Value::as_list).and_then(<[Value]>::first);
    Base { old: None, model, is_open: base.is_open || model.is_none() }
}

fn read_list(base: Base<'_>, params: &[Param<'_>], cursor: Cursor<'_>) -> Result<Value> {
    let dialect = cursor.dialect();
    if let Some(list) = param::single(params).and_then(|one| param::spelled_list(one, dialect)) {
        return Ok(list);
    }
    let items = param::items(params, dialect)?.unwrap_or_default().into_iter().enumerate();
    let read =
        |(at, item)| cursor.enter("", To::Index(at), |at| merge(new_item(base), &[item], at));
    items.map(read).filter_map(Result::transpose).collect()
}

fn merge_items(base: Base<'_>, params: &[Param<'_>], cursor: Cursor<'_>) -> Result<Option<Value>> {
    let mut items = base.old.and_then(Value::as_list).unwrap_or_default().to_vec();
    for (at, params) in param::positions(params, items.len(), cursor.dialect())? {
        let old = items.get(at);
        let item = old.map_or(new_item(base), |_| Base { old, model: old, ..base });
        let new = cursor.enter("", To::Index(at), |cursor| merge(item, &params, cursor))?;
        match items.get_mut(at).zip(new.clone()) {
            Some((item, new)) => *item = new,
            None => items.extend(new),
        }
    }
    Ok((!items.is_empty()).then(|| items.into()))
}

fn merge_table(base: Base<'_>, params: &[Param<'_>], cursor: Cursor<'_>) -> Result<Option<Value>> {
    let empty = &Dict::EMPTY;
    let [old, model] =
        [base.old, base.model].map(|of| of.and_then(Value::as_dict).unwrap_or(empty));
    if base.old.is_some_and(|old| old.as_dict().is_none()) {
        cursor.check_replacement()?;
    }
    let mut groups = Groups::default();
    for &param in params {
        match cursor.split(param, |key| model.contains_key(key))? {
            Some((key, rest)) if base.is_open || model.contains_key(key) => {
                groups.add(key.into(), rest)
            }
            Some(_) => cursor.drop_or(|| {
                let known =
                    model.keys().map(|key| (key.as_str(), cursor.access.below(To::Name(key))));
                let known = known.filter(|(_, access)| access.may_enter());
                param::unknown(param, known.map(|(key, access)| (key, !access.has_denied())))
            })?,
            None => {}
        }
    }
    let mut changes = Vec::with_capacity(groups.list.len());
    for (key, params) in &groups.list {
        let base = Base { old: old.get(&**key), model: model.get(&**key), ..base };
        let new = cursor.enter(key, To::Name(key), |cursor| merge(base, params, cursor))?;
        changes.extend(new.map(|new| ((&**key).into(), new)));
    }
    Ok((!changes.is_empty() || params.is_empty()).then(|| old.merge_pairs(changes).into()))
}

/// Fails if `value` has a NaN anywhere.
pub(super) fn refuse_nan(value: &Value) -> Result<()> {
    match value {
        Value::Float(float) if float.is_nan() => Err(Fault::nan()),
        Value::List(items) => items.iter().try_for_each(refuse_nan),
        Value::Dict(dict) => dict
            .iter()
            .try_for_each(|(key, value)| refuse_nan(value).map_err(|fault| fault.under(key))),
        _ => Ok(()),
    }
}
