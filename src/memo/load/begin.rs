//! Beginning a load, or joining the one that a key has.
//!
//! The entry and the load of a key are looked for under one hold of the shard's lock, and a load is unregistered and
//! stored under one too, so no caller slips between them.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::guard::LoadGuard;
use crate::memo::expiry::{CLAIMED, Deadline, Lifespan, NEVER, Time};
use crate::memo::inflight::{Failure, Interest, LoadContext, LoadId, Purpose, Runner};
use crate::memo::store::{JoinedLoad, Store};
use crate::memo::table::{Locked, NodeRef, Shard};
use crate::sync::CheckedArc;
use crate::telemetry::events;

/// What a caller needs to begin a load.
pub(in crate::memo) struct Start<'k, K> {
    pub(in crate::memo) hash: u32,
    /// It is taken only if a load begins, so that an unused key is dropped under no lock.
    pub(in crate::memo) key: &'k mut Option<K>,
    /// It is `None` for a blocking load.
    pub(in crate::memo) runner: Option<&'k Arc<Runner>>,
}

pub(in crate::memo) enum Begun<'a, L, K, V> {
    Loader(L),
    Waiter(JoinedLoad<'a, K, V>),
    /// The error of an earlier load is remembered.
    Failed(Failure),
    /// The key's entry is not as the caller saw it.
    Changed,
}

/// An update that has begun.
pub(in crate::memo) struct Updating<'a, K, V> {
    pub(super) load_guard: LoadGuard<'a, K, V>,
    /// The value that it starts from.
    pub(in crate::memo) source: Option<CheckedArc<V>>,
    /// The times of that value's entry, on the clock.
    pub(in crate::memo) lifespan: Option<Lifespan>,
}

/// The usual beginning of a blocking miss in a cache without extras. It gives the key back if the shard has another
/// load, or an entry with this hash, so it compares no keys.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(super) fn begin_uncontended<'s, K: Eq, V>(
    store: &'s Store<K, V>,
    hash: u32,
    key: K,
) -> Result<LoadGuard<'s, K, V>, K> {
    if store.extras().is_some() {
        return Err(key);
    }
    store.remember_key_eq();
    let mut shard = store.shards.lock(hash);
    shard.prefetch_for_insert(hash);
    if !shard.loads.is_empty() || shard.find(hash, |_| true).is_some() || store.removals.is_active()
    {
        return Err(key);
    }
    shard.counts.loads += 1;
    Ok(LoadGuard::new(store, shard.loads.register((hash, key), Purpose::Miss, None)))
}

/// Begins or joins the load of a key, unless it has an entry.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(super) fn begin_load<'s, K: Eq, V>(
    store: &'s Store<K, V>,
    start: Start<'_, K>,
    is_key: impl Fn(&K) -> bool,
    interest: &Interest,
) -> Begun<'s, LoadGuard<'s, K, V>, K, V> {
    let context = context(store, start.runner, Purpose::Miss);
    let mut shard = store.shards.lock(start.hash);
    shard.prefetch_for_insert(start.hash);
    if shard.find(start.hash, &is_key).is_some() {
        return Begun::Changed;
    }
    if let Some((wanted, context)) =
        context.as_ref().and_then(|context| Some((interest.error_type?, context)))
    {
        if let Some(failure) =
            store.recall_error(&mut shard, (start.hash, context.began_at), &is_key, wanted)
        {
            return Begun::Failed(failure);
        }
    }
    match shard.loads.current(start.hash, is_key) {
        None => Begun::Loader(register(store, &mut shard, start, Purpose::Miss, context)),
        Some(other)
            if other.purpose != Purpose::HandedOff
                && must_wait(&mut shard, other, &context, interest) =>
        {
            Begun::Waiter(store.join(&mut shard, other, *interest))
        }
        Some(other) => Begun::Loader(take_over(store, shard, other, start, Purpose::Miss, context)),
    }
}

