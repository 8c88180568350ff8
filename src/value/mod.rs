//! Nested data of mixed types, frozen all the way down. Start at [`Value`] and [`Dict`], or at [the manual](crate::docs::dicts).

mod compare;
mod convert;
#[cfg(feature = "serde")]
pub(crate) mod de;
mod display;
mod edit;
pub(crate) mod encoding;
#[cfg(feature = "serde")]
mod error;
#[cfg(feature = "serde")]
pub(crate) mod freeze;
mod index;
mod integer;
mod merged;
mod nested;
pub(crate) mod nesting;
#[cfg(feature = "serde")]
pub(crate) mod order;
mod overlay;
pub(crate) mod path;
#[cfg(feature = "serde")]
pub(crate) mod redact;
#[cfg(feature = "reload")]
mod reuse;
#[cfg(feature = "serde")]
mod ser;
mod text;

use std::fmt;
use std::sync::Arc;

pub use edit::PathError;
#[cfg(feature = "serde")]
pub use error::ValueError;
pub use integer::Integer;
pub use overlay::{DeepOverlay, DeepOverlayKey};
pub use text::Text;

use crate::dict::FrozenDict;

/// A dict of nested data, such as a configuration file holds.
///
/// ```
/// let settings: frostmap::Dict = frostmap::dict! { "name" => "api", "workers" => 8 };
/// assert_eq!(settings["workers"].as_u64(), Some(8));
/// ```
pub type Dict = FrozenDict<Text, Value>;

/// Frozen data of any shape. It is cheap to clone and can be a key.
///
/// Values of different kinds are never equal: `1`, `1.0` and `true` are three keys. Every NaN equals
/// every other, and `0.0` differs from `-0.0`.
///
/// Input that is parsed or deserialised may nest 128 levels. A value that you nest by hand is not
/// checked, and whatever reads all of it recurses once for each level: dropping, comparing, hashing,
/// `Debug`, `Display`, serialising, `extract`, `fingerprint`, `merge_deep`, `without_nulls`, a record's
/// index key, and the same on an overlay. A thousand levels may overflow a thread's stack.
///
/// ```
/// use frostmap::Value;
///
/// assert_ne!(Value::from(1), Value::from(1.0));
/// assert_eq!(Value::from(f64::NAN), Value::from(f64::NAN));
/// ```
#[derive(Clone, Default)]
#[non_exhaustive]
pub enum Value {
    /// No value, said explicitly.
    #[default]
    Null,
    /// `true` or `false`.
    Bool(bool),
    /// A whole number from `i64::MIN` to `u64::MAX`.
    Integer(Integer),
    /// A floating-point number.
    Float(f64),
    /// A string.
    Text(Text),
    /// Binary data.
    Bytes(Arc<[u8]>),
    /// A sequence.
    List(Arc<[Value]>),
    /// A map from text to values.
    Dict(Dict),
}

macro_rules! accessors {
    ($($doc:literal $example:literal $name:ident -> $type:ty { $($arm:tt)* })*) => {$(
        #[doc = concat!($doc, "\n\n```\n# use frostmap::*;\n", $example, "\n```")]
        #[inline]
        pub fn $name(&self) -> Option<$type> {
            match self {
                $($arm)*,
                _ => None,
            }
        }
    )*};
}

impl Value {
    accessors! {
        "The bool, if this is one."
        "assert_eq!(Value::from(true).as_bool(), Some(true));"
        as_bool -> bool { Self::Bool(flag) => Some(*flag) }

        "The integer, if this is one that fits an `i64`."
        "assert_eq!(Value::from(-1).as_i64(), Some(-1));"
        as_i64 -> i64 { Self::Integer(integer) => integer.as_i64() }

        "The integer, if this is one that fits a `u64`."
        "assert_eq!(Value::from(-1).as_u64(), None);"
        as_u64 -> u64 { Self::Integer(integer) => integer.as_u64() }

        "The number, if this is a float or an integer that an `f64` holds exactly."
        "assert_eq!(Value::from(2).as_f64(), Some(2.0));"
        as_f64 -> f64 {
            Self::Float(float) => Some(*float),
            Self::Integer(integer) => integer.as_exact_f64()
        }

        "The text, if this is text."
        "assert_eq!(Value::from(\"api\").as_str(), Some(\"api\"));"
        as_str -> &str { Self::Text(text) => Some(text) }

        "The bytes, if this is binary data."
        "assert_eq!(Value::bytes([1, 2]).as_bytes(), Some(&[1, 2][..]));"
        as_bytes -> &[u8] { Self::Bytes(bytes) => Some(bytes) }

        "The items, if this is a list."
        "assert_eq!(Value::from([1, 2]).as_list().map(<[_]>::len), Some(2));"
        as_list -> &[Value] { Self::List(items) => Some(items) }

        "The dict, if this is one."
        "assert_eq!(Value::from(dict! {}).as_dict(), Some(&Dict::EMPTY));"
        as_dict -> &Dict { Self::Dict(dict) => Some(dict) }
    }

    /// Whether this is [`Value::Null`].
    ///
    /// ```
    /// assert!(frostmap::Value::from(None::<u8>).is_null());
    /// ```
    #[inline]
    pub fn is_null(&self) -> bool {
        matches!(self, Self::Null)
    }

    /// Binary data. `From` makes a list of numbers out of a `Vec<u8>`, as it does of any `Vec`.
    ///
    /// ```
    /// assert!(frostmap::Value::bytes(b"\x00\xff").as_bytes().is_some());
    /// ```
    pub fn bytes(bytes: impl AsRef<[u8]>) -> Self {
        Self::Bytes(bytes.as_ref().into())
    }

    /// What this is, in words for an error, which must not show the value.
    pub(crate) fn kind(&self) -> &'static str {
        match self {
            Self::Null => "null",
            Self::Bool(_) => "a bool",
            Self::Integer(_) => "an integer",
            Self::Float(_) => "a float",
            Self::Text(_) => "text",
            Self::Bytes(_) => "bytes",
            Self::List(_) => "a list",
            Self::Dict(_) => "a map",
        }
    }
}

/// The bits that identify a float. Processors differ in which NaN they produce, so all share one.
#[inline]
pub(crate) fn float_identity(float: f64) -> u64 {
    if float.is_nan() { 0x7ff8_0000_0000_0000 } else { float.to_bits() }
}

impl fmt::Debug for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Null => f.write_str("null"),
            Self::Bool(flag) => flag.fmt(f),
            Self::Integer(integer) => integer.fmt(f),
            Self::Float(float) => float.fmt(f),
            Self::Text(text) => text.fmt(f),
            Self::Bytes(bytes) => write!(f, "b\"{}\"", bytes.escape_ascii()),
            Self::List(items) => items.fmt(f),
            Self::Dict(dict) => dict.fmt(f),
        }
    }
}

/// Freezes a [`Dict`] from `key => value` pairs, converting each side with `Into`.
///
/// ```
/// use frostmap::dict;
///
/// let settings = dict! { "pool" => dict! { "size" => 8 }, "hosts" => ["a", "b"] };
/// assert_eq!(settings.get_path("pool.size"), Some(&8.into()));
/// ```
#[macro_export]
macro_rules! dict {
    () => { $crate::Dict::EMPTY };
    ($($key:expr => $value:expr),+ $(,)?) => {
        $crate::Dict::from([$((
            ::core::convert::Into::<$crate::Text>::into($key),
            ::core::convert::Into::<$crate::Value>::into($value),
        )),+])
    };
}
