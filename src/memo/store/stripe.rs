//! The entries, divided by hash into stripes that each have a table and a lock.
//!
//! The rule that makes reading sound: a stripe owns its table and every node in it. Whatever leaves
//! comes out as a `Detached`, which is never freed but as garbage, after every pin that could have seen
//! it has gone.
#![allow(unsafe_code)]

use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::ops::{Deref, DerefMut};
use std::ptr::NonNull;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crossbeam_utils::CachePadded;

use super::node::{Node, NodeRef, Owned};
use super::table::{Spot, Table, buckets_for};
use crate::memo::expiry::{Due, NEVER, Schedule, Time};
use crate::memo::flight::Flights;
use crate::prefetch::{prefetch, prefetch_to_write};
use crate::sync::{AtomicPtr, AtomicU64, Locks, SpinGuard, SpinLock};

pub(super) const STRIPES: usize = if cfg!(frostmap_loom) { 2 } else { 32 };

/// The bits that a table uses neither for a tag nor, until it is huge, for a bucket.
#[inline(always)]
pub(super) fn stripe_of(hash: u32) -> usize {
    (hash >> 7) as usize % STRIPES
}

/// An `Arc` only because, unlike a `Box`, it may move while pointers to its contents are in use.
type OwnTable<K, V> = Arc<Table<Node<K, V>>>;

pub(super) struct Stripes<K, V> {
    /// The tables that the stripes hold.
    tables: [AtomicPtr<Table<Node<K, V>>>; STRIPES],
    /// What each stripe's schedule last said. Relaxed: it only says whether to take the lock.
    earliest: CachePadded<[AtomicU64; STRIPES]>,
    stripes: Locks<Stripe<K, V>>,
}

#[repr(C)]
pub(super) struct Stripe<K, V> {
    table: OwnTable<K, V>,
    len: usize,
    schedule: Schedule,
    pub(super) loads: u64,
    pub(super) flights: Flights<K, V>,
    pub(super) failed_loads: u64,
    pub(super) refreshes: u64,
    nodes: PhantomData<Owned<K, V>>,
}

/// What has left a stripe. Readers may have it, so dropping this leaks it.
pub(super) struct Detached<T>(ManuallyDrop<T>);

#[allow(dead_code, reason = "the fields are there to be dropped")]
pub(super) enum Unlinked<K, V> {
    Node(Owned<K, V>),
    Table(OwnTable<K, V>),
}

impl<K, V> Detached<Owned<K, V>> {
    #[inline]
    pub(super) fn never_linked(node: Owned<K, V>) -> Self {
        Self(ManuallyDrop::new(node))
    }

    #[inline]
    pub(super) fn node(&self) -> NodeRef<'_, K, V> {
        self.0.node()
    }

    /// The result must go straight to the garbage.
    #[inline]
    pub(super) fn into_garbage(self) -> Unlinked<K, V> {
        Unlinked::Node(ManuallyDrop::into_inner(self.0))
    }
}

impl<K, V> Detached<OwnTable<K, V>> {
    /// The result must go straight to the garbage.
    pub(super) fn into_garbage(self) -> Unlinked<K, V> {
        Unlinked::Table(ManuallyDrop::into_inner(self.0))
    }
}

/// A table that has left its stripe with its nodes.
pub(super) struct Emptied<K, V>(Detached<OwnTable<K, V>>);

impl<K, V> Emptied<K, V> {
    pub(super) fn unpack(
        self,
        nodes: impl FnMut(Detached<Owned<K, V>>),
    ) -> Detached<OwnTable<K, V>> {
        // SAFETY: the nodes came with the table, which is never unpacked again.
        self.0.0.items().map(|node| unsafe { detach(node) }).for_each(nodes);
        self.0
    }
}

/// # Safety
/// A stripe must have just given up the node.
#[inline]
unsafe fn detach<K, V>(node: NonNull<Node<K, V>>) -> Detached<Owned<K, V>> {
    // SAFETY: a stripe holds only addresses from `into_address`, and was the one owner.
    Detached(ManuallyDrop::new(unsafe { Owned::at(node) }))
}

/// A table whose nodes stay allocated for `'a`.
pub(super) struct Nodes<'a, K, V>(&'a Table<Node<K, V>>);

impl<'a, K: 'a, V: 'a> Nodes<'a, K, V> {
    /// The first node that `is_it` picks, of those that may have this hash.
    #[inline(always)]
    pub(super) fn find(
        &self,
        hash: u32,
        is_it: impl FnMut(NodeRef<'a, K, V>) -> bool,
    ) -> Option<NodeRef<'a, K, V>> {
        self.locate(hash, is_it).map(|(node, _)| node)
    }