/// Begins the refresh of a stale entry, for one of the callers that try. Only that one takes a lock. If
/// it finds a load in the way, that load's end also ends its claim.
pub(super) fn begin_refresh<'s, K: Eq, V>(
    store: &'s Store<K, V>,
    start: Start<'_, K>,
    stale: NodeRef<'_, K, V>,
    is_key: &dyn Fn(&K) -> bool,
    purpose: Purpose,
) -> Option<LoadGuard<'s, K, V>> {
    /// It gives the refresh up again if the user's clock or `Eq` panics.
    struct Claim<'d>(&'d Deadline);
    impl Drop for Claim<'_> {
        fn drop(&mut self) {
            self.0.release_claim(CLAIMED, 0);
        }
    }
    let deadline =
        stale.deadline().filter(|deadline| deadline.claim_refresh(store.config.expiry.now()))?;
    let claim = Claim(deadline);
    let context = context(store, start.runner, purpose);
    let mut shard = store.shards.lock_rarely(start.hash);
    shard.nodes().find(start.hash, |node| node.address() == stale.address())?;
    let other = shard.loads.current(start.hash, is_key);
    std::mem::forget(claim);
    if let Some(other) = other.filter(|&other| is_running(&mut shard, other, &context)) {
        deadline.hold_claim(shard.loads.get(other)?.abandon_at());
        return None;
    }
    deadline.hold_claim(context.as_ref().map_or(CLAIMED, |context| context.abandon_at));
    Some(match other {
        None => register(store, &mut shard, start, purpose, context),
        Some(other) => take_over(store, shard, other, start, purpose, context),
    })
}

/// Begins an update. Another update, or the load of a miss, goes first.
///
/// The value is cloned before the lock is taken, and counts only if its entry is still there. So every later
/// write to the key finds the update and supersedes it.
pub(super) fn begin_update<'s, K: Eq, V>(
    store: &'s Store<K, V>,
    start: Start<'_, K>,
    is_key: impl Fn(&K) -> bool,
    interest: &Interest,
) -> Begun<'s, Updating<'s, K, V>, K, V>
where
    V: Clone,
{
    let mut guard = store.read_guard();
    let seen = guard.locate(start.hash, &is_key).map(|(node, _)| node);
    let live = seen.filter(|&node| store.note_use(node).is_some());
    let source = live.map(|node| CheckedArc::new(node.get().value.clone()));
    let mut context = Some(make_context(store, start.runner, Purpose::Update));
    let mut shard = store.shards.lock(start.hash);
    let present = shard.find(start.hash, &is_key).map(|(node, _)| node.address());
    if present != seen.map(NodeRef::address) {
        return Begun::Changed;
    }
    let other = shard.loads.current(start.hash, is_key);
    let running = other.filter(|&other| is_running(&mut shard, other, &context));
    let mut is_ahead = |other: &LoadId| match running {
        Some(running) => !running.purpose.is_refresh(),
        None => {
            other.purpose == Purpose::Update && must_wait(&mut shard, *other, &context, interest)
        }
    };
    if let Some(ahead) = other.filter(&mut is_ahead) {
        let waiting = store.join(&mut shard, ahead, *interest);
        drop((shard, source));
        return Begun::Waiter(waiting);
    }
    if let Some(context) = &mut context {
        (context.source, context.displaced) = (source.clone(), running);
    }
    let mut lifespan =
        live.map(|node| node.deadline().map_or(Lifespan::ENDLESS, |deadline| deadline.lifespan()));
    if let Some(lifespan) =
        lifespan.as_mut().filter(|_| other.is_some_and(|other| other.purpose != Purpose::Update))
    {
        lifespan.refresh = 0;
    }
    let load_guard = match other {
        None => register(store, &mut shard, start, Purpose::Update, context),
        Some(other) => take_over(store, shard, other, start, Purpose::Update, context),
    };
    Begun::Loader(Updating { load_guard, source, lifespan })
}

/// Begins a load in place of `other`, and releases the shard. It inherits the waiters of a load that has failed or
/// is too old. A refresh that is only in the way keeps its own.
#[cold]
fn take_over<'s, K: Eq, V>(
    store: &'s Store<K, V>,
    mut shard: Locked<'_, K, V>,
    other: LoadId,
    start: Start<'_, K>,
    purpose: Purpose,
    context: Option<Box<LoadContext<V>>>,
) -> LoadGuard<'s, K, V> {
    let was_running = is_running(&mut shard, other, &context);
    let load = shard.loads.get(other).expect("the caller has just found the load");
    load.is_superseded = true;
    let (placeholder, is_vacant) = (load.placeholder.take_if(|_| !was_running), load.is_vacant);
    let ended = is_vacant.then(|| shard.loads.unregister(other));
    let load_guard = register(store, &mut shard, start, purpose, context);
    if let Some((load, placeholder)) = shard.loads.get(load_guard.id()).zip(placeholder) {
        load.inherit(placeholder);
    }
    drop((shard, ended));
    if let Some(extras) = store.extras().filter(|_| !was_running && !is_vacant) {
        extras.abandoned_loads.fetch_add(1, Relaxed);
        events::load_abandoned(store.name(), other.purpose.is_refresh());
    }
    load_guard
}

