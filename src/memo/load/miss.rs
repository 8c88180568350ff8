//! `Miss`: a call that found no fresh value. It reads one that has come since, joins the key's load, or begins one.
//!
//! The entry and the load of a key are looked for under one hold of the shard's lock, and a load is unregistered and
//! stored under one too, so no caller slips between them.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::errors::Errors;
use super::guard::LoadGuard;
use super::refresh::Refresh;
use crate::memo::expiry::{Age, CLAIMED, Deadline, NEVER, Time, Times};
use crate::memo::inflight::{
    Class, Failure, Interest, LoadContext, LoadId, Purpose, Runner, WakeReason,
};
use crate::memo::key::BorrowedKey;
use crate::memo::report::{Outcome, Provenance};
use crate::memo::store::{JoinedLoad, Store};
use crate::memo::table::{Locked, NodeRef, Shard};
use crate::memo::write;
use crate::telemetry::events;

pub(super) struct Miss<'a, K, V, Q, H> {
    /// It stays `None` for a caller that loads for itself alone, since waiting would never end.
    pub(super) load_guard: Option<LoadGuard<'a, K, V>>,
    /// Its latest wait, which is kept until it has looked at the key again.
    pub(super) waiting: Option<JoinedLoad<'a, K, V>>,
    pub(super) store: &'a Arc<Store<K, V>>,
    pub(super) key: Q,
    hand_off: Option<H>,
    pub(super) hash: u32,
    /// The key to register a load under. It is taken only if a load begins, so an unused one is dropped under no lock.
    pub(super) own_key: Option<K>,
    /// Whether the key had an entry at the last look.
    saw_entry: bool,
    pub(super) provenance: Provenance,
}

/// What a look at the key makes of a caller.
pub(super) enum Role<'a, K, V> {
    Reader(V),
    /// Its `load_guard` has been set.
    Loader,
    Waiter(JoinedLoad<'a, K, V>),
    /// It gets a remembered error.
    Failed(Failure),
}

impl<'a, K: Eq, V: Clone, Q: BorrowedKey<K>, H: FnOnce(Refresh<K, V>)> Miss<'a, K, V, Q, H> {
    #[inline]
    pub(super) fn new(
        store: &'a Arc<Store<K, V>>,
        (hash, key): (u32, Q),
        hand_off: Option<H>,
        saw_entry: bool,
    ) -> Self {
        Self {
            load_guard: None,
            waiting: None,
            store,
            key,
            hand_off,
            hash,
            own_key: None,
            saw_entry,
            provenance: Provenance::UNKNOWN,
        }
    }

    /// Reads the key's value, joins its load or registers one. A blocking call has no `runner`.
    #[inline(never)]
    pub(super) fn role(
        &mut self,
        runner: Option<&Arc<Runner>>,
        interest: &Interest,
    ) -> Role<'a, K, V> {
        let (store, hash): (&'a Store<K, V>, _) = (self.store, self.hash);
        let (mut shard, context) = loop {
            if self.saw_entry {
                if let Some(role) = self.read(runner) {
                    return role;
                }
                write::drop_expired(store, hash, &|key| self.key.matches(key));
            }
            write::sweep_before_load(store);
            self.own_key.get_or_insert_with(|| self.key.to_key());
            let context = context(store, runner, Purpose::Miss);
            let shard = store.shards.lock(hash);
            if shard.find(hash, |key| self.key.matches(key)).is_none() {
                break (shard, context);
            }
            self.saw_entry = true;
        };
        let is_key = |key: &K| self.key.matches(key);
        if let Some((wanted, context)) = interest.error_type.zip(context.as_ref()) {
            if let Some(failure) =
                store.recall_error(&mut shard, (hash, context.began_at), &is_key, wanted)
            {
                drop(shard);
                return Role::Failed(failure);
            }
        }
        let other = shard.loads.current(hash, is_key);
        let is_awaited = |other: &LoadId| {
            other.purpose != Purpose::HandedOff && must_wait(&mut shard, *other, &context, interest)
        };
        if let Some(other) = other.filter(is_awaited) {
            let waiting = store.join(&mut shard, other, *interest);
            drop(shard);
            return Role::Waiter(waiting);
        }
        shard.prefetch_for_insert(hash);
        let load_guard =
            begin(store, shard, other, (hash, &mut self.own_key), Purpose::Miss, context);
        self.load_guard = Some(load_guard);
        Role::Loader
    }

