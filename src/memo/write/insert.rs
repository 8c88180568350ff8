//! Storing an entry: making room from the budget, from expired entries or by evicting, and then linking it.

use std::sync::atomic::Ordering::Relaxed;

use super::writer::Writer;
use crate::memo::eviction::{Admission, Fill, Verdict};
use crate::memo::expiry::{Deadline, Lifespan, NEVER, Time};
use crate::memo::inflight::is_loading_for;
use crate::memo::reclaim::Unlinked;
use crate::memo::report::RemovalCause::{Evicted, Replaced};
use crate::memo::store::Store;
use crate::memo::table::{Found, Header, Locked, Measures, NodeRef, Owned, Removed, Room, Shard};
use crate::memo::tags::Reservation;
use crate::strings::is_integer;
use crate::sync::yield_now;

/// With so many shards, a writer that holds one for long is in the way of few others.
const MANY_SHARDS: usize = 8;

/// What is known of an entry on its way in, apart from its key and value. It lasts across retries.
#[derive(Clone, Copy)]
pub(in crate::memo) struct PendingInsert<'t> {
    hash: u32,
    weight: usize,
    pub(in crate::memo) lifespan: Lifespan,
    pub(in crate::memo) tags: Option<&'t Reservation<'t>>,
    pub(in crate::memo) is_derived: bool,
    /// How long ago the value was loaded, if that was elsewhere.
    pub(in crate::memo) age: Time,
    is_recursive: bool,
    /// The policy is asked once, and only about a key that has no entry.
    admission: Option<Admission>,
}

/// Where an entry goes.
enum Placement {
    New(Admission),
    /// It replaces this one.
    Of(Found),
    /// It is not stored.
    Refused,
}

impl<'t> PendingInsert<'t> {
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(in crate::memo) fn new(
        hash: u32,
        (weight, lifespan): (usize, Lifespan),
        tags: Option<&'t Reservation<'t>>,
    ) -> Self {
        Self {
            hash,
            weight,
            lifespan,
            tags,
            is_derived: false,
            age: 0,
            is_recursive: false,
            admission: None,
        }
    }

    /// Notes whether one of the cache's own loaders has asked for this value.
    #[inline]
    pub(in crate::memo) fn note_recursion<K, V>(&mut self, store: &Store<K, V>) {
        self.is_recursive = is_loading_for(store.id());
    }
}

/// Without a `lifetime`, the cache's settings give one.
#[inline]
pub(in crate::memo) fn insert<K: Eq, V>(
    store: &Store<K, V>,
    hash: u32,
    key: K,
    value: V,
    lifetime: Option<Time>,
) {
    if lifetime.is_none() && store.is_plain() {
        return insert_as::<K, V, true>(store, hash, key, value, None);
    }
    insert_as::<K, V, false>(store, hash, key, value, lifetime);
}

#[inline(never)]
fn insert_as<K: Eq, V, const PLAIN: bool>(
    store: &Store<K, V>,
    hash: u32,
    key: K,
    value: V,
    lifetime: Option<Time>,
) {
    let measures =
        if PLAIN { (1, Lifespan::ENDLESS) } else { store.measure(&key, &value, lifetime) };
    let tags = store.tags().filter(|_| !PLAIN).map(|tags| tags.reserve(hash, &key, &value));
    let mut pending = PendingInsert::new(hash, measures, tags.as_ref());
    let mut writer = Writer::<K, V, PLAIN>::begin(store);
    writer.add_jitter(&mut pending);
    writer.sweep_if_due();
    if let Err(contents) = writer.try_insert(&mut pending, (key, value)) {
        writer.general().retry_insert(pending, contents);
    }
    writer.finish();
}

