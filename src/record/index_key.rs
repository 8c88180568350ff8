//! The index keys that `docs/formats.md` specifies. Users store them, so they may never change.

use std::collections::BTreeMap;
use std::fmt::{self, Display, Formatter, Write};

use super::{Record, Schema};
use crate::value::encoding::sorted;
use crate::value::{Dict, Text, Value};

impl<M> Record<M> {
    /// A readable key for an outside cache: the schema's name, then each index field and its value.
    ///
    /// Nulls are left out, and with nothing left there is no key. Different values never give one
    /// key, and a key is the same in every release. [The manual](crate::docs::formats#index-keys) has the format.
    ///
    /// ```
    /// use frostmap::{Schema, dict};
    ///
    /// let schema = Schema::builder("Book").fields(["author", "title", "year"]).build()?;
    /// let book = schema.record(dict! { "author" => "Comyns", "title" => "Spoons" }, ())?;
    /// assert_eq!(book.index_key().unwrap(), "Book:author:Comyns:title:Spoons");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn index_key(&self) -> Option<String> {
        self.index_key_builder().build()
    }

    /// Starts an index key with an id, or parts from the metadata. See [`IndexKeyBuilder`] for an example.
    pub fn index_key_builder(&self) -> IndexKeyBuilder<'_> {
        let (schema, data) = (&self.schema, &self.data);
        IndexKeyBuilder { schema, data, id: Value::Null, parts: BTreeMap::new() }
    }
}

/// An [index key](Record::index_key) with more in it than the record's data.
///
/// ```
/// use frostmap::{Schema, dict};
///
/// let book = Schema::builder("Book").build()?.record(dict! { "title" => "Spoons" }, "Virago")?;
/// let key = book.index_key_builder().id(7).part("supplier", *book.meta()).build();
/// assert_eq!(key.unwrap(), "Book:7:title:Spoons:@supplier:Virago");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
#[must_use = "a builder does nothing until it is built"]
pub struct IndexKeyBuilder<'a> {
    schema: &'a Schema,
    data: &'a Dict,
    id: Value,
    parts: BTreeMap<Text, Value>,
}

impl IndexKeyBuilder<'_> {
    /// Sets what follows the schema's name, unless it is null. See [`IndexKeyBuilder`] for an example.
    pub fn id(mut self, id: impl Into<Value>) -> Self {
        self.id = id.into();
        self
    }

    /// Sets a named part, which is never mistaken for a field. The order of the calls does not
    /// matter. See [`IndexKeyBuilder`] for an example.
    pub fn part(mut self, name: impl Into<Text>, value: impl Into<Value>) -> Self {
        self.parts.insert(name.into(), value.into());
        self
    }

    /// The key, or `None` if the id, the index fields and the parts are all null. See
    /// [`IndexKeyBuilder`] for an example.
    pub fn build(self) -> Option<String> {
        let rules = &self.schema.0;
        let fields = match &rules.index_fields {
            Some(fields) => fields.iter().filter_map(|key| self.data.get_key_value(key)).collect(),
            None if rules.has_fields => self.data.iter().collect(),
            None => sorted(self.data),
        };
        let fields = fields.into_iter().map(|entry| ("", entry));
        let named = fields.chain(self.parts.iter().map(|entry| ("@", entry)));

        let mut rest = String::new();
        if !self.id.is_null() {
            write!(rest, ":{}", Written(&self.id)).ok()?;
        }
        for (mark, (name, value)) in named.filter(|(_, (_, value))| !value.is_null()) {
            write!(rest, ":{mark}{}:{}", Escaped(name), Written(value)).ok()?;
        }
        (!rest.is_empty()).then(|| format!("{}{rest}", Escaped(&rules.name)))
    }
}

/// Text with no character that means something in a key. Only ASCII is looked at, since Unicode's
/// classes change from one version to the next.
struct Escaped<'a>(&'a str);

impl Display for Escaped<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        self.0.char_indices().try_for_each(|(offset, c)| match c {
            ' ' => f.write_char('+'),
            '@' if offset == 0 => f.write_str("%40"),
            c if c.is_ascii_control() || "%+:,=\"[]{}".contains(c) => write!(f, "%{:02X}", c as u8),
            c => f.write_char(c),
        })
    }
}

struct Written<'a>(&'a Value);

impl Display for Written<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self.0 {
            Value::Null => f.write_str("null"),
            Value::Bool(flag) => write!(f, "{flag}"),
            Value::Integer(integer) => write!(f, "{integer}"),
            Value::Float(float) => write_float(f, *float),
            Value::Text(text) if needs_quotes(text) => write!(f, "\"{}\"", Escaped(text)),
            Value::Text(text) => Escaped(text).fmt(f),
            Value::Bytes(bytes) => {
                f.write_str("0x")?;
                bytes.iter().try_for_each(|byte| write!(f, "{byte:02x}"))
            }
            Value::List(items) => {
                let items = Vec::from_iter(items.iter().map(|item| Self(item).to_string()));
                write!(f, "[{}]", items.join(","))
            }
            Value::Dict(dict) => {
                let entry = |(key, value): (&Text, _)| format!("{}={}", Escaped(key), Self(value));
                write!(f, "{{{}}}", Vec::from_iter(sorted(dict).into_iter().map(entry)).join(","))
            }
        }
    }
}

/// Whether it could be taken for a value of another kind.
fn needs_quotes(text: &str) -> bool {
    matches!(text, "" | "null" | "true" | "false" | "NaN" | "inf")
        || text.starts_with(|c: char| c.is_ascii_digit() || c == '-')
}

/// Not `Debug`, whose choice between the notations std does not promise to keep.
fn write_float(f: &mut Formatter<'_>, float: f64) -> fmt::Result {
    if float != 0.0 && !(1e-5..1e16).contains(&float.abs()) {
        write!(f, "{float:e}")
    } else if float.fract() == 0.0 {
        write!(f, "{float:.1}")
    } else {
        write!(f, "{float}")
    }
}
