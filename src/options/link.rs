//! From options back to text: the query of what differs from the defaults, and a fingerprint.

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::error::OptionsError;
use super::frozen::Frozen;
use super::order::{Order, sorted};
use super::reader::{Outcome, query};
use super::request::Input;
use crate::value::freeze::{Arrange, Collection};
use crate::value::{Dict, Value};

/// All but the unreserved characters of RFC 3986. A space is written as `+` afterwards.
const ESCAPED: &AsciiSet =
    &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~').remove(b' ');

/// The options' source, with their collections arranged by `loose`, or by `strict` if an unknown order matters.
fn arranged<T>(options: &Frozen<T>, loose: Arrange, strict: Arrange) -> Dict
where
    T: Serialize + DeserializeOwned + PartialEq + 'static,
{
    let source = options.source().ok();
    let arrange =
        if source.is_some_and(|source| source.unknown_order_matters) { strict } else { loose };
    let serialised = Value::from_serialize_arranged(&options.value, arrange).unwrap_or_default();
    let dict = serialised.as_dict().cloned().unwrap_or_default();
    source.map_or(dict.clone(), |source| dict.merge_deep(&source.unserialised))
}

/// `docs/formats.md` specifies it.
pub(super) fn fingerprint<T>(options: &Frozen<T>) -> u64
where
    T: Serialize + DeserializeOwned + PartialEq + 'static,
{
    fn without_negative_zero(value: &Value) -> Value {
        match value {
            Value::Float(float) => Value::Float(float + 0.0),
            Value::List(items) => items.iter().map(without_negative_zero).collect(),
            Value::Dict(dict) => dict.with_values(dict.values().map(without_negative_zero)).into(),
            other => other.clone(),
        }
    }
    fn loose(collection: Collection, items: Value) -> Value {
        if Order::of(collection) == Order::Fixed {
            items
        } else {
            sorted(without_negative_zero(&items))
        }
    }
    fn strict(collection: Collection, items: Value) -> Value {
        match (Order::of(collection), items) {
            (Order::Unknown, Value::Dict(dict)) => {
                dict.iter().map(|(key, value)| [key.clone().into(), value.clone()]).collect()
            }
            (Order::Unknown, items) => items,
            (_, items) => loose(collection, items),
        }
    }
    match options.as_dict() {
        Some(dict) => dict.fingerprint(),
        None => without_negative_zero(&arranged(options, loose, strict).into())
            .as_dict()
            .map_or(0, Dict::fingerprint),
    }
}

pub(super) fn to_query<T>(options: &Frozen<T>, defaults: &Frozen<T>) -> Result<String, OptionsError>
where
    T: Serialize + DeserializeOwned + PartialEq + 'static,
{
    query_with(options, defaults, true).or_else(|_| query_with(options, defaults, false))
}

/// With `is_short`, a float that an `f32` can hold is taken to be one.
fn query_with<T>(
    options: &Frozen<T>,
    defaults: &Frozen<T>,
    is_short: bool,
) -> Result<String, OptionsError>
where
    T: Serialize + DeserializeOwned + PartialEq + 'static,
{
    let [new, old] = [options, defaults].map(|frozen| {
        let loose: Arrange = |collection, items| {
            if matches!(Order::of(collection), Order::Arbitrary | Order::Unknown) {
                sorted(items)
            } else {
                items
            }
        };
        arranged(frozen, loose, |collection, items| {
            if Order::of(collection) == Order::Arbitrary { sorted(items) } else { items }
        })
    });
    let mut pairs = Vec::new();
    write_table("", &new, Some(&old), is_short, &mut pairs);

    let read = |query: &str| {
        query::check_size(query.len())?;
        defaults.overridden(Input::Query(query), None, &mut Outcome::default())
    };
    let text = |wanted: &dyn Fn(&Pair) -> bool| {
        Vec::from_iter(pairs.iter().filter(|pair| wanted(pair)).map(Pair::encoded)).join("&")
    };
    let is_right =
        |query: &str| Ok(read(query)?.as_deref().unwrap_or(defaults).value == options.value);
    // A key that only the defaults have may belong to another variant of an enum, and then it goes of itself.
    let shortest = text(&|pair| !pair.is_removal);
    let failure = match is_right(&shortest) {
        Ok(true) => return Ok(shortest),
        Ok(false) => None,
        Err::<_, OptionsError>(error) => Some(error),
    };
    let removals = pairs.iter().filter(|pair| pair.is_removal).take(64);
    let accepted = Vec::from_iter(
        removals
            .filter(|pair| read(&format!("{shortest}&{}", pair.encoded())).is_ok())
            .map(|pair| &pair.name),
    );
    let longer = text(&|pair| !pair.is_removal || accepted.contains(&&pair.name));
    if is_right(&longer).unwrap_or(false) {
        return Ok(longer);
    }
    Err(failure.unwrap_or_else(|| {
        let result = read(&longer).ok().flatten();
        let read_back =
            arranged(result.as_deref().unwrap_or(defaults), |_, items| items, |_, items| items);
        let mut wrong = Vec::new();
        write_table("", &new, Some(&read_back), false, &mut wrong);
        OptionsError::invalid(
            wrong.first().map_or("", |pair| &pair.name),
            "no query gives it this value over these defaults",
        )
    }))
}