impl<K: Eq, V, const PLAIN: bool> Writer<'_, K, V, PLAIN> {
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn try_insert(
        &mut self,
        pending: &mut PendingInsert,
        (key, value): (K, V),
    ) -> Result<(), (K, V)> {
        let (mut shard, old) =
            lock_key::<K, V, PLAIN>(self.store, pending.hash, |other| *other == key);
        if old.is_none() {
            self.store.remember_key_eq();
        }
        let is_key = |other: &K| *other == key;
        let loads = (!shard.loads.is_empty()).then(|| {
            [
                shard.loads.current(pending.hash, is_key),
                self.store.remembered_error::<PLAIN>(&mut shard, pending.hash, is_key),
            ]
        });
        self.put(
            shard,
            pending,
            old,
            (key, value),
            #[inline(always)]
            |shard, contents| {
                loads.into_iter().flatten().flatten().for_each(|load| shard.loads.supersede(load));
                contents
            },
        )
    }

    #[cold]
    #[inline(never)]
    fn retry_insert(&mut self, mut pending: PendingInsert, mut contents: (K, V)) {
        while let Err(again) = self.try_insert(&mut pending, contents) {
            contents = again;
        }
    }
}

/// Locks the shard of a key, and finds its entry. While there are few shards it compares the keys before it
/// locks, so that a slow `Eq` does not hold up the whole cache. That takes a pin, and is slower, so it is
/// left out for integers.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(super) fn lock_key<K, V, const PLAIN: bool>(
    store: &Store<K, V>,
    hash: u32,
    is_key: impl Fn(&K) -> bool,
) -> (Locked<'_, K, V>, Option<Found>) {
    if !is_integer::<K>() && store.shards.count() < MANY_SHARDS {
        if let Some(locked) = lock_compared_key::<K, V, PLAIN>(store, hash, &is_key) {
            return locked;
        }
    }
    let shard = store.shards.lock(hash);
    let found =
        shard.find(hash, is_key).map(|(node, position)| Found::of::<K, V, PLAIN>(node, position));
    (shard, found)
}

/// It gives `None` if the key has no entry, or another one by the time that the shard is locked.
#[inline]
fn lock_compared_key<K, V, const PLAIN: bool>(
    store: &Store<K, V>,
    hash: u32,
    is_key: impl Fn(&K) -> bool,
) -> Option<(Locked<'_, K, V>, Option<Found>)> {
    let mut guard = store.read_guard();
    let (seen, position) = guard.locate(hash, is_key)?;
    let shard = store.shards.lock(hash);
    // The guard keeps the node allocated, so no other can have its address.
    let is_unmoved = shard.nodes().get(position).map(NodeRef::address) == Some(seen.address());
    let position = if is_unmoved { position } else { shard.position_of(seen)? };
    Some((shard, Some(Found::of::<K, V, PLAIN>(seen, position))))
}

