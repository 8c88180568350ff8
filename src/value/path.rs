//! The syntax of key paths, such as `servers[0].labels."app.name"`.

use super::{Dict, Value};

/// One step down, as it was written.
#[derive(Clone, Copy)]
pub(crate) enum Step<'p> {
    /// A key, or a position if it meets a list.
    Bare(&'p str),
    /// The inside of a quoted key, with any backslashes still in it.
    Quoted(&'p str),
    Position(usize),
}

impl Step<'_> {
    pub(crate) fn in_dict(self, dict: &Dict) -> Option<&Value> {
        match self {
            // A search spares the allocation of the unescaped key.
            Self::Quoted(quoted) if quoted.contains('\\') => dict
                .iter()
                .find_map(|(key, value)| key.chars().eq(unescape(quoted)).then_some(value)),
            Self::Bare(key) | Self::Quoted(key) => dict.get(key),
            Self::Position(_) => None,
        }
    }

    pub(crate) fn in_value(self, value: &Value) -> Option<&Value> {
        match (value, self) {
            (Value::Dict(dict), _) => self.in_dict(dict),
            (Value::List(items), Self::Position(position)) => items.get(position),
            (Value::List(items), Self::Bare(digits)) => items.get(position(digits)?),
            _ => None,
        }
    }
}

/// The steps of a path. A `None` marks where it is malformed, and is the last item.
pub(crate) fn steps(path: &str) -> impl Iterator<Item = Option<Step<'_>>> {
    let mut rest = Some(path);
    std::iter::from_fn(move || {
        let (step, after) = match split_step(rest.take()?) {
            Some(split) => split,
            None => return Some(None),
        };
        rest = match after.as_bytes().first() {
            None => None,
            Some(b'.') => Some(&after[1..]),
            Some(b'[') => Some(after),
            Some(_) => return Some(None),
        };
        Some(Some(step))
    })
}

fn split_step(path: &str) -> Option<(Step<'_>, &str)> {
    match path.as_bytes() {
        [b'"' | b'\'', ..] => split_quoted(path),
        [b'[', b'"' | b'\'', ..] => {
            let (step, rest) = split_quoted(&path[1..])?;
            Some((step, rest.strip_prefix(']')?))
        }
        [b'[', ..] => {
            let (digits, rest) = path[1..].split_once(']')?;
            Some((Step::Position(position(digits)?), rest))
        }
        bytes => {
            let end = bytes.iter().position(|byte| matches!(byte, b'.' | b'['));
            let (key, rest) = path.split_at(end.unwrap_or(path.len()));
            (!key.is_empty()).then_some((Step::Bare(key), rest))
        }
    }
}

fn split_quoted(path: &str) -> Option<(Step<'_>, &str)> {
    let mut bytes = path.bytes().enumerate();
    let (_, quote) = bytes.next()?;
    while let Some((at, byte)) = bytes.next() {
        if byte == quote {
            return Some((Step::Quoted(&path[1..at]), &path[at + 1..]));
        }
        if byte == b'\\' {
            bytes.next();
        }
    }
    None
}

fn unescape(quoted: &str) -> impl Iterator<Item = char> {
    let mut chars = quoted.chars();
    std::iter::from_fn(move || {
        chars.next().and_then(|c| if c == '\\' { chars.next() } else { Some(c) })
    })
}

fn position(digits: &str) -> Option<usize> {
    digits.parse().ok().filter(|_| !digits.starts_with('+'))
}

/// A path for an error, written from the inside out as the error rises. `steps` can read it.
#[cfg(feature = "serde")]
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Trail(String);

#[cfg(feature = "serde")]
impl Trail {
    pub(crate) fn under_key(&mut self, key: &str) {
        let is_plain = |c: char| c.is_alphanumeric() || c == '_' || c == '-';
        if !key.is_empty() && key.chars().all(is_plain) {
            self.prepend(key);
        } else {
            self.prepend(&format!("\"{}\"", key.replace('\\', "\\\\").replace('"', "\\\"")));
        }
    }

    pub(crate) fn under_position(&mut self, position: usize) {
        self.prepend(&format!("[{position}]"));
    }

    fn prepend(&mut self, step: &str) {
        if !self.0.is_empty() && !self.0.starts_with('[') {
            self.0.insert(0, '.');
        }
        self.0.insert_str(0, step);
    }

    pub(crate) fn as_str(&self) -> &str {
        &self.0
    }
}
