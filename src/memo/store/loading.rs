//! Beginning a load, or joining the one that a key has.
//!
//! The entry and the load of a key are looked for under one hold of the shard's lock, and a load is unregistered and
//! stored under one too, so no caller slips between them.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::leader::Leader;
use super::node::NodeRef;
use super::shard::Shard;
use super::shards::Locked;
use super::state::Store;
use super::waiting::Waiting;
use crate::events;
use crate::memo::expiry::{CLAIMED, Lifespan, NEVER, Time};
use crate::memo::inflight::{Interest, LoadId, Notes, Purpose, Runner};
use crate::memo::reclaim::Hold;
use crate::sync::CheckedArc;

/// What a caller needs to begin a load.
pub(in crate::memo) struct Start<'k, K> {
    pub(in crate::memo) hash: u32,
    /// It is taken only if a load begins, so that an unused key is dropped under no lock.
    pub(in crate::memo) key: &'k mut Option<K>,
    /// It is `None` for a blocking load.
    pub(in crate::memo) runner: Option<&'k Arc<Runner>>,
}

pub(in crate::memo) enum Begun<'a, L, K, V> {
    Leader(L),
    Waiter(Waiting<'a, K, V>),
    /// The key's entry is not as the caller saw it.
    Changed,
}

/// An update that has begun.
pub(in crate::memo) struct Updating<'a, K, V> {
    pub(in crate::memo) leader: Leader<'a, K, V>,
    /// The value that it starts from.
    pub(in crate::memo) source: Option<CheckedArc<V>>,
    /// The times of that value's entry, on the clock.
    pub(in crate::memo) lifespan: Option<Lifespan>,
}

impl<K: Eq, V> Store<K, V> {
    /// Leads or joins the load of a key, unless it has an entry.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(in crate::memo) fn begin_load(
        &self,
        start: Start<'_, K>,
        is_key: impl Fn(&K) -> bool,
        interest: impl FnOnce() -> Interest,
    ) -> Begun<'_, Leader<'_, K, V>, K, V> {
        let notes = self.notes(start.runner, Purpose::Miss);
        let mut shard = self.shards.lock(start.hash);
        shard.prefetch_for_insert(start.hash);
        if shard.find(start.hash, &is_key).is_some() {
            return Begun::Changed;
        }
        match shard.loads.current(start.hash, is_key) {
            None => Begun::Leader(self.lead(&mut shard, start, Purpose::Miss, notes)),
            Some(other)
                if other.purpose != Purpose::HandedOff && is_running(&mut shard, other, &notes) =>
            {
                Begun::Waiter(self.join(&mut shard, other, interest()))
            }
            Some(other) => Begun::Leader(self.take_over(shard, other, start, Purpose::Miss, notes)),
        }
    }

    /// Leads the refresh of a stale entry, for one of the callers that try. Only that one takes a lock. If
    /// it finds a load in the way, that load's end also ends its claim.
    pub(in crate::memo) fn begin_refresh(
        &self,
        start: Start<'_, K>,
        stale: NodeRef<'_, K, V>,
        is_key: impl Fn(&K) -> bool,
        purpose: Purpose,
    ) -> Option<Leader<'_, K, V>> {
        let deadline =
            stale.deadline().filter(|deadline| deadline.claim_refresh(self.rules.expiry.now()))?;
        let notes = self.notes(start.runner, purpose);
        let mut shard = self.shards.lock(start.hash);
        shard.nodes().find(start.hash, |node| node.address() == stale.address())?;
        let other = shard.loads.current(start.hash, is_key);
        if let Some(other) = other.filter(|&other| is_running(&mut shard, other, &notes)) {
            deadline.hold_claim(shard.loads.get(other)?.abandon_at());
            return None;
        }
        deadline.hold_claim(notes.as_ref().map_or(CLAIMED, |notes| notes.abandon_at));
        Some(match other {
            None => self.lead(&mut shard, start, purpose, notes),
            Some(other) => self.take_over(shard, other, start, purpose, notes),
        })
    }

    /// Leads an update. Another update, or the load of a miss, goes first.
    ///
    /// The value is cloned before the lock is taken, and counts only if its entry is still there. So every later
    /// write to the key finds the update and overtakes it.
    pub(in crate::memo) fn begin_update(
        &self,
        start: Start<'_, K>,
        is_key: impl Fn(&K) -> bool,
    ) -> Begun<'_, Updating<'_, K, V>, K, V>
    where
        V: Clone,
    {
        let view = self.view(Hold::Writer);
        let seen = view.find(start.hash, &is_key);
        let live = seen.filter(|&node| view.visit_node(node).is_some());
        let source = live.map(|node| CheckedArc::new(node.get().value.clone()));
        let mut notes = Some(self.make_notes(start.runner, Purpose::Update));
        let mut shard = self.shards.lock(start.hash);
        let present = shard.find(start.hash, &is_key).map(|(node, _)| node.address());
        if present != seen.map(NodeRef::address) {
            return Begun::Changed;
        }
        let other = shard.loads.current(start.hash, is_key);
        let running = other.filter(|&other| is_running(&mut shard, other, &notes));
        if let Some(running) = running.filter(|running| !running.purpose.is_refresh()) {
            return Begun::Waiter(self.join(&mut shard, running, Interest::OBSERVER));
        }
        if let Some(notes) = &mut notes {
            (notes.source, notes.displaced) = (source.clone(), running);
        }
        let mut lifespan = live
            .map(|node| node.deadline().map_or(Lifespan::ENDLESS, |deadline| deadline.lifespan()));
        if let Some(lifespan) = lifespan.as_mut().filter(|_| other.is_some()) {
            lifespan.refresh = 0;
        }
        let leader = match other {
            None => self.lead(&mut shard, start, Purpose::Update, notes),
            Some(other) => self.take_over(shard, other, start, Purpose::Update, notes),
        };
        Begun::Leader(Updating { leader, source, lifespan })
    }

    /// Begins a load in place of `other`, and releases the shard. It inherits the waiters of a load that has failed or
    /// is too old. A refresh that is only in the way keeps its own.
    #[cold]
    fn take_over(
        &self,
        mut shard: Locked<'_, K, V>,
        other: LoadId,
        start: Start<'_, K>,
        purpose: Purpose,
        notes: Option<Box<Notes<V>>>,
    ) -> Leader<'_, K, V> {
        let was_running = is_running(&mut shard, other, &notes);
        let load = shard.loads.get(other).expect("the caller has just found the load");
        load.is_overtaken = true;
        let (gate, is_vacant) = (load.gate.take_if(|_| !was_running), load.is_vacant);
        let ended = is_vacant.then(|| shard.loads.unregister(other));
        let leader = self.lead(&mut shard, start, purpose, notes);
        if let Some((load, gate)) = shard.loads.get(leader.id()).zip(gate) {
            load.inherit(gate);
        }
        drop((shard, ended));
        if let Some(extras) = self.extras().filter(|_| !was_running && !is_vacant) {
            extras.abandoned_loads.fetch_add(1, Relaxed);
            events::load_abandoned(self.name(), other.purpose.is_refresh());
        }
        leader
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn lead(
        &self,
        shard: &mut Shard<K, V>,
        start: Start<'_, K>,
        purpose: Purpose,
        mut notes: Option<Box<Notes<V>>>,
    ) -> Leader<'_, K, V> {
        self.remember_key_eq();
        shard.counts.loads += u64::from(purpose != Purpose::Update);
        if purpose.is_refresh() {
            shard.counts.refreshes += 1;
        }
        if let Some(notes) = &mut notes {
            self.watch_tags(notes);
        }
        let key = start.key.take().expect("a caller brings a key");
        Leader::new(self, shard.loads.register((start.hash, key), purpose, notes))
    }
}

