//! Nodes: the allocation of one entry, a table whose pointers to them may be followed, and those that a write has taken out.
//!
//! A node has room for a weight, for times or for tags only if it needs them.
#![allow(unsafe_code)]

use std::alloc::{self, Layout};
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::ptr::NonNull;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU16};

use super::buckets::Table;
use crate::memo::eviction::{Position, Resident, Residents};
use crate::memo::expiry::{Deadline, NEVER, Time};
use crate::memo::reclaim::{Aliased, Batch, Reclaimable};
use crate::memo::report::RemovalCause;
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

/// Each of these says that the node is followed by a part: a `Deadline`, a `usize` for its weight, and `TagIds`.
const TIMED: u8 = 1;
const WEIGHED: u8 = 2;
const TAGGED: u8 = 4;
const TAIL: u8 = TIMED | WEIGHED | TAGGED;
/// The value came from a compute or a refresh of an earlier one.
const DERIVED: u8 = 8;

/// Every part starts at a multiple of this.
const PART_ALIGN: usize = 8;
const _: () = assert!(align_of::<Deadline>() <= PART_ALIGN && align_of::<TagIds>() <= PART_ALIGN);

/// Where the `part` starts in a node with these flags. For a flag above all parts, this is where the last one ends.
#[inline]
fn offset<K, V>(flags: u8, part: u8) -> usize {
    let before = flags & (part - 1);
    let size =
        |flag: u8, size: usize| usize::from(before & flag != 0) * size.next_multiple_of(PART_ALIGN);
    size_of::<Node<K, V>>().next_multiple_of(PART_ALIGN)
        + size(TIMED, size_of::<Deadline>())
        + size(WEIGHED, size_of::<usize>())
        + size(TAGGED, size_of::<TagIds>())
}

#[inline]
fn layout<K, V>(tail: u8) -> Layout {
    match tail {
        0 => Layout::new::<Node<K, V>>(),
        _ => Layout::from_size_align(
            offset::<K, V>(tail, TAIL + 1),
            align_of::<Node<K, V>>().max(PART_ALIGN),
        )
        .expect("a node with its parts fits in memory"),
    }
}

/// All of an entry but its key and value.
pub(in crate::memo) struct Header<'t> {
    pub(in crate::memo) hash: u32,
    pub(in crate::memo) weight: usize,
    pub(in crate::memo) deadline: Option<Deadline>,
    pub(in crate::memo) is_derived: bool,
    pub(in crate::memo) tags: &'t [TagId],
}

/// What an entry counts against the capacity, and when it expires.
#[derive(Clone, Copy)]
pub(in crate::memo) struct Measures {
    pub(in crate::memo) weight: usize,
    pub(in crate::memo) due: Time,
}

/// A node that stays allocated for `'a`.
pub(in crate::memo) struct NodeRef<'a, K, V>(NonNull<Node<K, V>>, PhantomData<&'a Node<K, V>>);

impl<'a, K, V> NodeRef<'a, K, V> {
    /// # Safety
    /// `node` must come from an `Owned` that is not dropped during `'a`.
    #[inline]
    pub(in crate::memo) unsafe fn new(node: NonNull<Node<K, V>>) -> Self {
        Self(node, PhantomData)
    }

    #[inline]
    pub(in crate::memo) fn address(self) -> NonNull<Node<K, V>> {
        self.0
    }

    #[inline]
    pub(in crate::memo) fn get(self) -> &'a Node<K, V> {
        // SAFETY: the node is allocated for `'a`, and changes only through its atomics.
        unsafe { self.0.as_ref() }
    }

    #[inline]
    pub(in crate::memo) fn hash(self) -> u32 {
        self.get().hash
    }

    /// Whether this is the entry of a key with this hash.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(in crate::memo) fn is(self, hash: u32, is_key: &impl Fn(&K) -> bool) -> bool {
        self.hash() == hash && (*is_key)(&self.get().key)
    }

    /// # Safety
    /// `part` must be the flag of the part whose type is `T`.
    #[inline]
    unsafe fn part<T>(self, part: u8) -> Option<&'a T> {
        let flags = self.get().flags;
        // SAFETY: the flag says that `Owned::new` wrote a `T` at that offset, which lives as long as the node.
        (flags & part != 0)
            .then(|| unsafe { self.0.byte_add(offset::<K, V>(flags, part)).cast().as_ref() })
    }

    #[inline]
    pub(in crate::memo) fn deadline(self) -> Option<&'a Deadline> {
        // SAFETY: `TIMED` is the flag of the `Deadline`.
        unsafe { self.part(TIMED) }
    }

    #[inline]
    pub(in crate::memo) fn due(self) -> Time {
        self.deadline().map_or(NEVER, Deadline::due)
    }

    #[inline]
    pub(in crate::memo) fn weight(self) -> usize {
        self.measures::<false>().weight
    }

    /// Both numbers, for one look at the flags. A [plain](super::state::Store::is_plain) cache needs none.
    #[inline]
    pub(in crate::memo) fn measures<const PLAIN: bool>(self) -> Measures {
        if PLAIN || self.get().flags & TAIL == 0 {
            return Measures { weight: 1, due: NEVER };
        }
        // SAFETY: `WEIGHED` is the flag of the weight, which is a `usize`.
        Measures { weight: unsafe { self.part(WEIGHED) }.copied().unwrap_or(1), due: self.due() }
    }

    pub(in crate::memo) fn tags(self) -> &'a [TagId] {
        // SAFETY: `TAGGED` is the flag of the `TagIds`.
        unsafe { self.part::<TagIds>(TAGGED) }.map_or(&[], |tags| tags)
    }

    pub(in crate::memo) fn is_derived(self) -> bool {
        self.get().flags & DERIVED != 0
    }

    /// Writes only if the policy has cleared the mark since the last visit.
    #[inline]
    pub(in crate::memo) fn visit(self) {
        if !self.get().visited.load(Relaxed) {
            self.get().visited.store(true, Relaxed);
        }
    }

    #[inline]
    pub(in crate::memo) fn resident(self) -> Resident<'a> {
        self.resident_of(self.weight())
    }

    /// Like `resident`, for a caller that knows the weight.
    #[inline]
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
pub(in crate::memo) struct Owned<K, V>(NonNull<Node<K, V>>, PhantomData<Node<K, V>>);

