//! TOML, frozen from the parser's own tree, which keeps each number's digits and place.

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use crate::config::error::{Position, too_deep};
use crate::config::{Error, ErrorKind};
use crate::nesting::MAX_DEPTH;
use crate::value::extract::parse_number;
use crate::value::{Dict, Integer, Text, Value};

pub(super) fn parse(text: &str) -> Result<Dict, Error> {
    let root = DeTable::parse(text).map_err(|error| syntax_error(text, &error))?;
    table(text, root.into_inner(), 1)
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

fn table(text: &str, table: DeTable<'_>, depth: usize) -> Result<Dict, Error> {
    let mut entries = Vec::with_capacity(table.len());
    for (key, item) in table {
        let key = Text::from(key.into_inner());
        let item = value(text, item, depth).map_err(|error| error.under_key(&key))?;
        entries.push((key, item));
    }
    Ok(entries.into())
}

fn value(text: &str, item: Spanned<DeValue<'_>>, depth: usize) -> Result<Value, Error> {
    let start = item.span().start;
    let out_of_range =
        |problem| Error::new(ErrorKind::Limit, problem).at(Position::of(text, start));
    match item.into_inner() {
        DeValue::String(string) => Ok(string.into()),
        DeValue::Boolean(flag) => Ok(flag.into()),
        DeValue::Datetime(moment) => Ok(moment.to_string().into()),
        DeValue::Integer(digits) => i128::from_str_radix(digits.as_str(), digits.radix())
            .ok()
            .and_then(Integer::new)
            .map(Value::Integer)
            .ok_or_else(|| out_of_range(Integer::OUT_OF_RANGE)),
        DeValue::Float(float) => match float.as_str() {
            word if word.ends_with(['f', 'n'])
                && let Ok(inf_or_nan) = word.parse() =>
            {
                Ok(Value::Float(inf_or_nan))
            }
            digits => parse_number(digits).map_err(out_of_range),
        },
        DeValue::Array(_) | DeValue::Table(_) if depth == MAX_DEPTH => {
            Err(too_deep().at(Position::of(text, start)))
        }
        DeValue::Array(items) => {
            let items = items.into_iter().enumerate();
            items
                .map(|(at, item)| {
                    value(text, item, depth + 1).map_err(|error| error.under_position(at))
                })
                .collect()
        }
        DeValue::Table(inner) => table(text, inner, depth + 1).map(Value::Dict),
    }
}