struct Pair {
    name: String,
    text: String,
    /// It blanks an option that only the defaults have.
    is_removal: bool,
}

impl Pair {
    fn encoded(&self) -> String {
        format!(
            "{}={}",
            utf8_percent_encode(&self.name, ESCAPED),
            utf8_percent_encode(&self.text, ESCAPED)
        )
        .replace(' ', "+")
    }
}

fn write_table(
    name: &str,
    table: &Dict,
    defaults: Option<&Dict>,
    is_short: bool,
    pairs: &mut Vec<Pair>,
) {
    let name_of = |key: &str| match name {
        "" => key.to_owned(),
        _ if key.contains(['.', '[']) && !key.contains(']') => format!("{name}[{key}]"),
        _ => format!("{name}.{key}"),
    };
    // A table whose keys have changed their order is written whole, since only those that are named move.
    let old_keys = defaults.into_iter().flat_map(Dict::keys).filter(|key| table.contains_key(*key));
    let is_reordered = !name.is_empty() && !old_keys.zip(table.keys()).all(|(old, new)| old == new);
    for (key, value) in table {
        let default = defaults.and_then(|defaults| defaults.get(key));
        write_value(
            name_of(key),
            value,
            default.filter(|_| !is_reordered || value.as_dict().is_some()),
            is_short,
            pairs,
        );
    }
    let removed = defaults.into_iter().flat_map(Dict::keys).filter(|key| !table.contains_key(*key));
    pairs.extend(removed.map(|key| Pair {
        name: name_of(key),
        text: String::new(),
        is_removal: true,
    }));
}

fn write_value(
    name: String,
    value: &Value,
    default: Option<&Value>,
    is_short: bool,
    pairs: &mut Vec<Pair>,
) {
    let text = |value: &Value| match value {
        Value::Null => String::new(),
        Value::Text(text) => text.to_string(),
        Value::Bytes(bytes) => String::from_utf8_lossy(bytes).into(),
        // An `f32` is written with the few digits that tell it from its neighbours, as `0.1`.
        Value::Float(float) if is_short && f64::from(*float as f32) == *float => {
            Value::Float((*float as f32).to_string().parse::<f64>().unwrap_or(*float) + 0.0)
                .to_string()
        }
        Value::Float(float) => Value::Float(float + 0.0).to_string(),
        other => other.to_string(),
    };
    let mut push = |name, text| pairs.push(Pair { name, text, is_removal: false });
    let is_word = |text: &str| {
        !text.is_empty() && text.chars().all(|c| c.is_alphanumeric() || "-_.".contains(c))
    };
    match value {
        Value::Dict(table) => {
            write_table(&name, table, default.and_then(Value::as_dict), is_short, pairs)
        }
        _ if Some(value) == default => {}
        Value::List(items) => match &**items {
            [] => push(name, String::new()),
            // Only JSON can shorten a list of tables or of lists.
            _ if items.iter().any(|item| matches!(item, Value::Dict(_) | Value::List(_))) => {
                push(name, value.to_string())
            }
            [only] if !is_word(&text(only)) && !name.ends_with("[]") => {
                push(name + "[]", text(only))
            }
            _ => items.iter().for_each(|item| push(name.clone(), text(item))),
        },
        scalar => push(name, text(scalar)),
    }
}
