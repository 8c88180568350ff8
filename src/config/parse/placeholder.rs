//! `${NAME}` and `${NAME:-default}` in text.

use std::borrow::Cow;
use std::ffi::OsString;

use crate::config::{Error, ErrorKind};

/// What a variable gives is not looked at again.
pub(in crate::config) fn expand(
    mut text: &str,
    variable: impl Fn(&str) -> Option<OsString>,
) -> Result<Cow<'_, str>, Error> {
    if !text.contains("${") {
        return Ok(text.into());
    }
    let mut expanded = String::new();
    while let Some((before, after)) = text.split_once("${") {
        if let Some(before) = before.strip_suffix('$') {
            expanded.extend([before, "${"]);
            text = after;
            continue;
        }
        let inside;
        (inside, text) = after.split_once('}').ok_or_else(|| malformed("is never closed"))?;
        let (name, default) =
            inside.split_once(":-").map_or((inside, None), |(name, default)| (name, Some(default)));
        let is_in_name = |c: char| c.is_ascii_alphanumeric() || c == '_';
        if !name.starts_with(|c: char| !c.is_ascii_digit()) || !name.chars().all(is_in_name) {
            return Err(malformed("must be `${NAME}` or `${NAME:-default}`"));
        }
        if default.is_some_and(|default| default.contains("${")) {
            return Err(malformed("cannot have another in its default"));
        }
        let value = variable(name).filter(|value| default.is_none() || !value.is_empty());
        let value = value.or_else(|| default.map(OsString::from)).ok_or_else(|| {
            Error::new(
                ErrorKind::Missing,
                format_args!(
                    "the variable {name} is not set; set it, or write `${{{name}:-default}}`"
                ),
            )
        })?;
        let not_text =
            || Error::new(ErrorKind::Encoding, format_args!("the variable {name} is not UTF-8"));
        expanded.extend([before, value.to_str().ok_or_else(not_text)?]);
    }
    Ok((expanded + text).into())
}

fn malformed(problem: &str) -> Error {
    Error::new(
        ErrorKind::Syntax,
        format_args!("a placeholder {problem}; write `$${{` for a plain `${{`"),
    )
}
