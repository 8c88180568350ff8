//! Why a schema or a record was refused. Both name keys, and never values.

use std::fmt;

use super::Schema;
use crate::value::{Dict, Text, Value};

/// Every way in which a dict does not fit a [`Schema`].
///
/// ```
/// use frostmap::{Schema, Value, dict};
///
/// let schema = Schema::builder("Row").fields(["a", "b"]).non_null(["a", "b"]).build().unwrap();
/// let error = schema.record(dict! { "b" => Value::Null, "d" => 1 }, ()).unwrap_err();
/// assert_eq!([error.missing(), error.nulls(), error.unknown()], [["a"], ["b"], ["d"]]);
/// assert_eq!(error.allowed(), ["a", "b"]);
/// assert_eq!(
///     error.to_string(),
///     "invalid Row: required but missing: `a`; may not be null: `b`; unknown: `d` (allowed: `a`, `b`)"
/// );
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RecordError(Box<Problems>);

#[derive(Clone, Debug, PartialEq, Eq)]
struct Problems {
    schema: Text,
    missing: Vec<Text>,
    nulls: Vec<Text>,
    unknown: Vec<Text>,
    allowed: Vec<Text>,
}

impl RecordError {
    #[cold]
    pub(super) fn new(schema: &Schema, data: &Dict) -> Self {
        let rules = &schema.0;
        let is_missing = |field: &&Text| !data.contains_key(*field);
        let is_null = |field: &&Text| data.get(*field).is_some_and(Value::is_null);
        let is_unknown = |key: &&Text| rules.has_fields && !rules.defaults.contains_key(*key);
        Self(Box::new(Problems {
            schema: rules.name.clone(),
            missing: rules.required().into_iter().filter(is_missing).cloned().collect(),
            nulls: rules.non_null.iter().filter(is_null).cloned().collect(),
            unknown: data.keys().filter(is_unknown).cloned().collect(),
            allowed: schema.fields().into_iter().flatten().cloned().collect(),
        }))
    }

    /// The omitted fields that are required, or non-null with no default. See [`RecordError`] for an
    /// example.
    pub fn missing(&self) -> &[Text] {
        &self.0.missing
    }

    /// The non-null fields that were given as null. See [`RecordError`] for an example.
    pub fn nulls(&self) -> &[Text] {
        &self.0.nulls
    }

    /// The keys that are not fields. See [`RecordError`] for an example.
    pub fn unknown(&self) -> &[Text] {
        &self.0.unknown
    }

    /// The schema's fields, or none if it allows any key. See [`RecordError`] for an example.
    pub fn allowed(&self) -> &[Text] {
        &self.0.allowed
    }
}

impl fmt::Display for RecordError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let lists = [
            ("required but missing", self.missing()),
            ("may not be null", self.nulls()),
            ("unknown", self.unknown()),
        ];
        let problems = lists.into_iter().filter(|(_, keys)| !keys.is_empty());
        let problems = problems.map(|(problem, keys)| format!("{problem}: {}", listed(keys)));
        write!(f, "invalid {}: {}", self.0.schema, Vec::from_iter(problems).join("; "))?;
        match (self.unknown(), self.allowed()) {
            ([], _) => Ok(()),
            (_, []) => f.write_str(" (no key is allowed)"),
            (_, allowed) => write!(f, " (allowed: {})", listed(allowed)),
        }
    }
}

/// Keys may come from outside, so a line break in one is escaped.
fn listed(keys: &[Text]) -> String {
    Vec::from_iter(keys.iter().map(|key| format!("`{}`", key.escape_debug()))).join(", ")
}

impl std::error::Error for RecordError {}

/// Every way in which a schema contradicts itself.
///
/// ```
/// let error = frostmap::Schema::builder("Row").fields(["a", "a"]).build().unwrap_err();
/// assert_eq!(error.to_string(), "the schema Row contradicts itself: `fields` repeats `a`");
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SchemaError {
    pub(super) name: Text,
    pub(super) problems: Vec<String>,
}

impl fmt::Display for SchemaError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "the schema {} contradicts itself: {}", self.name, self.problems.join("; "))
    }
}

impl std::error::Error for SchemaError {}