impl<K, V, const PLAIN: bool> Writer<'_, K, V, PLAIN> {
    /// Stores an entry in place of `old`, and releases the shard.
    ///
    /// Once the entry is sure to be dealt with, `commit` settles with the key's load and makes the key and the value
    /// of `parts`. If this shard cannot give the room, some is freed in another, and `parts` come back for a retry.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(in crate::memo) fn put<P>(
        &mut self,
        mut shard: Locked<'_, K, V>,
        pending: &mut PendingInsert,
        old: Option<Found>,
        parts: P,
        commit: impl FnOnce(&mut Shard<K, V>, P) -> (K, V),
    ) -> Result<(), P> {
        let (expiry_queue, weight) = (&self.store.expiry_queue, pending.weight);
        // 1. Find the entry's place, and make room for it there.
        let place = match self.find_place(&mut shard, pending, old) {
            Ok(place) => place,
            Err(needed) => {
                self.general().make_room_elsewhere(shard, needed);
                return Err(parts);
            }
        };
        // 2. Make its node.
        let contents = commit(&mut shard, parts);
        let (node, measures) = self.new_node(&mut shard, pending, contents);
        // 3. Link that.
        match place {
            Placement::New(admission) => {
                shard.link::<PLAIN>(node, measures, admission, expiry_queue);
                self.credit -= weight;
                self.added += 1;
            }
            Placement::Of(old) => {
                let removed = shard.replace(old, node, measures, expiry_queue);
                self.credit = self.credit + old.measures.weight - weight;
                self.discard(&mut shard, removed, Replaced);
            }
            Placement::Refused => {
                self.general().refuse(shard, old, Removed { node: Unlinked::new(node), measures });
                return Ok(());
            }
        }
        self.maintain_and_unlock(shard, pending.hash);
        Ok(())
    }

    /// It fails with the weight that is needed, if this shard cannot give that.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn find_place(
        &mut self,
        shard: &mut Shard<K, V>,
        pending: &mut PendingInsert,
        old: Option<Found>,
    ) -> Result<Placement, usize> {
        let weight = pending.weight;
        if self.is_refused(pending) {
            return Ok(Placement::Refused);
        }
        if let Some(old) = old {
            let growth = weight.saturating_sub(old.measures.weight);
            let has_room = growth == 0 || self.general().make_room_to_grow(shard, growth, old);
            return if has_room { Ok(Placement::Of(old)) } else { Err(growth) };
        }
        let admission = match pending.admission {
            Some(admission) => admission,
            None => {
                let verdict = self.judge_size(pending);
                if verdict == Verdict::Refused {
                    return Ok(Placement::Refused);
                }
                let usual = shard.admit(pending.hash, weight);
                *pending.admission.insert(match verdict {
                    _ if pending.is_recursive => shard.admit_recursive(),
                    Verdict::Proven => Admission::PROVEN,
                    _ => usual,
                })
            }
        };
        if !self.make_room(shard, weight, admission) {
            return Err(weight);
        }
        if shard.table().is_full(shard.len()) {
            self.store.shards.rebuild(shard, Room::ToGrow, &mut self.retired);
        }
        Ok(Placement::New(admission))
    }

    #[inline]
    fn is_refused(&self, pending: &PendingInsert) -> bool {
        let Store { budget, config, suspensions, .. } = self.store;
        let has_no_life =
            self.is_timed() && pending.lifespan.expiry.min(config.expiry.to_idle) == 0;
        pending.weight > budget.capacity() || has_no_life || suspensions.load(Relaxed) > 0
    }

    /// What `admit_by_size` makes of a key that has no entry.
    #[inline]
    fn judge_size(&self, pending: &PendingInsert) -> Verdict {
        let extras = self.store.extras().filter(|_| !PLAIN);
        extras.and_then(|extras| extras.size_filter.as_ref()).map_or(Verdict::Usual, |judge| {
            let budget = &self.store.budget;
            let fill =
                Fill { len: budget.len(), weight: budget.weight(), capacity: budget.capacity() };
            judge(pending.hash, pending.weight, fill)
        })
    }

    /// Shortens both times by the same random part, so that the refresh still comes first.
    #[inline]
    pub(in crate::memo) fn add_jitter(&self, pending: &mut PendingInsert) {
        if let Some(extras) = self.store.extras().filter(|extras| !PLAIN && extras.jitter > 0.0) {
            let random = self.store.hash(&(self.store.hash(&self.now), pending.hash));
            let part = extras.jitter * f64::from(random) / (f64::from(u32::MAX) + 1.0);
            pending.lifespan = pending.lifespan.map(|time| time - (time as f64 * part) as Time);
        }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn new_node(
        &mut self,
        shard: &mut Shard<K, V>,
        pending: &PendingInsert,
        (key, value): (K, V),
    ) -> (Owned<K, V>, Measures) {
        let &PendingInsert { hash, weight, lifespan, is_derived, age, .. } = pending;
        let spare = self.recycle(shard);
        let deadline = if self.is_timed() {
            self.store.config.expiry.deadline(self.now, lifespan, age)
        } else {
            None
        };
        let measures = Measures { weight, due: deadline.as_ref().map_or(NEVER, Deadline::due) };
        let tags = pending.tags.filter(|_| !PLAIN).map_or(&[][..], Reservation::attach);
        (
            Owned::new(key, value, Header { hash, weight, deadline, is_derived, tags }, spare),
            measures,
        )
    }
}

impl<K, V> Writer<'_, K, V> {
    /// A value that is not stored still ends the old one.
    #[cold]
    fn refuse(&mut self, mut shard: Locked<'_, K, V>, old: Option<Found>, refused: Removed<K, V>) {
        if let Some(old) = old {
            self.remove(&mut shard, old, Replaced);
        }
        self.discard(&mut shard, refused, Evicted);
        self.unlock_rarely(shard);
    }
}

