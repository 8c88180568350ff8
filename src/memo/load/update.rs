//! Making a key's next value from its present one.

use std::sync::Arc;

use super::call::Call;
use super::guard::LoadGuard;
use super::miss::{begin, is_running, make_context, must_wait};
use crate::memo::expiry::Lifespan;
use crate::memo::inflight::{
    Blocking, Class, Interest, LoadId, Mode, Purpose, Runner, poll_once, run,
};
use crate::memo::key::BorrowedKey;
use crate::memo::store::{JoinedLoad, Store, Written};
use crate::memo::table::NodeRef;
use crate::sync::CheckedArc;

/// What [`Entry::update`](crate::memo::Entry::update) does to its key. See there for an example.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[doc(alias("Op"))]
pub enum Update<V> {
    /// Leaves the entry as it is, or the key absent.
    Keep,
    /// Stores this value, with a new lifetime.
    Insert(V),
    /// Stores this value, to expire and be refreshed when the old one would have. On an absent key it inserts.
    Modify(V),
    /// Removes the key.
    Remove,
}

/// An update that has begun.
struct Updating<'a, K, V> {
    load_guard: LoadGuard<'a, K, V>,
    /// The value that it starts from.
    source: Option<CheckedArc<V>>,
    /// The times of that value's entry, on the clock.
    lifespan: Option<Lifespan>,
}

impl<'a, K: Eq, V: Clone, Q: BorrowedKey<K>, H, I> Call<'a, K, V, Q, H, I> {
    pub(in crate::memo) fn update(
        mut self,
        change: impl FnOnce(Option<&V>) -> Update<V>,
    ) -> Option<V> {
        let mode = Blocking(self.store.id());
        let updating = poll_once(self.wait_for_turn(&mode));
        let update = mode.step(|| change(updating.source.as_deref()));
        self.apply(updating, update)
    }

    pub(in crate::memo) async fn update_async<F>(
        mut self,
        change: impl FnOnce(Option<V>) -> F,
    ) -> Option<V>
    where
        F: IntoFuture<Output = Update<V>>,
    {
        let runner = Runner::of_this_task(self.store.id());
        let updating = self.wait_for_turn(&runner).await;
        let old = updating.source.as_deref().cloned();
        let update = run(&runner, || change(old)).await;
        self.apply(updating, update)
    }

    /// It takes `self` exclusively so that the future is `Send` even if the key is not `Sync`.
    async fn wait_for_turn<M: Mode>(&mut self, mode: &M) -> Updating<'a, K, V> {
        let (hash, mut key) = (self.store.hash(&self.key), Some(self.key.to_key()));
        let mut interest =
            Interest::of(if M::BLOCKS { Class::UpdateThread } else { Class::UpdateTask });
        // A wait is kept until the caller has looked at the key again.
        let mut latest_wait = None;
        loop {
            let is_key = |other: &K| self.key.matches(other);
            let waiting = match begin_update(
                self.store,
                (hash, &mut key),
                mode.runner(),
                is_key,
                &interest,
            ) {
                Some(Ok(updating)) => return updating,
                Some(Err(waiting)) => latest_wait.insert(waiting),
                None => continue,
            };
            interest.first_arrival = Some(waiting.first_arrival());
            waiting.wait_or_supersede::<M>().await;
        }
    }

    /// Gives the value afterwards.
    fn apply(self, updating: Updating<'a, K, V>, update: Update<V>) -> Option<V> {
        let Updating { mut load_guard, source, lifespan } = updating;
        let kept = lifespan.filter(|_| matches!(update, Update::Modify(_)));
        let old = source.as_deref().filter(|_| matches!(update, Update::Keep)).cloned();
        drop(source);
        if !matches!(update, Update::Keep) {
            self.store.observers.tell(Written::Key(load_guard.id().hash));
        }
        let value = match update {
            Update::Keep => {
                load_guard.leave_unchanged();
                old
            }
            Update::Insert(value) | Update::Modify(value) => {
                load_guard.complete_update(value.clone(), kept.as_ref(), &mut || self.key.to_key());
                Some(value)
            }
            Update::Remove => {
                load_guard.complete_by_removing();
                None
            }
        };
        drop((load_guard, self));
        value
    }
}

/// Begins an update, or joins another update or the load of a miss, which go first. It gives `None` if the entry has
/// changed meanwhile.
///
/// The value is cloned before the lock is taken, and counts only if its entry is still there. So every later
/// write to the key finds the update and supersedes it.
fn begin_update<'s, K: Eq, V>(
    store: &'s Store<K, V>,
    (hash, key): (u32, &mut Option<K>),
    runner: Option<&Arc<Runner>>,
    is_key: impl Fn(&K) -> bool,
    interest: &Interest,
) -> Option<Result<Updating<'s, K, V>, JoinedLoad<'s, K, V>>>
where
    V: Clone,
{
    let mut guard = store.read_guard();
    let seen = guard.locate(hash, &is_key).map(|(node, _)| node);
    let live = seen.filter(|&node| store.note_use(node).is_some());
    let source = live.map(|node| CheckedArc::new(node.get().value.clone()));
    let mut context = Some(make_context(store, runner, Purpose::Update));
    let mut shard = store.shards.lock(hash);
    let present = shard.find(hash, &is_key).map(|(node, _)| node.address());
    if present != seen.map(NodeRef::address) {
        return None;
    }
    let other = shard.loads.current(hash, is_key);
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
        return Some(Err(waiting));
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
    let load_guard = begin(store, shard, other, (hash, key), Purpose::Update, context);
    Some(Ok(Updating { load_guard, source, lifespan }))
}
