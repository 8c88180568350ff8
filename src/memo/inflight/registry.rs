//! The loads in flight for the keys of one shard, kept under its lock.

use std::sync::Arc;

use hashbrown::HashTable;

use super::placeholder::{Placeholder, Waiter};
use super::queue::{Failure, Interest};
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
    /// It is no load, but the error of one, which is remembered. It is registered so that every write supersedes it.
    Error,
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
pub(in crate::memo) struct LoadContext<V> {
    /// It is `None` for a blocking load.
    pub(in crate::memo) runner: Option<Arc<Runner>>,
    /// The value that an update started from, for `invalidate_if` to judge even if its entry has been evicted.
    pub(in crate::memo) source: Option<CheckedArc<V>>,
    /// The refresh that an update superseded. It goes on if the update changes nothing.
    pub(in crate::memo) displaced: Option<LoadId>,
    /// It is 0 in a cache that neither abandons loads nor remembers errors.
    pub(in crate::memo) began_at: Time,
    /// From this time on, a caller that finds the load abandons it. `CLAIMED` stands for never.
    pub(in crate::memo) abandon_at: Time,
    pub(in crate::memo) tags: Option<TagWatch>,
    pub(in crate::memo) error: Option<RememberedError>,
    #[cfg(feature = "metrics")]
    pub(in crate::memo) stopwatch: Option<std::time::Instant>,
}

impl<V> Default for LoadContext<V> {
    fn default() -> Self {
        Self {
            runner: None,
            source: None,
            displaced: None,
            began_at: 0,
            abandon_at: CLAIMED,
            tags: None,
            error: None,
            #[cfg(feature = "metrics")]
            stopwatch: None,
        }
    }
}

pub(in crate::memo) struct RememberedError {
    pub(in crate::memo) failure: Failure,
    pub(in crate::memo) until: Time,
    /// The number of invalidations of tags when its load began. Any later one may have been meant for its key.
    pub(in crate::memo) tag_count: u64,
}

enum Key<K> {
    Own(K),
    /// A predicate may be looking at it, under no lock.
    Shared(CheckedArc<K>),
}

/// What is left of a load that has been unregistered. It holds the user's types, so it must be dropped under no lock.
pub(in crate::memo) struct Ended<K, V> {
    key: Option<Key<K>>,
    pub(in crate::memo) context: Option<Box<LoadContext<V>>>,
    pub(in crate::memo) placeholder: Option<Arc<Placeholder<V>>>,
}

impl<K, V> Ended<K, V> {
    /// The key and the context of a load that was [uncontended](Load::is_uncontended).
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(in crate::memo) fn into_parts(self) -> (K, Option<Box<LoadContext<V>>>) {
        let mut ended = std::mem::ManuallyDrop::new(self);
        (ended.take_key().expect("an uncontended load owns its key"), ended.context.take())
    }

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
    pub(in crate::memo) context: Option<Box<LoadContext<V>>>,
    /// A write to the key has come since the load began. It then takes no more waiters, and is not stored.
    pub(in crate::memo) is_superseded: bool,
    /// It has ended, and stays only to keep its waiters until another load inherits them.
    pub(in crate::memo) is_vacant: bool,
    thread: usize,
    /// It is made for the first waiter.
    pub(in crate::memo) placeholder: Option<Arc<Placeholder<V>>>,
}

impl<K, V> Load<K, V> {
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn end(self) -> Ended<K, V> {
        Ended { key: self.key, context: self.context, placeholder: self.placeholder }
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
        self.context.as_ref()?.source.as_ref()
    }

    /// The count of the cache's tag log when it began.
    pub(in crate::memo) fn tag_count(&self) -> u64 {
        self.context
            .as_ref()
            .and_then(|context| context.tags.as_ref())
            .map_or(0, |watch| watch.since)
    }

    pub(in crate::memo) fn abandon_at(&self) -> Time {
        self.context.as_ref().map_or(CLAIMED, |context| context.abandon_at)
    }

    /// Keeps only the key and the waiters of a load that has ended.
    pub(in crate::memo) fn vacate(&mut self) -> Ended<K, V> {
        self.is_vacant = true;
        Ended { key: None, context: self.context.take(), placeholder: None }
    }

    fn runner(&self) -> Arc<Runner> {
        let of_task = self.context.as_ref().and_then(|context| context.runner.clone());
        of_task.unwrap_or_else(|| Runner::blocking(self.thread))
    }

    /// Takes over the waiters of an earlier load of its key.
    pub(in crate::memo) fn inherit(&mut self, placeholder: Arc<Placeholder<V>>) {
        placeholder.inherit(self.runner());
        self.placeholder = Some(placeholder);
    }

    /// Whether no waiter, write or predicate has come to it.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(in crate::memo) fn is_uncontended(&self) -> bool {
        !self.is_superseded && self.placeholder.is_none() && self.owns_key()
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
    others: Option<Box<Others<K, V>>>,
    numbered: u64,
    /// A shard seldom has more than one load, so most allocate nothing here.
    first: Option<Load<K, V>>,
}

