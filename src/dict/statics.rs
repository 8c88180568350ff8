//! `static_dict!`, and what its expansion names.

use super::FrozenDict;
pub use crate::table::{StaticBlock, StaticIndex, StaticKeys, cells_for};

/// Makes a `static` [`FrozenDict`] at compile time, so it needs no allocation and no first call.
///
/// Keys are `&str` or any integer type, and values are constant expressions. It equals, hashes and merges as any other dict.
///
/// ```
/// use frostmap::{FrozenDict, frozendict};
///
/// frostmap::static_dict! {
///     pub static MIME: FrozenDict<&str, &str> = { "css" => "text/css", "png" => "image/png" };
/// }
/// assert_eq!(MIME["css"], "text/css");
/// assert_eq!(MIME.without("png"), frozendict! { "css" => "text/css" });
/// ```
///
/// A repeated key does not compile:
///
/// ```compile_fail,E0080
/// # use frostmap::FrozenDict;
/// frostmap::static_dict! { static TWICE: FrozenDict<u8, ()> = { 1 => (), 1 => () }; }
/// ```
#[macro_export]
macro_rules! static_dict {
    ($(
        $(#[$attribute:meta])*
        $visibility:vis static $name:ident: $($path:ident)::+<$key:ty, $value:ty $(,)?> = { $($keys:expr => $values:expr),* $(,)? };
    )*) => {$(
        $(#[$attribute])*
        #[allow(long_running_const_eval)]
        $visibility static $name: $($path)::+<$key, $value> = {
            const __KEYS: &[$key] = &[$($keys),*];
            const __LEN: usize = __KEYS.len();
            const __ARRAY: [$key; __LEN] = *__KEYS.first_chunk().unwrap();
            static __INDEX: $crate::dict::statics::StaticIndex<{ $crate::dict::statics::cells_for(__LEN) }> =
                $crate::dict::statics::StaticKeys::<$key, __LEN>(__ARRAY).index();
            static __BLOCK: $crate::dict::statics::StaticBlock<$key, $value, __LEN> =
                $crate::dict::statics::StaticBlock::new(&raw const __BLOCK, &__INDEX, __ARRAY, [$($values),*]);
            // SAFETY: the block was given its own address, and its one handle is in a static, which is never dropped.
            unsafe { $crate::dict::statics::dict_of(&__BLOCK) }
        };
    )*};
}

/// # Safety
/// `block` must have been made with its own address, and the dict must never be dropped.
#[allow(unsafe_code)]
pub const unsafe fn dict_of<K, V, const N: usize>(
    block: &'static StaticBlock<K, V, N>,
) -> FrozenDict<K, V> {
    // SAFETY: the caller promises the same.
    FrozenDict { block: unsafe { block.handle() } }
}
