//! `memoize!`, which puts a `Memo` behind a function, and what its expansion calls.
#![allow(missing_docs, reason = "only the macro is public")]

use super::api::Memo;
use super::key::BorrowedKey;
use super::load::{Absent, Call, Cloned, Errors, Private};

/// Memoises a function by its arguments. `name::cache()` is its [`Memo`](crate::Memo).
///
/// The function may be recursive or `async`, but not generic. Each argument must be `Clone + Hash + Eq`, or
/// a reference or an optional reference to something that `to_owned` makes so, which happens only on a miss.
/// The key is the tuple of them, less any that are marked `#[skip]`. A float is not `Hash`: pass it as a
/// [`Value`](crate::Value), or in a [`Dict`](crate::Dict) of options.
///
/// | Before the function | Means | Without it |
/// |---|---|---|
/// | `cache = …;` | makes the cache | it holds 1,024 results |
/// | `store = Ok;` or `store = Some;` | only what is inside a success is stored, and each failure goes to its own caller | whatever the function returns is stored, an `Err` too |
/// | `share = Err;`, after `store = Ok;` | callers that waited for a failed call get a clone of its error, which must be `Clone + Send + Sync` | they try in turn |
///
/// If the cache refreshes, an `Err` keeps the old value and a `None` removes it.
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
///
/// memoize! {
///     store = Ok;
///     fn port(#[skip] log: &mut Vec<String>, text: &str) -> Result<u16, std::num::ParseIntError> {
///         log.push(format!("parsing {text}"));
///         text.parse()
///     }
/// }
///
/// let log = &mut Vec::new();
/// assert!(port(log, "80").is_ok() && port(log, "80").is_ok() && port(log, "http").is_err());
/// assert_eq!((log.len(), port::cache().len()), (2, 1));
/// ```
///
/// For a method, keep a `Memo` in the struct and call [`entry`](crate::Memo::entry):
///
/// ```compile_fail
/// # struct Shop;
/// impl Shop {
///     frostmap::memoize! { fn price(&self, sku: &str) -> u32 { 7 } }
/// }
/// ```
#[macro_export]
#[doc(alias("cached", "memoise"))]
macro_rules! memoize {
    ($($input:tt)*) => {
        $crate::__memoize! { @options [] [] $($input)* }
    };
}

