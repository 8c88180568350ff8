//! Storing an entry: finding its place, and linking it there.

use std::sync::atomic::Ordering::Relaxed;

use super::node::{Header, Measures, NodeRef, Owned};
use super::shard::{Found, Removed, Shard};
use super::shards::Locked;
use super::state::Store;
use super::table::Room;
use super::writer::Writer;
use crate::memo::eviction::{Admission, Fill, Verdict};
use crate::memo::expiry::{Deadline, Lifespan, NEVER, Time};
use crate::memo::reclaim::{Hold, Unlinked};
use crate::memo::report::RemovalCause::{Evicted, Replaced};
use crate::memo::tags::Reservation;

/// With so many shards, a writer that holds one for long is in the way of few others.
const MANY_SHARDS: usize = 8;

/// What is known of an entry on its way in, apart from its key and value. It lasts across retries.
#[derive(Clone, Copy)]
pub(super) struct PendingInsert<'t> {
    hash: u32,
    weight: usize,
    pub(super) lifespan: Lifespan,
    pub(super) tags: Option<&'t Reservation<'t>>,
    pub(super) is_derived: bool,
    /// The policy is asked once, and only about a key that has no entry.
    admission: Option<Admission>,
}

impl<'t> PendingInsert<'t> {
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn new(
        hash: u32,
        (weight, lifespan): (usize, Lifespan),
        tags: Option<&'t Reservation<'t>>,
    ) -> Self {
        Self { hash, weight, lifespan, tags, is_derived: false, admission: None }
    }
}

impl<K: Eq, V> Store<K, V> {
    /// Without a `lifetime`, the cache's rules give one.
    #[inline]
    pub(in crate::memo) fn insert(&self, hash: u32, key: K, value: V, lifetime: Option<Time>) {
        if lifetime.is_none() && self.is_plain() {
            return self.insert_as::<true>(hash, key, value, None);
        }
        self.insert_as::<false>(hash, key, value, lifetime);
    }

    #[inline(never)]
    fn insert_as<const PLAIN: bool>(&self, hash: u32, key: K, value: V, lifetime: Option<Time>) {
        let measures =
            if PLAIN { (1, Lifespan::ENDLESS) } else { self.measure(&key, &value, lifetime) };
        let tags = self.tags().filter(|_| !PLAIN).map(|tags| tags.reserve(hash, &key, &value));
        let mut pending = PendingInsert::new(hash, measures, tags.as_ref());
        let mut writer = Writer::<K, V, PLAIN>::begin(self);
        writer.add_jitter(&mut pending);
        writer.sweep_if_due();
        if let Err(contents) = writer.try_insert(&mut pending, (key, value)) {
            writer.retry_insert(pending, contents);
        }
        writer.finish();
    }
}