impl<K, V> Store<K, V> {
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn notes(&self, runner: Option<&Arc<Runner>>, purpose: Purpose) -> Option<Box<Notes<V>>> {
        (runner.is_some() || self.extras().is_some()).then(|| self.make_notes(runner, purpose))
    }

    /// The clock may be a user's, so no lock may be held.
    #[inline(never)]
    fn make_notes(&self, runner: Option<&Arc<Runner>>, purpose: Purpose) -> Box<Notes<V>> {
        let limit =
            self.extras().map(|extras| extras.abandon_after).filter(|&limit| limit != NEVER);
        let now = limit.map_or(0, |_| self.rules.expiry.now());
        // To abandon an update would lose its write.
        let limit = limit.filter(|_| purpose != Purpose::Update).unwrap_or(NEVER);
        Box::new(Notes {
            runner: runner.cloned(),
            source: None,
            displaced: None,
            began_at: now,
            abandon_at: now.saturating_add(limit).saturating_add(1).min(CLAIMED),
            tags: None,
            #[cfg(feature = "metrics")]
            stopwatch: self
                .name()
                .filter(|_| purpose != Purpose::Update)
                .map(|_| std::time::Instant::now()),
        })
    }

    /// This comes under the shard's lock, so that a load which finds an entry gone begins after its invalidation.
    #[inline(never)]
    fn watch_tags(&self, notes: &mut Notes<V>) {
        notes.tags = self.tags().map(|tags| tags.log.watch());
    }

    /// Makes the caller that leads a load one of its waiters, before it spawns it.
    pub(in crate::memo) fn join_own(
        &self,
        leader: &Leader<'_, K, V>,
        interest: Interest,
    ) -> Waiting<'_, K, V> {
        self.join(&mut self.shards.lock(leader.id().hash), leader.id(), interest)
    }

    /// Joins the load of a key, if it has one that can be waited for.
    pub(in crate::memo) fn rejoin(
        &self,
        hash: u32,
        is_key: impl Fn(&K) -> bool,
        interest: Interest,
    ) -> Option<Waiting<'_, K, V>> {
        let mut shard = self.shards.lock(hash);
        let load =
            shard.loads.current(hash, is_key).filter(|load| load.purpose != Purpose::HandedOff)?;
        Some(self.join(&mut shard, load, interest))
    }

    /// Counts a load that was not registered.
    pub(in crate::memo) fn count_load(&self, hash: u32, has_failed: bool) {
        let mut shard = self.shards.lock(hash);
        shard.counts.loads += 1;
        shard.counts.failed_loads += u64::from(has_failed);
    }
}

/// Whether a load has not failed, and is not so old that a caller with these notes abandons it.
#[inline(never)]
fn is_running<K, V>(shard: &mut Shard<K, V>, id: LoadId, callers: &Option<Box<Notes<V>>>) -> bool {
    let now: Time = callers.as_ref().map_or(0, |notes| notes.began_at);
    shard.loads.get(id).is_some_and(|load| !load.is_vacant && now < load.abandon_at())
}
