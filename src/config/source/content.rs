//! What a source held when it was read.

use std::collections::{BTreeMap, BTreeSet};
use std::ffi::OsString;

use crate::config::error::too_deep;
use crate::config::parse::Parsed;
use crate::config::{Error, ErrorKind, Origin};
use crate::nesting::MAX_DEPTH;
use crate::value::{Dict, Integer, Value};

#[derive(Default)]
pub(in crate::config) struct Content {
    pub(in crate::config) sheets: Vec<Sheet>,
    /// Every variable that it has, whatever its prefix, for placeholders.
    pub(in crate::config) environment: BTreeMap<OsString, OsString>,
    /// The files or keys that had settings in them.
    pub(in crate::config) filled: Vec<Origin>,
    /// For each that had nothing at all, the error that this is if it was filled before.
    pub(in crate::config) blank: Vec<Error>,
    /// Why it may be out of date, or soon will be.
    #[cfg(feature = "reload")]
    pub(in crate::config) doubt: Option<Error>,
}

/// What is laid over the sheets before it.
#[derive(PartialEq)]
pub(in crate::config) enum Sheet {
    Data(Data),
    /// They have no order, so none may replace another.
    Variables(Vec<Variable>),
}

#[derive(PartialEq)]
pub(in crate::config) struct Data {
    pub(in crate::config) origin: Origin,
    pub(in crate::config) dict: Dict,
    /// The integers that were somewhere written otherwise than as their plain digits.
    pub(in crate::config) respelled: BTreeSet<Integer>,
}

/// Text whose keys and type are settled only when it meets the other layers and the program's type.
#[derive(PartialEq)]
pub(in crate::config) struct Variable {
    pub(in crate::config) origin: Origin,
    /// In lower case.
    pub(in crate::config) parts: Vec<String>,
    /// Text, or the bytes of a secret that is not text.
    pub(in crate::config) value: Value,
}

impl Variable {
    /// `name` has no prefix, and `__` between its keys.
    pub(super) fn new(origin: Origin, name: &str, value: Value) -> Result<Self, Error> {
        // `APP__POOL` is as common as `APP_POOL`.
        let parts = name.strip_prefix('_').unwrap_or(name).split("__");
        let parts = Vec::from_iter(parts.take(MAX_DEPTH + 1).map(str::to_lowercase));
        if parts.iter().any(String::is_empty) {
            let message = "its name has an empty part; `__` goes between two keys";
            return Err(Error::new(ErrorKind::Syntax, message).in_layer(origin));
        }
        if parts.len() > MAX_DEPTH {
            return Err(too_deep().in_layer(origin));
        }
        Ok(Self { origin, parts, value })
    }
}

impl Content {
    pub(super) fn of(origin: Origin, parsed: impl Into<Parsed>) -> Self {
        let mut content = Self::default();
        content.add(origin, parsed.into());
        content
    }

    pub(super) fn add(&mut self, origin: Origin, Parsed { dict, respelled }: Parsed) {
        if !dict.is_empty() {
            self.filled.push(origin.clone());
        }
        self.sheets.push(Sheet::Data(Data { origin, dict, respelled }));
    }

    /// A file with nothing in it may be one whose save has only begun.
    pub(super) fn add_blank(&mut self, origin: Origin, remedy: &str) {
        let message = format!("the file is suddenly empty; to mean that, leave {remedy} in it");
        self.blank.push(Error::new(ErrorKind::Emptied, message).in_layer(origin));
    }

    /// Fails if something that had settings `before` now has nothing at all.
    #[cfg(feature = "reload")]
    pub(in crate::config) fn following(self, before: &Self) -> Result<Self, Error> {
        let was_filled =
            |error: &&Error| error.origin().is_some_and(|origin| before.filled.contains(origin));
        self.blank.iter().find(was_filled).cloned().map_or(Ok(self), Err)
    }
}

impl PartialEq for Content {
    fn eq(&self, other: &Self) -> bool {
        self.sheets == other.sheets && self.environment == other.environment
    }
}
