//! What a YAML scalar means, by the core schema of YAML 1.2.

use base64::Engine;
use granit_parser::{ScalarStyle, Tag};

use crate::config::parse::rules::is_false_space;
use crate::config::{Error, ErrorKind};
use crate::value::de::parse_number;
use crate::value::{Integer, Value};

pub(super) fn resolve(text: &str, style: ScalarStyle, tag: Option<&Tag>) -> Result<Value, Error> {
    let Some(tag) = tag else {
        return if matches!(style, ScalarStyle::Plain { .. }) {
            plain(text)
        } else {
            Ok(text.into())
        };
    };
    let is_binary = tag.handle() == "tag:yaml.org,2002:" && tag.suffix() == "binary"
        || tag.handle().is_empty() && tag.suffix() == "tag:yaml.org,2002:binary";
    let value = match tag.core_suffix().or(is_binary.then_some("binary")).ok_or_else(unknown_tag)? {
        "binary" => {
            let digits = String::from_iter(text.split_ascii_whitespace());
            base64::engine::general_purpose::STANDARD.decode(digits).ok().map(Value::bytes)
        }
        "str" => Some(text.into()),
        "null" => Some(plain(text)?).filter(Value::is_null),
        "bool" => plain(text)?.as_bool().map(Value::Bool),
        "int" => integer(text).transpose()?,
        "float" => plain(text)?.as_f64().map(Value::Float),
        _ => return Err(unknown_tag()),
    };
    value.ok_or_else(|| {
        Error::new(ErrorKind::Syntax, "invalid YAML: the value does not fit its tag")
    })
}

/// Whether a look-alike of a space stands where a real one would have made an indent, an item or a key.
pub(super) fn has_false_spacing(text: &str) -> bool {
    let follows_syntax = |(at, _)| matches!(text.as_bytes()[..at], [] | [b'-'] | [.., b':']);
    !text.is_ascii() && text.match_indices(is_false_space).any(follows_syntax)
}

/// Leaves out the tag's name: an unquoted password that starts with `!` reads as one.
pub(super) fn unknown_tag() -> Error {
    let message = "unsupported YAML tag; only !!str, !!int, !!float, !!bool, !!null, !!binary, !!seq and !!map \
                   are read, and text that starts with `!` needs quotes";
    Error::new(ErrorKind::Ambiguous, message)
}

fn plain(text: &str) -> Result<Value, Error> {
    Ok(match text {
        "" | "~" | "null" | "Null" | "NULL" => Value::Null,
        "true" | "True" | "TRUE" => true.into(),
        "false" | "False" | "FALSE" => false.into(),
        ".nan" | ".NaN" | ".NAN" => f64::NAN.into(),
        ".inf" | ".Inf" | ".INF" | "+.inf" | "+.Inf" | "+.INF" => f64::INFINITY.into(),
        "-.inf" | "-.Inf" | "-.INF" => f64::NEG_INFINITY.into(),
        _ if has_leading_zero(text) => text.into(),
        _ => return integer(text).or_else(|| float(text)).unwrap_or_else(|| Ok(text.into())),
    })
}

/// `0755` is octal in YAML 1.1 and decimal in 1.2, and `007` may be a name. As text it loses nothing.
fn has_leading_zero(text: &str) -> bool {
    matches!(unsigned(text).as_bytes(), [b'0', rest @ ..] if !rest.is_empty() && rest.iter().all(u8::is_ascii_digit))
}

fn unsigned(text: &str) -> &str {
    text.strip_prefix(['+', '-']).unwrap_or(text)
}

fn integer(text: &str) -> Option<Result<Value, Error>> {
    let (radix, number, digits) = match text.split_at_checked(2) {
        Some(("0x", digits)) => (16, digits, digits),
        Some(("0o", digits)) => (8, digits, digits),
        _ => (10, text, unsigned(text)),
    };
    (!digits.is_empty() && digits.chars().all(|c| c.is_digit(radix))).then(|| {
        let integer = i128::from_str_radix(number, radix).ok().and_then(Integer::new);
        integer.map(Value::Integer).ok_or_else(|| out_of_range(Integer::OUT_OF_RANGE))
    })
}

fn float(text: &str) -> Option<Result<Value, Error>> {
    let starts_well = unsigned(text).starts_with(|c: char| c.is_ascii_digit() || c == '.');
    (starts_well && text.parse::<f64>().is_ok()).then(|| parse_number(text).map_err(out_of_range))
}

fn out_of_range(problem: &str) -> Error {
    Error::new(ErrorKind::Limit, format_args!("{problem}; put it in quotes if it is text"))
}
