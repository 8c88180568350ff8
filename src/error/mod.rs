//! `config::Error`: the cause and the place of a failure, and never a value.
#![cfg_attr(
    not(feature = "config"),
    allow(dead_code, reason = "only `config` has files and environment variables")
)]

mod origin;

use std::fmt;
use std::sync::Arc;

use crate::value::ValueError;
use crate::value::nesting::TooDeep;
use crate::value::path::{ErrorPath, Step};
pub use origin::Origin;

/// Why settings could not be loaded or stored.
///
/// Neither `Display` nor `Debug` shows a value or a line of a file, since they may be secrets.
///
/// ```
/// use frostmap::config::{ErrorKind, Format, Layers};
///
/// let error = Layers::new().text("built-in", Format::Json, "{\"a\": 1,\n \"a\": 2}").load().unwrap_err();
/// assert_eq!(error.to_string(), "built-in:2:2: at `a`: duplicate key; keep only one");
/// assert_eq!(error.kind(), ErrorKind::Ambiguous);
/// assert_eq!(error.origin().unwrap().to_string(), "built-in");
/// assert_eq!((error.line(), error.column(), error.path()), (Some(2), Some(2), Some("a")));
/// ```
#[derive(Clone, Debug)]
pub struct Error(Box<Details>);

#[derive(Clone, Debug)]
struct Details {
    kind: ErrorKind,
    message: String,
    origin: Option<Origin>,
    position: Option<Position>,
    path: ErrorPath,
    source: Option<Arc<dyn std::error::Error + Send + Sync>>,
}

/// The sort of an [`Error`], which has an example.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A required file, folder, variable or Redis key does not exist.
    Missing,
    /// A file that had settings is now blank.
    Emptied,
    /// A file could not be read or watched, or Redis could not be reached.
    Io,
    /// Redis refused the credentials or a command.
    Refused,
    /// The format of a file or of a Redis entry is unknown, or its feature is off.
    UnknownFormat,
    /// The bytes are not Unicode text.
    Encoding,
    /// The input breaks the rules of its format.
    Syntax,
    /// The input could mean several things, as with a duplicate key.
    Ambiguous,
    /// The input is too large, too deep or has too large a number.
    Limit,
    /// The settings do not fit their type, or the validator rejected them.
    Invalid,
    /// A conditional write found another version.
    Conflict,
}

/// A place in a text. Both count from 1, and columns count characters.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Position {
    pub(crate) line: usize,
    pub(crate) column: usize,
}

impl Position {
    pub(crate) fn of(text: &str, offset: usize) -> Self {
        let before = start_of(text, offset);
        let line_start = before.rfind('\n').map_or(0, |at| at + 1);
        Self {
            line: before.matches('\n').count() + 1,
            column: before[line_start..].chars().count() + 1,
        }
    }
}

/// The whole characters among the first `bytes` of `text`.
fn start_of(text: &str, bytes: usize) -> &str {
    (0..=bytes.min(text.len())).rev().find_map(|end| text.get(..end)).unwrap_or_default()
}

impl Error {
    pub(crate) fn new(kind: ErrorKind, message: impl fmt::Display) -> Self {
        Self(Box::new(Details {
            kind,
            message: message.to_string(),
            origin: None,
            position: None,
            path: ErrorPath::default(),
            source: None,
        }))
    }

    pub(crate) fn at(mut self, position: Position) -> Self {
        self.0.position = Some(position);
        self
    }

    pub(crate) fn adding(mut self, hint: &str) -> Self {
        self.0.message = format!("{}; {hint}", self.0.message);
        self
    }

    /// Drops the line and the column, for an error in text that came from no file.
    pub(crate) fn without_position(mut self) -> Self {
        self.0.position = None;
        self
    }

    pub(crate) fn in_layer(mut self, origin: Origin) -> Self {
        self.0.origin = Some(origin);
        self
    }

    /// Puts a step at the start of the error's path.
    pub(crate) fn under(mut self, step: Step<'_>) -> Self {
        self.0.path.prepend(step);
        self
    }

    pub(crate) fn under_key(self, key: &str) -> Self {
        self.under(Step::Key(key))
    }

    pub(crate) fn under_position(self, position: usize) -> Self {
        self.under(Step::Position(position))
    }

    pub(crate) fn into_value_error(self) -> ValueError {
        ValueError::from_parts(self.0.path, self.0.message)
    }

    pub(crate) fn caused_by(
        mut self,
        source: impl Into<Box<dyn std::error::Error + Send + Sync>>,
    ) -> Self {
        self.0.source = Some(source.into().into());
        self
    }

    /// The sort of failure. See [`Error`] for an example.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// The layer at fault, if there is one. See [`Error`] for an example.
    pub fn origin(&self) -> Option<&Origin> {
        self.0.origin.as_ref()
    }

    /// The line, counted from 1. See [`Error`] for an example.
    pub fn line(&self) -> Option<usize> {
        self.0.position.map(|position| position.line)
    }

    /// The column, in characters counted from 1. See [`Error`] for an example.
    pub fn column(&self) -> Option<usize> {
        self.0.position.map(|position| position.column)
    }

    /// The key path. See [`Error`] for an example.
    pub fn path(&self) -> Option<&str> {
        Some(self.0.path.as_str()).filter(|path| !path.is_empty())
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(origin) = self.origin() {
            write!(f, "{origin}")?;
            if let Some(Position { line, column }) = self.0.position {
                write!(f, ":{line}:{column}")?;
            }
            f.write_str(": ")?;
        }
        if let Some(path) = self.path() {
            write!(f, "at `{path}`: ")?;
        }
        f.write_str(&self.0.message)
    }
}

impl std::error::Error for Error {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        self.0.source.as_deref().map(|source| source as _)
    }
}

impl From<ValueError> for Error {
    fn from(error: ValueError) -> Self {
        let (path, message) = error.into_parts();
        let mut error = Self::new(ErrorKind::Invalid, message);
        error.0.path = path;
        error
    }
}

pub(crate) fn too_deep() -> Error {
    Error::new(ErrorKind::Limit, TooDeep)
}
