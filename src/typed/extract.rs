//! `extract`: typed data out of a value, a dict or an overlay.

use serde::Deserialize;

use super::de::{self, Extraction, Rules};
use super::layers::{Data, LayerValue, Stack};
use crate::dict::Overlay;
use crate::error::{Error, Origin};
use crate::value::{DeepOverlay, Dict, Text, Value, ValueError};

type Result<T> = std::result::Result<T, ValueError>;

impl Dict {
    /// Reads this dict into any type that serde can deserialise. O(n).
    ///
    /// Text is read as a number or a bool where the type asks for one, since an environment variable
    /// has no other way to give it. A bool is `true`, `on`, `yes` or `1`, or their opposites, in any case.
    /// A number whose leading zero could mean octal is refused. An integer gives a `String` its digits, and null
    /// an empty map or list.
    ///
    /// # Errors
    /// If the data does not fit the type. The error has the key path.
    ///
    /// ```
    /// #[derive(serde::Deserialize)]
    /// struct Pool { size: u32, name: String }
    ///
    /// let pool: Pool = frostmap::dict! { "size" => 8, "name" => "db" }.extract()?;
    /// assert_eq!((pool.size, pool.name.as_str()), (8, "db"));
    /// # Ok::<(), frostmap::value::ValueError>(())
    /// ```
    pub fn extract<'a, T: Deserialize<'a>>(&'a self) -> Result<T> {
        read(&Stack::of(layer_value(Data::Table(self))))
    }
}

impl Overlay<'_, Text, Value> {
    /// Reads the merge into any type that serde can deserialise, as [`Dict::extract`] does. O(n).
    ///
    /// # Errors
    /// If the data does not fit the type.
    pub fn extract<'a, T: Deserialize<'a>>(&'a self) -> Result<T> {
        read(&Stack { is_shallow: true, ..overlaid(self.stack()) })
    }
}

impl DeepOverlay<'_> {
    /// Reads the merge into any type that serde can deserialise, as [`Dict::extract`] does. O(n).
    ///
    /// # Errors
    /// If the data does not fit the type.
    pub fn extract<'a, T: Deserialize<'a>>(&'a self) -> Result<T> {
        read(&overlaid(self.tables()))
    }
}

impl Value {
    /// Reads this value into any type that serde can deserialise, as [`Dict::extract`] does.
    ///
    /// # Errors
    /// If the data does not fit the type.
    ///
    /// ```
    /// assert_eq!(frostmap::Value::from([1, 2]).extract(), Ok((1, 2)));
    /// ```
    pub fn extract<'a, T: Deserialize<'a>>(&'a self) -> Result<T> {
        read(&Stack::of(layer_value(Data::of(self))))
    }
}

/// All the data is of one layer, so an overlay reads exactly as the dict that it would freeze into.
fn layer_value(data: Data<'_>) -> LayerValue<'_> {
    static LAYER: Origin = Origin::Defaults;
    LayerValue::Typed(data, &LAYER, None)
}

fn overlaid<'a>(tables: crate::dict::Stack<'a, Text, Value>) -> Stack<'a> {
    let mut stack = Stack::of(layer_value(Data::Table(tables.base)));
    stack.push(layer_value(Data::Table(tables.top)));
    stack
}

fn read<'a, T: Deserialize<'a>>(root: &Stack<'a>) -> Result<T> {
    de::read(root, &Extraction::new(Rules::default())).map_err(Error::into_value_error)
}
