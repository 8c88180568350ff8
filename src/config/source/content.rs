//! What a source held when it was read.

use std::collections::BTreeMap;
use std::ffi::OsString;

use crate::config::parse::dotenv::Assignment;
use crate::config::{Error, ErrorKind, Origin};
use crate::typed::{Document, Variable};

#[derive(Clone, Default)]
pub(in crate::config) struct Content {
    pub(in crate::config) sublayers: Vec<Sublayer>,
    /// Every variable that it has, whatever its prefix, for placeholders.
    pub(in crate::config) environment: BTreeMap<OsString, OsString>,
    /// The lines of a `.env` file, if placeholders are filled in and any of them has one.
    pub(in crate::config) assignments: Vec<Assignment>,
    /// What looks as if it were meant for the settings but was not read, by the path that it would have set.
    pub(in crate::config) skipped: Vec<(String, Origin)>,
    /// The files or keys that had settings in them.
    pub(in crate::config) filled: Vec<Origin>,
    /// For each file that had nothing at all in it, this has the error to report if it had settings before.
    pub(in crate::config) blank: Vec<Error>,
    /// It says why the content may be out of date, or soon will be.
    #[cfg(feature = "reload")]
    pub(in crate::config) staleness: Option<Error>,
}

/// One file of a source, or all its variables. It is laid over the sublayers before it.
#[derive(Clone, PartialEq)]
pub(in crate::config) enum Sublayer {
    Document(Origin, Document),
    /// The variables have no order, so none may replace another.
    Variables(Vec<Variable>),
}

impl Content {
    pub(super) fn of(origin: Origin, document: impl Into<Document>) -> Self {
        let mut content = Self::default();
        content.add(origin, document.into());
        content
    }

    pub(super) fn add(&mut self, origin: Origin, document: Document) {
        if !document.dict.is_empty() {
            self.filled.push(origin.clone());
        }
        self.sublayers.push(Sublayer::Document(origin, document));
    }

    /// A file with nothing in it may be one whose save has only begun.
    pub(super) fn add_blank(&mut self, origin: Origin, remedy: &str) {
        let message = format!("the file is suddenly empty; to mean that, leave {remedy} in it");
        self.blank.push(Error::new(ErrorKind::Emptied, message).in_layer(origin));
    }

    pub(in crate::config) fn variables_mut(&mut self) -> impl Iterator<Item = &mut Variable> {
        self.sublayers.iter_mut().flat_map(|sublayer| match sublayer {
            Sublayer::Variables(variables) => &mut variables[..],
            Sublayer::Document(..) => &mut [],
        })
    }

    /// Fails if something that had settings `before` now has nothing at all.
    #[cfg(feature = "reload")]
    pub(in crate::config) fn following(mut self, before: &Self) -> Result<Self, Error> {
        let filled = std::collections::HashSet::<&Origin>::from_iter(&before.filled);
        for error in std::mem::take(&mut self.blank) {
            let Some(origin) = error.origin().filter(|origin| filled.contains(origin)).cloned()
            else {
                continue;
            };
            // A secret in a subfolder may be another program's, so it fails only the settings that use it.
            let is_it = |variable: &&mut Variable| {
                variable.kind == crate::typed::Kind::NestedSecret && variable.origin == origin
            };
            let Some(variable) = self.variables_mut().find(is_it) else { return Err(error) };
            variable.set(Err(error));
            self.filled.push(origin);
        }
        Ok(self)
    }
}

impl PartialEq for Content {
    fn eq(&self, other: &Self) -> bool {
        self.sublayers == other.sublayers
            && self.environment == other.environment
            && self.assignments == other.assignments
            && self.skipped == other.skipped
    }
}
