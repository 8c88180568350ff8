//! `memoize!`, which puts a `Memo` behind a function, and what its expansion calls.
#![allow(missing_docs, reason = "only the macro is public")]

use std::convert::Infallible;
use std::marker::PhantomData;

use super::api::Memo;
use super::key::BorrowedKey;
use super::load::{Absent, Call, Cloned, Errors, Private};

/// Memoises a function by its arguments. `name::cache()` is its [`Memo`](crate::Memo).
///
/// The function may be recursive or `async`, but not generic. Each argument must be `Clone + Hash + Eq`, or
/// a reference, an optional reference or a slice of references to something that `to_owned` makes so, which happens
/// only on a miss.
/// The key is the tuple of them, less any that are marked `#[skip]`. A float is not `Hash`: pass it as a
/// [`Value`](crate::Value), or in a [`Dict`](crate::Dict) of options.
///
/// | Before the function | Means | Without it |
/// |---|---|---|
/// | `cache = …;` | makes the cache | it holds 1,024 results |
/// | `store = Ok;` or `store = Some;` | the cache holds what is inside a success, so an error need not be `Clone` | it holds whole results, but no `Err` and no `None` |
/// | `store = All;` | an `Err` or a `None` is stored too | the next call runs the function again |
///
/// Callers that waited for a failed call get a clone of its failure. If that is not `Clone + Send + Sync`, they try in turn.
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
    (@options $cache:tt [] store = All; $($rest:tt)*) => {
        $crate::__memoize! { @options $cache [Everything] $($rest)* }
    };
    (@options $cache:tt $keep:tt share = $($rest:tt)*) => {
        ::core::compile_error!("delete `share = Err;`: memoize! shares every failure that can be cloned");
    };
    (@options [] $keep:tt $($rest:tt)*) => {
        $crate::__memoize! { @options [$crate::Memo::new(1_024)] $keep $($rest)* }
    };
    (@options $cache:tt [] $($rest:tt)*) => {
        $crate::__memoize! { @options $cache [Successes] $($rest)* }
    };
    (
        @options $cache:tt $keep:tt $(#[$($attribute:tt)*])*
        $visibility:vis fn $name:ident($($arguments:tt)*) -> $output:ty $body:block
    ) => {
        $crate::__memoize! {
            [$cache $keep [$(#[$($attribute)*])*] [$visibility] [] $name $output $body] [] [] $($arguments)*
        }
    };
    (
        @options $cache:tt $keep:tt $(#[$($attribute:tt)*])*
        $visibility:vis async fn $name:ident($($arguments:tt)*) -> $output:ty $body:block
    ) => {
        $crate::__memoize! {
            [$cache $keep [$(#[$($attribute)*])*] [$visibility] [async] $name $output $body] [] [] $($arguments)*
        }
    };
    (@options $($other:tt)*) => {
        ::core::compile_error!(
            "memoize! takes an optional `cache = …;` and an optional `store = Some;`, `store = Ok;` or \
             `store = All;`, then one function with a return type and no generics"
        );
    };
    (@call [] $($argument:expr),*) => { $crate::__memoize_support::call($($argument),*) };
    (@call [async] $($argument:expr),*) => { $crate::__memoize_support::call_async($($argument),*).await };
    // These put a function's `cfg` attributes on the items beside it. A long doc comment is passed over in strides.
    (@cfg $kept:tt [#[doc $($a:tt)*] #[doc $($b:tt)*] #[doc $($c:tt)*] #[doc $($d:tt)*] #[doc $($e:tt)*] #[doc $($f:tt)*]
        #[doc $($g:tt)*] #[doc $($h:tt)*] $($rest:tt)*] $($items:tt)*) => {
        $crate::__memoize! { @cfg $kept [$($rest)*] $($items)* }
    };
    (@cfg [$($kept:tt)*] [#[cfg $condition:tt] $($rest:tt)*] $($items:tt)*) => {
        $crate::__memoize! { @cfg [$($kept)* #[cfg $condition]] [$($rest)*] $($items)* }
    };
    (@cfg $kept:tt [#$other:tt $($rest:tt)*] $($items:tt)*) => {
        $crate::__memoize! { @cfg $kept [$($rest)*] $($items)* }
    };
    (@cfg [$($kept:tt)*] [] $first:item $second:item) => { $($kept)* $first $($kept)* $second };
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
    ($function:tt $all:tt $keys:tt @key $binding:tt $name:ident: &[&'static $($item:tt)*] $(, $($rest:tt)*)?) => {
        $crate::__memoize! {
            $function $all $keys @as $binding $name [&[&'static $($item)*]] [::std::vec::Vec<&'static $($item)*>] [$name] $($($rest)*)?
        }
    };
    ($function:tt $all:tt $keys:tt @key $binding:tt $name:ident: &[&$item:ty] $(, $($rest:tt)*)?) => {
        $crate::__memoize! {
            $function $all $keys @as $binding $name [&[&$item]] [::std::vec::Vec<<$item as ::std::borrow::ToOwned>::Owned>]
            [$crate::__memoize_support::Each($name)] $($($rest)*)?
        }
    };
    ($function:tt $all:tt $keys:tt @key $binding:tt $name:ident: Option<&[&'static $($item:tt)*]> $(, $($rest:tt)*)?) => {
        $crate::__memoize! {
            $function $all $keys @as $binding $name [Option<&[&'static $($item)*]>]
            [Option<::std::vec::Vec<&'static $($item)*>>] [$name] $($($rest)*)?
        }
    };
    ($function:tt $all:tt $keys:tt @key $binding:tt $name:ident: Option<&[&$item:ty]> $(, $($rest:tt)*)?) => {
        $crate::__memoize! {
            $function $all $keys @as $binding $name [Option<&[&$item]>]
            [Option<::std::vec::Vec<<$item as ::std::borrow::ToOwned>::Owned>>]
            [$name.map($crate::__memoize_support::Each)] $($($rest)*)?
        }
    };
    ($function:tt [$($all:tt)*] [$($keys:tt)*] @as $binding:tt $name:ident $type:tt $key:tt $borrowed:tt $($rest:tt)*) => {
        $crate::__memoize! { $function [$($all)* [$binding $name $type [$name]]] [$($keys)* [$key $borrowed]] $($rest)* }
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

            #[allow(unused_imports)]
            use $crate::__memoize_support::{AnyResult as _, SharedFailure as _};
            $crate::__memoize!(
                @call [$($async)?] (&$crate::__memoize_support::Choice::<$crate::__memoize_support::$keep, $output>::NEW).policy(),
                $function::cache(), ($($borrowed,)*), || __frostmap_uncached($($value),*)
            )
        }

        $crate::__memoize! { @cfg [] [$($attribute)*]
        #[doc = ::core::concat!("Gives access to the cache of `", ::core::stringify!($function), "`.")]
        #[allow(non_camel_case_types, dead_code)]
        $visibility enum $function {}

        #[allow(dead_code)]
        impl $function {
            /// The results so far, by the tuple of their arguments.
            $visibility fn cache() -> &'static $crate::Memo<
                ($($key,)*),
                <$crate::__memoize_support::$keep as $crate::__memoize_support::Store<$output>>::Kept,
            > {
                static __FROSTMAP_CACHE: ::std::sync::OnceLock<$crate::Memo<
                    ($($key,)*),
                    <$crate::__memoize_support::$keep as $crate::__memoize_support::Store<$output>>::Kept,
                >> = ::std::sync::OnceLock::new();
                __FROSTMAP_CACHE.get_or_init(|| $cache)
            }
        }}
    };
    ($($other:tt)*) => {
        ::core::compile_error!("each argument of a memoised function must be written `name: Type`");
    };
}

/// What the cache of a function that returns `T` holds, by the macro's `store`.
pub trait Store<T> {
    type Kept: Clone;
}

#[derive(Debug)]
pub enum Everything {}

#[derive(Debug)]
pub enum Successes {}

#[derive(Debug)]
pub enum OnlyOk {}

#[derive(Debug)]
pub enum OnlySome {}

impl<T: Clone> Store<T> for Everything {
    type Kept = T;
}

impl<T: Clone> Store<T> for Successes {
    type Kept = T;
}

impl<T: Clone, E> Store<Result<T, E>> for OnlyOk {
    type Kept = T;
}

impl<T: Clone> Store<Option<T>> for OnlySome {
    type Kept = T;
}

/// How a result `T` is split into a value `V` to store or a failure `E`, which `S` passes to the waiters.
#[derive(Debug)]
pub struct Policy<T, V, E, S> {
    split: fn(T) -> Result<V, E>,
    join: fn(Result<V, E>) -> T,
    errors: PhantomData<fn() -> S>,
}

impl<T, V, E, S> Policy<T, V, E, S> {
    #[inline]
    fn new(split: fn(T) -> Result<V, E>, join: fn(Result<V, E>) -> T) -> Self {
        Self { split, join, errors: PhantomData }
    }
}

/// `(&choice).policy()` is the method of `SharedFailure` if the types allow, and otherwise that of `AnyResult`, which takes
/// one more reference. So a `Result` is told by its type, even under an alias.
#[derive(Debug)]
pub struct Choice<S, T>(PhantomData<fn() -> (S, T)>);

impl<S, T> Choice<S, T> {
    pub const NEW: Self = Self(PhantomData);
}

pub trait SharedFailure {
    type Policy;
    fn policy(&self) -> Self::Policy;
}

pub trait AnyResult {
    type Policy;
    fn policy(&self) -> Self::Policy;
}

macro_rules! policies {
    ($($trait:ident[$($generics:tt)*] for $choice:ty: $policy:ty = $split:expr, $join:expr;)*) => {$(
        impl<$($generics)*> $trait for $choice {
            type Policy = $policy;

            #[inline]
            fn policy(&self) -> $policy {
                Policy::new($split, $join)
            }
        }
    )*};
}

policies! {
    SharedFailure[T, E: Clone + Send + Sync + 'static] for Choice<Successes, Result<T, E>>:
        Policy<Result<T, E>, Result<T, E>, E, Cloned> = |result| result.map(Ok), |parts| parts?;
    SharedFailure[T] for Choice<Successes, Option<T>>:
        Policy<Option<T>, Option<T>, (), Absent> = |result| result.map(Some).ok_or(()), |parts| parts.ok()?;
    SharedFailure[T, E: Clone + Send + Sync + 'static] for Choice<OnlyOk, Result<T, E>>:
        Policy<Result<T, E>, T, E, Cloned> = |result| result, |parts| parts;
    SharedFailure[T] for Choice<OnlySome, Option<T>>:
        Policy<Option<T>, T, (), Absent> = |result| result.ok_or(()), Result::ok;
    AnyResult[T, E] for &Choice<OnlyOk, Result<T, E>>:
        Policy<Result<T, E>, T, E, Private> = |result| result, |parts| parts;
    AnyResult[T] for &Choice<Successes, T>: Policy<T, T, Infallible, Private> = Ok, |Ok(result)| result;
    AnyResult[T] for &Choice<Everything, T>: Policy<T, T, Infallible, Private> = Ok, |Ok(result)| result;
}

/// A slice of borrowed keys, which stands for a `Vec` of them.
#[derive(Debug, Hash)]
pub struct Each<'a, Q>(pub &'a [Q]);

impl<K, Q: BorrowedKey<K>> BorrowedKey<Vec<K>> for Each<'_, Q> {
    fn matches(&self, key: &Vec<K>) -> bool {
        self.0.len() == key.len() && self.0.iter().zip(key).all(|(own, other)| own.matches(other))
    }

    fn to_key(&self) -> Vec<K> {
        self.0.iter().map(Q::to_key).collect()
    }
}

#[inline(always)]
pub fn call<T, K: Eq, V: Clone, E, S: Errors<E>>(
    Policy { split, join, .. }: Policy<T, V, E, S>,
    memo: &Memo<K, V>,
    key: impl BorrowedKey<K>,
    function: impl FnOnce() -> T,
) -> T {
    join(Call::new(&memo.store, key).load::<E, S, V>(|| split(function())))
}

pub async fn call_async<T, K: Eq, V: Clone, E, S: Errors<E>, F: Future<Output = T>>(
    Policy { split, join, .. }: Policy<T, V, E, S>,
    memo: &Memo<K, V>,
    key: impl BorrowedKey<K>,
    function: impl FnOnce() -> F,
) -> T {
    let load = || async { split(function().await) };
    join(Call::new(&memo.store, key).load_async::<E, S, V, _>(load).await)
}
