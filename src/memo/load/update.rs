//! Making a key's next value from its present one.

use std::sync::Arc;

use super::begin::{Begun, Start, Updating, begin_update};
use super::miss::Target;
use crate::memo::inflight::{Class, Interest, Runner, run_blocking};
use crate::memo::key::BorrowedKey;
use crate::memo::store::{JoinedLoad, Written};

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

/// An update that waits for its turn.
struct Queueing<'a, K, V> {
    hash: u32,
    key: Option<K>,
    interest: Interest,
    /// Its latest wait, which is kept until it has looked at the key again.
    waiting: Option<JoinedLoad<'a, K, V>>,
}

impl<'a, K: Eq, V: Clone, Q: BorrowedKey<K>, H> Target<'a, K, V, Q, H> {
    pub(in crate::memo) fn update(self, change: impl FnOnce(Option<&V>) -> Update<V>) -> Option<V> {
        let mut queueing = self.queueing(Class::UpdateThread);
        let updating = loop {
            match self.begin(&mut queueing, None) {
                Ok(updating) => break updating,
                Err(waiting) => waiting.block_or_supersede(),
            }
        };
        let update = run_blocking(self.store.id(), || change(updating.source.as_deref()));
        self.apply(updating, update)
    }

    pub(in crate::memo) async fn update_async<F>(
        self,
        change: impl FnOnce(Option<V>) -> F,
    ) -> Option<V>
    where
        F: IntoFuture<Output = Update<V>>,
    {
        let (mut queueing, runner) =
            (self.queueing(Class::UpdateTask), Runner::of_this_task(self.store.id()));
        let updating = loop {
            let waiting = match self.begin(&mut queueing, Some(&runner)) {
                Ok(updating) => break updating,
                Err(waiting) => waiting,
            };
            waiting.suspend_or_supersede().await;
        };
        let old = updating.source.as_deref().cloned();
        let update = runner.run(|| change(old)).await;
        self.apply(updating, update)
    }

    fn queueing(&self, class: Class) -> Queueing<'a, K, V> {
        let (hash, key) = (self.store.hash(&self.key), Some(self.key.to_key()));
        Queueing { hash, key, interest: Interest::of(class), waiting: None }
    }

    /// Begins the update, or else joins the load that is ahead of it.
    fn begin<'q>(
        &self,
        queueing: &'q mut Queueing<'a, K, V>,
        runner: Option<&Arc<Runner>>,
    ) -> Result<Updating<'a, K, V>, &'q JoinedLoad<'a, K, V>> {
        loop {
            let start = Start { hash: queueing.hash, key: &mut queueing.key, runner };
            match begin_update(self.store, start, |key| self.key.matches(key), &queueing.interest) {
                Begun::Loader(updating) => {
                    queueing.waiting = None;
                    return Ok(updating);
                }
                Begun::Waiter(waiting) => {
                    queueing.interest.first_arrival = Some(waiting.first_arrival());
                    return Err(queueing.waiting.insert(waiting));
                }
                Begun::Changed | Begun::Failed(_) => {}
            }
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
