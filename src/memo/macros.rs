//! `memoize!`, which puts a `Memo` behind a function.

/// Memoises a function by all its arguments. `name::cache()` is its [`Memo`](crate::Memo).
///
/// The function may be recursive or `async`, but not generic. Each argument must be
/// `Clone + Hash + Eq`, or a reference to something that `to_owned` makes so, which then happens on
/// every call. The key is the tuple of them. Whatever the function returns is stored, an `Err` too.
/// A float is not `Hash`: pass it as a [`Value`](crate::Value), or in a [`Dict`](crate::Dict) of options.
///
/// The cache holds 1,024 results, unless a first line `cache = …;` makes another.
///
/// ```
/// use frostmap::{Memo, memoize};
///
/// memoize! {
///     cache = Memo::new(10_000);
///
///     /// The ways to pick `k` things from `n`.
///     pub fn choose(n: u64, k: u64) -> u64 {
///         if k == 0 || k == n { 1 } else { choose(n - 1, k - 1) + choose(n - 1, k) }
///     }
/// }
///
/// assert_eq!(choose(60, 30), 118_264_581_564_861_424);
/// assert_eq!(choose::cache().get(&(4, 2)), Some(6));
/// choose::cache().clear();
/// ```
#[macro_export]
macro_rules! memoize {
    (cache = $cache:expr; $($function:tt)*) => {
        $crate::__memoize! { @function [$cache] $($function)* }
    };
    ($($function:tt)*) => {
        $crate::__memoize! { @function [$crate::Memo::new(1_024)] $($function)* }
    };
}

/// Reads the function, then its arguments into `[mut? name type key-type into-key from-key]`, and
/// then writes the items.
#[doc(hidden)]
#[macro_export]
macro_rules! __memoize {
    (
        @function $cache:tt $(#[$attribute:meta])*
        $visibility:vis fn $name:ident($($arguments:tt)*) -> $output:ty $body:block
    ) => {
        $crate::__memoize! {
            [$cache [$(#[$attribute])*] [$visibility] [] $name $output $body] [] $($arguments)*
        }
    };
    (
        @function $cache:tt $(#[$attribute:meta])*
        $visibility:vis async fn $name:ident($($arguments:tt)*) -> $output:ty $body:block
    ) => {
        $crate::__memoize! {
            [$cache [$(#[$attribute])*] [$visibility] [async] $name $output $body] [] $($arguments)*
        }
    };
    (@function $($other:tt)*) => {
        ::core::compile_error!(
            "memoize! takes an optional `cache = …;`, then one function with a return type and no generics"
        );
    };
    ($function:tt [$($done:tt)*] mut $name:ident: $($rest:tt)*) => {
        $crate::__memoize! { $function [$($done)*] @[mut] $name: $($rest)* }
    };
    ($function:tt [$($done:tt)*] $name:ident: $($rest:tt)*) => {
        $crate::__memoize! { $function [$($done)*] @[] $name: $($rest)* }
    };
    ($function:tt $done:tt @$binding:tt $name:ident: &mut $($rest:tt)*) => {
        ::core::compile_error!("a memoised function cannot change its arguments: a hit would not");
    };
    ($function:tt [$($done:tt)*] @$binding:tt $name:ident: &'static $type:ty $(, $($rest:tt)*)?) => {
        $crate::__memoize! { $function [
            $($done)*
            [$binding $name [&'static $type] [&'static $type] [$name] [*$name]]
        ] $($($rest)*)? }
    };
    ($function:tt [$($done:tt)*] @$binding:tt $name:ident: &$type:ty $(, $($rest:tt)*)?) => {
        $crate::__memoize! { $function [
            $($done)*
            [$binding $name [&$type] [<$type as ::std::borrow::ToOwned>::Owned]
                [::std::borrow::ToOwned::to_owned($name)] [::std::borrow::Borrow::borrow($name)]]
        ] $($($rest)*)? }
    };
    ($function:tt [$($done:tt)*] @$binding:tt $name:ident: $type:ty $(, $($rest:tt)*)?) => {
        $crate::__memoize! { $function [
            $($done)*
            [$binding $name [$type] [$type] [$name] [::core::clone::Clone::clone($name)]]
        ] $($($rest)*)? }
    };
    (
        [[$cache:expr] [$($attribute:tt)*] [$visibility:vis] [$($async:tt)?] $function:ident $output:ty $body:block]
        [$([[$($mut:tt)?] $name:ident [$type:ty] [$key:ty] [$into_key:expr] [$from_key:expr]])*]
    ) => {
        $($attribute)*
        $visibility $($async)? fn $function($($name: $type),*) -> $output {
            $($async)? fn __frostmap_uncached($($($mut)? $name: $type),*) -> $output $body

            let key = ($($into_key,)*);
            let ($($name,)*) = &key;
            let load = || __frostmap_uncached($($from_key),*);
            $crate::__memoize!(@call $($async)? ($function::cache(), &key, load))
        }

        #[doc = ::core::concat!("Gives access to the cache of `", ::core::stringify!($function), "`.")]
        #[allow(non_camel_case_types, dead_code)]
        $visibility enum $function {}

        #[allow(dead_code)]
        impl $function {
            /// The results so far, by the tuple of their arguments.
            $visibility fn cache() -> &'static $crate::Memo<($($key,)*), $output> {
                static __FROSTMAP_CACHE: ::std::sync::OnceLock<$crate::Memo<($($key,)*), $output>> =
                    ::std::sync::OnceLock::new();
                __FROSTMAP_CACHE.get_or_init(|| $cache)
            }
        }
    };
    (@call ($cache:expr, $key:expr, $load:expr)) => { $cache.get_or_insert_with($key, $load) };
    (@call async ($cache:expr, $key:expr, $load:expr)) => { $cache.get_or_insert_with_async($key, $load).await };
    ($($other:tt)*) => {
        ::core::compile_error!("each argument of a memoised function must be written `name: Type`");
    };
}