/// A load is found by its key's hash. Any number of superseded ones may share that, so each is moved aside when another
/// comes, and is then found by its id.
struct Others<K, V> {
    by_hash: HashTable<Load<K, V>>,
    aside: HashTable<Load<K, V>>,
}

impl<K, V> Default for Others<K, V> {
    fn default() -> Self {
        Self { by_hash: HashTable::new(), aside: HashTable::new() }
    }
}

impl LoadId {
    fn unique_hash(self) -> u64 {
        widen(self.hash ^ (self.number as u32).wrapping_mul(0x9e37_79b1))
    }
}

/// A shard keeps an empty table with room for up to so many loads, since each bulk load would allocate it again.
const KEPT_CAPACITY: usize = 14;

/// A table shrinks once it has room for so many times its loads.
const SPARSE: usize = 16;

/// hashbrown wants both ends of the word to vary, and the highest bits of a shard's hashes do not.
fn widen(hash: u32) -> u64 {
    u64::from(hash).wrapping_mul(0x9e37_79b9_7f4a_7c15)
}

/// It takes a function pointer, so that both tables share one copy of the code that grows them.
#[inline(never)]
fn insert<K, V>(table: &mut HashTable<Load<K, V>>, load: Load<K, V>, hash: fn(LoadId) -> u64) {
    table.insert_unique(hash(load.id), load, |load| hash(load.id));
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
        context: Option<Box<LoadContext<V>>>,
    ) -> LoadId {
        self.numbered += 1;
        let id = LoadId { hash, purpose, number: self.numbered };
        self.add(
            #[inline(always)]
            || Load {
                id,
                key: Some(Key::Own(key)),
                context,
                is_superseded: false,
                is_vacant: false,
                thread: thread_token(),
                placeholder: None,
            },
        );
        id
    }

    /// It takes a closure so that the load is built in its place.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn add(&mut self, load: impl FnOnce() -> Load<K, V>) {
        match &mut self.first {
            // There is nothing to drop, and this spares a miss the call that would find that out.
            free @ None => std::mem::forget(free.replace(load())),
            Some(_) => self.add_other(load()),
        }
    }

    #[inline(never)]
    fn add_other(&mut self, load: Load<K, V>) {
        let Others { by_hash, aside } = &mut **self.others.get_or_insert_default();
        let is_spent = |other: &Load<K, V>| {
            other.id.hash == load.id.hash && other.is_superseded && !other.is_vacant
        };
        while let Ok(entry) = by_hash.find_entry(widen(load.id.hash), is_spent) {
            insert(aside, entry.remove().0, LoadId::unique_hash);
        }
        insert(by_hash, load, |id| widen(id.hash));
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(in crate::memo) fn unregister(&mut self, id: LoadId) -> Ended<K, V> {
        match self.first.take_if(|load| load.id == id) {
            Some(load) => load.end(),
            None => self.unregister_other(id).expect("a load is unregistered once").end(),
        }
    }

    /// Like `unregister`, for an error that another call may have dropped.
    pub(in crate::memo) fn drop_error(&mut self, id: LoadId) -> Option<Ended<K, V>> {
        self.take(id).map(Load::end)
    }

    fn take(&mut self, id: LoadId) -> Option<Load<K, V>> {
        self.first.take_if(|load| load.id == id).or_else(|| self.unregister_other(id))
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(in crate::memo) fn is_empty(&self) -> bool {
        self.first.is_none() && self.others.as_ref().is_none_or(|others| others.by_hash.is_empty())
    }

    #[inline(never)]
    fn unregister_other(&mut self, id: LoadId) -> Option<Load<K, V>> {
        let others = self.others.as_deref_mut()?;
        let is_it = |load: &Load<K, V>| load.id == id;
        let entry = others
            .by_hash
            .find_entry(widen(id.hash), is_it)
            .or_else(|_| others.aside.find_entry(id.unique_hash(), is_it));
        let (load, _) = entry.ok()?.remove();
        // A few remembered errors or slow loads must not keep a table at the size that a burst gave it.
        let hashes: [fn(LoadId) -> u64; 2] = [|id| widen(id.hash), LoadId::unique_hash];
        for (table, hash) in [&mut others.by_hash, &mut others.aside].into_iter().zip(hashes) {
            if table.capacity() > SPARSE * (table.len() + 1).max(KEPT_CAPACITY) {
                table.shrink_to(2 * table.len(), |load| hash(load.id));
            }
        }
        self.others.take_if(|others| {
            let Others { by_hash, aside } = &**others;
            by_hash.is_empty()
                && aside.is_empty()
                && by_hash.capacity() + aside.capacity() > KEPT_CAPACITY
        });
        Some(load)
    }

    /// Undoes `supersede`. It does nothing if the load has ended.
    pub(in crate::memo) fn reinstate(&mut self, id: LoadId) {
        if let Some(load) = self.take(id) {
            self.add(|| Load { is_superseded: false, ..load });
        }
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
            _ => self.others.as_mut()?.by_hash.find_mut(widen(hash), is_it),
        }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(in crate::memo) fn get(&mut self, id: LoadId) -> Option<&mut Load<K, V>> {
        match &mut self.first {
            Some(load) if load.id == id => Some(load),
            _ => Self::get_other(self.others.as_mut()?, id),
        }
    }

    #[inline(never)]
    fn get_other(others: &mut Others<K, V>, id: LoadId) -> Option<&mut Load<K, V>> {
        let is_it = |load: &Load<K, V>| load.id == id;
        others
            .by_hash
            .find_mut(widen(id.hash), is_it)
            .or_else(|| others.aside.find_mut(id.unique_hash(), is_it))
    }

    pub(in crate::memo) fn is_current(&mut self, id: LoadId) -> bool {
        self.get(id).is_some_and(|load| !load.is_superseded)
    }

    /// The load of a key that no write has superseded. There is one at most.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(in crate::memo) fn current(
        &mut self,
        hash: u32,
        is_key: impl Fn(&K) -> bool,
    ) -> Option<LoadId> {
        let is_it = |load: &Load<K, V>| {
            !load.is_superseded && load.id.purpose != Purpose::Error && is_key(load.key())
        };
        self.find(hash, is_it).map(|load| load.id)
    }

    /// Like `current`, for the remembered error of a key.
    pub(in crate::memo) fn error(
        &mut self,
        hash: u32,
        is_key: &dyn Fn(&K) -> bool,
    ) -> Option<&mut Load<K, V>> {
        self.find(hash, |load| {
            !load.is_superseded && load.id.purpose == Purpose::Error && is_key(load.key())
        })
    }

    /// Supersedes the error that is remembered for the key of this load, and gives its id.
    pub(in crate::memo) fn supersede_error_of(
        &mut self,
        id: LoadId,
        is_same_key: &dyn Fn(&K, &K) -> bool,
    ) -> Option<LoadId> {
        let key = self.peek(id.hash, &|load| load.id == id)?.key();
        let is_it = |load: &Load<K, V>| {
            load.id.purpose == Purpose::Error && !load.is_superseded && is_same_key(load.key(), key)
        };
        let error = self.peek(id.hash, &is_it)?.id;
        self.supersede(error);
        Some(error)
    }

    /// Like `find`, without the right to change the load.
    #[inline(never)]
    fn peek(&self, hash: u32, is_it: &dyn Fn(&Load<K, V>) -> bool) -> Option<&Load<K, V>> {
        let is_it = |load: &Load<K, V>| load.id.hash == hash && is_it(load);
        match &self.first {
            Some(load) if is_it(load) => Some(load),
            _ => self.others.as_ref()?.by_hash.find(widen(hash), is_it),
        }
    }

    /// Keeps a load from being stored. It does nothing if the load has ended.
    #[inline(never)]
    pub(in crate::memo) fn supersede(&mut self, id: LoadId) {
        // Updates that wait for their turn go on from whatever the write leaves, so they keep their queue.
        if let Some(load) =
            self.get(id).filter(|load| !load.is_vacant || load.id.purpose != Purpose::Update)
        {
            load.is_superseded = true;
        }
    }

    /// The load must be registered.
    #[inline(never)]
    pub(in crate::memo) fn join(&mut self, id: LoadId, interest: Interest) -> Waiter<V> {
        self.numbered += 1;
        let arrival = self.numbered;
        let load = self.get(id).expect("the caller has just found the load");
        let placeholder =
            load.placeholder.take().unwrap_or_else(|| Placeholder::new(load.runner()));
        load.placeholder.insert(placeholder).join(interest, arrival)
    }

    pub(in crate::memo) fn all_current(&mut self) -> impl Iterator<Item = &mut Load<K, V>> {
        let others = self.others.iter_mut().flat_map(|others| others.by_hash.iter_mut());
        self.first.iter_mut().chain(others).filter(|load| !load.is_superseded)
    }

    /// Moves the loads with a hash of `lowest` or more to another shard's registry.
    #[inline(never)]
    pub(in crate::memo) fn move_to(&mut self, other: &mut Self, lowest: u32) {
        other.numbered = other.numbered.max(self.numbered);
        let tables = self.others.iter().flat_map(|others| [&others.by_hash, &others.aside]);
        let mut leaving = Vec::from_iter(self.first.as_ref().map(|load| load.id));
        tables.for_each(|table| table.iter().for_each(|load| leaving.push(load.id)));
        for id in leaving {
            if let Some(load) = (id.hash >= lowest).then(|| self.take(id)).flatten() {
                other.add(|| load);
            }
        }
    }
}
