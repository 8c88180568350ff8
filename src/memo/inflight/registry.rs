//! The loads in flight for the keys of one shard, kept under its lock.

use std::sync::Arc;

use hashbrown::HashTable;

use super::gate::{Gate, Waiter};
use super::queue::Interest;
use super::runner::Runner;
use crate::memo::expiry::{CLAIMED, Time};
use crate::memo::tags::TagWatch;
use crate::sync::{CheckedArc, thread_token};

/// It is as wide as a hash so that a `LoadId` has no padding, which would be copied byte by byte.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u32)]
pub(in crate::memo) enum Purpose {
    /// The key has no entry.
    Miss,
    /// The key has a stale entry, and the caller that found it is loading the next value.
    Refresh,
    /// Like `Refresh`, but someone else is to load the value, who may not have begun. So nobody waits for it.
    HandedOff,
    /// A new value is being made from the present one.
    Update,
}

impl Purpose {
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(in crate::memo) fn is_refresh(self) -> bool {
        matches!(self, Self::Refresh | Self::HandedOff)
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::memo) struct LoadId {
    pub(in crate::memo) hash: u32,
    pub(in crate::memo) purpose: Purpose,
    /// No other load with this hash has had this number.
    number: u64,
}

/// What only some loads need. A blocking load in a cache without extras has none.
pub(in crate::memo) struct Notes<V> {
    /// It is `None` for a blocking load.
    pub(in crate::memo) runner: Option<Arc<Runner>>,
    /// The value that an update started from, for `invalidate_if` to judge even if its entry has been evicted.
    pub(in crate::memo) source: Option<CheckedArc<V>>,
    /// The refresh that an update overtook. It goes on if the update changes nothing.
    pub(in crate::memo) displaced: Option<LoadId>,
    /// It is 0 in a cache that abandons no loads.
    pub(in crate::memo) began_at: Time,
    /// From this time on, a caller that finds the load abandons it. `CLAIMED` stands for never.
    pub(in crate::memo) abandon_at: Time,
    pub(in crate::memo) tags: Option<TagWatch>,
    #[cfg(feature = "metrics")]
    pub(in crate::memo) stopwatch: Option<std::time::Instant>,
}

enum Key<K> {
    Own(K),
    /// A predicate may be looking at it, under no lock.
    Shared(CheckedArc<K>),
}

/// What is left of a load that has been unregistered. It holds the user's types, so it must be dropped under no lock.
pub(in crate::memo) struct Ended<K, V> {
    key: Option<Key<K>>,
    pub(in crate::memo) notes: Option<Box<Notes<V>>>,
    pub(in crate::memo) gate: Option<Arc<Gate<V>>>,
}

impl<K, V> Ended<K, V> {
    /// Takes the key, unless it is shared.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(in crate::memo) fn take_key(&mut self) -> Option<K> {
        match self.key.take_if(|key| matches!(key, Key::Own(_)))? {
            Key::Own(key) => Some(key),
            Key::Shared(_) => None,
        }
    }
}

pub(in crate::memo) struct Load<K, V> {
    pub(in crate::memo) id: LoadId,
    /// This is `None` only in the middle of `share_key`.
    key: Option<Key<K>>,
    pub(in crate::memo) notes: Option<Box<Notes<V>>>,
    /// A write to the key has come since the load began. It then takes no more waiters, and is not stored.
    pub(in crate::memo) is_overtaken: bool,
    /// It has failed, and stays only to keep its waiters until another load inherits them.
    pub(in crate::memo) is_vacant: bool,
    thread: usize,
    /// It is made for the first waiter.
    pub(in crate::memo) gate: Option<Arc<Gate<V>>>,
}

impl<K, V> Load<K, V> {
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn end(self) -> Ended<K, V> {
        Ended { key: self.key, notes: self.notes, gate: self.gate }
    }

    #[inline]
    pub(in crate::memo) fn key(&self) -> &K {
        match self.key.as_ref().expect("a registered load has its key") {
            Key::Own(key) => key,
            Key::Shared(key) => key,
        }
    }

    /// The value that an update started from.
    pub(in crate::memo) fn source(&self) -> Option<&CheckedArc<V>> {
        self.notes.as_ref()?.source.as_ref()
    }

    pub(in crate::memo) fn abandon_at(&self) -> Time {
        self.notes.as_ref().map_or(CLAIMED, |notes| notes.abandon_at)
    }

    /// Keeps only the key and the waiters of a load that has failed.
    pub(in crate::memo) fn vacate(&mut self) -> Ended<K, V> {
        self.is_vacant = true;
        Ended { key: None, notes: self.notes.take(), gate: None }
    }

    fn runner(&self) -> Arc<Runner> {
        let of_task = self.notes.as_ref().and_then(|notes| notes.runner.clone());
        of_task.unwrap_or_else(|| Runner::blocking(self.thread))
    }

    /// Takes over the waiters of an earlier load of its key.
    pub(in crate::memo) fn inherit(&mut self, gate: Arc<Gate<V>>) {
        gate.inherit(self.runner());
        self.gate = Some(gate);
    }

    #[inline]
    pub(in crate::memo) fn owns_key(&self) -> bool {
        matches!(self.key, Some(Key::Own(_)))
    }

