//! `${NAME}` and `${NAME:-default}` in text.
//!
//! A password may only look like a placeholder, so an error names a variable only if it has the usual form of one.

use std::ffi::OsString;

use crate::config::{Error, ErrorKind};

/// Stands for a `$` that was escaped in a `.env` file. Neither such a file nor a variable can hold this character.
pub(in crate::config) const PLAIN_DOLLAR: char = '\0';

pub(in crate::config) fn has_placeholder(text: &str) -> bool {
    text.contains("${")
}

/// Whether the text is one placeholder and nothing else.
pub(in crate::config) fn is_placeholder(text: &str) -> bool {
    text.strip_prefix("${").and_then(split_at_end).is_some_and(|(_, rest)| rest.is_empty())
}

/// Fails with `ErrorKind::Limit` as soon as the result is longer than `limit`. What a variable gives is not looked at
/// again.
pub(in crate::config) fn expand(
    mut text: &str,
    limit: usize,
    variable: impl Fn(&str) -> Result<Option<OsString>, Error>,
) -> Result<String, Error> {
    let mut expanded = String::new();
    while let Some((before, after)) = text.split_once("${") {
        if let Some(before) = before.strip_suffix('$') {
            expanded.extend([before, "${"]);
            text = after;
            continue;
        }
        let inside;
        (inside, text) = split_at_end(after).ok_or_else(|| malformed("is never closed"))?;
        let (name, default) =
            inside.split_once(":-").map_or((inside, None), |(name, default)| (name, Some(default)));
        let is_in_name = |c: char| c.is_ascii_alphanumeric() || c == '_';
        if !name.starts_with(|c: char| !c.is_ascii_digit()) || !name.chars().all(is_in_name) {
            return Err(malformed("must be `${NAME}` or `${NAME:-default}`"));
        }
        if default.is_some_and(has_placeholder) {
            return Err(malformed("cannot have another in its default"));
        }
        let value = variable(name)?.filter(|value| default.is_none() || !value.is_empty());
        let value = value.or_else(|| default.map(OsString::from)).ok_or_else(|| {
            let remedy = "set it, give it a default as in `${NAME:-default}`, or write `$${` for a plain `${`";
            Error::new(ErrorKind::Missing, format_args!("{} is not set; {remedy}", variable_called(name)))
        })?;
        let not_text = || {
            Error::new(ErrorKind::Encoding, format_args!("{} is not UTF-8", variable_called(name)))
        };
        expanded.extend([before, value.to_str().ok_or_else(not_text)?]);
        if expanded.len() > limit {
            return Err(too_long());
        }
    }
    Ok(expanded + text)
}

/// It gives the name only if that is upper-case words, each with one run of digits at most, as in `AWS_S3_BUCKET`.
fn variable_called(name: &str) -> String {
    let is_word = |word: &str| {
        let middle = word.trim_matches(|c: char| c.is_ascii_uppercase());
        (1..=20).contains(&word.len()) && middle.bytes().all(|byte| byte.is_ascii_digit())
    };
    match name.len() <= 80 && name.split("__").flat_map(|key| key.split('_')).all(is_word) {
        true => format!("a placeholder's variable `{name}`"),
        false => "a placeholder's variable".into(),
    }
}

pub(in crate::config) fn too_long() -> Error {
    Error::new(
        ErrorKind::Limit,
        "with its placeholders filled in, it is larger than the limit on a file's size",
    )
}

/// The inside of a placeholder, and the text after it. Braces in a default come in pairs. If they cannot, the first
/// closing one ends it.
fn split_at_end(text: &str) -> Option<(&str, &str)> {
    let mut depth = 0_usize;
    let own = &text[..text.find("${").unwrap_or(text.len())];
    let end = own.find(|c| {
        depth += usize::from(c == '{');
        c == '}' && depth.checked_sub(1).map(|outer| depth = outer).is_none()
    });
    end.map_or_else(|| text.split_once('}'), |end| Some((&text[..end], &text[end + 1..])))
}

fn malformed(problem: &str) -> Error {
    Error::new(
        ErrorKind::Syntax,
        format_args!("a placeholder {problem}; write `$${{` for a plain `${{`"),
    )
}