// SAFETY: the thread that has it may drop the key and the value, and others may be reading them.
unsafe impl<K: Send + Sync, V: Send + Sync> Send for Owned<K, V> {}

/// The memory of a node whose key and value have been moved out. It still owns the node's tags.
pub(in crate::memo) struct Spare<K, V> {
    memory: NonNull<Node<K, V>>,
    tail: u8,
}

impl<K, V> Owned<K, V> {
    /// It uses the `spare` memory if that has the right size, and no tags that would have to be dropped.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(in crate::memo) fn new(
        key: K,
        value: V,
        header: Header<'_>,
        spare: Option<Spare<K, V>>,
    ) -> Self {
        let Header { hash, weight, deadline, is_derived, tags } = header;
        let flag = |flag: u8, is_set: bool| if is_set { flag } else { 0 };
        let tail = flag(TIMED, deadline.is_some())
            | flag(WEIGHED, weight != 1)
            | flag(TAGGED, !tags.is_empty());
        let memory = match spare.filter(|spare| spare.tail == tail && tail & TAGGED == 0) {
            Some(spare) => ManuallyDrop::new(spare).memory,
            None => {
                let layout = layout::<K, V>(tail);
                // SAFETY: a node has a hash, so the layout's size is not 0.
                NonNull::new(unsafe { alloc::alloc(layout) })
                    .unwrap_or_else(|| alloc::handle_alloc_error(layout))
                    .cast()
            }
        };
        let (queue_entry, visited, flags) =
            (AtomicU16::new(0), AtomicBool::new(false), tail | flag(DERIVED, is_derived));
        // SAFETY: nobody else has the memory, and it has the layout for this tail: room for each of these, aligned.
        unsafe {
            let part = |part| memory.byte_add(offset::<K, V>(tail, part));
            memory.write(Node { key, value, hash, queue_entry, visited, flags });
            if let Some(deadline) = deadline {
                part(TIMED).cast().write(deadline);
            }
            if tail & WEIGHED != 0 {
                part(WEIGHED).cast().write(weight);
            }
            if tail & TAGGED != 0 {
                part(TAGGED).cast().write(TagIds::from_slice(tags));
            }
        }
        Self(memory, PhantomData)
    }

    /// Moves the key and the value out, so that they can be dropped later and the memory reused now.
    #[inline]
    pub(in crate::memo) fn recycle(self) -> ((K, V), Spare<K, V>) {
        let memory = self.into_address();
        // SAFETY: this was the node's owner, and a `Spare` never reads or drops the key or the value.
        let Node { key, value, flags, .. } = unsafe { memory.read() };
        ((key, value), Spare { memory, tail: flags & TAIL })
    }

    /// # Safety
    /// `node` must come from `into_address`, and have no other owner.
    #[inline]
    pub(in crate::memo) unsafe fn at(node: NonNull<Node<K, V>>) -> Self {
        Self(node, PhantomData)
    }

    #[inline]
    pub(in crate::memo) fn into_address(self) -> NonNull<Node<K, V>> {
        ManuallyDrop::new(self).0
    }

    #[inline]
    pub(in crate::memo) fn node(&self) -> NodeRef<'_, K, V> {
        NodeRef(self.0, PhantomData)
    }
}

impl<K, V> Reclaimable for Owned<K, V> {
    fn address(&self) -> usize {
        self.0.addr().get()
    }
}

impl<K, V> Drop for Owned<K, V> {
    #[inline(never)]
    fn drop(&mut self) {
        // It frees the memory even if a destructor panics.
        let _memory = Spare { memory: self.0, tail: self.node().get().flags & TAIL };
        // SAFETY: this is the node's owner, and a `Spare` never reads or drops the key or the value.
        unsafe { self.0.drop_in_place() };
    }
}

