//! Two dicts, owned or lent, in one layout, so that a stored key can lend out a view of itself.
#![allow(unsafe_code)]

use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::ptr;

use super::stack::Stack;
use crate::dict::FrozenDict;

pub(crate) struct Pair<K, V> {
    base: FrozenDict<K, V>,
    top: FrozenDict<K, V>,
}

/// Handles that count for nothing, on dicts that others keep alive.
///
/// `Pair::lend` gives a reference to one for any `'a` at all. So nothing may leave it that outlives
/// the borrow of it: it is not `Clone`, and no method returns `'a`.
#[repr(transparent)]
pub(crate) struct Lent<'a, K, V>(ManuallyDrop<Pair<K, V>>, PhantomData<&'a ()>);

/// # Safety
/// The type must be a transparent wrapper of a `Lent<'_, K, V>`, and keep its rule.
pub(crate) unsafe trait View<K, V> {}

impl<K, V> Pair<K, V> {
    #[inline]
    pub(crate) fn lend<T: View<K, V>>(&self) -> &T {
        // SAFETY: `View` promises that `T` has the layout of a `Lent`, which is that of a `Pair`, and that nothing
        // which it gives out outlives this borrow.
        unsafe { &*ptr::from_ref(self).cast() }
    }
}

impl<K, V> Clone for Pair<K, V> {
    fn clone(&self) -> Self {
        Self { base: self.base.clone(), top: self.top.clone() }
    }
}

impl<'a, K, V> Lent<'a, K, V> {
    #[inline]
    pub(crate) fn new(base: &'a FrozenDict<K, V>, top: &'a FrozenDict<K, V>) -> Self {
        // SAFETY: a handle is a pointer that may be copied. The copies are never dropped or changed,
        // and the originals keep the dicts alive for `'a`.
        let pair = unsafe { Pair { base: ptr::read(base), top: ptr::read(top) } };
        Self(ManuallyDrop::new(pair), PhantomData)
    }

    #[inline]
    pub(crate) fn stack(&self) -> Stack<'_, K, V> {
        Stack { base: &self.0.base, top: &self.0.top }
    }

    pub(crate) fn to_pair(&self) -> Pair<K, V> {
        Pair::clone(&self.0)
    }
}