impl<K: Eq, V, const PLAIN: bool> Writer<'_, K, V, PLAIN> {
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn try_insert(
        &mut self,
        pending: &mut PendingInsert,
        (key, value): (K, V),
    ) -> Result<(), (K, V)> {
        let (mut shard, old) = self.store.lock_key::<PLAIN>(pending.hash, |other| *other == key);
        if old.is_none() {
            self.store.remember_key_eq();
        }
        let load = shard.loads.current(pending.hash, |other| *other == key);
        self.put(
            shard,
            pending,
            old,
            (key, value),
            #[inline(always)]
            |shard, contents| {
                load.into_iter().for_each(|load| shard.loads.overtake(load));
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

impl<K, V> Store<K, V> {
    /// Locks the shard of a key, and finds its entry. While there are few shards it compares the keys before it
    /// locks, so that a slow `Eq` does not hold up the whole cache. That takes a pin, and is slower.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn lock_key<const PLAIN: bool>(
        &self,
        hash: u32,
        is_key: impl Fn(&K) -> bool,
    ) -> (Locked<'_, K, V>, Option<Found>) {
        if self.shards.count() < MANY_SHARDS {
            let view = self.view(Hold::Writer);
            if let Some((seen, position)) =
                view.nodes(hash).find(hash, |node| is_key(&node.get().key))
            {
                // The pin keeps other writers' garbage alive, so it is given up before any sleep.
                if let Some(shard) = self.shards.lock_without_sleeping(hash) {
                    // The pin also keeps the node allocated, so no other can have its address. A shard that has
                    // the node is also sure to be the key's.
                    let is_unmoved =
                        shard.nodes().get(position).map(NodeRef::address) == Some(seen.address());
                    if let Some(position) =
                        if is_unmoved { Some(position) } else { shard.position_of(seen) }
                    {
                        return (shard, Some(Found::of::<K, V, PLAIN>(seen, position)));
                    }
                }
            }
        }
        let shard = self.shards.lock(hash);
        let found = shard
            .find(hash, is_key)
            .map(|(node, position)| Found::of::<K, V, PLAIN>(node, position));
        (shard, found)
    }
}

impl<K, V, const PLAIN: bool> Writer<'_, K, V, PLAIN> {
    /// Stores an entry in place of `old`, and releases the shard.
    ///
    /// Once the entry is sure to be dealt with, `commit` settles with the key's load and makes the key and the value
    /// of `parts`. If this shard cannot give the room, some is freed in another, and `parts` come back for a retry.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn put<P>(
        &mut self,
        mut shard: Locked<'_, K, V>,
        pending: &mut PendingInsert,
        old: Option<Found>,
        parts: P,
        commit: impl FnOnce(&mut Shard<K, V>, P) -> (K, V),
    ) -> Result<(), P> {
        let (Store { shards, sweeps, .. }, weight) = (self.store, pending.weight);
        let verdict = if old.is_none() { self.judge_size(pending) } else { Verdict::Usual };
        if self.is_refused(pending) || verdict == Verdict::Refused {
            let contents = commit(&mut shard, parts);
            self.refuse(shard, *pending, old, contents);
            return Ok(());
        }
        if let Some(old) = old {
            let growth = weight.saturating_sub(old.measures.weight);
            if growth > 0 && !self.make_room_to_grow(&mut shard, growth, old) {
                self.make_room_elsewhere(shard, growth);
                return Err(parts);
            }
            let contents = commit(&mut shard, parts);
            let (node, measures) = self.new_node(&mut shard, pending, contents);
            let removed = shard.replace(old, node, measures, sweeps);
            self.credit = self.credit + old.measures.weight - weight;
            self.discard(&mut shard, removed, Replaced);
        } else {
            let admission = match pending.admission {
                Some(admission) => admission,
                None => {
                    let usual = shard.admit::<PLAIN>(pending.hash, weight);
                    *pending.admission.insert(if verdict == Verdict::Proven {
                        Admission::PROVEN
                    } else {
                        usual
                    })
                }
            };
            if !self.make_room(&mut shard, weight, admission, None) {
                self.make_room_elsewhere(shard, weight);
                return Err(parts);
            }
            if shard.table().is_full(shard.len()) {
                shards.rebuild(&mut shard, Room::ToGrow, &mut self.retired);
            }
            let contents = commit(&mut shard, parts);
            let (node, measures) = self.new_node(&mut shard, pending, contents);
            shard.link::<PLAIN>(node, measures, admission, sweeps);
            self.credit -= weight;
            self.added += 1;
        }
        self.maintain_and_unlock(shard, pending.hash);
        Ok(())
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn is_refused(&self, pending: &PendingInsert) -> bool {
        let Store { budget, rules, suspensions, .. } = self.store;
        let has_no_life = self.is_timed() && pending.lifespan.expiry.min(rules.expiry.to_idle) == 0;
        pending.weight > budget.capacity() || has_no_life || suspensions.load(Relaxed) > 0
    }

    /// What `admit_by_size` makes of a key that has no entry. A retry has been let in already.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn judge_size(&self, pending: &PendingInsert) -> Verdict {
        let filter =
            self.store.extras().filter(|_| !PLAIN).and_then(|extras| extras.size_filter.as_ref());
        filter.filter(|_| pending.admission.is_none() && !self.is_refused(pending)).map_or(
            Verdict::Usual,
            |filter| {
                let budget = &self.store.budget;
                let fill = Fill {
                    len: budget.len(),
                    weight: budget.weight(),
                    capacity: budget.capacity(),
                };
                filter.judge(pending.hash, pending.weight, fill)
            },
        )
    }

    /// Shortens both times by the same random part, so that the refresh still comes first.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn add_jitter(&self, pending: &mut PendingInsert) {
        if let Some(extras) = self.store.extras().filter(|extras| !PLAIN && extras.jitter > 0.0) {
            let random = self.store.hash(&(self.store.hash(&self.now), pending.hash));
            let part = extras.jitter * f64::from(random) / (f64::from(u32::MAX) + 1.0);
            pending.lifespan = pending.lifespan.map(|time| time - (time as f64 * part) as Time);
        }
    }

    /// A value that is not stored still ends the old one.
    #[cold]
    fn refuse(
        &mut self,
        mut shard: Locked<'_, K, V>,
        pending: PendingInsert,
        old: Option<Found>,
        contents: (K, V),
    ) {
        if let Some(old) = old {
            let removed = shard.unlink::<PLAIN>(old);
            self.retire(&mut shard, removed, Replaced);
        }
        let (node, measures) = self.new_node(&mut shard, &pending, contents);
        self.discard(&mut shard, Removed { node: Unlinked::new(node), measures }, Evicted);
        self.unlock(shard);
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn new_node(
        &mut self,
        shard: &mut Shard<K, V>,
        pending: &PendingInsert,
        (key, value): (K, V),
    ) -> (Owned<K, V>, Measures) {
        let &PendingInsert { hash, weight, lifespan, is_derived, .. } = pending;
        let spare = self.recycle(shard);
        let deadline = if self.is_timed() {
            self.store.rules.expiry.deadline(self.now, lifespan)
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
