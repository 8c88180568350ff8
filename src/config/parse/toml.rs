//! TOML, frozen from the parser's own tree, which keeps each number's digits and place.

use std::collections::BTreeSet;

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use crate::config::{Error, ErrorKind};
use crate::error::{Position, too_deep};
use crate::json::note_spelling;
use crate::typed::Document;
use crate::value::de::parse_number;
use crate::value::nesting::MAX_DEPTH;
use crate::value::{Dict, Integer, Text, Value};

pub(super) fn parse(text: &str) -> Result<Document, Error> {
    let root = DeTable::parse(text).map_err(|error| syntax_error(text, &error))?;
    let mut respelled = BTreeSet::new();
    let dict = table(text, root.into_inner(), 1, &mut respelled)?;
    Ok(Document { respelled, ..Document::from(dict) })
}

/// Uses `message` alone, since the error's `Display` prints the source line.
fn syntax_error(text: &str, error: &toml::de::Error) -> Error {
    let message = error.message();
    let described = if message.contains("recurs") {
        Error::new(
            ErrorKind::Limit,
            "nested too deep: one TOML key or inline value may have 80 levels",
        )
    } else {
        let kind = if message.contains("duplicate key") {
            ErrorKind::Ambiguous
        } else {
            ErrorKind::Syntax
        };
        Error::new(kind, format_args!("invalid TOML: {message}"))
    };
    match error.span() {
        Some(span) => described.at(Position::of(text, span.start)),
        None => described,
    }
}

fn table(
    text: &str,
    table: DeTable<'_>,
    depth: usize,
    respelled: &mut BTreeSet<Integer>,
) -> Result<Dict, Error> {
    let mut entries = Vec::with_capacity(table.len());
    for (key, item) in table {
        let key = Text::from(key.into_inner());
        let item = value(text, item, depth, respelled).map_err(|error| error.under_key(&key))?;
        entries.push((key, item));
    }
    Ok(entries.into())
}

fn value(
    text: &str,
    item: Spanned<DeValue<'_>>,
    depth: usize,
    respelled: &mut BTreeSet<Integer>,
) -> Result<Value, Error> {
    let (start, written) = (item.span().start, text.get(item.span()).unwrap_or_default());
    let out_of_range =
        |problem| Error::new(ErrorKind::Limit, problem).at(Position::of(text, start));
    match item.into_inner() {
        DeValue::String(string) => Ok(string.into()),
        DeValue::Boolean(flag) => Ok(flag.into()),
        DeValue::Datetime(moment) => Ok(moment.to_string().into()),
        DeValue::Integer(digits) => i128::from_str_radix(digits.as_str(), digits.radix())
            .ok()
            .and_then(Integer::new)
            .map(|integer| note_spelling(respelled, written, integer.into()))
            .ok_or_else(|| out_of_range(Integer::OUT_OF_RANGE)),
        DeValue::Float(float) => {
            match float.as_str().ends_with(['f', 'n']).then(|| float.as_str().parse()) {
                Some(Ok(inf_or_nan)) => Ok(Value::Float(inf_or_nan)),
                _ => parse_number(float.as_str()).map_err(out_of_range),
            }
        }
        DeValue::Array(_) | DeValue::Table(_) if depth == MAX_DEPTH => {
            Err(too_deep().at(Position::of(text, start)))
        }
        DeValue::Array(items) => {
            let items = items.into_iter().enumerate();
            items
                .map(|(at, item)| {
                    value(text, item, depth + 1, respelled)
                        .map_err(|error| error.under_position(at))
                })
                .collect()
        }
        DeValue::Table(inner) => table(text, inner, depth + 1, respelled).map(Value::Dict),
    }
}
