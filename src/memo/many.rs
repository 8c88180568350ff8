//! Loading many keys with one call of the loader.
//!
//! A call ends its own loads before it waits for anybody else's, so calls that overlap cannot wait for each other.

use std::borrow::Borrow;
use std::hash::Hash;
use std::sync::Arc;

use smallvec::SmallVec;

use super::cache::Memo;
use super::call::{Call, Caller, Role, interest, receive};
use super::errors::{Errors, Shared};
use super::expiry::Age;
use super::inflight::{Class, Runner, Signal, run_blocking};
use super::key::is;
use super::reclaim::Hold;
use super::store::{Leader, Store, Waiting};

/// So many look-ups share a pin, which still keeps it brief.
const KEYS_PER_PIN: usize = 32;

impl<K: Hash + Eq + Clone, V: Clone> Memo<K, V> {
    /// The values of `keys` in their order, with one call of `load` for those that are missing or due for a refresh and
    /// that nobody else is loading. A key for which `load` gives no value is `None`, and loses any old value.
    ///
    /// `load` may give its pairs in any order. Those that it was not asked for are ignored. It is called again only for
    /// keys whose other loader was cancelled, or failed with another type of error. Each key counts as a load of its
    /// own, so an invalidation during the load wins, and other callers of the key wait for it.
    ///
    /// # Errors
    /// That of `load`, or of another caller's load of one of the keys. If `load` fails to refresh keys that still have
    /// their values, the call gives those instead.
    ///
    /// ```
    /// let names = frostmap::Memo::<u32, String>::new(1_000);
    /// names.insert(1, "Ada".into());
    /// let found = names.get_many_or_try_insert_with([1, 2, 3], |missing| {
    ///     assert_eq!(missing, [2, 3]);
    ///     Ok::<_, std::io::Error>([(3, "Grace".into())])
    /// });
    /// assert_eq!(found.unwrap(), [Some("Ada".into()), None, Some("Grace".into())]);
    /// ```
    pub fn get_many_or_try_insert_with<P, E>(
        &self,
        keys: impl IntoIterator<Item: Borrow<K>>,
        mut load: impl FnMut(Vec<K>) -> Result<P, E>,
    ) -> Result<Vec<Option<V>>, Arc<E>>
    where
        P: IntoIterator<Item = (K, V)>,
        E: Send + Sync + 'static,
    {
        let mut batch = Batch::read(&self.store, keys);
        while !batch.wanted.is_empty() {
            let (own, others) = batch.begin::<E>(None);
            if !own.is_empty() {
                let missing = keys_of(&own);
                let loaded = run_blocking(|| load(missing));
                batch.complete(own, loaded)?;
            }
            for (wanted, waiting) in others {
                batch.receive(wanted, &waiting, waiting.block(true))?;
            }
        }
        Ok(batch.values)
    }

    /// Like [`get_many_or_try_insert_with`](Self::get_many_or_try_insert_with), for any async runtime.
    ///
    /// # Errors
    /// As there.
    pub async fn get_many_or_try_insert_with_async<P, E, F>(
        &self,
        keys: impl IntoIterator<Item: Borrow<K>>,
        mut load: impl FnMut(Vec<K>) -> F,
    ) -> Result<Vec<Option<V>>, Arc<E>>
    where
        P: IntoIterator<Item = (K, V)>,
        E: Send + Sync + 'static,
        F: IntoFuture<Output = Result<P, E>>,
    {
        let mut batch = Batch::read(&self.store, keys);
        while !batch.wanted.is_empty() {
            let runner = Runner::of_this_task();
            let (own, others) = batch.begin::<E>(Some(&runner));
            if !own.is_empty() {
                let missing = keys_of(&own);
                let loaded = runner.run(|| load(missing)).await;
                batch.complete(own, loaded)?;
            }
            for (wanted, waiting) in others {
                let signal = waiting.suspend(true).await;
                batch.receive(wanted, &waiting, signal)?;
            }
        }
        Ok(batch.values)
    }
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

/// The keys that a call loads itself. Only a deadlocked one has no leader.
type Own<'a, K, V, Q> = Vec<(Wanted<Q>, Option<Leader<'a, K, V>>)>;

/// The keys that others are loading.
type Others<'a, K, V, Q> = Vec<(Wanted<Q>, Waiting<'a, K, V>)>;

fn keys_of<K: Clone, V, Q: Borrow<K>>(own: &Own<'_, K, V, Q>) -> Vec<K> {
    own.iter().map(|(wanted, _)| wanted.key.borrow().clone()).collect()
}

