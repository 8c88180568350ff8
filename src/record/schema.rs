//! `Schema`: checking a dict, and laying it out as a record.

use std::sync::Arc;

use super::{Record, RecordError, SchemaBuilder};
use crate::value::{Dict, Text, Value};

/// The rules for one kind of [`Record`]. A clone shares them.
///
/// ```
/// use frostmap::{Schema, dict};
///
/// let schema = Schema::builder("Book").fields(["author", "title"]).non_null(["title"]).build()?;
/// assert_eq!(schema.name(), "Book");
/// assert!(schema.fields().unwrap().eq(["author", "title"]));
///
/// let book = schema.record(dict! { "title" => "Spoons" }, ())?;
/// assert!(book["author"].is_null());
/// assert!(schema.record(dict! { "author" => "Comyns" }, ()).is_err());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
pub struct Schema(pub(super) Arc<Rules>);

#[derive(Debug)]
pub(super) struct Rules {
    pub(super) name: Text,
    pub(super) has_fields: bool,
    /// With fields, this has each of them, null if need be, and lends its keys to every record.
    pub(super) defaults: Dict,
    pub(super) non_null: Vec<Text>,
    pub(super) requires_all: bool,
    pub(super) index_fields: Option<Vec<Text>>,
}

impl Schema {
    /// Starts a schema that allows any keys. See [`Schema`] for an example.
    pub fn builder(name: impl Into<Text>) -> SchemaBuilder {
        SchemaBuilder::new(name.into())
    }

    /// The name, which starts index keys and errors. See [`Schema`] for an example.
    pub fn name(&self) -> &str {
        &self.0.name
    }

    /// The fields in order, or `None` if any keys are allowed. See [`Schema`] for an example.
    pub fn fields(&self) -> Option<impl ExactSizeIterator<Item = &Text>> {
        self.0.has_fields.then(|| self.0.defaults.keys())
    }

    /// Checks `data`, fills in what it omits, and attaches `meta`. O(n). See [`Schema`] for an example.
    ///
    /// # Errors
    /// With every way in which `data` does not fit.
    pub fn record<M>(&self, data: Dict, meta: M) -> Result<Record<M>, RecordError> {
        let rules = &*self.0;
        let is_set = |whole: &Dict, field| whole.get(field).is_some_and(|value| !value.is_null());
        match rules.complete(&data) {
            Some(whole) if rules.non_null.iter().all(|field| is_set(&whole, field)) => {
                Ok(Record { data: whole, schema: self.clone(), meta })
            }
            _ => Err(RecordError::new(self, &data)),
        }
    }

    /// Reads a map from any self-describing serde format, and makes a [`record`](Self::record) of it.
    ///
    /// # Errors
    /// The deserialiser's own, or a [`RecordError`]'s message in its error type.
    ///
    /// ```
    /// let schema = frostmap::Schema::builder("Point").fields(["x", "y"]).build()?;
    /// let mut json = serde_json::Deserializer::from_str(r#"{"y": 2, "x": 1}"#);
    /// let point = schema.deserialize_record(&mut json, ())?;
    /// assert_eq!(serde_json::to_string(&point)?, r#"{"x":1,"y":2}"#);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[cfg(feature = "serde")]
    pub fn deserialize_record<'de, D: serde::Deserializer<'de>, M>(
        &self,
        deserializer: D,
        meta: M,
    ) -> Result<Record<M>, D::Error> {
        let data = serde::Deserialize::deserialize(deserializer)?;
        self.record(data, meta).map_err(serde::de::Error::custom)
    }
}

impl Rules {
    /// `data` with its defaults, in field order, unless it has a key too many or too few.
    fn complete(&self, data: &Dict) -> Option<Dict> {
        if !self.has_fields {
            return Some(data.merge_missing(&self.defaults));
        }
        if data.shares_keys(&self.defaults) {
            return Some(data.clone());
        }
        let mut given = 0;
        let values = self.defaults.iter().enumerate().map(|(position, (field, default))| {
            data.get_near(position, field).inspect(|_| given += 1).unwrap_or(default).clone()
        });
        let whole = self.defaults.with_values(values);
        (given == data.len() && (given == whole.len() || !self.requires_all)).then_some(whole)
    }

    /// The fields that may not be omitted.
    pub(super) fn required(&self) -> Vec<&Text> {
        let lacks_default = |field: &&Text| self.defaults.get(*field).is_none_or(Value::is_null);
        match self.requires_all {
            true => self.defaults.keys().collect(),
            false => self.non_null.iter().filter(lacks_default).collect(),
        }
    }
}
