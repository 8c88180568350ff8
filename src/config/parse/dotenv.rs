//! A `.env` file: a `NAME=value` on each line.

use std::collections::HashMap;
use std::ffi::OsString;

use super::decode;
use super::placeholder::{PLAIN_DOLLAR, expand, has_placeholder, too_long};
use super::rules::{FALSE_SPACE, is_false_space};
use crate::config::{Error, ErrorKind};
use crate::error::Position;
use crate::value::Text;

#[derive(Clone, PartialEq)]
pub(in crate::config) struct Assignment {
    pub(in crate::config) name: Text,
    /// Each `$` that is quoted or escaped is a `PLAIN_DOLLAR` here.
    template: Text,
}

impl Assignment {
    /// The value as it is written.
    pub(in crate::config) fn value(&self) -> String {
        self.template.replace(PLAIN_DOLLAR, "$")
    }

    pub(in crate::config) fn has_placeholder(&self) -> bool {
        has_placeholder(&self.template)
    }

    /// The value with its placeholders filled in. See [`expand`].
    pub(in crate::config) fn expand(
        &self,
        limit: usize,
        variable: impl Fn(&str) -> Result<Option<OsString>, Error>,
    ) -> Result<String, Error> {
        expand(&self.template, limit, variable).map(|value| value.replace(PLAIN_DOLLAR, "$"))
    }
}

/// The assignments in their order, with the names of earlier lines filled in. What those come to is limited to `limit`
/// bytes. If the layers `expand` placeholders, each such name becomes one instead.
pub(in crate::config) fn parse(
    text: &str,
    expand: bool,
    mut limit: usize,
) -> Result<Vec<Assignment>, Error> {
    let text = &*decode::plain(text)?;
    let (mut parser, mut assignments) = (Parser { text, rest: text }, Vec::<Assignment>::new());
    // Each name has its offset in the text, and its index among the assignments.
    let mut earlier = HashMap::<&str, (usize, usize)>::new();
    while !parser.rest.is_empty() {
        parser.skip_spaces();
        if !parser.rest.is_empty() && !parser.rest.starts_with(['#', '\n']) {
            let start = parser.rest;
            let (name, template) = parser.assignment()?;
            let offset = text.len() - start.len();
            // The name is not shown: it may be the last line of a secret in base64 that lacks its quotes.
            if is_wrapped_base64(&text[..offset], start) {
                parser.rest = start;
                return Err(parser.syntax(NEEDS_QUOTES));
            }
            let value_of =
                |name: &str| earlier.get(name).map(|&(_, index)| &*assignments[index].template);
            let template = fill_in(&template, value_of, expand, &mut limit)
                .ok_or_else(|| too_long().at(Position::of(text, offset)))?;
            if let Some((first, _)) = earlier.insert(name, (offset, assignments.len())) {
                parser.rest = start;
                let message = format!(
                    "this name is set twice, first on line {}; keep only one",
                    Position::of(text, first).line
                );
                return Err(parser.error(ErrorKind::Ambiguous, &message));
            }
            assignments.push(Assignment { name: name.into(), template: template.into() });
        }
        parser.rest = parser.rest.split_once('\n').map_or("", |(_, next)| next);
    }
    Ok(assignments)
}

/// Replaces each `$NAME` and `${NAME}` that has a value, or gives `None` once more than `left` bytes have been added.
fn fill_in<'v>(
    mut template: &str,
    value_of: impl Fn(&str) -> Option<&'v str>,
    as_placeholder: bool,
    left: &mut usize,
) -> Option<String> {
    let mut filled = String::new();
    while let Some((before, after)) = template.split_once('$') {
        filled.push_str(before);
        let (is_braced, inside) =
            after.strip_prefix('{').map_or((false, after), |inside| (true, inside));
        let end = inside.find(|c: char| !c.is_ascii_alphanumeric() && c != '_');
        let (name, rest) = inside.split_at(end.unwrap_or(inside.len()));
        let (default, rest) = match rest.strip_prefix(":-") {
            _ if !is_braced => ("", Some(rest)),
            Some(rest) => {
                let (default, rest) = rest.split_at(rest.find(['}', '$']).unwrap_or(0));
                (default, rest.strip_prefix('}'))
            }
            None => ("", rest.strip_prefix('}')),
        };
        let is_left_alone = filled.ends_with('$')
            || !is_braced && filled.ends_with('\\')
            || is_braced && as_placeholder;
        template = match value_of(name).zip(rest).filter(|_| !is_left_alone) {
            None => {
                filled.push('$');
                after
            }
            Some((_, rest)) if as_placeholder => {
                filled.extend(["${", name, "}"]);
                rest
            }
            Some((value, rest)) => {
                *left = left.checked_sub(value.len())?;
                filled.push_str(if value.is_empty() { default } else { value });
                rest
            }
        };
    }
    Some(filled + template)
}

