//! `Format`: from text to a dict, with the same rules in every language.

use std::ffi::OsStr;
use std::path::Path;

use super::rules::{FALSE_SPACE, is_false_space};
use super::{decode, toml};
use crate::config::{Error, ErrorKind};
use crate::json;
use crate::typed::Document;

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
    pub(in crate::config) fn of_path(path: &Path) -> Result<Self, Error> {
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

    /// Whether the extension is one of ours, even if its feature is off.
    pub(in crate::config) fn is_known(path: &Path) -> bool {
        let is_yaml = |extension: &OsStr| {
            extension.eq_ignore_ascii_case("yaml") || extension.eq_ignore_ascii_case("yml")
        };
        Self::of_path(path).is_ok() || path.extension().is_some_and(is_yaml)
    }

    pub(in crate::config) fn parse(self, text: &str) -> Result<Document, Error> {
        let text = &*decode::plain(text)?;
        let parsed = match self {
            Self::Json => json::parse(text).map(Document::from),
            Self::Toml => toml::parse(text),
            #[cfg(feature = "yaml")]
            Self::Yaml => super::yaml::parse(text),
        };
        parsed.map_err(|error| with_likely_cause(error, text))
    }
}

/// Text pasted from a web page or a chat brings things along that a parser's message does not name.
fn with_likely_cause(error: Error, text: &str) -> Error {
    let line = error.line().filter(|_| error.kind() == ErrorKind::Syntax);
    match line.and_then(|line| text.lines().nth(line.checked_sub(1)?)) {
        Some(line) if line.contains(is_false_space) => error.adding(FALSE_SPACE),
        _ => error,
    }
}