#[inline(never)]
fn register<'s, K: Eq, V>(
    store: &'s Store<K, V>,
    shard: &mut Shard<K, V>,
    start: Start<'_, K>,
    purpose: Purpose,
    mut context: Option<Box<LoadContext<V>>>,
) -> LoadGuard<'s, K, V> {
    store.remember_key_eq();
    shard.counts.loads += u64::from(purpose != Purpose::Update);
    if purpose.is_refresh() {
        shard.counts.refreshes += 1;
    }
    if let Some(context) = &mut context {
        watch_tags(store, context);
    }
    let key = start.key.take().expect("a caller brings a key");
    let id = shard.loads.register((start.hash, key), purpose, context);
    // To discard an update would lose its write.
    if store.removals.is_active()
        && purpose != Purpose::Update
        && !store.removals.admit_load(id.hash)
    {
        shard.loads.supersede(id);
    }
    LoadGuard::new(store, id)
}

#[cfg_attr(not(debug_assertions), inline(always))]
fn context<K, V>(
    store: &Store<K, V>,
    runner: Option<&Arc<Runner>>,
    purpose: Purpose,
) -> Option<Box<LoadContext<V>>> {
    (runner.is_some() || store.extras().is_some()).then(|| make_context(store, runner, purpose))
}

/// The clock may be a user's, so no lock may be held.
#[inline(never)]
fn make_context<K, V>(
    store: &Store<K, V>,
    runner: Option<&Arc<Runner>>,
    purpose: Purpose,
) -> Box<LoadContext<V>> {
    let limit = store.extras().map(|extras| extras.abandon_after).filter(|&limit| limit != NEVER);
    let needs_time = limit.is_some() || store.extras().is_some_and(|extras| extras.errors_for > 0);
    let now = if needs_time { store.config.expiry.now() } else { 0 };
    // To abandon an update would lose its write.
    let limit = limit.filter(|_| purpose != Purpose::Update).unwrap_or(NEVER);
    Box::new(LoadContext {
        runner: runner.cloned(),
        began_at: now,
        abandon_at: now.saturating_add(limit).saturating_add(1).min(CLAIMED),
        #[cfg(feature = "metrics")]
        stopwatch: store
            .name()
            .filter(|_| purpose != Purpose::Update)
            .map(|_| std::time::Instant::now()),
        ..LoadContext::default()
    })
}

/// This comes under the shard's lock, so that a load which finds an entry gone begins after its invalidation.
#[inline(never)]
fn watch_tags<K, V>(store: &Store<K, V>, context: &mut LoadContext<V>) {
    context.tags = store.tags().map(|tags| tags.log.watch());
}

/// Makes the caller that has begun a load one of its waiters, before it spawns it.
pub(super) fn join_own<'s, K, V>(
    store: &'s Store<K, V>,
    load_guard: &LoadGuard<'_, K, V>,
    interest: Interest,
) -> JoinedLoad<'s, K, V> {
    store.join(&mut store.shards.lock(load_guard.id().hash), load_guard.id(), interest)
}

/// Joins the load of a key, if it has one that can be waited for.
pub(super) fn rejoin<'s, K, V>(
    store: &'s Store<K, V>,
    hash: u32,
    is_key: impl Fn(&K) -> bool,
    interest: Interest,
) -> Option<JoinedLoad<'s, K, V>> {
    let mut shard = store.shards.lock(hash);
    let load =
        shard.loads.current(hash, is_key).filter(|load| load.purpose != Purpose::HandedOff)?;
    Some(store.join(&mut shard, load, interest))
}

/// Counts a load that was not registered.
pub(super) fn count_load<K, V>(store: &Store<K, V>, hash: u32, has_failed: bool) {
    let mut shard = store.shards.lock_rarely(hash);
    shard.counts.loads += 1;
    shard.counts.failed_loads += u64::from(has_failed);
}

/// Whether a load is running, or has ended and woken another caller to go next.
#[inline(never)]
fn must_wait<K, V>(
    shard: &mut Shard<K, V>,
    id: LoadId,
    callers: &Option<Box<LoadContext<V>>>,
    interest: &Interest,
) -> bool {
    is_running(shard, id, callers)
        || shard
            .loads
            .get(id)
            .and_then(|load| load.placeholder.as_ref())
            .is_some_and(|placeholder| placeholder.is_anothers_turn(*interest))
}

/// Whether a load has not failed, and is not so old that a caller with this context abandons it.
#[inline(never)]
fn is_running<K, V>(
    shard: &mut Shard<K, V>,
    id: LoadId,
    callers: &Option<Box<LoadContext<V>>>,
) -> bool {
    let now: Time = callers.as_ref().map_or(0, |context| context.began_at);
    shard.loads.get(id).is_some_and(|load| !load.is_vacant && now < load.abandon_at())
}