    /// Like `find`, with the node's spot.
    #[inline(always)]
    pub(super) fn locate(
        &self,
        hash: u32,
        mut is_it: impl FnMut(NodeRef<'a, K, V>) -> bool,
    ) -> Option<(NodeRef<'a, K, V>, Spot)> {
        self.0.find(
            hash,
            #[inline(always)]
            |node, spot| {
                // SAFETY: that is what this type stands for.
                let node = unsafe { NodeRef::new(node) };
                is_it(node).then_some((node, spot))
            },
        )
    }

    pub(super) fn each_with_hash(&self, hash: u32, mut visit: impl FnMut(NodeRef<'a, K, V>)) {
        self.find(hash, |node| {
            if node.id().hash == hash {
                visit(node);
            }
            false
        });
    }

    pub(super) fn all(&self) -> impl Iterator<Item = NodeRef<'a, K, V>> + use<'a, K, V> {
        // SAFETY: that is what this type stands for.
        self.0.items().map(|node| unsafe { NodeRef::new(node) })
    }

    #[inline(always)]
    pub(super) fn prefetch_bucket(&self, hash: u32) {
        prefetch(self.0.bucket_of(hash));
    }

    #[inline(always)]
    pub(super) fn prefetch_node(&self, hash: u32) {
        Node::prefetch(self.0.guess(hash));
    }

    #[inline(always)]
    pub(super) fn prefetch_to_write(&self, hash: u32) {
        prefetch_to_write(self.0.bucket_of(hash));
    }
}

impl<K, V> Stripes<K, V> {
    pub(super) fn new() -> Self {
        let tables: [OwnTable<K, V>; STRIPES] = std::array::from_fn(|_| Arc::new(Table::new(1)));
        let stripe = |table| Stripe {
            table,
            len: 0,
            schedule: Schedule::new(),
            flights: Flights::new(),
            loads: 0,
            failed_loads: 0,
            refreshes: 0,
            nodes: PhantomData,
        };
        Self {
            tables: tables.each_ref().map(|table| AtomicPtr::new(Arc::as_ptr(table).cast_mut())),
            earliest: CachePadded::new(std::array::from_fn(|_| AtomicU64::new(NEVER))),
            stripes: tables
                .into_iter()
                .map(|table| CachePadded::new(SpinLock::new(stripe(table))))
                .collect(),
        }
    }

    /// # Safety
    /// The caller must hold a pin, on the epochs by which these stripes' garbage is freed, for all of `'a`.
    #[inline(always)]
    pub(super) unsafe fn read<'a>(&'a self, number: usize) -> Nodes<'a, K, V> {
        // SAFETY: the table and its nodes were linked at some time under the pin. Acquire pairs with
        // the store in `set_table`.
        Nodes(unsafe { &*self.tables[number].load(Acquire) })
    }

    #[inline(always)]
    pub(super) fn lock(&self, number: usize) -> Locked<'_, K, V> {
        Locked { stripe: self.stripes[number].lock(), all: self, number }
    }

    /// Starts to fetch what locking a stripe will write.
    #[inline(always)]
    pub(super) fn prefetch_lock(&self, number: usize) {
        prefetch_to_write(self.stripes.as_ptr().wrapping_add(number));
    }

    #[inline]
    pub(super) fn may_have_expired(&self, number: usize, now: Time) -> bool {
        self.earliest[number].load(Relaxed) <= now
    }
}

/// One hold of a stripe's lock. Of users' code only `Eq` and `Borrow` run under it, before any change.
pub(super) struct Locked<'a, K, V> {
    stripe: SpinGuard<'a, Stripe<K, V>>,
    all: &'a Stripes<K, V>,
    number: usize,
}

/// One step in finding expired entries.
pub(super) enum Swept<K, V> {
    Expired(Detached<Owned<K, V>>),
    /// So many entries were looked at in vain.
    Looked(usize),
    Done,
}