/// In a cache with fewer entries than this, any shard may evict.
const TOO_FEW_TO_BALANCE: usize = 64;

impl<K, V, const PLAIN: bool> Writer<'_, K, V, PLAIN> {
    /// Gets `needed` credit, from the budget or by evicting from `shard`. It says whether it could.
    #[inline]
    pub(super) fn make_room(
        &mut self,
        shard: &mut Shard<K, V>,
        needed: usize,
        newcomer: Admission,
    ) -> bool {
        while !self.has_credit(needed) {
            if self.has_expired_entries() || !self.evict(shard, newcomer, None) {
                return false;
            }
        }
        true
    }

    /// Whether this writer has `weight` in hand, once it has asked the budget.
    #[inline]
    fn has_credit(&mut self, weight: usize) -> bool {
        if self.credit < weight && self.store.budget.take(weight - self.credit) {
            self.credit = weight;
        }
        self.credit >= weight
    }

    /// Expired entries, in whichever shard, go before any live one.
    #[inline]
    fn has_expired_entries(&self) -> bool {
        self.is_timed() && self.store.expiry_queue.is_due(self.now)
    }

    /// Evicts one entry, unless the shard has clearly fewer than its part. Hashing gives every shard about the same
    /// number of entries, whatever they weigh, so this keeps any from being drained for the others.
    #[inline]
    fn evict(
        &mut self,
        shard: &mut Shard<K, V>,
        newcomer: Admission,
        spared: Option<Found>,
    ) -> bool {
        let total = if PLAIN { self.store.weight() } else { self.store.len() };
        let part = total >> shard.depth;
        if shard.len() < part - part / 8 && total >= TOO_FEW_TO_BALANCE && shard.depth > 0 {
            return false;
        }
        let Some(victim) = shard.evict::<PLAIN>(newcomer, spared) else { return false };
        self.retire(shard, victim, Evicted);
        true
    }
}

impl<K, V> Writer<'_, K, V> {
    /// Like `make_room`, for an entry that is replaced by a heavier one.
    #[inline(never)]
    pub(super) fn make_room_to_grow(
        &mut self,
        shard: &mut Shard<K, V>,
        growth: usize,
        old: Found,
    ) -> bool {
        while !self.has_credit(growth) {
            if self.has_expired_entries() || !self.evict_rarely(shard, Some(old)) {
                return false;
            }
        }
        true
    }

    /// Releases the entry's own shard, and frees some weight in another towards the `needed` credit.
    #[cold]
    pub(super) fn make_room_elsewhere(&mut self, own: Locked<'_, K, V>, needed: usize) {
        let own_hash = own.range.first;
        self.unlock_keeping_credit(own);
        self.free_some_weight(Some(own_hash), |writer| writer.has_credit(needed));
    }

    /// Removes an expired entry, or else evicts from one shard, not that of `spared_hash`, until there `is_enough`.
    pub(super) fn free_some_weight(
        &mut self,
        spared_hash: Option<u32>,
        is_enough: impl Fn(&mut Self) -> bool,
    ) {
        if self.has_expired_entries() {
            self.sweep(1, usize::MAX);
            return;
        }
        for _ in 0..self.store.shards.count() {
            let mut shard = self.store.shards.lock_next();
            let may_evict = spared_hash.is_none_or(|hash| !shard.range.contains(hash));
            while may_evict && !is_enough(self) && self.evict_rarely(&mut shard, None) {}
            let has_progressed = self.added < 0 || is_enough(self);
            self.unlock_keeping_credit(shard);
            if has_progressed {
                return;
            }
        }
        // Other writers hold the rest of the budget as credit. If all of them kept it, none could go on.
        self.store.budget.settle(0, std::mem::take(&mut self.credit));
        yield_now();
    }

    /// `evict` for the rarer paths of a write, which share this one copy.
    #[inline(never)]
    fn evict_rarely(&mut self, shard: &mut Shard<K, V>, spared: Option<Found>) -> bool {
        self.evict(shard, Admission::FRESH, spared)
    }
}
