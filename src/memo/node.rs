//! The allocation of one entry, which has room for deadlines only in a cache with expiry.
#![allow(unsafe_code)]

use std::marker::PhantomData;
use std::ptr::NonNull;
use std::sync::atomic::Ordering::Relaxed;

use super::expiry::{Deadline, Time};
use super::policy::{Place, Resident};
use crate::sync::AtomicBool;

pub(super) struct Node<K, V> {
    pub(super) key: K,
    pub(super) value: V,
    /// Its place in the policy.
    pub(super) place: Place,
    /// Only a hint for eviction, so every access is relaxed.
    visited: AtomicBool,
    is_timed: bool,
}

#[repr(C)]
struct Timed<K, V> {
    node: Node<K, V>,
    deadline: Deadline,
}

/// A node that stays allocated for `'a`.
pub(super) struct NodeRef<'a, K, V>(NonNull<Node<K, V>>, PhantomData<&'a Node<K, V>>);

impl<'a, K, V> NodeRef<'a, K, V> {
    /// # Safety
    /// `node` must come from an `Owned` that is not dropped during `'a`.
    #[inline(always)]
    pub(super) unsafe fn new(node: NonNull<Node<K, V>>) -> Self {
        Self(node, PhantomData)
    }

    #[inline(always)]
    pub(super) fn address(self) -> NonNull<Node<K, V>> {
        self.0
    }

    #[inline(always)]
    pub(super) fn get(self) -> &'a Node<K, V> {
        // SAFETY: the node is allocated for `'a`, and changes only through its atomics.
        unsafe { self.0.as_ref() }
    }

    #[inline(always)]
    pub(super) fn deadline(self) -> Option<&'a Deadline> {
        // SAFETY: the flag says that the pointer is to a whole `Timed`, which starts with the node.
        self.get().is_timed.then(|| unsafe { &self.0.cast::<Timed<K, V>>().as_ref().deadline })
    }

    #[inline(always)]
    pub(super) fn has_expired(self, now: Time) -> bool {
        self.deadline().is_some_and(|deadline| deadline.has_passed(now))
    }

    /// Writes only if the policy has cleared the mark since the last visit.
    #[inline(always)]
    pub(super) fn visit(self) {
        if !self.get().visited.load(Relaxed) {
            self.get().visited.store(true, Relaxed);
        }
    }
}

impl<K, V> Clone for NodeRef<'_, K, V> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<K, V> Copy for NodeRef<'_, K, V> {}

/// Owns a node as a `Box` would, but lets readers hold pointers to it while it moves.
pub(super) struct Owned<K, V>(NonNull<Node<K, V>>, PhantomData<Node<K, V>>);

// SAFETY: the thread that has it may drop the key and the value, and others may be reading them.
unsafe impl<K: Send + Sync, V: Send + Sync> Send for Owned<K, V> {}

impl<K, V> Owned<K, V> {
    #[inline]
    pub(super) fn new(key: K, value: V, place: Place, deadline: Option<Deadline>) -> Self {
        let (visited, is_timed) = (AtomicBool::new(false), deadline.is_some());
        let node = Node { key, value, place, visited, is_timed };
        let node = match deadline {
            Some(deadline) => NonNull::from(Box::leak(Box::new(Timed { node, deadline }))).cast(),
            None => NonNull::from(Box::leak(Box::new(node))),
        };
        Self(node, PhantomData)
    }

    #[inline]
    pub(super) fn node(&self) -> NodeRef<'_, K, V> {
        NodeRef(self.0, PhantomData)
    }
}

impl<K, V> Resident for Owned<K, V> {
    #[inline]
    fn take_visit(&self) -> bool {
        let visited = &self.node().get().visited;
        let was_visited = visited.load(Relaxed);
        if was_visited {
            visited.store(false, Relaxed);
        }
        was_visited
    }

    #[inline]
    fn prefetch(&self) {
        crate::prefetch::prefetch(&self.node().get().visited);
    }
}

impl<K, V> Drop for Owned<K, V> {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: `new` leaked a box of the type that the flag says, and this is its owner.
        unsafe {
            match self.node().get().is_timed {
                true => drop(Box::from_raw(self.0.cast::<Timed<K, V>>().as_ptr())),
                false => drop(Box::from_raw(self.0.as_ptr())),
            }
        }
    }
}
