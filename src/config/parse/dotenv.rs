//! A `.env` file: a `NAME=value` on each line.

use std::collections::HashMap;
use std::ffi::OsString;

use super::decode;
use super::placeholder::{PLAIN_DOLLAR, expand, has_placeholder};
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

/// The assignments in their order.
pub(in crate::config) fn parse(text: &str) -> Result<Vec<Assignment>, Error> {
    let text = &*decode::plain(text)?;
    let (mut parser, mut assignments, mut starts) =
        (Parser { text, rest: text }, Vec::new(), HashMap::new());
    while !parser.rest.is_empty() {
        parser.skip_spaces();
        if !parser.rest.is_empty() && !parser.rest.starts_with(['#', '\n']) {
            let start = parser.rest;
            let (name, template) = parser.assignment()?;
            // The name is not shown: it may be the last line of a secret in base64 that lacks its quotes.
            if let Some(first) = starts.insert(name, text.len() - start.len()) {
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
            return Err(self.syntax("expected `NAME=value`; a value that spans lines needs quotes"));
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
