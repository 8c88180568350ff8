//! `Unlinked`: something that readers may still have, though no new one can find it.

use std::mem::ManuallyDrop;
use std::ops::Deref;

use smallvec::SmallVec;

/// Something that a reader reaches by its address.
pub(in crate::memo) trait Reclaimable {
    /// The address that a reader announces as its hazard.
    fn address(&self) -> usize;

    /// Whether a user may be waiting for its destructor, as for that of a connection that was invalidated.
    fn is_awaited(&self) -> bool {
        false
    }
}

/// Only this folder can take the value back out, which it does once no reader can see it. Dropping this leaks it.
pub(in crate::memo) struct Unlinked<T>(ManuallyDrop<T>);

/// Most writes unlink so little that their batch allocates nothing.
pub(in crate::memo) type Batch<T> = Unlinked<SmallVec<[T; 2]>>;

impl<T> Unlinked<T> {
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(in crate::memo) fn new(value: T) -> Self {
        Self(ManuallyDrop::new(value))
    }

    /// `convert` must not free what it is given.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(in crate::memo) fn map<U>(self, convert: impl FnOnce(T) -> U) -> Unlinked<U> {
        Unlinked::new(convert(self.into_inner()))
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn into_inner(self) -> T {
        ManuallyDrop::into_inner(self.0)
    }
}

impl<T> Batch<T> {
    #[inline(never)]
    pub(in crate::memo) fn push(&mut self, item: Unlinked<T>) {
        self.0.push(item.into_inner());
    }

    #[inline]
    pub(super) fn pop_item(&mut self) -> Option<Unlinked<T>> {
        self.0.pop().map(Unlinked::new)
    }

    pub(in crate::memo) fn take_items(&mut self) -> impl Iterator<Item = Unlinked<T>> + use<T> {
        std::mem::take(&mut *self.0).into_iter().map(Unlinked::new)
    }
}

impl<T: Default> Default for Unlinked<T> {
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn default() -> Self {
        Self::new(T::default())
    }
}

impl<T> Deref for Unlinked<T> {
    type Target = T;

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn deref(&self) -> &T {
        &self.0
    }
}
