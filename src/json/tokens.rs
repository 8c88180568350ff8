//! Splits JSON into tokens, passing over comments and any white space.

use std::borrow::Cow;

pub(super) enum Token<'t> {
    /// One of `{}[],:`.
    Mark(u8),
    Null,
    Flag(bool),
    Number(&'t str),
    Text(Cow<'t, str>),
    End,
}

/// What is wrong, in words that quote nothing, and at which byte.
pub(super) struct SyntaxError(pub(super) &'static str, pub(super) usize);

pub(super) struct Tokens<'t> {
    text: &'t str,
    at: usize,
    start: usize,
}

impl<'t> Tokens<'t> {
    pub(super) fn new(text: &'t str) -> Self {
        Self { text, at: 0, start: 0 }
    }

    /// Where the last token starts.
    pub(super) fn start(&self) -> usize {
        self.start
    }

    pub(super) fn next(&mut self) -> Result<Token<'t>, SyntaxError> {
        loop {
            self.skip(|byte| matches!(byte, b' ' | b'\t'..=b'\r'));
            self.start = self.at;
            let rest = &self.text[self.at..];
            let passed = match *rest.as_bytes() {
                [] => return Ok(Token::End),
                [mark @ (b'{' | b'}' | b'[' | b']' | b',' | b':'), ..] => {
                    self.at += 1;
                    return Ok(Token::Mark(mark));
                }
                [b'"', ..] => return self.string().map(Token::Text),
                [b'-' | b'0'..=b'9', ..] => return self.number(),
                [b'/', b'/', ..] => rest.find(['\n', '\r']).unwrap_or(rest.len()),
                [b'/', b'*', ..] => {
                    rest[2..].find("*/").ok_or(SyntaxError("unterminated comment", self.at))? + 4
                }
                _ if rest.starts_with(char::is_whitespace) => rest.len() - rest.trim_start().len(),
                _ => return self.word(),
            };
            self.at += passed;
        }
    }

    /// Moves past the bytes that `wanted` holds for, and says how many they were.
    #[inline]
    fn skip(&mut self, wanted: impl Fn(u8) -> bool) -> usize {
        let count =
            self.text.as_bytes()[self.at..].iter().take_while(|&&byte| wanted(byte)).count();
        self.at += count;
        count
    }

    /// Moves past the next byte if it is one of these.
    #[inline]
    fn skip_one(&mut self, of: &[u8]) -> bool {
        let is_there = self.text.as_bytes().get(self.at).is_some_and(|byte| of.contains(byte));
        self.at += usize::from(is_there);
        is_there
    }

    fn word(&mut self) -> Result<Token<'t>, SyntaxError> {
        self.skip(|byte| byte.is_ascii_alphanumeric());
        match &self.text[self.start..self.at] {
            "null" => Ok(Token::Null),
            "true" => Ok(Token::Flag(true)),
            "false" => Ok(Token::Flag(false)),
            _ => Err(SyntaxError(
                "unexpected text; strings need double quotes, and numbers must be finite and decimal",
                self.start,
            )),
        }
    }

    fn number(&mut self) -> Result<Token<'t>, SyntaxError> {
        self.skip_one(b"-");
        if !self.skip_one(b"0") {
            self.digits()?;
        } else if self.skip_one(b"0123456789xXoObB") {
            return Err(SyntaxError("numbers must be decimal, with no leading zero", self.start));
        }
        if self.skip_one(b".") {
            self.digits()?;
        }
        if self.skip_one(b"eE") {
            self.skip_one(b"+-");
            self.digits()?;
        }
        Ok(Token::Number(&self.text[self.start..self.at]))
    }

    fn digits(&mut self) -> Result<(), SyntaxError> {
        match self.skip(|byte| byte.is_ascii_digit()) {
            0 => Err(SyntaxError("expected a digit; numbers must be finite", self.at)),
            _ => Ok(()),
        }
    }

    fn string(&mut self) -> Result<Cow<'t, str>, SyntaxError> {
        self.at += 1;
        let mut unescaped = String::new();
        loop {
            let length = self.skip(|byte| byte != b'"' && byte != b'\\');
            let run = &self.text[self.at - length..self.at];
            if self.skip_one(b"\"") {
                return Ok(if unescaped.is_empty() {
                    run.into()
                } else {
                    (unescaped + run).into()
                });
            }
            if self.at + 1 >= self.text.len() {
                return Err(SyntaxError("unterminated string", self.start));
            }
            let backslash = self.at;
            unescaped.push_str(run);
            unescaped.push(self.escape().map_err(|cause| SyntaxError(cause, backslash))?);
        }
    }

    /// Reads an escape. The next byte must be a backslash, and not the last one.
    fn escape(&mut self) -> Result<char, &'static str> {
        let meant = match self.text.as_bytes()[self.at + 1] {
            b'u' => {
                let first = self.code_unit().ok_or("`\\u` needs four hexadecimal digits")?;
                let units = [first].into_iter().chain(std::iter::from_fn(|| self.code_unit()));
                let decoded = char::decode_utf16(units).next().and_then(Result::ok);
                return decoded.ok_or("invalid Unicode escape: half of a surrogate pair");
            }
            b'n' => '\n',
            b't' => '\t',
            b'r' => '\r',
            b'b' => '\u{8}',
            b'f' => '\u{c}',
            itself @ (b'"' | b'\\' | b'/') => itself.into(),
            _ => return Err("invalid escape; write a backslash as two"),
        };
        self.at += 2;
        Ok(meant)
    }

    fn code_unit(&mut self) -> Option<u16> {
        let digits = self.text.get(self.at..self.at + 6)?.strip_prefix("\\u")?;
        let unit =
            digits.chars().try_fold(0, |unit, digit| Some(unit << 4 | digit.to_digit(16)?))?;
        self.at += 6;
        Some(unit as u16)
    }
}
