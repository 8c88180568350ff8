//! Loading many keys with one call of the loader.
//!
//! A call ends its own loads before it waits for anybody else's, so calls that overlap cannot wait for each other.

use std::borrow::Borrow;
use std::future::ready;
use std::hash::Hash;
use std::sync::Arc;

use smallvec::SmallVec;

use super::errors::{Errors, Shared};
use super::guard::LoadGuard;
use super::miss::{Miss, Role, count_load, interest, present, receive};
use super::refresh::Refresh;
use crate::memo::expiry::Age;
use crate::memo::inflight::{Blocking, Class, Failure, Mode, Runner, WakeReason, poll_once, run};
use crate::memo::key::is;
use crate::memo::store::{JoinedLoad, Store};

/// So many look-ups share a read guard.
const KEYS_PER_PIN: usize = 32;

pub(in crate::memo) fn load_many<K: Hash + Eq + Clone, V: Clone, P, E>(
    store: &Arc<Store<K, V>>,
    keys: impl IntoIterator<Item: Borrow<K>>,
    mut load: impl FnMut(Vec<K>) -> Result<P, E>,
) -> Result<Vec<Option<V>>, Arc<E>>
where
    P: IntoIterator<Item = (K, V)>,
    E: Send + Sync + 'static,
{
    let (bulk, load) = (BulkLoad::read(store, keys), move |missing| ready(load(missing)));
    poll_once(bulk.resolve(|| Blocking(store.id()), load))
}

pub(in crate::memo) async fn load_many_async<K: Hash + Eq + Clone, V: Clone, P, E, F>(
    store: &Arc<Store<K, V>>,
    keys: impl IntoIterator<Item: Borrow<K>>,
    load: impl FnMut(Vec<K>) -> F,
) -> Result<Vec<Option<V>>, Arc<E>>
where
    P: IntoIterator<Item = (K, V)>,
    E: Send + Sync + 'static,
    F: IntoFuture<Output = Result<P, E>>,
{
    BulkLoad::read(store, keys).resolve(|| Runner::of_this_task(store.id()), load).await
}

/// A key that had no fresh value.
struct Wanted<Q> {
    key: Q,
    hash: u32,
    /// Where its value goes in the result.
    position: usize,
    is_stale: bool,
    /// Waiting for its load would never end, so this call loads it for itself and stores nothing.
    is_deadlocked: bool,
    /// The number of invalidations of tags before the key's first wait.
    tag_count: Option<u64>,
}

/// The keys that a call loads itself. Only a deadlocked one has no load guard.
type Own<'a, K, V, Q> = Vec<(Wanted<Q>, Option<LoadGuard<'a, K, V>>)>;

/// The keys that others are loading.
type JoinedLoads<'a, K, V, Q> = Vec<(Wanted<Q>, JoinedLoad<'a, K, V>)>;

type Roles<'a, K, V, Q> = (Own<'a, K, V, Q>, JoinedLoads<'a, K, V, Q>);

fn keys_of<K: Clone, V, Q: Borrow<K>>(own: &Own<'_, K, V, Q>) -> Vec<K> {
    own.iter().map(|(wanted, _)| wanted.key.borrow().clone()).collect()
}

struct BulkLoad<'a, K, V, Q> {
    store: &'a Arc<Store<K, V>>,
    values: Vec<Option<V>>,
    wanted: Vec<Wanted<Q>>,
    /// Stale keys whose refresh was taken already, perhaps by this call for a repeat of the key.
    refreshing: Vec<Wanted<Q>>,
    /// The first remembered error that a key had.
    remembered: Option<Failure>,
}

