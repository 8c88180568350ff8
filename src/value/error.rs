//! `ValueError`: why data and a Rust type do not fit, told without showing the data.

use std::fmt;

use serde::de::{Expected, Unexpected};

use super::path::{ErrorPath, Step};
use super::{Value, redact};

/// A failure to extract a type from a value, or to freeze one into a value.
///
/// It names the key path and the cause, and never quotes a value, which may be a secret. Where a
/// type's own `Deserialize` wrote the message, any word of the value is taken out of it.
///
/// ```
/// use std::collections::HashMap;
///
/// let error = frostmap::dict! { "port" => "hunter2" }.extract::<HashMap<String, u16>>().unwrap_err();
/// assert_eq!(error.to_string(), "at `port`: expected u16, found text");
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ValueError(Box<Details>);

#[derive(Clone, Debug, PartialEq, Eq)]
struct Details {
    path: ErrorPath,
    message: String,
    /// The message is another crate's, and has yet to be checked against the value.
    may_quote: bool,
}

impl ValueError {
    /// Where the failure is, in the syntax of [`get_path`](crate::FrozenDict::get_path). It is
    /// empty for the outermost value.
    ///
    /// ```
    /// let error = frostmap::Value::from([1, -1]).extract::<Vec<u8>>().unwrap_err();
    /// assert_eq!(error.path(), "[1]");
    /// ```
    pub fn path(&self) -> &str {
        self.0.path.as_str()
    }

    pub(crate) fn new(message: impl fmt::Display) -> Self {
        let message = message.to_string();
        Self(Box::new(Details { path: ErrorPath::default(), message, may_quote: false }))
    }

    pub(crate) fn under_key(mut self, key: &str) -> Self {
        self.0.path.prepend(Step::Key(key));
        self
    }

    pub(crate) fn under_position(mut self, position: usize) -> Self {
        self.0.path.prepend(Step::Position(position));
        self
    }

    pub(crate) fn from_parts(path: ErrorPath, message: String) -> Self {
        Self(Box::new(Details { path, message, may_quote: false }))
    }

    pub(crate) fn into_parts(self) -> (ErrorPath, String) {
        (self.0.path, self.0.message)
    }

    /// Takes anything of `value` out of a foreign message.
    pub(crate) fn hiding(mut self, value: impl FnOnce() -> Value) -> Self {
        if std::mem::take(&mut self.0.may_quote) {
            self.0.message = redact::without(&value(), &self.0.message);
        }
        self
    }
}

impl fmt::Display for ValueError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.path() {
            "" => f.write_str(&self.0.message),
            path => write!(f, "at `{path}`: {}", self.0.message),
        }
    }
}

impl std::error::Error for ValueError {}

impl serde::ser::Error for ValueError {
    fn custom<T: fmt::Display>(message: T) -> Self {
        Self::new(message)
    }
}

impl serde::de::Error for ValueError {
    fn custom<T: fmt::Display>(message: T) -> Self {
        let mut error = Self::new(message);
        error.0.may_quote = true;
        error
    }

    fn invalid_type(found: Unexpected<'_>, expected: &dyn Expected) -> Self {
        Self::new(format_args!("expected {expected}, found {}", kind(found)))
    }

    fn invalid_value(found: Unexpected<'_>, expected: &dyn Expected) -> Self {
        Self::new(format_args!("expected {expected}, found {} that does not fit", kind(found)))
    }

    fn invalid_length(len: usize, expected: &dyn Expected) -> Self {
        Self::new(format_args!("expected {expected}, found a length of {len}"))
    }

    fn unknown_variant(_: &str, variants: &'static [&'static str]) -> Self {
        Self::new(format_args!("unknown variant, expected one of: {}", variants.join(", ")))
    }

    fn unknown_field(field: &str, fields: &'static [&'static str]) -> Self {
        Self::new(format_args!("unknown field `{field}`, expected one of: {}", fields.join(", ")))
    }

    fn missing_field(field: &'static str) -> Self {
        Self::new(format_args!("missing field `{field}`")).under_key(field)
    }

    fn duplicate_field(field: &'static str) -> Self {
        Self::new(format_args!("the field `{field}` is given under two names"))
    }
}

fn kind(found: Unexpected<'_>) -> &'static str {
    match found {
        Unexpected::Unit => "null",
        Unexpected::Bool(_) => "a bool",
        Unexpected::Unsigned(_) | Unexpected::Signed(_) => "an integer",
        Unexpected::Float(_) => "a float",
        Unexpected::Char(_) | Unexpected::Str(_) => "text",
        Unexpected::Bytes(_) => "bytes",
        Unexpected::Seq => "a list",
        Unexpected::Map => "a map",
        _ => "another kind of value",
    }
}
