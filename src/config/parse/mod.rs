//! From text to a dict, with the same rules in every format.

mod json;
mod toml;
#[cfg(feature = "yaml")]
mod yaml;

use std::borrow::Cow;
use std::path::Path;

use super::error::Position;
use super::{Error, ErrorKind};
use crate::value::{Dict, Text, Value};

pub(super) const MAX_BYTES: usize = 64 << 20;

pub(super) fn too_large() -> Error {
    Error::new(ErrorKind::Limit, format_args!("larger than the limit of {} MiB", MAX_BYTES >> 20))
}

/// A language that settings are written in.
///
/// ```
/// use frostmap::config::{Format, Layers};
///
/// let settings = Layers::new().text("built-in", Format::Toml, "port = 80").load()?;
/// assert_eq!(settings["port"], 80.into());
/// # Ok::<(), frostmap::config::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Format {
    /// JSON, with comments and trailing commas allowed: `.json` and `.jsonc`.
    Json,
    /// TOML: `.toml`.
    Toml,
    /// YAML 1.2, with `<<` merges: `.yaml` and `.yml`.
    #[cfg(feature = "yaml")]
    Yaml,
}

impl Format {
    pub(super) fn of_path(path: &Path) -> Result<Self, Error> {
        let extension = path.extension().unwrap_or_default().to_ascii_lowercase();
        let problem = match extension.to_str() {
            Some("json" | "jsonc") => return Ok(Self::Json),
            Some("toml") => return Ok(Self::Toml),
            #[cfg(feature = "yaml")]
            Some("yaml" | "yml") => return Ok(Self::Yaml),
            #[cfg(not(feature = "yaml"))]
            Some("yaml" | "yml") => "reading YAML needs frostmap's `yaml` feature",
            _ => {
                "unknown file extension; use .json, .jsonc, .toml, .yaml or .yml, \
                 or name the format with `Layers::file_as`"
            }
        };
        Err(Error::new(ErrorKind::UnknownFormat, problem))
    }

    pub(super) fn parse(self, text: &str) -> Result<Dict, Error> {
        let text = &*with_plain_line_ends(text.trim_start_matches('\u{feff}'));
        if let Some(offset) = text.find('\0') {
            let message = "found a NUL byte: this is binary data, or a save that did not finish";
            return Err(Error::new(ErrorKind::Encoding, message).at(Position::of(text, offset)));
        }
        let parsed = match self {
            Self::Json => json::parse(text),
            Self::Toml => toml::parse(text),
            #[cfg(feature = "yaml")]
            Self::Yaml => yaml::parse(text),
        };
        parsed.map_err(|error| with_likely_cause(error, text))
    }
}

/// Text pasted from a web page or a chat brings things along that a parser's message does not name.
fn with_likely_cause(error: Error, text: &str) -> Error {
    let line = error.line().filter(|_| error.kind() == ErrorKind::Syntax);
    match line.and_then(|line| text.lines().nth(line.checked_sub(1)?)) {
        Some(line) if line.starts_with("```") => error.adding("remove this Markdown fence"),
        Some(line) if line.contains(is_false_space) => error.adding(FALSE_SPACE),
        _ => error,
    }
}

const FALSE_SPACE: &str = "a no-break or wide space here does not count as a space; retype it";

fn is_false_space(c: char) -> bool {
    c.is_whitespace() && !c.is_ascii()
}

/// Strings that span lines must not depend on the system that saved the file.
fn with_plain_line_ends(text: &str) -> Cow<'_, str> {
    if text.contains('\r') {
        text.replace("\r\n", "\n").replace('\r', "\n").into()
    } else {
        text.into()
    }
}

fn root_map(root: Value) -> Result<Dict, Error> {
    match root {
        Value::Dict(dict) => Ok(dict),
        other => Err(Error::new(
            ErrorKind::Ambiguous,
            format_args!("the root must be a map of keys to values, not {}", other.kind()),
        )),
    }
}

/// Freezes a map, or reports its first duplicate key at the position that `locate` gives for it.
fn unique_map(
    entries: Vec<(Text, Value)>,
    locate: impl FnOnce(usize) -> Position,
) -> Result<Dict, Error> {
    Dict::without_repeats(entries).map_err(|(index, key)| duplicate_key(&key).at(locate(index)))
}

fn duplicate_key(key: &str) -> Error {
    Error::new(ErrorKind::Ambiguous, "duplicate key; keep only one").under_key(key)
}
