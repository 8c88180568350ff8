//! `BorrowedKey`: what can stand for a key without being one.

use std::borrow::Borrow;
use std::hash::Hash;

use crate::strings::equal;

/// Stands for a key of type `K` in [`Memo::entry`](crate::Memo::entry), and becomes one only on a miss.
///
/// It must hash as the key does. A reference to any borrowed form is one, such as `&str` for `String`,
/// `Arc<str>` or [`Text`](crate::Text), and so are tuples and options of those.
///
/// ```
/// use frostmap::memo::BorrowedKey;
/// use frostmap::Memo;
///
/// #[derive(Hash, PartialEq, Eq)]
/// struct Route { host: String, port: u16 }
///
/// #[derive(Hash)]
/// struct RouteRef<'a> { host: &'a str, port: u16 }
///
/// impl BorrowedKey<Route> for RouteRef<'_> {
///     fn matches(&self, key: &Route) -> bool {
///         self.host == key.host && self.port == key.port
///     }
///
///     fn to_key(&self) -> Route {
///         Route { host: self.host.into(), port: self.port }
///     }
/// }
///
/// let routes = Memo::<Route, u8>::new(10);
/// assert_eq!(routes.entry(RouteRef { host: "db", port: 5432 }).or_insert_with(|| 1), 1);
/// ```
pub trait BorrowedKey<K>: Hash {
    /// Whether this stands for `key`. It may run under a lock, so it must not use the cache.
    fn matches(&self, key: &K) -> bool;

    /// The key that this stands for.
    fn to_key(&self) -> K;
}

/// Tells a stored key by a borrowed form of it.
#[inline(always)]
pub(super) fn is<K: Borrow<Q>, Q: Eq + ?Sized>(key: &Q) -> impl Fn(&K) -> bool {
    #[inline(always)]
    move |stored| equal(stored.borrow(), key)
}

impl<K: Borrow<Q>, Q: Hash + Eq + ToOwned<Owned: Into<K>> + ?Sized> BorrowedKey<K> for &Q {
    #[inline]
    fn matches(&self, key: &K) -> bool {
        is(*self)(key)
    }

    #[inline]
    fn to_key(&self) -> K {
        Q::to_owned(self).into()
    }
}

impl<K, Q: BorrowedKey<K>> BorrowedKey<Option<K>> for Option<Q> {
    #[inline]
    fn matches(&self, key: &Option<K>) -> bool {
        match (self, key) {
            (Some(borrowed), Some(key)) => borrowed.matches(key),
            _ => self.is_none() && key.is_none(),
        }
    }

    fn to_key(&self) -> Option<K> {
        self.as_ref().map(Q::to_key)
    }
}

macro_rules! for_tuples {
    ([$($at:tt $key:ident $borrowed:ident)*] $($rest:tt)*) => {
        #[allow(unused_variables, clippy::unused_unit, reason = "the empty tuple")]
        impl<$($key, $borrowed: BorrowedKey<$key>),*> BorrowedKey<($($key,)*)> for ($($borrowed,)*) {
            #[inline]
            fn matches(&self, key: &($($key,)*)) -> bool {
                true $(&& self.$at.matches(&key.$at))*
            }

            #[inline]
            fn to_key(&self) -> ($($key,)*) {
                ($(self.$at.to_key(),)*)
            }
        }
        for_tuples!(@next [$($at $key $borrowed)*] $($rest)*);
    };
    (@next $done:tt) => {};
    (@next [$($done:tt)*] $at:tt $key:ident $borrowed:ident, $($rest:tt)*) => {
        for_tuples!([$($done)* $at $key $borrowed] $($rest)*);
    };
}

for_tuples!([] 0 K0 Q0, 1 K1 Q1, 2 K2 Q2, 3 K3 Q3, 4 K4 Q4, 5 K5 Q5, 6 K6 Q6, 7 K7 Q7, 8 K8 Q8, 9 K9 Q9, 10 K10 Q10, 11 K11 Q11,);
