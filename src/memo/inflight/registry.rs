//! The loads in flight for the keys of one shard, kept under its lock.

use hashbrown::HashTable;

use super::load::{Ended, Load, LoadContext, LoadId, Purpose};
use super::placeholder::{Placeholder, Waiter};
use super::queue::Interest;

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
            || Load::new(id, key, context),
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

    #[inline]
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

    #[inline]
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
                std::mem::take(table).into_iter().for_each(|load| insert(table, load, hash));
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
        if let Some(mut load) = self.take(id) {
            load.is_superseded = false;
            self.add(|| load);
        }
    }

    #[inline]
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
        if self.is_empty() { None } else { self.search_current(hash, &is_key) }
    }

    #[inline(never)]
    fn search_current(&self, hash: u32, is_key: &dyn Fn(&K) -> bool) -> Option<LoadId> {
        let is_it = |load: &Load<K, V>| {
            !load.is_superseded && load.id.purpose != Purpose::Error && is_key(load.key())
        };
        Some(self.find(hash, &is_it)?.id)
    }

    /// Like `current`, for the remembered error of a key.
    pub(in crate::memo) fn error(
        &mut self,
        hash: u32,
        is_key: &dyn Fn(&K) -> bool,
    ) -> Option<&mut Load<K, V>> {
        let error = self.find(hash, &|load| {
            !load.is_superseded && load.id.purpose == Purpose::Error && is_key(load.key())
        })?;
        self.get(error.id)
    }

    /// Supersedes the error that is remembered for the key of this load, and gives its id.
    pub(in crate::memo) fn supersede_error_of(
        &mut self,
        id: LoadId,
        is_same_key: &dyn Fn(&K, &K) -> bool,
    ) -> Option<LoadId> {
        let key = self.find(id.hash, &|load| load.id == id)?.key();
        let is_it = |load: &Load<K, V>| {
            load.id.purpose == Purpose::Error && !load.is_superseded && is_same_key(load.key(), key)
        };
        let error = self.find(id.hash, &is_it)?.id;
        self.supersede(error);
        Some(error)
    }

    /// A load with this hash that `is_it`, unless that has been moved aside.
    #[inline(never)]
    pub(in crate::memo) fn find(
        &self,
        hash: u32,
        is_it: &dyn Fn(&Load<K, V>) -> bool,
    ) -> Option<&Load<K, V>> {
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