impl<'a, K: Hash + Eq + Clone, V: Clone, Q: Borrow<K>> BulkLoad<'a, K, V, Q> {
    fn read(store: &'a Arc<Store<K, V>>, keys: impl IntoIterator<Item = Q>) -> Self {
        let hashed = |(position, key): (usize, Q)| Wanted {
            hash: store.hash(key.borrow()),
            key,
            position,
            is_stale: false,
            is_deadlocked: false,
            tag_count: None,
        };
        let mut wanted = Vec::from_iter(keys.into_iter().enumerate().map(hashed));
        let mut values = Vec::with_capacity(wanted.len());
        for some in wanted.chunks_mut(KEYS_PER_PIN) {
            let mut guard = store.read_guard();
            values.extend(some.iter_mut().map(|wanted| {
                let found = guard.look_up(wanted.hash, is::<K, K>(wanted.key.borrow()));
                wanted.is_stale = found.is_some();
                found
                    .filter(|&(_, age)| age == Age::Fresh)
                    .map(|(node, _)| node.get().value.clone())
            }));
        }
        wanted.retain(|wanted| values[wanted.position].is_none());
        Self { store, values, wanted, refreshing: Vec::new(), remembered: None }
    }

    /// Loads and waits until no key is wanted any more.
    async fn resolve<M: Mode, P, E, F>(
        mut self,
        mode: impl Fn() -> M,
        mut load: impl FnMut(Vec<K>) -> F,
    ) -> Result<Vec<Option<V>>, Arc<E>>
    where
        P: IntoIterator<Item = (K, V)>,
        E: Send + Sync + 'static,
        F: IntoFuture<Output = Result<P, E>>,
    {
        while !self.wanted.is_empty() {
            let mode = mode();
            let (own, others) = self.begin::<E>(mode.runner())?;
            if !own.is_empty() {
                let missing = keys_of(&own);
                let loaded = run(&mode, || load(missing)).await;
                self.complete(own, loaded)?;
                self.check_remembered()?;
            }
            for (wanted, waiting) in others {
                let signal = waiting.wait::<M>(true).await;
                self.receive(wanted, &waiting, signal)?;
            }
        }
        drop((self.refreshing, load));
        Ok(self.values)
    }