    /// The role of a caller whose key has a value.
    #[inline(never)]
    pub(super) fn read(&mut self, runner: Option<&Arc<Runner>>) -> Option<Role<'a, K, V>> {
        let store: &'a Store<K, V> = self.store;
        let mut guard = store.read_guard();
        let (node, age) = guard.visit(self.hash, &|key| self.key.matches(key))?;
        let mut load_guard =
            if age == Age::Stale { self.begin_refresh(node, runner) } else { None };
        if let Some(load_guard) = load_guard.take_if(|_| self.hand_off.is_none()) {
            self.load_guard = Some(load_guard);
            return Some(Role::Loader);
        }
        let value = node.get().value.clone();
        self.provenance = Provenance::of_entry(node.deadline(), age);
        if self.waiting.is_some() && self.provenance.0 == Outcome::Hit {
            self.provenance.0 = Outcome::Joined;
        }
        drop(guard);
        if let Some(load_guard) = load_guard {
            let hand_off =
                self.hand_off.take().expect("a caller without one has become the loader");
            hand_off(Refresh::new(self.store, self.key.to_key(), load_guard));
        }
        Some(Role::Reader(value))
    }

    /// Begins the refresh of a stale entry, for one of the callers that try. Only that one takes a lock. If it finds a
    /// load in the way, that load's end also ends its claim.
    fn begin_refresh(
        &mut self,
        stale: NodeRef<'_, K, V>,
        runner: Option<&Arc<Runner>>,
    ) -> Option<LoadGuard<'a, K, V>> {
        /// It gives the refresh up again if the user's clock or `Eq` panics.
        struct Claim<'d>(&'d Deadline);
        impl Drop for Claim<'_> {
            fn drop(&mut self) {
                self.0.release_claim(CLAIMED, 0);
            }
        }
        let (store, hash): (&'a Store<K, V>, _) = (self.store, self.hash);
        let (purpose, runner) = match self.hand_off {
            Some(_) => (Purpose::HandedOff, None),
            None => (Purpose::Refresh, runner),
        };
        self.own_key.get_or_insert_with(|| self.key.to_key());
        let deadline = stale
            .deadline()
            .filter(|deadline| deadline.claim_refresh(store.config.expiry.now()))?;
        let claim = Claim(deadline);
        let context = context(store, runner, purpose);
        let mut shard = store.shards.lock_rarely(hash);
        shard.nodes().find(hash, |node| node.address() == stale.address())?;
        let other = shard.loads.current(hash, |key| self.key.matches(key));
        std::mem::forget(claim);
        if let Some(other) = other.filter(|&other| is_running(&mut shard, other, &context)) {
            deadline.hold_claim(shard.loads.get(other)?.abandon_at());
            return None;
        }
        deadline.hold_claim(context.as_ref().map_or(CLAIMED, |context| context.abandon_at));
        Some(begin(store, shard, other, (hash, &mut self.own_key), purpose, context))
    }
}

/// The usual beginning of a blocking miss in a cache without extras. It gives back the key that it has made if the shard
/// has another load, or an entry with this hash, so it compares no keys.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(super) fn begin_uncontended<'s, K: Eq, V>(
    store: &'s Store<K, V>,
    hash: u32,
    key: &impl BorrowedKey<K>,
) -> Result<LoadGuard<'s, K, V>, K> {
    let key = key.to_key();
    if store.extras().is_some() {
        return Err(key);
    }
    write::sweep_before_load(store);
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

/// The key's value, even if it is stale. It counts as neither a hit nor a miss.
pub(super) fn present<K, V: Clone>(
    store: &Store<K, V>,
    hash: u32,
    key: &impl BorrowedKey<K>,
) -> Option<(V, Provenance)> {
    let mut guard = store.read_guard();
    let (node, age) = guard.visit(hash, &|other| key.matches(other))?;
    Some((node.get().value.clone(), Provenance::of_entry(node.deadline(), age)))
}

pub(super) fn interest<E, S: Errors<E>>(class: Class) -> Interest {
    Interest { error_type: S::shared_type(), ..Interest::of(class) }
}