/// Reads the options and the function, then its arguments into `[mut? name type value]` for the function and
/// `[type borrowed]` for the key, and then writes the items.
#[doc(hidden)]
#[macro_export]
macro_rules! __memoize {
    (@options [] $keep:tt cache = $cache:expr; $($rest:tt)*) => {
        $crate::__memoize! { @options [$cache] $keep $($rest)* }
    };
    (@options $cache:tt [] store = Ok; $($rest:tt)*) => {
        $crate::__memoize! { @options $cache [OnlyOk] $($rest)* }
    };
    (@options $cache:tt [] store = Some; $($rest:tt)*) => {
        $crate::__memoize! { @options $cache [OnlySome] $($rest)* }
    };
    (@options $cache:tt [OnlyOk] share = Err; $($rest:tt)*) => {
        $crate::__memoize! { @options $cache [OnlyOkSharingErr] $($rest)* }
    };
    (@options [] $keep:tt $($rest:tt)*) => {
        $crate::__memoize! { @options [$crate::Memo::new(1_024)] $keep $($rest)* }
    };
    (@options $cache:tt [] $($rest:tt)*) => {
        $crate::__memoize! { @options $cache [Everything] $($rest)* }
    };
    (
        @options $cache:tt $keep:tt $(#[$attribute:meta])*
        $visibility:vis fn $name:ident($($arguments:tt)*) -> $output:ty $body:block
    ) => {
        $crate::__memoize! {
            [$cache $keep [$(#[$attribute])*] [$visibility] [] $name $output $body] [] [] $($arguments)*
        }
    };
    (
        @options $cache:tt $keep:tt $(#[$attribute:meta])*
        $visibility:vis async fn $name:ident($($arguments:tt)*) -> $output:ty $body:block
    ) => {
        $crate::__memoize! {
            [$cache $keep [$(#[$attribute])*] [$visibility] [async] $name $output $body] [] [] $($arguments)*
        }
    };
    (@options $($other:tt)*) => {
        ::core::compile_error!(
            "memoize! takes an optional `cache = …;` and an optional `store = Some;`, `store = Ok;` or \
             `store = Ok; share = Err;`, then one function with a return type and no generics"
        );
    };
    (@call [] $keep:ty, $($argument:expr),*) => { $crate::__memoize_support::call::<$keep, _, _>($($argument),*) };
    (@call [async] $keep:ty, $($argument:expr),*) => {
        $crate::__memoize_support::call_async::<$keep, _, _, _>($($argument),*).await
    };
    ($function:tt [] [] $(#[skip])? $(&$($lifetime:lifetime)?)? $(mut)? self $($rest:tt)*) => {
        ::core::compile_error!(
            "memoize! cannot take `self`. Keep a `Memo` in the struct, and write \
             `self.cache.entry((text, &number)).or_insert_with(|| self.compute(text, number))`"
        );
    };
    ($function:tt $all:tt $keys:tt #[skip] mut $name:ident: $($rest:tt)*) => {
        $crate::__memoize! { $function $all $keys @skip [mut] $name: $($rest)* }
    };
    ($function:tt $all:tt $keys:tt #[skip] $name:ident: $($rest:tt)*) => {
        $crate::__memoize! { $function $all $keys @skip [] $name: $($rest)* }
    };
    ($function:tt $all:tt $keys:tt mut $name:ident: $($rest:tt)*) => {
        $crate::__memoize! { $function $all $keys @key [mut] $name: $($rest)* }
    };
    ($function:tt $all:tt $keys:tt $name:ident: $($rest:tt)*) => {
        $crate::__memoize! { $function $all $keys @key [] $name: $($rest)* }
    };
    ($function:tt [$($all:tt)*] $keys:tt @skip $binding:tt $name:ident: $type:ty $(, $($rest:tt)*)?) => {
        $crate::__memoize! { $function [$($all)* [$binding $name [$type] [$name]]] $keys $($($rest)*)? }
    };
    ($function:tt $all:tt $keys:tt @key $binding:tt $name:ident: &mut $($rest:tt)*) => {
        ::core::compile_error!("a memoised function cannot change its arguments: a hit would not");
    };
    ($function:tt $all:tt $keys:tt @key $binding:tt $name:ident: &'static $($rest:tt)*) => {
        $crate::__memoize! { $function $all $keys @owned $binding $name: &'static $($rest)* }
    };
    ($function:tt $all:tt $keys:tt @key $binding:tt $name:ident: Option<&'static $($rest:tt)*) => {
        $crate::__memoize! { $function $all $keys @owned $binding $name: Option<&'static $($rest)* }
    };
    ($function:tt [$($all:tt)*] [$($keys:tt)*] @key $binding:tt $name:ident: &$type:ty $(, $($rest:tt)*)?) => {
        $crate::__memoize! {
            $function [$($all)* [$binding $name [&$type] [$name]]]
            [$($keys)* [[<$type as ::std::borrow::ToOwned>::Owned] [$name]]] $($($rest)*)?
        }
    };
    ($function:tt [$($all:tt)*] [$($keys:tt)*] @key $binding:tt $name:ident: Option<&$type:ty> $(, $($rest:tt)*)?) => {
        $crate::__memoize! {
            $function [$($all)* [$binding $name [Option<&$type>] [$name]]]
            [$($keys)* [[Option<<$type as ::std::borrow::ToOwned>::Owned>] [$name]]] $($($rest)*)?
        }
    };
    ($function:tt [$($all:tt)*] [$($keys:tt)*] @$how:ident $binding:tt $name:ident: $type:ty $(, $($rest:tt)*)?) => {
        $crate::__memoize! {
            $function [$($all)* [$binding $name [$type] [::core::clone::Clone::clone(&$name)]]]
            [$($keys)* [[$type] [&$name]]] $($($rest)*)?
        }
    };
    (
        [[$cache:expr] [$keep:ident] [$($attribute:tt)*] [$visibility:vis] [$($async:tt)?] $function:ident $output:ty $body:block]
        [$([[$($mut:tt)?] $name:ident [$type:ty] [$value:expr]])*]
        [$([[$key:ty] [$borrowed:expr]])*]
    ) => {
        $($attribute)*
        $visibility $($async)? fn $function($($name: $type),*) -> $output {
            $($async)? fn __frostmap_uncached($($($mut)? $name: $type),*) -> $output $body

            $crate::__memoize!(
                @call [$($async)?] $crate::__memoize_support::$keep,
                $function::cache(), ($($borrowed,)*), || __frostmap_uncached($($value),*)
            )
        }

        #[doc = ::core::concat!("Gives access to the cache of `", ::core::stringify!($function), "`.")]
        #[allow(non_camel_case_types, dead_code)]
        $visibility enum $function {}

        #[allow(dead_code)]
        impl $function {
            /// The results so far, by the tuple of their arguments.
            $visibility fn cache() -> &'static $crate::Memo<
                ($($key,)*),
                <$crate::__memoize_support::$keep as $crate::__memoize_support::Keep<$output>>::Kept,
            > {
                static __FROSTMAP_CACHE: ::std::sync::OnceLock<$crate::Memo<
                    ($($key,)*),
                    <$crate::__memoize_support::$keep as $crate::__memoize_support::Keep<$output>>::Kept,
                >> = ::std::sync::OnceLock::new();
                __FROSTMAP_CACHE.get_or_init(|| $cache)
            }
        }
    };
    ($($other:tt)*) => {
        ::core::compile_error!("each argument of a memoised function must be written `name: Type`");
    };
}

/// Which results of type `T` are stored.
pub trait Keep<T> {
    type Kept: Clone;
    type Rest;
    type Errors: Errors<Self::Rest>;

    fn split(result: T) -> Result<Self::Kept, Self::Rest>;
    fn join(parts: Result<Self::Kept, Self::Rest>) -> T;
}

#[derive(Debug)]
pub enum Everything {}

#[derive(Debug)]
pub enum OnlyOk {}

#[derive(Debug)]
pub enum OnlyOkSharingErr {}

#[derive(Debug)]
pub enum OnlySome {}

impl<T: Clone> Keep<T> for Everything {
    type Kept = T;
    type Rest = std::convert::Infallible;
    type Errors = Private;

    #[inline]
    fn split(result: T) -> Result<T, Self::Rest> {
        Ok(result)
    }

    #[inline]
    fn join(Ok(result): Result<T, Self::Rest>) -> T {
        result
    }
}

impl<T: Clone, E> Keep<Result<T, E>> for OnlyOk {
    type Kept = T;
    type Rest = E;
    type Errors = Private;

    #[inline]
    fn split(result: Result<T, E>) -> Result<T, E> {
        result
    }

    #[inline]
    fn join(parts: Result<T, E>) -> Result<T, E> {
        parts
    }
}

impl<T: Clone, E: Clone + Send + Sync + 'static> Keep<Result<T, E>> for OnlyOkSharingErr {
    type Kept = T;
    type Rest = E;
    type Errors = Cloned;

    #[inline]
    fn split(result: Result<T, E>) -> Result<T, E> {
        result
    }

    #[inline]
    fn join(parts: Result<T, E>) -> Result<T, E> {
        parts
    }
}

impl<T: Clone> Keep<Option<T>> for OnlySome {
    type Kept = T;
    type Rest = ();
    type Errors = Absent;

    #[inline]
    fn split(result: Option<T>) -> Result<T, ()> {
        result.ok_or(())
    }

    #[inline]
    fn join(parts: Result<T, ()>) -> Option<T> {
        parts.ok()
    }
}

#[inline]
pub fn call<S: Keep<T>, T, K: Eq>(
    memo: &Memo<K, S::Kept>,
    key: impl BorrowedKey<K>,
    function: impl FnOnce() -> T,
) -> T {
    S::join(Call::new(&memo.store, key).load::<_, S::Errors>(|| S::split(function())))
}

pub async fn call_async<S: Keep<T>, T, K: Eq, F: Future<Output = T>>(
    memo: &Memo<K, S::Kept>,
    key: impl BorrowedKey<K>,
    function: impl FnOnce() -> F,
) -> T {
    let load = || async { S::split(function().await) };
    S::join(Call::new(&memo.store, key).load_async::<_, S::Errors, _>(load).await)
}
