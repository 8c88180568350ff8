//! JSON with comments and trailing commas, frozen straight from its tokens.
#![cfg_attr(
    not(feature = "config"),
    allow(dead_code, reason = "only `config` has files and environment variables")
)]

mod parsed;

use std::collections::BTreeSet;

use jsonc_parser::errors::{ParseError, ParseErrorKind};
use jsonc_parser::tokens::Token;
use jsonc_parser::{ParseStringErrorKind, Scanner, ScannerOptions};

use crate::error::{Error, ErrorKind, Position, too_deep};
use crate::value::de::parse_number;
use crate::value::nesting::MAX_DEPTH;
use crate::value::{Dict, Integer, Text, Value};
#[cfg(feature = "yaml")]
pub(crate) use parsed::duplicate_key;
pub(crate) use parsed::{Parsed, note_spelling, root_map, unique_map};

pub(crate) fn parse(text: &str) -> Result<Parsed, Error> {
    let mut parser = Parser::new(text);
    let first = parser.next()?;
    if first.is_none() {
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

const STRAY_WORD: &str =
    "invalid JSON: unexpected text; strings need double quotes, and numbers must be finite";

struct Parser<'t> {
    text: &'t str,
    scanner: Scanner<'t>,
    /// Where each key of each open map starts.
    key_offsets: Vec<usize>,
    respelled: BTreeSet<Integer>,
}

impl<'t> Parser<'t> {
    fn new(text: &'t str) -> Self {
        let no_json5 = ScannerOptions {
            allow_single_quoted_strings: false,
            allow_hexadecimal_numbers: false,
            allow_unary_plus_numbers: false,
            allow_bare_decimal_point_numbers: false,
            allow_non_finite_numbers: false,
            allow_extended_string_escapes: false,
        };
        Self {
            text,
            scanner: Scanner::new(text, &no_json5),
            key_offsets: Vec::new(),
            respelled: BTreeSet::new(),
        }
    }

    fn document(&mut self, first: Option<Token<'t>>) -> Result<Value, Error> {
        let root = self.value(first, 0)?;
        match self.next()? {
            None => Ok(root),
            _ => Err(self.error(ErrorKind::Syntax, "more text follows the JSON document")),
        }
    }

    /// The next token that is no comment.
    #[inline]
    fn next(&mut self) -> Result<Option<Token<'t>>, Error> {
        loop {
            match self.scanner.scan() {
                Ok(Some(Token::CommentLine(_) | Token::CommentBlock(_))) => {}
                Ok(Some(Token::Word(_))) => return Err(self.error(ErrorKind::Syntax, STRAY_WORD)),
                token => return token.map_err(|error| token_error(self.text, &error)),
            }
        }
    }

    fn value(&mut self, first: Option<Token<'t>>, depth: usize) -> Result<Value, Error> {
        match first {
            Some(Token::Null) => Ok(Value::Null),
            Some(Token::Boolean(flag)) => Ok(flag.into()),
            Some(Token::String(text)) => Ok(text.into()),
            Some(Token::Number(digits)) => {
                let number = parse_number(digits)
                    .map_err(|problem| self.error(ErrorKind::Limit, problem))?;
                Ok(note_spelling(&mut self.respelled, digits, number))
            }
            Some(Token::OpenBrace | Token::OpenBracket) if depth == MAX_DEPTH => {
                Err(too_deep().at(self.position()))
            }
            Some(Token::OpenBrace) => self.map(depth + 1).map(Value::Dict),
            Some(Token::OpenBracket) => self.list(depth + 1),
            other => Err(self.expected("a value", &other)),
        }
    }

    fn list(&mut self, depth: usize) -> Result<Value, Error> {
        let mut items = Vec::new();
        loop {
            match self.next()? {
                Some(Token::CloseBracket) => break,
                first => {
                    let item = self.value(first, depth);
                    items.push(item.map_err(|error| error.under_position(items.len()))?);
                }
            }
            match self.next()? {
                Some(Token::Comma) => {}
                Some(Token::CloseBracket) => break,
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
                Some(Token::CloseBrace) => break,
                Some(Token::String(key)) => Text::from(key),
                other => return Err(self.expected("a key in double quotes", &other)),
            };
            self.key_offsets.push(self.scanner.token_start());
            let first = match self.next()? {
                Some(Token::Colon) => self.next()?,
                other => return Err(self.expected("`:`", &other)),
            };
            let value = self.value(first, depth).map_err(|error| error.under_key(&key))?;
            entries.push((key, value));
            match self.next()? {
                Some(Token::Comma) => {}
                Some(Token::CloseBrace) => break,
                other => return Err(self.expected("`,` or `}`", &other)),
            }
        }
        let map =
            unique_map(entries, |at| Position::of(self.text, self.key_offsets[first_key + at]));
        self.key_offsets.truncate(first_key);
        map
    }

    fn position(&self) -> Position {
        Position::of(self.text, self.scanner.token_start())
    }

    fn error(&self, kind: ErrorKind, message: &str) -> Error {
        Error::new(kind, message).at(self.position())
    }

    fn expected(&self, wanted: &str, found: &Option<Token<'_>>) -> Error {
        let ending = match found {
            None => ", but the text ends here",
            // The scanner splits a number after a leading zero.
            Some(Token::Number(_)) if self.text[..self.scanner.token_start()].ends_with('0') => {
                "; a number has no leading zero"
            }
            Some(_) => "",
        };
        self.error(ErrorKind::Syntax, &format!("invalid JSON: expected {wanted}{ending}"))
    }
}

/// The scanner's own messages may quote the text, so none is passed on.
#[cold]
fn token_error(text: &str, error: &ParseError) -> Error {
    use {ParseErrorKind::*, ParseStringErrorKind::*};
    let cause = match error.kind() {
        String(UnterminatedStringLiteral) => "unterminated string",
        String(UnexpectedControlCharacter) => {
            "a string is not closed on its line, or has a tab or a control character that needs an escape"
        }
        String(ExpectedFourHexDigits) => "`\\u` needs four hexadecimal digits",
        String(InvalidUnicodeEscapeSequence(_)) => {
            "invalid Unicode escape: half of a surrogate pair"
        }
        String(_) => "invalid escape; write a backslash as two",
        UnterminatedCommentBlock => "unterminated comment",
        SingleQuotedStringsNotAllowed | UnexpectedToken => {
            "unexpected text; strings need double quotes"
        }
        _ => {
            "a number must be finite and decimal, with digits around its point and in its exponent"
        }
    };
    Error::new(ErrorKind::Syntax, format_args!("invalid JSON: {cause}"))
        .at(Position::of(text, error.range().start))
}
