//! The allocation of one entry, which has room for a weight, for times or for tags only if it needs them.
#![allow(unsafe_code)]

use std::marker::PhantomData;
use std::mem::{ManuallyDrop, MaybeUninit};
use std::ptr::NonNull;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU16};

use crate::memo::eviction::Resident;
use crate::memo::expiry::{Deadline, NEVER, Time};
use crate::memo::tags::{TagId, TagIds};

pub(in crate::memo) struct Node<K, V> {
    pub(in crate::memo) key: K,
    pub(in crate::memo) value: V,
    hash: u32,
    /// This and `visited` are the policy's. `Resident` describes them.
    queue_entry: AtomicU16,
    visited: AtomicBool,
    flags: u8,
}

/// The node starts a `Tailed<K, V, Times>`.
const TIMED: u8 = 1;
/// The node starts a `Tailed<K, V, usize>`.
const WEIGHED: u8 = 2;
/// The node starts a `Tagged`. `TIMED` or `WEIGHED` is set too, and says which tail comes before the tags.
const TAGGED: u8 = 4;
const TIMED_AND_TAGGED: u8 = TIMED | TAGGED;
const WEIGHED_AND_TAGGED: u8 = WEIGHED | TAGGED;
const TAIL: u8 = TIMED | WEIGHED | TAGGED;
/// The value came from a compute or a refresh of an earlier one.
const DERIVED: u8 = 8;

#[repr(C)]
struct Tailed<K, V, T>(Node<K, V>, T);

#[repr(C)]
struct Times(Deadline, usize);

#[repr(C)]
struct Tagged<K, V, T>(Tailed<K, V, T>, TagIds);

/// All of an entry but its key and value.
pub(super) struct Header<'t> {
    pub(super) hash: u32,
    pub(super) weight: usize,
    pub(super) deadline: Option<Deadline>,
    pub(super) is_derived: bool,
    pub(super) tags: &'t [TagId],
}

/// What an entry counts against the capacity, and when it expires.
#[derive(Clone, Copy)]
pub(super) struct Measures {
    pub(super) weight: usize,
    pub(super) due: Time,
}

/// A node that stays allocated for `'a`.
pub(in crate::memo) struct NodeRef<'a, K, V>(NonNull<Node<K, V>>, PhantomData<&'a Node<K, V>>);

impl<'a, K, V> NodeRef<'a, K, V> {
    /// # Safety
    /// `node` must come from an `Owned` that is not dropped during `'a`.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) unsafe fn new(node: NonNull<Node<K, V>>) -> Self {
        Self(node, PhantomData)
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn address(self) -> NonNull<Node<K, V>> {
        self.0
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(in crate::memo) fn get(self) -> &'a Node<K, V> {
        // SAFETY: the node is allocated for `'a`, and changes only through its atomics.
        unsafe { self.0.as_ref() }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn hash(self) -> u32 {
        self.get().hash
    }

    /// # Safety
    /// `flag` must be the one that says that the tail is a `T`.
    #[cfg_attr(not(debug_assertions), inline(always))]
    unsafe fn tail<T>(self, flag: u8) -> Option<&'a T> {
        // SAFETY: the flag says that the pointer is to a whole `Tailed`, which starts with the node.
        (self.get().flags & flag != 0)
            .then(|| unsafe { &self.0.cast::<Tailed<K, V, T>>().as_ref().1 })
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn times(self) -> Option<&'a Times> {
        // SAFETY: `Owned::new` sets `TIMED` only on a node whose tail is a `Times`.
        unsafe { self.tail(TIMED) }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(in crate::memo) fn deadline(self) -> Option<&'a Deadline> {
        self.times().map(|times| &times.0)
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(in crate::memo) fn due(self) -> Time {
        self.deadline().map_or(NEVER, Deadline::due)
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn weight(self) -> usize {
        self.measures::<false>().weight
    }

    /// Both numbers, for one look at the flags. A [plain](super::state::Store::is_plain) cache needs none.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn measures<const PLAIN: bool>(self) -> Measures {
        if PLAIN || self.get().flags & TAIL == 0 {
            return Measures { weight: 1, due: NEVER };
        }
        // SAFETY: `Owned::new` sets `WEIGHED` only on a node whose tail is a `usize`.
        let weight_alone = unsafe { self.tail::<usize>(WEIGHED) };
        let weighed = || Measures { weight: weight_alone.map_or(1, |weight| *weight), due: NEVER };
        self.times().map_or_else(weighed, |Times(deadline, weight)| Measures {
            weight: *weight,
            due: deadline.due(),
        })
    }

    pub(super) fn tags(self) -> &'a [TagId] {
        // SAFETY: the flags say that the pointer is to a whole `Tagged` with this tail, which starts with the node. Its
        // tags never change, and live as long as the node.
        unsafe {
            match self.get().flags & TAIL {
                TIMED_AND_TAGGED => &self.0.cast::<Tagged<K, V, Times>>().as_ref().1,
                WEIGHED_AND_TAGGED => &self.0.cast::<Tagged<K, V, usize>>().as_ref().1,
                _ => &[],
            }
        }
    }

    pub(super) fn is_derived(self) -> bool {
        self.get().flags & DERIVED != 0
    }