struct Batch<'a, K, V, Q> {
    store: &'a Arc<Store<K, V>>,
    values: Vec<Option<V>>,
    wanted: Vec<Wanted<Q>>,
    /// Stale keys whose refresh was taken already, perhaps by this call for a repeat of the key.
    refreshing: Vec<Wanted<Q>>,
}

impl<'a, K: Hash + Eq + Clone, V: Clone, Q: Borrow<K>> Batch<'a, K, V, Q> {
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
            let view = store.view(Hold::Brief);
            values.extend(some.iter_mut().map(|wanted| {
                let found = view.look_up(wanted.hash, is::<K, K>(wanted.key.borrow()));
                wanted.is_stale = found.is_some();
                found
                    .filter(|&(_, age)| age == Age::Fresh)
                    .map(|(node, _)| node.get().value.clone())
            }));
        }
        wanted.retain(|wanted| values[wanted.position].is_none());
        Self { store, values, wanted, refreshing: Vec::new() }
    }

    /// Leads or joins the load of each key that is still wanted. A key that is repeated joins the call's own load.
    fn begin<E: Send + Sync + 'static>(
        &mut self,
        runner: Option<&Arc<Runner>>,
    ) -> (Own<'a, K, V, Q>, Others<'a, K, V, Q>) {
        let (mut own, mut others) = (Vec::with_capacity(self.wanted.len()), Vec::new());
        for wanted in self.wanted.drain(..) {
            if wanted.is_deadlocked {
                own.push((wanted, None));
                continue;
            }
            let mut caller = Caller::new(
                Call::new(self.store, wanted.key.borrow()),
                wanted.hash,
                wanted.is_stale,
            );
            let role = caller.role(runner, || interest::<Arc<E>, Shared>(Class::Observer));
            let leader = caller.leader.take();
            drop(caller);
            match role {
                Role::Leader => own.push((wanted, leader)),
                Role::Waiter(waiting) => others.push((wanted, waiting)),
                Role::Reader(value) => {
                    self.values[wanted.position] = Some(value);
                    self.refreshing.push(wanted);
                }
            }
        }
        (own, others)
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
        for (Wanted { key, hash, position, .. }, leader) in &mut own {
            match (leader, &self.values[*position]) {
                (None, _) => self.store.count_load(*hash, false),
                (Some(leader), None) => leader.complete_by_removing(&Signal::Absent),
                (Some(leader), Some(value)) => {
                    leader.complete(
                        value.clone(),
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
            self.refreshing.is_empty() && own.iter().all(|(_, leader)| leader.is_some());
        while let Some((key, _)) = pairs.peek().filter(|_| is_simple) {
            let Some(wanted) = asked.find(|wanted| wanted.key.borrow() == key) else { break };
            self.values[wanted.position] = pairs.next().map(|(_, value)| value);
        }
        if is_simple && pairs.peek().is_none() {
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
        for repeat in self.refreshing.drain(..) {
            if let Some(&first) = with_key(repeat.hash, repeat.key.borrow()).first() {
                self.values[repeat.position] = self.values[first].clone();
            }
        }
    }

    fn fail<E: Send + Sync + 'static>(
        &mut self,
        own: Own<'a, K, V, Q>,
        error: Arc<E>,
    ) -> Result<(), Arc<E>> {
        let mut has_old_values = true;
        for (Wanted { key, hash, position, .. }, leader) in own {
            let Some(mut leader) = leader else {
                self.store.count_load(hash, true);
                has_old_values = false;
                continue;
            };
            let was_refreshing = leader.is_refreshing();
            leader.fail(Shared::share(&error), || key.borrow().clone());
            self.values[position] =
                was_refreshing.then(|| Call::new(self.store, key.borrow()).present(hash)).flatten();
            has_old_values &= self.values[position].is_some();
        }
        if has_old_values { Ok(()) } else { Err(error) }
    }

    fn receive<E: Send + Sync + 'static>(
        &mut self,
        mut wanted: Wanted<Q>,
        waiting: &Waiting<'a, K, V>,
        signal: Signal,
    ) -> Result<(), Arc<E>> {
        if matches!(signal, Signal::Absent) {
            return Ok(());
        }
        wanted.is_deadlocked = matches!(signal, Signal::Deadlock);
        let tag_count = *wanted.tag_count.get_or_insert(waiting.tag_count());
        match receive::<K, V, _, Shared>(waiting, signal, tag_count) {
            Some(result) => self.values[wanted.position] = Some(result?),
            None => self.wanted.push(wanted),
        }
        Ok(())
    }
}