impl<K, V> Drop for Spare<K, V> {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: this owns memory that was allocated with the layout for its tail, and any tags there are still whole.
        unsafe {
            if self.tail & TAGGED != 0 {
                self.memory
                    .byte_add(offset::<K, V>(self.tail, TAGGED))
                    .cast::<TagIds>()
                    .drop_in_place();
            }
            alloc::dealloc(self.memory.as_ptr().cast(), layout::<K, V>(self.tail));
        }
    }
}

/// A table whose nodes stay allocated for `'a`.
pub(in crate::memo) struct Nodes<'a, K, V>(&'a Table<Node<K, V>>);

impl<'a, K: 'a, V: 'a> Nodes<'a, K, V> {
    /// # Safety
    /// A pin, or the lock of the shard that owns the table, must be held for all of `'a`.
    #[inline]
    pub(in crate::memo) unsafe fn new(table: &'a Table<Node<K, V>>) -> Self {
        Self(table)
    }

    /// The first node that `is_it` picks, of those that may have this hash.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(in crate::memo) fn find(
        &self,
        hash: u32,
        mut is_it: impl FnMut(NodeRef<'a, K, V>) -> bool,
    ) -> Option<(NodeRef<'a, K, V>, Position)> {
        self.0.find(
            hash,
            #[inline(always)]
            |node, position| {
                // SAFETY: a `Nodes<'a>` is made only under a pin or the shard's lock, and either keeps every node in
                // the table allocated for `'a`.
                let node = unsafe { NodeRef::new(node) };
                is_it(node).then_some((node, position))
            },
        )
    }

    #[inline]
    pub(in crate::memo) fn get(&self, position: Position) -> Option<NodeRef<'a, K, V>> {
        // SAFETY: the pin or the lock under which this was made keeps every node in the table allocated for `'a`.
        self.0.get(position).map(|node| unsafe { NodeRef::new(node) })
    }

    pub(in crate::memo) fn all(&self) -> impl Iterator<Item = NodeRef<'a, K, V>> + use<'a, K, V> {
        // SAFETY: the pin or the lock under which this was made keeps every node in the table allocated for `'a`.
        self.0.items().map(|node| unsafe { NodeRef::new(node) })
    }

    /// Like `all`, for the rarer tasks, which share this one copy of the loop.
    #[inline(never)]
    pub(in crate::memo) fn each(&self, visit: &mut dyn FnMut(NodeRef<'a, K, V>)) {
        self.all().for_each(visit);
    }

    pub(in crate::memo) fn each_with_hash(
        &self,
        hash: u32,
        mut visit: impl FnMut(NodeRef<'a, K, V>),
    ) {
        self.find(hash, |node| {
            if node.hash() == hash {
                visit(node);
            }
            false
        });
    }

    pub(in crate::memo) fn prefetch_bucket(&self, hash: u32) {
        self.0.prefetch(hash);
    }

    pub(in crate::memo) fn last_hash(&self) -> u32 {
        self.0.last_hash
    }
}

/// A shard's nodes, as its policy sees them.
pub(in crate::memo) struct PolicyView<'a, K, V, const PLAIN: bool>(
    pub(in crate::memo) Nodes<'a, K, V>,
);

impl<K, V, const PLAIN: bool> Residents for PolicyView<'_, K, V, PLAIN> {
    #[inline]
    fn get(&self, position: Position) -> Resident<'_> {
        let node = self.0.get(position).expect("a queued position has an entry");
        node.resident_of(node.measures::<PLAIN>().weight)
    }
}

pub(in crate::memo) type OwnTable<K, V> = Aliased<Table<Node<K, V>>>;

pub(in crate::memo) enum Retired<K, V> {
    /// An entry, with the cause to tell the listener. An entry from a shard's garbage has none.
    Entry(Owned<K, V>, Option<RemovalCause>),
    Table(OwnTable<K, V>),
}

pub(in crate::memo) type RetiredBatch<K, V> = Batch<Retired<K, V>>;

impl<K, V> Retired<K, V> {
    #[inline]
    pub(in crate::memo) fn node(&self) -> Option<NodeRef<'_, K, V>> {
        match self {
            Self::Entry(node, _) => Some(node.node()),
            Self::Table(_) => None,
        }
    }

    #[inline]
    pub(in crate::memo) fn cause(&self) -> Option<RemovalCause> {
        match self {
            Self::Entry(_, cause) => *cause,
            Self::Table(_) => None,
        }
    }
}

/// Whether an entry that left so may wait in its shard's garbage. All others are dropped at once, since a user may be
/// waiting for what they hold, such as a connection.
#[inline]
pub(in crate::memo) fn may_linger(cause: RemovalCause) -> bool {
    matches!(cause, RemovalCause::Evicted | RemovalCause::Replaced)
}

impl<K, V> Reclaimable for Retired<K, V> {
    fn address(&self) -> usize {
        match self {
            Self::Entry(node, _) => node.address(),
            Self::Table(table) => table.as_ptr().addr(),
        }
    }

    fn is_awaited(&self) -> bool {
        self.cause().is_some_and(|cause| !may_linger(cause))
    }
}