/// A waiter's result, unless it must look again. `tag_count` is that of the call's first wait.
pub(super) fn receive<K, V: Clone, E, S: Errors<E>>(
    waiting: &JoinedLoad<'_, K, V>,
    signal: WakeReason,
    tag_count: u64,
) -> Option<Result<(V, Times), E>> {
    match signal {
        WakeReason::Loaded => Some(Ok(waiting.value())),
        // A call that came before the invalidation may have the value, as the load's own caller does.
        WakeReason::Revoked(at_start) if tag_count <= at_start => Some(Ok(waiting.value())),
        WakeReason::Failed(failure, before_load) if tag_count <= before_load => {
            S::receive(failure).map(Err)
        }
        _ => None,
    }
}

/// Registers a load in place of `other`, if the key has one, and releases the shard.
#[inline(never)]
pub(super) fn begin<'s, K: Eq, V>(
    store: &'s Store<K, V>,
    mut shard: Locked<'_, K, V>,
    other: Option<LoadId>,
    key: (u32, &mut Option<K>),
    purpose: Purpose,
    context: Option<Box<LoadContext<V>>>,
) -> LoadGuard<'s, K, V> {
    match other {
        None => register(store, &mut shard, key, purpose, context),
        Some(other) => take_over(store, shard, other, key, purpose, context),
    }
}

/// The new load inherits the waiters of one that has failed or is too old. A refresh that is only in the way keeps its own.
#[cold]
fn take_over<'s, K: Eq, V>(
    store: &'s Store<K, V>,
    mut shard: Locked<'_, K, V>,
    other: LoadId,
    key: (u32, &mut Option<K>),
    purpose: Purpose,
    context: Option<Box<LoadContext<V>>>,
) -> LoadGuard<'s, K, V> {
    let was_running = is_running(&mut shard, other, &context);
    let load = shard.loads.get(other).expect("the caller has just found the load");
    load.is_superseded = true;
    let (placeholder, is_vacant) = (load.placeholder.take_if(|_| !was_running), load.is_vacant);
    let ended = is_vacant.then(|| shard.loads.unregister(other));
    let load_guard = register(store, &mut shard, key, purpose, context);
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
    (hash, key): (u32, &mut Option<K>),
    purpose: Purpose,
    mut context: Option<Box<LoadContext<V>>>,
) -> LoadGuard<'s, K, V> {
    store.remember_key_eq();
    shard.counts.loads += u64::from(purpose != Purpose::Update);
    if purpose.is_refresh() {
        shard.counts.refreshes += 1;
    }
    if let Some(context) = &mut context {
        // This comes under the shard's lock, so that a load which finds an entry gone begins after its invalidation.
        context.tags = store.tags().map(|tags| tags.log.watch());
    }
    let key = key.take().expect("a caller brings a key");
    let id = shard.loads.register((hash, key), purpose, context);
    // To discard an update would lose its write.
    if store.removals.is_active()
        && purpose != Purpose::Update
        && !store.removals.admit_load(id.hash)
    {
        shard.loads.supersede(id);
    }
    LoadGuard::new(store, id)
}

#[inline]
fn context<K, V>(
    store: &Store<K, V>,
    runner: Option<&Arc<Runner>>,
    purpose: Purpose,
) -> Option<Box<LoadContext<V>>> {
    (runner.is_some() || store.extras().is_some()).then(|| make_context(store, runner, purpose))
}

/// The clock may be a user's, so no lock may be held.
#[inline(never)]
pub(super) fn make_context<K, V>(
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

/// Counts a load that was not registered.
pub(super) fn count_load<K, V>(store: &Store<K, V>, hash: u32, has_failed: bool) {
    let mut shard = store.shards.lock_rarely(hash);
    shard.counts.loads += 1;
    shard.counts.failed_loads += u64::from(has_failed);
}

/// Whether a load is running, or has ended and woken another caller to go next.
#[inline(never)]
pub(super) fn must_wait<K, V>(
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
pub(super) fn is_running<K, V>(
    shard: &mut Shard<K, V>,
    id: LoadId,
    callers: &Option<Box<LoadContext<V>>>,
) -> bool {
    let now: Time = callers.as_ref().map_or(0, |context| context.began_at);
    shard.loads.get(id).is_some_and(|load| !load.is_vacant && now < load.abandon_at())
}
