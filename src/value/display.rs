//! Values as JSON text.

use std::fmt::{self, Formatter, Write};

use super::{Dict, Value};

/// JSON text, on one line, or indented with `{:#}`.
///
/// JSON has no bytes and no NaN, so, as in serde_json, bytes become a list of numbers, and NaN and the
/// infinities `null`. Text is quoted: [`as_str`](Value::as_str) gives it bare.
///
/// ```
/// let value = frostmap::Value::from(frostmap::dict! { "say" => "\"hi\"", "at" => [1.0, f64::NAN] });
/// assert_eq!(value.to_string(), r#"{"say":"\"hi\"","at":[1.0,null]}"#);
/// ```
impl fmt::Display for Value {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        padded(f, |json| json.value(self))
    }
}

/// JSON text, as for a [`Value`].
impl fmt::Display for Dict {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        padded(f, |json| json.dict(self))
    }
}

/// A width applies to the whole text. A precision is ignored, since it would cut the text short.
fn padded(f: &mut Formatter<'_>, write: impl Fn(&mut Json<'_>) -> fmt::Result) -> fmt::Result {
    let depth = f.alternate().then_some(0);
    if f.width().is_none() || f.precision().is_some() {
        return write(&mut Json { out: f, depth });
    }
    let mut text = String::new();
    write(&mut Json { out: &mut text, depth })?;
    f.pad(&text)
}

struct Json<'a> {
    out: &'a mut dyn Write,
    /// `None` for one line.
    depth: Option<usize>,
}

impl Json<'_> {
    fn value(&mut self, value: &Value) -> fmt::Result {
        match value {
            Value::Bool(flag) => write!(self.out, "{flag}"),
            Value::Integer(integer) => write!(self.out, "{integer}"),
            Value::Float(float) if float.is_finite() => write!(self.out, "{float:?}"),
            Value::Null | Value::Float(_) => self.out.write_str("null"),
            Value::Text(text) => self.text(text),
            Value::Bytes(bytes) => {
                self.group(['[', ']'], &**bytes, |json, byte| write!(json.out, "{byte}"))
            }
            Value::List(items) => self.group(['[', ']'], &**items, Self::value),
            Value::Dict(dict) => self.dict(dict),
        }
    }

    fn dict(&mut self, dict: &Dict) -> fmt::Result {
        self.group(['{', '}'], dict, |json, (key, value)| {
            json.text(key)?;
            json.out.write_str(if json.depth.is_some() { ": " } else { ":" })?;
            json.value(value)
        })
    }

    fn group<T>(
        &mut self,
        [open, close]: [char; 2],
        items: impl IntoIterator<Item = T>,
        write: impl Fn(&mut Self, T) -> fmt::Result,
    ) -> fmt::Result {
        self.out.write_char(open)?;
        let (outer, mut is_empty) = (self.depth, true);
        self.depth = outer.map(|depth| depth + 1);
        for item in items {
            if !std::mem::take(&mut is_empty) {
                self.out.write_char(',')?;
            }
            self.new_line()?;
            write(self, item)?;
        }
        self.depth = outer;
        if !is_empty {
            self.new_line()?;
        }
        self.out.write_char(close)
    }

    fn new_line(&mut self) -> fmt::Result {
        let Some(depth) = self.depth else { return Ok(()) };
        self.out.write_char('\n')?;
        (0..depth).try_for_each(|_| self.out.write_str("  "))
    }

    fn text(&mut self, mut text: &str) -> fmt::Result {
        self.out.write_char('"')?;
        while let Some(at) = text.bytes().position(|byte| matches!(byte, ..b' ' | b'"' | b'\\')) {
            self.out.write_str(&text[..at])?;
            match text.as_bytes()[at] {
                b'\n' => self.out.write_str("\\n"),
                b'\r' => self.out.write_str("\\r"),
                b'\t' => self.out.write_str("\\t"),
                0x08 => self.out.write_str("\\b"),
                0x0c => self.out.write_str("\\f"),
                control @ ..b' ' => write!(self.out, "\\u{control:04x}"),
                mark => write!(self.out, "\\{}", char::from(mark)),
            }?;
            text = &text[at + 1..];
        }
        write!(self.out, "{text}\"")
    }
}
