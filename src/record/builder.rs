//! `SchemaBuilder`, which refuses rules that contradict each other.

use std::collections::HashSet;
use std::sync::Arc;

use super::schema::Rules;
use super::{Schema, SchemaError};
use crate::value::{Dict, Text, Value};

/// Collects the rules of a [`Schema`]. A second call of a method adds to the first.
///
/// ```
/// use frostmap::{Schema, dict};
///
/// let schema = Schema::builder("Book")
///     .fields(["author", "title", "format"])
///     .non_null(["title"])
///     .defaults(dict! { "format" => "paper" })
///     .index_fields(["title", "format"])
///     .build()?;
/// let book = schema.record(dict! { "title" => "Spoons" }, ())?;
/// assert_eq!(book.index_key().unwrap(), "Book:title:Spoons:format:paper");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
#[must_use = "a builder does nothing until it is built"]
pub struct SchemaBuilder {
    name: Text,
    fields: Option<Vec<Text>>,
    non_null: Vec<Text>,
    requires_all: bool,
    defaults: Dict,
    index_fields: Option<Vec<Text>>,
}

impl SchemaBuilder {
    pub(super) fn new(name: Text) -> Self {
        Self {
            name,
            fields: None,
            non_null: Vec::new(),
            requires_all: false,
            defaults: Dict::EMPTY,
            index_fields: None,
        }
    }

    /// The only keys allowed, in the order that records have. An omitted one takes its default or
    /// null. See [`SchemaBuilder`] for an example.
    pub fn fields(mut self, fields: impl IntoIterator<Item: Into<Text>>) -> Self {
        self.fields.get_or_insert_default().extend(fields.into_iter().map(Into::into));
        self
    }

    /// Fields that must have a value other than null. See [`SchemaBuilder`] for an example.
    pub fn non_null(mut self, fields: impl IntoIterator<Item: Into<Text>>) -> Self {
        self.non_null.extend(fields.into_iter().map(Into::into));
        self
    }

    /// Makes it an error to omit a field. An explicit null is still allowed.
    ///
    /// ```
    /// use frostmap::{Schema, Value, dict};
    ///
    /// let schema = Schema::builder("Row").fields(["id"]).require_all().build().unwrap();
    /// assert!(schema.record(dict! {}, ()).is_err());
    /// assert!(schema.record(dict! { "id" => Value::Null }, ()).is_ok());
    /// ```
    pub fn require_all(mut self) -> Self {
        self.requires_all = true;
        self
    }

    /// Values for omitted fields. An explicit null stays null. See [`SchemaBuilder`] for an example.
    pub fn defaults(mut self, defaults: Dict) -> Self {
        self.defaults |= defaults;
        self
    }

    /// The fields of an [index key](super::Record::index_key), in its order, in place of all of them.
    /// See [`SchemaBuilder`] for an example.
    pub fn index_fields(mut self, fields: impl IntoIterator<Item: Into<Text>>) -> Self {
        self.index_fields.get_or_insert_default().extend(fields.into_iter().map(Into::into));
        self
    }

    /// The schema. See [`SchemaBuilder`] for an example.
    ///
    /// # Errors
    /// If a list repeats a name, a rule names a field outside `fields`, a non-null field defaults to
    /// null, or `require_all` comes with defaults or without fields.
    pub fn build(self) -> Result<Schema, SchemaError> {
        let blank = self.fields.clone().map(|fields| Dict::from_keys(fields, Value::Null));
        let problems = self.contradictions(blank.as_ref());
        let Self { name, non_null, requires_all, defaults, index_fields, .. } = self;
        if !problems.is_empty() {
            return Err(SchemaError { name, problems });
        }
        let (has_fields, defaults) = (blank.is_some(), blank.unwrap_or_default() | defaults);
        let rules = Rules { name, has_fields, defaults, non_null, requires_all, index_fields };
        Ok(Schema(Arc::new(rules)))
    }

    fn contradictions(&self, fields: Option<&Dict>) -> Vec<String> {
        let mut problems = Vec::new();
        let defaulted = Vec::from_iter(self.defaults.keys().cloned());
        for (list, names) in [
            ("fields", self.fields.as_deref().unwrap_or_default()),
            ("non_null", &self.non_null),
            ("defaults", &defaulted),
            ("index_fields", self.index_fields.as_deref().unwrap_or_default()),
        ] {
            let mut seen = HashSet::new();
            for name in names {
                if !seen.insert(name) {
                    problems.push(format!("`{list}` repeats `{name}`"));
                } else if fields.is_some_and(|fields| !fields.contains_key(name)) {
                    problems.push(format!("`{list}` has `{name}`, which is not in `fields`"));
                }
            }
        }
        for name in &self.non_null {
            if self.defaults.get(name).is_some_and(Value::is_null) {
                problems.push(format!("`{name}` is non-null, but its default is null"));
            }
        }
        if self.requires_all && fields.is_none() {
            problems.push("`require_all` needs `fields`".to_owned());
        }
        if self.requires_all && !self.defaults.is_empty() {
            problems.push("with `require_all`, no default could ever apply".to_owned());
        }
        problems
    }
}
