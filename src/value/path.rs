//! The syntax of key paths, such as `servers[0].labels."app.name"`.

use super::{Dict, Text, Value};

/// One step of the path to a value.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Step<'p> {
    /// A key, or a position if it meets a list.
    Key(&'p str),
    /// The inside of a quoted key, with any backslashes still in it.
    Quoted(&'p str),
    Position(usize),
}

impl Step<'_> {
    pub(crate) fn key(self) -> Option<Text> {
        match self {
            Self::Key(key) => Some(key.into()),
            Self::Quoted(quoted) => Some(String::from_iter(unescape(quoted)).into()),
            Self::Position(_) => None,
        }
    }

    pub(crate) fn position(self) -> Option<usize> {
        match self {
            Self::Key(digits) => position(digits),
            Self::Quoted(_) => None,
            Self::Position(position) => Some(position),
        }
    }

    #[inline(always)]
    pub(crate) fn in_dict(self, dict: &Dict) -> Option<&Value> {
        match self {
            Self::Key(key) => dict.get(key),
            Self::Quoted(quoted) => get_quoted(dict, quoted),
            Self::Position(_) => None,
        }
    }

    #[inline(always)]
    pub(crate) fn in_value(self, value: &Value) -> Option<&Value> {
        match value {
            Value::Dict(dict) => self.in_dict(dict),
            Value::List(items) => items.get(self.position()?),
            _ => None,
        }
    }
}

#[cfg(feature = "serde")]
impl Step<'_> {
    /// Whether `wanted` stands for this step. A request names a position as it does a key.
    pub(crate) fn is(self, wanted: Step<'_>) -> bool {
        match self {
            Self::Position(at) => wanted.position() == Some(at),
            key => key == wanted,
        }
    }

    /// Writes a path in the syntax that `steps` reads.
    #[cfg_attr(
        not(feature = "config"),
        allow(dead_code, reason = "only `config` reports whole paths")
    )]
    pub(crate) fn join(steps: &[Self]) -> String {
        let mut path = ErrorPath::default();
        steps.iter().rev().for_each(|&step| path.prepend(step));
        path.0
    }
}

fn get_quoted<'a>(dict: &'a Dict, quoted: &str) -> Option<&'a Value> {
    if !quoted.contains('\\') {
        return dict.get(quoted);
    }
    // A search spares the allocation of the unescaped key.
    dict.iter().find_map(|(key, value)| key.chars().eq(unescape(quoted)).then_some(value))
}

/// Where `path` leads, by `first` for its first step and by `next` for each of the others.
#[inline(always)]
pub(crate) fn follow<'p, T>(
    path: &'p str,
    first: impl FnOnce(Step<'p>) -> Option<T>,
    next: impl Fn(T, Step<'p>) -> Option<T>,
) -> Option<T> {
    let (step, mut rest) = split_first(path, 0)?;
    let mut reached = first(step)?;
    while let Some(start) = rest {
        let step;
        (step, rest) = split_first(path, start)?;
        reached = next(reached, step)?;
    }
    Some(reached)
}

/// The steps of a path. A `None` marks where it is malformed, and is the last item.
pub(crate) fn steps(path: &str) -> impl Iterator<Item = Option<Step<'_>>> {
    let mut rest = Some(0);
    std::iter::from_fn(move || {
        let split = split_first(path, rest.take()?);
        rest = split.and_then(|(_, rest)| rest);
        Some(split.map(|(step, _)| step))
    })
}

/// The step at `start`, and where the next one starts if there is one.
#[inline(always)]
fn split_first(path: &str, start: usize) -> Option<(Step<'_>, Option<usize>)> {
    let bytes = path.as_bytes();
    let (step, end) = match *bytes.get(start)? {
        b'"' | b'\'' | b'[' | b'.' => {
            let (step, rest) = split_enclosed(&path[start..])?;
            (step, path.len() - rest.len())
        }
        _ => {
            let end = end_of_key(bytes, start);
            (Step::Key(path.get(start..end)?), end)
        }
    };
    match bytes.get(end) {
        None => Some((step, None)),
        Some(b'.') => Some((step, Some(end + 1))),
        Some(b'[') => Some((step, Some(end))),
        Some(_) => None,
    }
}

/// The first `.` or `[` from `start` on, or the end. It reads eight bytes at a time.
#[inline(always)]
fn end_of_key(path: &[u8], mut start: usize) -> usize {
    const ONES: u64 = u64::MAX / 0xff;
    let Some(last) = path.len().checked_sub(8) else {
        let found = path[start..].iter().position(|byte| matches!(byte, b'.' | b'['));
        return found.map_or(path.len(), |offset| start + offset);
    };
    while start < path.len() {
        // Near the end the word starts earlier, and those bytes are shifted out.
        let at = start.min(last);
        let word = path[at..].first_chunk().map_or(0, |&word| u64::from_le_bytes(word))
            >> (8 * (start - at));
        // The lowest byte that equals `byte` gets its high bit set, and none below it.
        let marks = |byte: u8| {
            let differences = word ^ (ONES * u64::from(byte));
            differences.wrapping_sub(ONES) & !differences & ONES << 7
        };
        match marks(b'.') | marks(b'[') {
            0 => start += 8,
            found => return start + found.trailing_zeros() as usize / 8,
        }
    }
    path.len()
}

/// A step in quotes or brackets, and what follows it.
fn split_enclosed(path: &str) -> Option<(Step<'_>, &str)> {
    match path.as_bytes() {
        [b'"' | b'\'', ..] => split_quoted(path),
        [b'[', b'"' | b'\'', ..] => {
            let (step, rest) = split_quoted(&path[1..])?;
            Some((step, rest.strip_prefix(']')?))
        }
        _ => {
            let (digits, rest) = path.strip_prefix('[')?.split_once(']')?;
            Some((Step::Position(position(digits)?), rest))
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

/// The position in a list that a key of digits gives. One that is too large is beyond the end of any list.
pub(crate) fn position(key: &str) -> Option<usize> {
    let is_digits = !key.is_empty() && key.bytes().all(|byte| byte.is_ascii_digit());
    is_digits.then(|| key.parse().unwrap_or(usize::MAX))
}

/// A path for an error, written from the inside out as the error rises. `steps` can read it.
#[cfg(feature = "serde")]
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct ErrorPath(String);

#[cfg(feature = "serde")]
impl ErrorPath {
    pub(crate) fn prepend(&mut self, step: Step<'_>) {
        let is_plain = |c: char| c.is_alphanumeric() || c == '_' || c == '-';
        let written = match step {
            Step::Key(key) if !key.is_empty() && key.chars().all(is_plain) => key.to_owned(),
            Step::Key(key) => format!("\"{}\"", key.replace('\\', "\\\\").replace('"', "\\\"")),
            Step::Quoted(quoted) => {
                return self.prepend(Step::Key(&String::from_iter(unescape(quoted))));
            }
            Step::Position(position) => format!("[{position}]"),
        };
        if !self.0.is_empty() && !self.0.starts_with('[') {
            self.0.insert(0, '.');
        }
        self.0.insert_str(0, &written);
    }

    pub(crate) fn as_str(&self) -> &str {
        &self.0
    }
}