/// Whether the line at the start of `rest` is the end of some base64 that began on the line above, and not an assignment.
fn is_wrapped_base64(before: &str, rest: &str) -> bool {
    let is_digit = |c: char| c.is_ascii_alphanumeric() || matches!(c, '+' | '/' | '-' | '_');
    let line = rest.lines().next().unwrap_or_default().trim_end();
    let digits = line.trim_end_matches('=');
    let above = before
        .trim_end_matches(SPACES)
        .strip_suffix('\n')
        .and_then(|before| before.rsplit('\n').next());
    let Some((_, above)) = above.and_then(|above| above.trim_end().split_once('=')) else {
        return false;
    };
    let is_name = !digits.contains(char::is_lowercase)
        || !digits.contains(|c: char| c.is_uppercase() || c.is_numeric());
    let is_whole = (above.len() + line.len()) % 4 == 0;
    above.len() >= 4
        && above.chars().chain(digits.chars()).all(is_digit)
        && (line.ends_with("==")
            || !is_name && (is_whole || digits.len() >= 16 && !digits.contains('_')))
}

/// Whether text between double quotes is a Windows path that escapes would change.
fn is_damaged_path(text: &str) -> bool {
    let (mut chars, mut has_control, mut has_plain) = (text.chars(), false, false);
    while chars.any(|c| c == '\\') {
        match chars.next() {
            Some('n' | 'r' | 't') => has_control = true,
            Some('"' | '$') => return false,
            Some('\\') => {}
            _ => has_plain = true,
        }
    }
    let (root, rest) = text.split_once('\\').unwrap_or_default();
    let is_rooted = match root.as_bytes() {
        [] => rest.starts_with('\\'),
        [b'A'..=b'Z' | b'a'..=b'z', b':'] | b"." | b".." | [b'%', .., b'%'] => {
            !rest.starts_with('\\')
        }
        _ => false,
    };
    has_control && (has_plain || is_rooted) || has_plain && text.starts_with("\\\\")
}

const NEEDS_QUOTES: &str = "expected `NAME=value`; a value that spans lines needs quotes";

struct Parser<'t> {
    text: &'t str,
    rest: &'t str,
}

const SPACES: [char; 2] = [' ', '\t'];

impl<'t> Parser<'t> {
    fn assignment(&mut self) -> Result<(&'t str, String), Error> {
        let mut name = self.name();
        if name == "export" && !self.rest.starts_with('=') {
            name = self.name();
        }
        // What stands there is not shown: it may be the rest of a secret that lacks its quotes.
        let Some(value) = self.rest.strip_prefix('=').filter(|_| !name.is_empty()) else {
            return Err(self.syntax(NEEDS_QUOTES));
        };
        self.rest = value;
        let is_after_space = self.rest.starts_with(SPACES);
        self.skip_spaces();
        let value = match self.rest.chars().next() {
            Some(quote @ ('"' | '\'')) => self.quoted(quote)?,
            Some('#') if is_after_space => String::new(),
            Some(space) if is_false_space(space) => {
                return Err(self.error(ErrorKind::Ambiguous, FALSE_SPACE));
            }
            _ => {
                let line = self.rest.split('\n').next().unwrap_or_default();
                let comment = line.match_indices('#').find(|&(at, _)| line[..at].ends_with(SPACES));
                line[..comment.map_or(line.len(), |(at, _)| at)].trim_end_matches(SPACES).to_owned()
            }
        };
        Ok((name, value))
    }

    fn name(&mut self) -> &'t str {
        let is_in_name = |c: char| c.is_alphanumeric() || matches!(c, '_' | '.' | '-');
        let name;
        (name, self.rest) =
            self.rest.split_at(self.rest.find(|c| !is_in_name(c)).unwrap_or(self.rest.len()));
        self.skip_spaces();
        name
    }

    /// Only double quotes have escapes. A backslash before any other character stays.
    fn quoted(&mut self, quote: char) -> Result<String, Error> {
        let (mut value, mut chars) = (String::new(), self.rest[1..].chars());
        loop {
            match chars.next().ok_or_else(|| self.syntax("this quote is never closed"))? {
                '\\' if quote == '"' => {
                    let escaped = match chars.clone().next() {
                        Some('n') => Some('\n'),
                        Some('r') => Some('\r'),
                        Some('t') => Some('\t'),
                        Some('$') => Some(PLAIN_DOLLAR),
                        other => other.filter(|c| matches!(c, '"' | '\\')),
                    };
                    value.push(escaped.inspect(|_| _ = chars.next()).unwrap_or('\\'));
                }
                end if end == quote => break,
                '$' if quote == '\'' => value.push(PLAIN_DOLLAR),
                other => value.push(other),
            }
        }
        if quote == '"'
            && is_damaged_path(&self.rest[1..self.rest.len() - chars.as_str().len() - 1])
        {
            let message =
                "a backslash between double quotes starts an escape; put a path in single quotes";
            return Err(self.error(ErrorKind::Ambiguous, message));
        }
        self.rest = chars.as_str();
        self.skip_spaces();
        if self.rest.is_empty() || self.rest.starts_with(['#', '\n']) {
            return Ok(value);
        }
        Err(self.syntax("more text follows the closing quote"))
    }

    fn skip_spaces(&mut self) {
        self.rest = self.rest.trim_start_matches(SPACES);
    }

    fn syntax(&self, message: &str) -> Error {
        let message = if self.rest.starts_with(is_false_space) { FALSE_SPACE } else { message };
        self.error(ErrorKind::Syntax, &format!("invalid .env: {message}"))
    }

    fn error(&self, kind: ErrorKind, message: &str) -> Error {
        Error::new(kind, message).at(Position::of(self.text, self.text.len() - self.rest.len()))
    }
}
