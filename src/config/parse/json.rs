//! JSON with comments and trailing commas, frozen straight from its tokens.

use jsonc_parser::errors::{ParseError, ParseErrorKind};
use jsonc_parser::tokens::Token;
use jsonc_parser::{ParseStringErrorKind, Scanner, ScannerOptions};

use super::{root_map, unique_map};
use crate::config::error::{Position, too_deep};
use crate::config::{Error, ErrorKind};
use crate::nesting::MAX_DEPTH;
use crate::value::extract::parse_number;
use crate::value::{Dict, Text, Value};

const STRICT: ScannerOptions = ScannerOptions {
    allow_single_quoted_strings: false,
    allow_hexadecimal_numbers: false,
    allow_unary_plus_numbers: false,
    allow_bare_decimal_point_numbers: false,
    allow_non_finite_numbers: false,
    allow_extended_string_escapes: false,
};

pub(super) fn parse(text: &str) -> Result<Dict, Error> {
    let mut parser = Parser { text, scanner: Scanner::new(text, &STRICT), key_offsets: Vec::new() };
    let Some(first) = parser.next()? else { return Ok(Dict::EMPTY) };
    let start = parser.position();
    let root = parser.value(Some(first), 0)?;
    match parser.next()? {
        None => root_map(root).map_err(|error| error.at(start)),
        Some(_) => Err(parser.error(ErrorKind::Syntax, "more text follows the JSON document")),
    }
}

struct Parser<'t> {
    text: &'t str,
    scanner: Scanner<'t>,
    /// Where each key of each open map starts.
    key_offsets: Vec<usize>,
}

impl<'t> Parser<'t> {
    fn next(&mut self) -> Result<Option<Token<'t>>, Error> {
        loop {
            match self.scanner.scan() {
                Ok(Some(Token::CommentLine(_) | Token::CommentBlock(_))) => {}
                Ok(token) => return Ok(token),
                Err(error) => return Err(self.scan_error(&error)),
            }
        }
    }

    fn value(&mut self, first: Option<Token<'t>>, depth: usize) -> Result<Value, Error> {
        match first {
            Some(Token::Null) => Ok(Value::Null),
            Some(Token::Boolean(flag)) => Ok(flag.into()),
            Some(Token::String(text)) => Ok(text.into()),
            Some(Token::Number(digits)) => {
                parse_number(digits).map_err(|problem| self.error(ErrorKind::Limit, problem))
            }
            Some(Token::OpenBrace | Token::OpenBracket) if depth == MAX_DEPTH => {
                Err(too_deep().at(self.position()))
            }
            Some(Token::OpenBrace) => self.map(depth + 1).map(Value::Dict),
            Some(Token::OpenBracket) => self.list(depth + 1),
            other => Err(self.expected("a value", other.as_ref())),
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
                other => return Err(self.expected("`,` or `]`", other.as_ref())),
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
                other => return Err(self.expected("a key in double quotes", other.as_ref())),
            };
            self.key_offsets.push(self.scanner.token_start());
            let first = match self.next()? {
                Some(Token::Colon) => self.next()?,
                other => return Err(self.expected("`:`", other.as_ref())),
            };
            let value = self.value(first, depth).map_err(|error| error.under_key(&key))?;
            entries.push((key, value));
            match self.next()? {
                Some(Token::Comma) => {}
                Some(Token::CloseBrace) => break,
                other => return Err(self.expected("`,` or `}`", other.as_ref())),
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

    fn expected(&self, wanted: &str, found: Option<&Token<'_>>) -> Error {
        let ending = if found.is_none() { ", but the text ends here" } else { "" };
        self.error(ErrorKind::Syntax, &format!("invalid JSON: expected {wanted}{ending}"))
    }

    fn scan_error(&self, error: &ParseError) -> Error {
        let cause = match error.kind() {
            // The only message of the scanner's that quotes its input.
            ParseErrorKind::String(ParseStringErrorKind::InvalidUnicodeEscapeSequence(_)) => {
                "invalid Unicode escape".to_owned()
            }
            ParseErrorKind::UnexpectedToken => {
                "unexpected text; strings need double quotes, and numbers must be finite".to_owned()
            }
            kind => kind.to_string().to_lowercase(),
        };
        Error::new(ErrorKind::Syntax, format_args!("invalid JSON: {cause}"))
            .at(Position::of(self.text, error.range().start))
    }
}