    /// Begins or joins the load of each key that is still wanted. A key that is repeated joins the call's own load.
    fn begin<E: Send + Sync + 'static>(
        &mut self,
        runner: Option<&Arc<Runner>>,
    ) -> Result<Roles<'a, K, V, Q>, Arc<E>> {
        let (mut own, mut others) = (Vec::with_capacity(self.wanted.len()), Vec::new());
        for wanted in self.wanted.drain(..) {
            if wanted.is_deadlocked {
                own.push((wanted, None));
                continue;
            }
            let (key, hand_off) = ((wanted.hash, wanted.key.borrow()), None::<fn(Refresh<K, V>)>);
            let mut caller = Miss::new(self.store, key, hand_off, wanted.is_stale);
            let role = caller.role(runner, &interest::<Arc<E>, Shared>(Class::Observer));
            let load_guard = caller.load_guard.take();
            drop(caller);
            match role {
                Role::Failed(failure) => _ = self.remembered.get_or_insert(failure),
                Role::Loader => own.push((wanted, load_guard)),
                Role::Waiter(waiting) => others.push((wanted, waiting)),
                Role::Reader(value) => {
                    self.values[wanted.position] = Some(value);
                    self.refreshing.push(wanted);
                }
            }
        }
        // A refresh that is dropped pauses its key's next one, so a call that has claimed any carries them out.
        if !own
            .iter()
            .any(|(_, load_guard)| load_guard.as_ref().is_some_and(LoadGuard::is_refreshing))
        {
            self.check_remembered()?;
        }
        Ok((own, others))
    }

    /// Fails if any key had a remembered error.
    fn check_remembered<E: Send + Sync + 'static>(&mut self) -> Result<(), Arc<E>> {
        let failure = self.remembered.take();
        failure.map_or(Ok(()), |failure| {
            Err(Shared::receive(failure).expect("the error is of the caller's type"))
        })
    }

    fn complete<E: Send + Sync + 'static>(
        &mut self,
        mut own: Own<'a, K, V, Q>,
        loaded: Result<impl IntoIterator<Item = (K, V)>, E>,
    ) -> Result<(), Arc<E>> {
        let pairs = match loaded {
            Ok(pairs) => pairs,
            Err(error) => return self.fail(own, Arc::new(error)),
        };
        self.place(&own, pairs);
        for (Wanted { key, hash, position, .. }, load_guard) in &mut own {
            match (load_guard, &self.values[*position]) {
                (None, _) => count_load(self.store, *hash, false),
                (Some(load_guard), None) => load_guard.complete_by_removing(),
                (Some(load_guard), Some(value)) => {
                    load_guard.complete(
                        (value.clone(), None),
                        || Q::borrow(key).clone(),
                        || Some(value.clone()),
                    );
                }
            }
        }
        Ok(())
    }

    /// Puts each loaded value wherever its key was asked for.
    fn place(&mut self, own: &Own<'a, K, V, Q>, pairs: impl IntoIterator<Item = (K, V)>) {
        let mut pairs = pairs.into_iter().peekable();
        let mut asked = own.iter().map(|(wanted, _)| wanted);
        // Most loaders keep the order, and then no key need be looked up.
        let is_simple =
            self.refreshing.is_empty() && own.iter().all(|(_, load_guard)| load_guard.is_some());
        while let Some((key, _)) = pairs.peek().filter(|_| is_simple) {
            let Some(wanted) = asked.find(|wanted| wanted.key.borrow() == key) else { break };
            let _key;
            (_key, self.values[wanted.position]) = pairs.next().unzip();
        }
        let is_placed = |(wanted, _): &(Wanted<Q>, _)| self.values[wanted.position].is_some();
        if is_simple && pairs.peek().is_none() && own.iter().all(is_placed) {
            return;
        }
        let mut by_hash = Vec::from_iter(own.iter().map(|(wanted, _)| wanted));
        by_hash.sort_unstable_by_key(|wanted| wanted.hash);
        let with_key = |hash: u32, key: &K| {
            let from = &by_hash[by_hash.partition_point(|wanted| wanted.hash < hash)..];
            let same_hash = from.iter().take_while(|wanted| wanted.hash == hash);
            SmallVec::<[usize; 1]>::from_iter(
                same_hash.filter(|wanted| wanted.key.borrow() == key).map(|wanted| wanted.position),
            )
        };
        for (key, value) in pairs {
            for position in with_key(self.store.hash(&key), &key) {
                self.values[position] = Some(value.clone());
            }
        }
        // A repeat of a key has a load of its own if an invalidation came between the two, and still gets the one value.
        let unplaced = own.iter().map(|(wanted, _)| wanted);
        let unplaced = Vec::from_iter(unplaced.filter(|own| self.values[own.position].is_none()));
        for repeat in self.refreshing.iter().chain(unplaced) {
            let same_key = with_key(repeat.hash, repeat.key.borrow());
            if !same_key.is_empty() {
                self.values[repeat.position] =
                    same_key.iter().find_map(|&other| self.values[other].clone());
            }
        }
        self.refreshing.clear();
    }

    fn fail<E: Send + Sync + 'static>(
        &mut self,
        own: Own<'a, K, V, Q>,
        error: Arc<E>,
    ) -> Result<(), Arc<E>> {
        let mut has_old_values = true;
        for (Wanted { key, hash, position, .. }, load_guard) in own {
            let Some(mut load_guard) = load_guard else {
                count_load(self.store, hash, true);
                has_old_values = false;
                continue;
            };
            let was_refreshing = load_guard.is_refreshing();
            load_guard.fail(Shared::share(&error), || key.borrow().clone());
            self.values[position] = was_refreshing
                .then(|| present(self.store, hash, &key.borrow()))
                .flatten()
                .map(|(value, _)| value);
            has_old_values &= self.values[position].is_some();
        }
        if has_old_values { Ok(()) } else { Err(error) }
    }

    fn receive<E: Send + Sync + 'static>(
        &mut self,
        mut wanted: Wanted<Q>,
        waiting: &JoinedLoad<'a, K, V>,
        signal: WakeReason,
    ) -> Result<(), Arc<E>> {
        wanted.is_deadlocked = matches!(signal, WakeReason::Deadlock);
        let tag_count = *wanted.tag_count.get_or_insert(waiting.tag_count());
        if matches!(signal, WakeReason::Absent(before_load) if tag_count <= before_load) {
            return Ok(());
        }
        match receive::<K, V, _, Shared>(waiting, signal, tag_count) {
            Some(result) => self.values[wanted.position] = Some(result?.0),
            None => self.wanted.push(wanted),
        }
        Ok(())
    }
}
