//! `Text`, the string of keys and values.

use std::borrow::{Borrow, Cow};
use std::fmt;
use std::hash::{Hash, Hasher};
use std::ops::Deref;
use std::sync::Arc;

use smol_str::SmolStr;

/// An immutable string with an O(1) clone. A short one needs no allocation.
///
/// ```
/// let name = frostmap::Text::from("api");
/// assert_eq!(name, "api");
/// assert!(name.starts_with('a'));
/// ```
#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Text(SmolStr);

impl Text {
    /// Text that borrows a literal, whatever its length. O(1).
    ///
    /// ```
    /// static NAME: frostmap::Text = frostmap::Text::from_static("api");
    /// assert_eq!(NAME, "api");
    /// ```
    pub const fn from_static(text: &'static str) -> Self {
        Self(SmolStr::new_static(text))
    }

    /// The string.
    ///
    /// ```
    /// assert_eq!(frostmap::Text::from("api").as_str(), "api");
    /// ```
    #[inline]
    pub fn as_str(&self) -> &str {
        self.0.as_str()
    }
}

impl Deref for Text {
    type Target = str;

    #[inline]
    fn deref(&self) -> &str {
        self.as_str()
    }
}

impl Borrow<str> for Text {
    #[inline]
    fn borrow(&self) -> &str {
        self
    }
}

impl AsRef<str> for Text {
    #[inline]
    fn as_ref(&self) -> &str {
        self
    }
}

impl Hash for Text {
    #[inline(always)]
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.as_str().hash(state);
    }
}

impl fmt::Debug for Text {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(self.as_str(), f)
    }
}

impl fmt::Display for Text {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self)
    }
}

macro_rules! from_strings {
    ($($string:ty),*) => {$(
        impl From<$string> for Text {
            #[inline]
            fn from(text: $string) -> Self {
                Self(text.into())
            }
        }
    )*};
}

from_strings!(&str, String, &String, Box<str>, Arc<str>, Cow<'_, str>);

impl From<&Text> for Text {
    fn from(text: &Text) -> Self {
        text.clone()
    }
}

impl From<Text> for String {
    fn from(text: Text) -> Self {
        text.as_str().to_owned()
    }
}

macro_rules! compare_with_strings {
    ($($string:ty),*) => {$(
        impl PartialEq<$string> for Text {
            #[inline]
            fn eq(&self, other: &$string) -> bool {
                self[..] == other[..]
            }
        }

        impl PartialEq<Text> for $string {
            #[inline]
            fn eq(&self, other: &Text) -> bool {
                self[..] == other[..]
            }
        }
    )*};
}

compare_with_strings!(str, &str, String);
