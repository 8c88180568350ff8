//! Key equality, with short cuts for the types whose `Eq` is known.

use std::any::TypeId;

use super::sample;

/// `a == b`. For short strings, the call to `memcmp` would be most of a look-up's time.
#[inline(always)]
pub(crate) fn equal<Q: Eq + ?Sized>(a: &Q, b: &Q) -> bool {
    match (bytes_of(a), bytes_of(b)) {
        (Some(a), Some(b)) => sample::equal(a, b),
        _ => a == b,
    }
}

/// Whether two values of `Q` are equal whenever they hash the same integer.
#[inline(always)]
pub(crate) fn is_integer<Q: ?Sized>() -> bool {
    macro_rules! is_one_of {
        ($($int:ty),*) => { $(is::<Q, $int>())||* };
    }
    is_one_of!(u8, u16, u32, u64, usize, i8, i16, i32, i64, isize, char)
}

/// Settled at compile time. Lifetimes are ignored.
#[inline(always)]
fn is<Q: ?Sized, T: ?Sized + 'static>() -> bool {
    typeid::of::<Q>() == TypeId::of::<T>()
}

/// The bytes of `key`, if it is one of std's strings.
#[inline(always)]
#[allow(unsafe_code)]
pub(crate) fn bytes_of<Q: ?Sized>(key: &Q) -> Option<&[u8]> {
    macro_rules! try_types {
        ($($string:ty),*) => {$(
            if is::<Q, $string>() {
                // SAFETY: `Q` is this type but for a lifetime, which outlives the borrow of `key`.
                // The result is tied to that borrow.
                return Some(unsafe { std::mem::transmute_copy::<&Q, &$string>(&key) }.as_ref());
            }
        )*};
    }
    try_types!(str, &str, String, [u8]);
    None
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn strings_of_every_length_differ_by_any_one_byte() {
        for len in 0..80 {
            let text = "a".repeat(len);
            assert!(equal(text.as_str(), text.clone().as_str()));
            assert!(!equal(text.as_str(), "a".repeat(len + 1).as_str()));
            for at in 0..len {
                let mut other = text.clone();
                other.replace_range(at..=at, "b");
                assert!(!equal(text.as_str(), other.as_str()), "byte {at} of {len}");
                assert!(!equal(&text.as_str(), &other.as_str()));
                assert!(!equal(text.as_bytes(), other.as_bytes()));
                assert!(!equal(&text, &other));
            }
        }
    }
}