    pub(in crate::memo) fn share_key(&mut self) -> CheckedArc<K> {
        let shared = match self.key.take().expect("a registered load has its key") {
            Key::Own(key) => CheckedArc::new(key),
            Key::Shared(key) => key,
        };
        self.key = Some(Key::Shared(CheckedArc::clone(&shared)));
        shared
    }
}

pub(in crate::memo) struct InFlight<K, V> {
    others: Option<Box<HashTable<Load<K, V>>>>,
    numbered: u64,
    /// A shard seldom has more than one load, so most allocate nothing here.
    first: Option<Load<K, V>>,
}

/// A shard keeps an empty table with room for up to so many loads, since each bulk load would allocate it again.
const KEPT_CAPACITY: usize = 14;

/// hashbrown wants both ends of the word to vary, and the highest bits of a shard's hashes do not.
fn widen(hash: u32) -> u64 {
    u64::from(hash).wrapping_mul(0x9e37_79b9_7f4a_7c15)
}

impl<K, V> InFlight<K, V> {
    pub(in crate::memo) fn new() -> Self {
        Self { first: None, others: None, numbered: 0 }
    }

    /// Registers a load by this thread.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(in crate::memo) fn register(
        &mut self,
        (hash, key): (u32, K),
        purpose: Purpose,
        notes: Option<Box<Notes<V>>>,
    ) -> LoadId {
        self.numbered += 1;
        let id = LoadId { hash, purpose, number: self.numbered };
        self.add(
            #[inline(always)]
            || Load {
                id,
                key: Some(Key::Own(key)),
                notes,
                is_overtaken: false,
                is_vacant: false,
                thread: thread_token(),
                gate: None,
            },
        );
        id
    }

    /// It takes a closure so that the load is built in its place.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn add(&mut self, load: impl FnOnce() -> Load<K, V>) {
        match &mut self.first {
            free @ None => *free = Some(load()),
            Some(_) => self.add_other(load()),
        }
    }

    #[inline(never)]
    fn add_other(&mut self, load: Load<K, V>) {
        let rehash = |load: &Load<K, V>| widen(load.id.hash);
        self.others.get_or_insert_default().insert_unique(rehash(&load), load, rehash);
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(in crate::memo) fn unregister(&mut self, id: LoadId) -> Ended<K, V> {
        match self.first.take_if(|load| load.id == id) {
            Some(load) => load.end(),
            None => self.unregister_other(id).expect("a load is unregistered once").end(),
        }
    }

    #[inline(never)]
    fn unregister_other(&mut self, id: LoadId) -> Option<Load<K, V>> {
        let others = self.others.as_mut()?;
        let (load, _) = others.find_entry(widen(id.hash), |load| load.id == id).ok()?.remove();
        self.others.take_if(|others| others.is_empty() && others.capacity() > KEPT_CAPACITY);
        Some(load)
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(in crate::memo) fn find(
        &mut self,
        hash: u32,
        is_it: impl Fn(&Load<K, V>) -> bool,
    ) -> Option<&mut Load<K, V>> {
        let is_it = |load: &Load<K, V>| load.id.hash == hash && is_it(load);
        match &mut self.first {
            Some(load) if is_it(load) => Some(load),
            _ => self.others.as_mut()?.find_mut(widen(hash), is_it),
        }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(in crate::memo) fn get(&mut self, id: LoadId) -> Option<&mut Load<K, V>> {
        self.find(id.hash, |load| load.id.number == id.number)
    }

    pub(in crate::memo) fn is_current(&mut self, id: LoadId) -> bool {
        self.get(id).is_some_and(|load| !load.is_overtaken)
    }

    /// The load of a key that no write has overtaken. There is one at most.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(in crate::memo) fn current(
        &mut self,
        hash: u32,
        is_key: impl Fn(&K) -> bool,
    ) -> Option<LoadId> {
        self.find(hash, |load| !load.is_overtaken && is_key(load.key())).map(|load| load.id)
    }

    /// Keeps a load from being stored. It does nothing if the load has ended.
    #[inline(never)]
    pub(in crate::memo) fn overtake(&mut self, id: LoadId) {
        if let Some(load) = self.get(id) {
            load.is_overtaken = true;
        }
    }

    /// The load must be registered.
    #[inline(never)]
    pub(in crate::memo) fn join(&mut self, id: LoadId, interest: Interest) -> Waiter<V> {
        self.numbered += 1;
        let arrival = self.numbered;
        let load = self.get(id).expect("the caller has just found the load");
        let gate = load.gate.take().unwrap_or_else(|| Gate::new(load.runner()));
        load.gate.insert(gate).join(interest, arrival)
    }

    pub(in crate::memo) fn all_current(&mut self) -> impl Iterator<Item = &mut Load<K, V>> {
        let others = self.others.iter_mut().flat_map(|others| others.iter_mut());
        self.first.iter_mut().chain(others).filter(|load| !load.is_overtaken)
    }

    /// Moves the loads whose hashes `belong` there to another shard's registry.
    pub(in crate::memo) fn move_to(&mut self, other: &mut Self, belong: impl Fn(u32) -> bool) {
        other.numbered = other.numbered.max(self.numbered);
        for load in self
            .first
            .take()
            .into_iter()
            .chain(self.others.take().into_iter().flat_map(|others| *others))
        {
            if belong(load.id.hash) { other.add(|| load) } else { self.add(|| load) }
        }
    }
}
