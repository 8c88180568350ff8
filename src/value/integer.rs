//! `Integer`, which spans both `i64` and `u64`.

use std::fmt;

/// A whole number from `i64::MIN` to `u64::MAX`. The type that it came from is forgotten.
///
/// ```
/// use frostmap::value::Integer;
///
/// assert_eq!(Integer::from(7_u8), Integer::from(7_i64));
/// assert_eq!(i128::from(Integer::from(u64::MAX)), i128::from(u64::MAX));
/// ```
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[repr(Rust, packed(8))] // An `i128`'s own alignment would grow every `Value` by a third.
pub struct Integer(i128);

impl Integer {
    #[cfg(feature = "serde")]
    pub(crate) const OUT_OF_RANGE: &str =
        "an integer is outside the range from i64::MIN to u64::MAX";

    #[cfg(feature = "serde")]
    pub(crate) fn new(wide: impl TryInto<i128>) -> Option<Self> {
        let range = i128::from(i64::MIN)..=i128::from(u64::MAX);
        wide.try_into().ok().filter(|wide| range.contains(wide)).map(Self)
    }

    /// The number, if it fits an `i64`.
    ///
    /// ```
    /// assert_eq!(frostmap::value::Integer::from(u64::MAX).as_i64(), None);
    /// ```
    #[inline]
    pub fn as_i64(self) -> Option<i64> {
        self.0.try_into().ok()
    }

    /// The number, if it is not negative.
    ///
    /// ```
    /// assert_eq!(frostmap::value::Integer::from(7).as_u64(), Some(7));
    /// ```
    #[inline]
    pub fn as_u64(self) -> Option<u64> {
        self.0.try_into().ok()
    }

    pub(super) fn as_exact_f64(self) -> Option<f64> {
        let float = self.0 as f64;
        (float as i128 == self.0).then_some(float)
    }
}

macro_rules! from_primitives {
    ($($int:ty),*) => {$(
        impl From<$int> for Integer {
            #[inline]
            fn from(number: $int) -> Self {
                Self(number as i128)
            }
        }
    )*};
}

from_primitives!(i8, i16, i32, i64, isize, u8, u16, u32, u64, usize);

impl From<Integer> for i128 {
    #[inline]
    fn from(integer: Integer) -> Self {
        integer.0
    }
}

impl fmt::Display for Integer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(&i128::from(*self), f)
    }
}

impl fmt::Debug for Integer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