    /// Writes only if the policy has cleared the mark since the last visit.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn visit(self) {
        if !self.get().visited.load(Relaxed) {
            self.get().visited.store(true, Relaxed);
        }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn resident(self) -> Resident<'a> {
        self.resident_of(self.weight())
    }

    /// Like `resident`, for a caller that knows the weight.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn resident_of(self, weight: usize) -> Resident<'a> {
        let Node { hash, queue_entry, visited, .. } = self.get();
        Resident { hash: *hash, weight: weight as u64, visited, queue_entry }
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

/// The memory of a node whose key and value have been moved out. It still owns the node's tags.
pub(super) struct Spare<K, V> {
    memory: NonNull<Node<K, V>>,
    tail: u8,
}

impl<K, V> Owned<K, V> {
    /// It uses the `spare` memory if that has the right size, and no tags that would have to be dropped.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn new(key: K, value: V, header: Header<'_>, spare: Option<Spare<K, V>>) -> Self {
        /// `tail` must be the flag that stands for `T`.
        #[cfg_attr(not(debug_assertions), inline(always))]
        fn place<K, V, T>(whole: T, tail: u8, spare: Option<Spare<K, V>>) -> NonNull<Node<K, V>> {
            let memory = match spare.filter(|spare| spare.tail == tail && tail & TAGGED == 0) {
                Some(spare) => ManuallyDrop::new(spare).memory.cast(),
                None => NonNull::from(Box::leak(Box::<T>::new_uninit())).cast::<T>(),
            };
            // SAFETY: the memory is that of a box of `T` that nobody else has: a new one, or one with the same tail.
            unsafe { memory.write(whole) };
            memory.cast()
        }
        let Header { hash, weight, deadline, is_derived, tags } = header;
        let node = |tail| {
            let flags = tail | if is_derived { DERIVED } else { 0 };
            Node {
                key,
                value,
                hash,
                queue_entry: AtomicU16::new(0),
                visited: AtomicBool::new(false),
                flags,
            }
        };
        let node = match deadline {
            Some(deadline) if !tags.is_empty() => {
                let tailed = Tailed(node(TIMED_AND_TAGGED), Times(deadline, weight));
                place(Tagged(tailed, TagIds::from_slice(tags)), TIMED_AND_TAGGED, spare)
            }
            None if !tags.is_empty() => {
                let tailed = Tailed(node(WEIGHED_AND_TAGGED), weight);
                place(Tagged(tailed, TagIds::from_slice(tags)), WEIGHED_AND_TAGGED, spare)
            }
            Some(deadline) => place(Tailed(node(TIMED), Times(deadline, weight)), TIMED, spare),
            None if weight != 1 => place(Tailed(node(WEIGHED), weight), WEIGHED, spare),
            None => place(node(0), 0, spare),
        };
        Self(node, PhantomData)
    }

    /// Moves the key and the value out, so that they can be dropped later and the memory reused now.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn recycle(self) -> ((K, V), Spare<K, V>) {
        let memory = self.into_address();
        // SAFETY: this was the node's owner, and a `Spare` never reads or drops the key or the value.
        let Node { key, value, flags, .. } = unsafe { memory.read() };
        ((key, value), Spare { memory, tail: flags & TAIL })
    }

    /// # Safety
    /// `node` must come from `into_address`, and have no other owner.
    #[inline]
    pub(super) unsafe fn at(node: NonNull<Node<K, V>>) -> Self {
        Self(node, PhantomData)
    }

    #[inline]
    pub(super) fn into_address(self) -> NonNull<Node<K, V>> {
        ManuallyDrop::new(self).0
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
            match self.node().get().flags & TAIL {
                0 => drop(Box::from_raw(self.0.as_ptr())),
                TIMED => drop(Box::from_raw(self.0.cast::<Tailed<K, V, Times>>().as_ptr())),
                WEIGHED => drop(Box::from_raw(self.0.cast::<Tailed<K, V, usize>>().as_ptr())),
                TIMED_AND_TAGGED => {
                    drop(Box::from_raw(self.0.cast::<Tagged<K, V, Times>>().as_ptr()))
                }
                _ => drop(Box::from_raw(self.0.cast::<Tagged<K, V, usize>>().as_ptr())),
            }
        }
    }
}

impl<K, V> Drop for Spare<K, V> {
    #[inline(never)]
    fn drop(&mut self) {
        /// # Safety
        /// `memory` must be that of a box that nobody else has, in which the tags have not been dropped.
        unsafe fn free_tagged<K, V, T>(memory: *mut Tagged<K, V, T>) {
            // SAFETY: the caller owns the box and its tags. `MaybeUninit` has its layout, and drops nothing more.
            unsafe {
                (&raw mut (*memory).1).drop_in_place();
                drop(Box::<MaybeUninit<Tagged<K, V, T>>>::from_raw(memory.cast()));
            }
        }
        let memory = self.memory.as_ptr();
        // SAFETY: this owns the memory of a box of the type that the tail says, and `MaybeUninit` has its layout.
        // `recycle` has left any tags in place.
        unsafe {
            match self.tail {
                0 => drop(Box::<MaybeUninit<Node<K, V>>>::from_raw(memory.cast())),
                TIMED => drop(Box::<MaybeUninit<Tailed<K, V, Times>>>::from_raw(memory.cast())),
                WEIGHED => drop(Box::<MaybeUninit<Tailed<K, V, usize>>>::from_raw(memory.cast())),
                TIMED_AND_TAGGED => free_tagged::<K, V, Times>(memory.cast()),
                _ => free_tagged::<K, V, usize>(memory.cast()),
            }
        }
    }
}
