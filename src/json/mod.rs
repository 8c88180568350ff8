//! JSON with comments and trailing commas, frozen straight from its tokens.
#![cfg_attr(
    not(feature = "config"),
    allow(dead_code, reason = "only `config` has files and environment variables")
)]

mod parsed;
mod tokens;

use std::collections::BTreeSet;

use crate::error::{Error, ErrorKind, Position, too_deep};
use crate::value::de::parse_number;
use crate::value::nesting::MAX_DEPTH;
use crate::value::{Dict, Integer, Text, Value};
#[cfg(feature = "yaml")]
pub(crate) use parsed::duplicate_key;
pub(crate) use parsed::{Parsed, note_spelling, root_map, unique_map};
use tokens::{SyntaxError, Token, Tokens};

pub(crate) fn parse(text: &str) -> Result<Parsed, Error> {
    let mut parser = Parser::new(text);
    let first = parser.next()?;
    if let Token::End = first {
        return Ok(Parsed { dict: Dict::EMPTY, respelled: parser.respelled });
    }
    let start = parser.position();
    let dict = root_map(parser.document(first)?).map_err(|error| error.at(start))?;
    Ok(Parsed { dict, respelled: parser.respelled })
}

/// A document of any kind.
pub(crate) fn parse_value(text: &str) -> Result<Value, Error> {
    let mut parser = Parser::new(text);
    parser.next().and_then(|first| parser.document(first))
}

struct Parser<'t> {
    text: &'t str,
    tokens: Tokens<'t>,
    /// Where each key of each open map starts.
    key_offsets: Vec<usize>,
    respelled: BTreeSet<Integer>,
}

impl<'t> Parser<'t> {
    fn new(text: &'t str) -> Self {
        Self {
            text,
            tokens: Tokens::new(text),
            key_offsets: Vec::new(),
            respelled: BTreeSet::new(),
        }
    }

    fn document(&mut self, first: Token<'t>) -> Result<Value, Error> {
        let root = self.value(first, 0)?;
        match self.next()? {
            Token::End => Ok(root),
            _ => Err(self.error(ErrorKind::Syntax, "more text follows the JSON document")),
        }
    }

    #[inline]
    fn next(&mut self) -> Result<Token<'t>, Error> {
        self.tokens.next().map_err(|SyntaxError(cause, offset)| {
            Error::new(ErrorKind::Syntax, format_args!("invalid JSON: {cause}"))
                .at(Position::of(self.text, offset))
        })
    }

    fn value(&mut self, first: Token<'t>, depth: usize) -> Result<Value, Error> {
        match first {
            Token::Null => Ok(Value::Null),
            Token::Flag(flag) => Ok(flag.into()),
            Token::Text(text) => Ok(text.into()),
            Token::Number(digits) => {
                let number = parse_number(digits)
                    .map_err(|problem| self.error(ErrorKind::Limit, problem))?;
                Ok(note_spelling(&mut self.respelled, digits, number))
            }
            Token::Mark(b'{' | b'[') if depth == MAX_DEPTH => Err(too_deep().at(self.position())),
            Token::Mark(b'{') => self.map(depth + 1).map(Value::Dict),
            Token::Mark(b'[') => self.list(depth + 1),
            other => Err(self.expected("a value", &other)),
        }
    }

    fn list(&mut self, depth: usize) -> Result<Value, Error> {
        let mut items = Vec::new();
        loop {
            match self.next()? {
                Token::Mark(b']') => break,
                first => {
                    let item = self.value(first, depth);
                    items.push(item.map_err(|error| error.under_position(items.len()))?);
                }
            }
            match self.next()? {
                Token::Mark(b',') => {}
                Token::Mark(b']') => break,
                other => return Err(self.expected("`,` or `]`", &other)),
            }
        }
        Ok(Value::List(items.into()))
    }

    fn map(&mut self, depth: usize) -> Result<Dict, Error> {
        let first_key = self.key_offsets.len();
        let mut entries = Vec::new();
        loop {
            let key = match self.next()? {
                Token::Mark(b'}') => break,
                Token::Text(key) => Text::from(key),
                other => return Err(self.expected("a key in double quotes", &other)),
            };
            self.key_offsets.push(self.tokens.start());
            let first = match self.next()? {
                Token::Mark(b':') => self.next()?,
                other => return Err(self.expected("`:`", &other)),
            };
            let value = self.value(first, depth).map_err(|error| error.under_key(&key))?;
            entries.push((key, value));
            match self.next()? {
                Token::Mark(b',') => {}
                Token::Mark(b'}') => break,
                other => return Err(self.expected("`,` or `}`", &other)),
            }
        }
        let map =
            unique_map(entries, |at| Position::of(self.text, self.key_offsets[first_key + at]));
        self.key_offsets.truncate(first_key);
        map
    }

    fn position(&self) -> Position {
        Position::of(self.text, self.tokens.start())
    }

    fn error(&self, kind: ErrorKind, message: &str) -> Error {
        Error::new(kind, message).at(self.position())
    }

    fn expected(&self, wanted: &str, found: &Token<'_>) -> Error {
        let ending = if matches!(found, Token::End) { ", but the text ends here" } else { "" };
        self.error(ErrorKind::Syntax, &format!("invalid JSON: expected {wanted}{ending}"))
    }
}
