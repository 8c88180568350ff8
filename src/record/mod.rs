//! Dicts that fit a schema, with metadata that stays out of their identity. Start at [`Schema`] and [`Record`], or at
//! [the manual](crate::docs::records).

mod builder;
mod error;
mod index_key;
mod schema;

use std::borrow::Borrow;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::ops::Deref;

pub use builder::SchemaBuilder;
pub use error::{RecordError, SchemaError};
pub use index_key::IndexKeyBuilder;
pub use schema::Schema;

use crate::dict::Iter;
use crate::value::{Dict, Text, Value};

/// Frozen data that fits a [`Schema`], with metadata beside it.
///
/// [The manual](crate::docs::records) has a page on this.
///
/// It reads as its [`Dict`]. Two records are equal if their dicts and the names of their schemas are. `Hash` and
/// serialisation see only the dict, so a map keyed by the records of one schema can be searched with a dict.
///
/// ```
/// use frostmap::{Schema, dict};
///
/// let schema = Schema::builder("Book").fields(["author", "title"]).build()?;
/// let new = schema.record(dict! { "title" => "Spoons" }, "Virago")?;
/// let used = new.with_meta("a market stall");
/// assert_eq!(new, used);
/// assert_eq!(new, dict! { "author" => None::<&str>, "title" => "Spoons" });
/// assert_eq!((*new.meta(), *used.meta()), ("Virago", "a market stall"));
/// assert_eq!((new.schema().name(), new.dict().len()), ("Book", 2));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone)]
pub struct Record<M = ()> {
    data: Dict,
    schema: Schema,
    meta: M,
}

impl<M> Record<M> {
    /// The data. See [`Record`] for an example.
    #[inline]
    pub fn dict(&self) -> &Dict {
        &self.data
    }

    /// The metadata. See [`Record`] for an example.
    #[inline]
    pub fn meta(&self) -> &M {
        &self.meta
    }

    /// The schema that made it. See [`Record`] for an example.
    pub fn schema(&self) -> &Schema {
        &self.schema
    }

    /// The same data, not copied, with other metadata. O(1). See [`Record`] for an example.
    #[must_use = "this returns a new record"]
    pub fn with_meta<N>(&self, meta: N) -> Record<N> {
        Record { data: self.data.clone(), schema: self.schema.clone(), meta }
    }

    /// The data and the metadata.
    ///
    /// ```
    /// let record = frostmap::Schema::builder("Row").build()?.record(frostmap::dict! {}, 7)?;
    /// assert_eq!(record.into_parts(), (frostmap::Dict::EMPTY, 7));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn into_parts(self) -> (Dict, M) {
        (self.data, self.meta)
    }
}

impl<M: Clone> Record<M> {
    /// A copy with `changes` over its data, and the same metadata. O(n).
    ///
    /// # Errors
    /// If the result does not fit the schema.
    ///
    /// ```
    /// use frostmap::{Schema, dict};
    ///
    /// let schema = Schema::builder("Point").fields(["x", "y"]).build()?;
    /// let point = schema.record(dict! { "x" => 0, "y" => 0 }, ())?;
    /// assert_eq!(point.with_changes(&dict! { "y" => 2 })?, point.with("y", 2)?);
    /// assert!(point.with("z", 2).is_err());
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn with_changes(&self, changes: &Dict) -> Result<Self, RecordError> {
        self.schema.record(&self.data | changes, self.meta.clone())
    }

    /// A copy with one field set. See [`with_changes`](Self::with_changes) for an example.
    ///
    /// # Errors
    /// If the result does not fit the schema.
    pub fn with(&self, key: impl Into<Text>, value: impl Into<Value>) -> Result<Self, RecordError> {
        self.schema.record(self.data.with(key.into(), value.into()), self.meta.clone())
    }
}

impl<M> Deref for Record<M> {
    type Target = Dict;

    #[inline]
    fn deref(&self) -> &Dict {
        &self.data
    }
}

impl<M> Borrow<Dict> for Record<M> {
    #[inline]
    fn borrow(&self) -> &Dict {
        self
    }
}

impl<M> AsRef<Dict> for Record<M> {
    fn as_ref(&self) -> &Dict {
        self
    }
}

impl<M> From<Record<M>> for Dict {
    fn from(record: Record<M>) -> Self {
        record.data
    }
}

impl<M> From<Record<M>> for Value {
    fn from(record: Record<M>) -> Self {
        Self::Dict(record.data)
    }
}

impl<'a, M> IntoIterator for &'a Record<M> {
    type Item = (&'a Text, &'a Value);
    type IntoIter = Iter<'a, Text, Value>;

    fn into_iter(self) -> Self::IntoIter {
        self.data.iter()
    }
}

impl<M, N> PartialEq<Record<N>> for Record<M> {
    #[inline]
    fn eq(&self, other: &Record<N>) -> bool {
        self.data == other.data && self.schema.name() == other.schema.name()
    }
}

impl<M> Eq for Record<M> {}

impl<M> PartialEq<Dict> for Record<M> {
    fn eq(&self, dict: &Dict) -> bool {
        self.data == *dict
    }
}

impl<M> PartialEq<Record<M>> for Dict {
    fn eq(&self, record: &Record<M>) -> bool {
        record == self
    }
}

impl<M> Hash for Record<M> {
    #[inline]
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.data.hash(state);
    }
}

impl<M: fmt::Debug> fmt::Debug for Record<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple(self.schema.name()).field(&self.data).field(&self.meta).finish()
    }
}

#[cfg(feature = "serde")]
impl<M> serde::Serialize for Record<M> {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.data.serialize(serializer)
    }
}
