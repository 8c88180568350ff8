//! The allocation of one entry, which has room for a weight or for times only if it needs them.
#![allow(unsafe_code)]

use std::marker::PhantomData;
use std::ptr::NonNull;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use crate::memo::eviction::Id;
use crate::memo::expiry::{Deadline, NEVER, Time};

pub(in crate::memo) struct Node<K, V> {
    pub(in crate::memo) key: K,
    pub(in crate::memo) value: V,
    hash: u32,
    serial: u16,
    /// Only a hint for eviction, so every access is relaxed.
    visited: AtomicBool,
    flags: u8,
}

/// It starts a `Tailed<K, V, Times>`.
const TIMED: u8 = 1;
/// It starts a `Tailed<K, V, usize>`.
const WEIGHED: u8 = 2;
/// Its value was made from the one that it replaced.
const DERIVED: u8 = 4;

#[repr(C)]
struct Tailed<K, V, T>(Node<K, V>, T);

#[repr(C)]
struct Times(Deadline, usize);

/// All of an entry but its key and value.
pub(super) struct Terms {
    pub(super) id: Id,
    pub(super) weight: usize,
    pub(super) deadline: Option<Deadline>,
    pub(super) is_replacement: bool,
    pub(super) is_derived: bool,
}

/// A node that stays allocated for `'a`.
pub(in crate::memo) struct NodeRef<'a, K, V>(NonNull<Node<K, V>>, PhantomData<&'a Node<K, V>>);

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
    pub(in crate::memo) fn get(self) -> &'a Node<K, V> {
        // SAFETY: the node is allocated for `'a`, and changes only through its atomics.
        unsafe { self.0.as_ref() }
    }

    #[inline(always)]
    pub(in crate::memo) fn id(self) -> Id {
        Id { hash: self.get().hash, serial: self.get().serial }
    }

    /// # Safety
    /// `flag` must be the one that says that the tail is a `T`.
    #[inline(always)]
    unsafe fn tail<T>(self, flag: u8) -> Option<&'a T> {
        // SAFETY: the flag says that the pointer is to a whole `Tailed`, which starts with the node.
        (self.get().flags & flag != 0)
            .then(|| unsafe { &self.0.cast::<Tailed<K, V, T>>().as_ref().1 })
    }

    #[inline(always)]
    fn times(self) -> Option<&'a Times> {
        // SAFETY: that is this flag's type.
        unsafe { self.tail(TIMED) }
    }

    #[inline(always)]
    pub(in crate::memo) fn deadline(self) -> Option<&'a Deadline> {
        self.times().map(|times| &times.0)
    }

    #[inline(always)]
    pub(in crate::memo) fn due(self) -> Time {
        self.deadline().map_or(NEVER, Deadline::due)
    }

    #[inline(always)]
    pub(super) fn weight(self) -> usize {
        // SAFETY: that is this flag's type.
        let alone = || unsafe { self.tail(WEIGHED) };
        self.times().map(|times| &times.1).or_else(alone).map_or(1, |weight| *weight)
    }

    pub(super) fn is_derived(self) -> bool {
        self.get().flags & DERIVED != 0
    }

    /// Writes only if the policy has cleared the mark since the last visit.
    #[inline(always)]
    pub(super) fn visit(self) {
        if !self.get().visited.load(Relaxed) {
            self.get().visited.store(true, Relaxed);
        }
    }

    #[inline]
    pub(super) fn take_visit(self) -> bool {
        let was_visited = self.get().visited.load(Relaxed);
        if was_visited {
            self.get().visited.store(false, Relaxed);
        }
        was_visited
    }
}

impl<K, V> Node<K, V> {
    /// Starts to fetch what the policy reads.
    #[inline(always)]
    pub(super) fn prefetch(node: *const Self) {
        crate::prefetch::prefetch(node.wrapping_byte_add(std::mem::offset_of!(Self, hash)));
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
    #[inline(always)]
    pub(super) fn new(key: K, value: V, terms: Terms) -> Self {
        fn leak<T>(whole: T) -> NonNull<T> {
            NonNull::from(Box::leak(Box::new(whole)))
        }
        let Terms { id: Id { hash, serial }, weight, deadline, is_replacement, is_derived } = terms;
        let node = |tail| {
            let flags = tail | if is_derived { DERIVED } else { 0 };
            Node { key, value, hash, serial, visited: AtomicBool::new(is_replacement), flags }
        };
        let node = match deadline {
            Some(deadline) => leak(Tailed(node(TIMED), Times(deadline, weight))).cast(),
            None if weight != 1 => leak(Tailed(node(WEIGHED), weight)).cast(),
            None => leak(node(0)),
        };
        Self(node, PhantomData)
    }

    /// # Safety
    /// `node` must come from `into_address`, and have no other owner.
    #[inline]
    pub(super) unsafe fn at(node: NonNull<Node<K, V>>) -> Self {
        Self(node, PhantomData)
    }

    #[inline]
    pub(super) fn into_address(self) -> NonNull<Node<K, V>> {
        std::mem::ManuallyDrop::new(self).0
    }

    #[inline]
    pub(super) fn node(&self) -> NodeRef<'_, K, V> {
        NodeRef(self.0, PhantomData)
    }
}

impl<K, V> Drop for Owned<K, V> {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: `new` leaked a box of the type that the flags say, and this is its owner.
        unsafe {
            match self.node().get().flags & (TIMED | WEIGHED) {
                0 => drop(Box::from_raw(self.0.as_ptr())),
                TIMED => drop(Box::from_raw(self.0.cast::<Tailed<K, V, Times>>().as_ptr())),
                _ => drop(Box::from_raw(self.0.cast::<Tailed<K, V, usize>>().as_ptr())),
            }
        }
    }
}