impl<K, V> Locked<'_, K, V> {
    #[inline(always)]
    pub(super) fn nodes(&self) -> Nodes<'_, K, V> {
        Nodes(&self.table)
    }

    /// Adds a node. A table that it outgrows comes back.
    #[inline(always)]
    pub(super) fn link(&mut self, node: Owned<K, V>) -> Option<Detached<OwnTable<K, V>>> {
        let outgrown =
            (self.len == self.table.room()).then(|| self.rebuild(2 * self.table.buckets()));
        let (hash, due) = (node.node().id().hash, node.node().due());
        self.table.insert(hash, node.into_address());
        self.len += 1;
        self.schedule(hash, due);
        outgrown
    }

    /// Puts a node of the same hash in the place of another, with no moment between them.
    #[inline(always)]
    pub(super) fn replace(&mut self, spot: Spot, node: Owned<K, V>) -> Detached<Owned<K, V>> {
        let (hash, due) = (node.node().id().hash, node.node().due());
        // SAFETY: the table gives up what it returns.
        let old = unsafe { detach(self.table.replace(spot, node.into_address())) };
        // Otherwise the old timer serves.
        if due != NEVER && due < old.node().due() {
            self.schedule(hash, due);
        }
        old
    }

    #[inline(always)]
    pub(super) fn unlink(&mut self, spot: Spot) -> Detached<Owned<K, V>> {
        self.len -= 1;
        // SAFETY: the table gives up what it returns.
        unsafe { detach(self.table.remove(spot)) }
    }

    /// Unlinks the first node that `is_it` picks, of those that may have this hash.
    #[inline(always)]
    pub(super) fn take(
        &mut self,
        hash: u32,
        is_it: impl FnMut(NodeRef<'_, K, V>) -> bool,
    ) -> Option<Detached<Owned<K, V>>> {
        let (_, spot) = self.nodes().locate(hash, is_it)?;
        Some(self.unlink(spot))
    }

    pub(super) fn empty(&mut self) -> Emptied<K, V> {
        (self.len, self.schedule) = (0, Schedule::new());
        self.announce_earliest();
        Emptied(self.set_table(Table::new(1)))
    }

    /// Resizes the table if it is too small, or far too large, for a cache with `mean` entries in a stripe.
    pub(super) fn fit(&mut self, mean: usize) -> Option<Detached<OwnTable<K, V>>> {
        let Stripe { schedule, len, table, .. } = &mut *self.stripe;
        schedule.fit(*len);
        let (present, wanted) = (table.buckets(), buckets_for(mean));
        let needed = wanted.max(buckets_for(*len));
        let buckets = if present < wanted {
            wanted
        } else {
            Some(needed).filter(|needed| present > 2 * needed)?
        };
        Some(self.rebuild(buckets))
    }

    pub(super) fn sweep(&mut self, now: Time) -> Swept<K, V> {
        let swept = match self.schedule.next(now) {
            None => Swept::Done,
            Some(Due::Survey) => {
                let mut entries = Vec::with_capacity(self.len);
                entries.extend(self.nodes().all().map(|node| (node.due(), node.id().hash)));
                self.schedule.survey(now, entries);
                Swept::Looked(self.len)
            }
            Some(Due::Hash(hash)) => {
                let mut next = NEVER;
                let expired = self.take(hash, |node| {
                    let due = if node.id().hash == hash { node.due() } else { NEVER };
                    next = next.min(due);
                    due <= now
                });
                match expired {
                    Some(node) => Swept::Expired(node),
                    None => {
                        self.schedule(hash, next);
                        Swept::Looked(1)
                    }
                }
            }
        };
        self.announce_earliest();
        swept
    }

    #[inline(always)]
    fn schedule(&mut self, hash: u32, due: Time) {
        let len = self.len;
        if self.schedule.add(hash, due, len) {
            self.announce_earliest();
        }
    }

    fn announce_earliest(&self) {
        let (announced, earliest) = (&self.all.earliest[self.number], self.schedule.earliest());
        if announced.load(Relaxed) != earliest {
            announced.store(earliest, Relaxed);
        }
    }

    #[cold]
    fn rebuild(&mut self, buckets: usize) -> Detached<OwnTable<K, V>> {
        let table = Table::new(buckets);
        let ahead = self.nodes().all().skip(16).map(Some).chain(std::iter::repeat(None));
        for (node, later) in self.nodes().all().zip(ahead) {
            later.into_iter().for_each(|later| Node::prefetch(later.address().as_ptr()));
            table.insert(node.id().hash, node.address());
        }
        self.set_table(table)
    }

    fn set_table(&mut self, table: Table<Node<K, V>>) -> Detached<OwnTable<K, V>> {
        let old = std::mem::replace(&mut self.table, Arc::new(table));
        // Release pairs with the load in `Stripes::read`.
        self.all.tables[self.number].store(Arc::as_ptr(&self.table).cast_mut(), Release);
        Detached(ManuallyDrop::new(old))
    }

    /// Checks the count, and that no entry is due before the schedule says.
    #[cfg(test)]
    pub(super) fn validate(&self) {
        assert_eq!(self.nodes().all().count(), self.len);
        assert!(self.nodes().all().all(|node| self.all.may_have_expired(self.number, node.due())));
    }
}

impl<K, V> Deref for Locked<'_, K, V> {
    type Target = Stripe<K, V>;

    #[inline(always)]
    fn deref(&self) -> &Stripe<K, V> {
        &self.stripe
    }
}

impl<K, V> DerefMut for Locked<'_, K, V> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut Stripe<K, V> {
        &mut self.stripe
    }
}

impl<K, V> Drop for Stripe<K, V> {
    fn drop(&mut self) {
        // SAFETY: the stripe owns them, and no reader is left. A vector drops the rest if one panics.
        drop(Vec::from_iter(self.table.items().map(|node| unsafe { Owned::at(node) })));
    }
}
