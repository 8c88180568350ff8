//! `Fault`: a refusal on its way out of the reader. It gathers its option's name as it rises, and is serde's error type.

use std::fmt;

use serde::de::{Expected, Unexpected};

use super::error::{MAX_NAME_CHARS, OptionsError, OptionsErrorKind};

pub type Result<T> = std::result::Result<T, Fault>;

#[derive(Debug)]
pub struct Fault(pub(super) Box<Details>);

#[derive(Debug)]
pub(super) struct Details {
    pub(super) kind: OptionsErrorKind,
    /// The dotted name of the table or the option at fault, from the level that the fault has risen to.
    path: String,
    /// An unknown name within that table.
    pub(super) unknown: String,
    /// A known name within that table that is near the unknown one.
    pub(super) nearest: Option<String>,
    pub(super) message: String,
    /// A user's type wrote the message.
    pub(super) is_custom: bool,
}

impl Fault {
    #[cold]
    pub(super) fn new(kind: OptionsErrorKind, message: impl Into<String>) -> Self {
        let (path, unknown, message) = (String::new(), String::new(), message.into());
        Self(Box::new(Details { kind, path, unknown, nearest: None, message, is_custom: false }))
    }

    pub(super) fn invalid(message: impl Into<String>) -> Self {
        Self::new(OptionsErrorKind::Invalid, message)
    }

    pub(super) fn denied() -> Self {
        Self::new(OptionsErrorKind::Denied, "a request may not change it")
    }

    pub(super) fn missing() -> Self {
        Self::new(OptionsErrorKind::Missing, "it is required")
    }

    pub(super) fn unknown(name: String, nearest: Option<String>) -> Self {
        let mut fault = Self::new(OptionsErrorKind::Unknown, "");
        (fault.0.unknown, fault.0.nearest) = (name, nearest);
        fault
    }

    pub(super) fn nan() -> Self {
        Self::invalid("expected a number, found NaN")
    }

    pub(super) fn not_utf8() -> Self {
        Self::invalid("expected UTF-8 after percent-decoding")
    }

    pub(super) fn not_a_table() -> Self {
        Self::invalid("expected a group of options, each named like `group.option`")
    }

    pub(super) fn not_one_value() -> Self {
        Self::invalid("expected one value, found a list; give it only once")
    }

    pub(super) fn one_of<'a>(names: impl IntoIterator<Item = &'a &'a str>) -> Self {
        let names = Vec::from_iter(names.into_iter().copied());
        Self::invalid(format!("expected one of: {}", names.join(", ")))
    }

    pub(super) fn is(&self, kind: OptionsErrorKind) -> bool {
        self.0.kind == kind
    }

    /// Whether no key has been put before its name yet.
    pub(super) fn is_here(&self) -> bool {
        self.0.path.is_empty()
    }

    /// Puts a key before the name. No more of the name is kept than an error shows.
    #[cold]
    pub(super) fn under(mut self, key: &str) -> Self {
        let dot = if self.is_here() || key.is_empty() { "" } else { "." };
        self.0.path = [shortened(key), dot, shortened(&self.0.path)].concat();
        self
    }

    /// `elsewhere` may suggest a name for an unknown one that has no near one in its own table.
    #[cold]
    pub(super) fn into_error<'a>(
        self,
        elsewhere: impl FnOnce(&str) -> Option<&'a str>,
    ) -> OptionsError {
        let Details { kind, path, unknown, nearest, message, .. } = *self.0;
        if unknown.is_empty() {
            return OptionsError::new(kind, &path, &message);
        }
        let whole =
            |name: String| if path.is_empty() { name } else { [&*path, ".", &name].concat() };
        let (name, nearest) = (whole(unknown), nearest.map(whole));
        if !message.is_empty() {
            return OptionsError::new(kind, &name, &message);
        }
        OptionsError::unknown(&name, nearest.as_deref().or_else(|| elsewhere(&name)))
    }
}

/// A start of `name` that is longer than what an error shows of it.
pub(super) fn shortened(name: &str) -> &str {
    match name.len() {
        ..=MAX_NAME_CHARS => name,
        _ => name.char_indices().nth(MAX_NAME_CHARS + 1).map_or(name, |(end, _)| &name[..end]),
    }
}

impl serde::de::Error for Fault {
    fn custom<T: fmt::Display>(message: T) -> Self {
        let mut fault = Self::invalid(message.to_string());
        fault.0.is_custom = true;
        fault
    }

    fn invalid_type(found: Unexpected<'_>, expected: &dyn Expected) -> Self {
        let expected = expected.to_string();
        match (plain_words(&expected), &*expected) {
            (Some(_), _) if found == Unexpected::Seq => Self::not_one_value(),
            (None, "a sequence") => Self::invalid("expected a list"),
            (words, _) => {
                Self::invalid(["expected ", words.as_ref().unwrap_or(&expected)].concat())
            }
        }
    }

    fn invalid_value(found: Unexpected<'_>, expected: &dyn Expected) -> Self {
        Self::invalid_type(found, expected)
    }

    fn invalid_length(len: usize, expected: &dyn Expected) -> Self {
        Self::invalid(format!("expected {expected}, found a length of {len}"))
    }

    fn unknown_variant(_: &str, variants: &'static [&'static str]) -> Self {
        Self::one_of(variants)
    }

    fn unknown_field(key: &str, _: &'static [&'static str]) -> Self {
        Self::unknown(key.into(), None)
    }

    fn missing_field(field: &'static str) -> Self {
        Self::missing().under(field)
    }

    fn duplicate_field(field: &'static str) -> Self {
        Self::invalid(format!("give `{field}` once, under that name"))
    }
}

impl serde::ser::Error for Fault {
    fn custom<T: fmt::Display>(message: T) -> Self {
        Self::new(OptionsErrorKind::Setup, message.to_string())
    }
}

/// What a client would call the scalar that one of serde's own visitors expects.
fn plain_words(expected: &str) -> Option<String> {
    let integer = expected.strip_prefix("a nonzero ").unwrap_or(expected);
    let bits = match integer.get(1..) {
        Some("size") => Some(usize::BITS),
        digits => digits.and_then(|digits| digits.parse().ok()),
    };
    let is_nonzero = integer.len() < expected.len();
    Some(match (integer.chars().next(), bits.filter(|bits| (8..=128).contains(bits)), expected) {
        (Some('u'), Some(bits), _) => {
            format!("a whole number from {} to {}", u8::from(is_nonzero), u128::MAX >> (128 - bits))
        }
        (Some('i'), Some(bits), _) => {
            let (least, most) = (i128::MIN >> (128 - bits), i128::MAX >> (128 - bits));
            let zero = if is_nonzero { ", other than 0" } else { "" };
            format!("a whole number from {least} to {most}{zero}")
        }
        (Some('f'), Some(_), _) => "a number".into(),
        (_, _, "a boolean") => "true or false".into(),
        (_, _, "a string" | "path string" | "text") => "text".into(),
        (_, _, "a character") => "one character".into(),
        _ => return None,
    })
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.message)
    }
}

impl std::error::Error for Fault {}
