//! The caches on a backplane, and what becomes of each while it is out of touch.

use std::collections::HashMap;
use std::hash::Hash;
use std::sync::Arc;
use std::time::{Duration, Instant};

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::invalidation::{CacheName, read_key};
use super::ledger::{Ledger, Place, Subject};
use super::stream::{Entry, Removal};
use crate::memo::Memo;
use crate::sync::Mutex;

/// A healthy follower hears from its server more often than this.
const SHORTEST_LIMIT: Duration = Duration::from_millis(300);

/// A `Memo` of any types.
pub(super) trait Cache: Send + Sync {
    /// It says whether it could understand what to remove.
    fn try_remove(&self, removal: &Removal<'_>) -> bool;
    /// What a removal is for. It is `None` where `try_remove` would not understand it.
    fn subjects(&self, removal: &Removal<'_>, ledger: &Ledger) -> Option<Vec<Subject>>;
    fn set_suspended(&self, is_suspended: bool);
}

impl<K, V> Cache for Memo<K, V>
where
    K: Hash + Eq + Serialize + DeserializeOwned + Send + Sync,
    V: Send + Sync,
{
    fn try_remove(&self, removal: &Removal<'_>) -> bool {
        match *removal {
            Removal::All => self.clear(),
            Removal::Keys(keys) => {
                return keys
                    .iter()
                    .all(|key| read_key::<K>(key).map(|key| self.invalidate(&key)).is_some());
            }
            // This instance may be an older one, whose cache does not tag its entries yet.
            Removal::Tag(_) if !self.has_tags() => return false,
            Removal::Tag(tag) => self.invalidate_tag(tag),
        }
        true
    }

    fn subjects(&self, removal: &Removal<'_>, ledger: &Ledger) -> Option<Vec<Subject>> {
        match *removal {
            Removal::All => None,
            Removal::Keys(keys) => keys
                .iter()
                .map(|key| Some(Subject::One(ledger.slot_of_key(&read_key::<K>(key)?))))
                .collect(),
            Removal::Tag(tag) => {
                self.has_tags().then(|| vec![Subject::One(ledger.slot_of_tag(tag))])
            }
        }
    }

    fn set_suspended(&self, is_suspended: bool) {
        if is_suspended { self.suspend() } else { self.resume() }
    }
}

/// It clears the cache if it can do no less. A listener's or a destructor's panic must not end the backplane's threads.
fn remove(cache: &dyn Cache, removal: &Removal<'_>) {
    let attempt = |removal| crate::sync::catch_panic(|| cache.try_remove(removal)).unwrap_or(false);
    _ = attempt(removal) || attempt(&Removal::All);
}

/// Tells a cache's ledger of an entry at `place`, which has a `number` if this instance wrote it.
pub(super) fn record(
    cache: &dyn Cache,
    ledger: &Ledger,
    removal: &Removal<'_>,
    place: Place,
    number: Option<u64>,
) {
    let subjects = crate::sync::catch_panic(|| cache.subjects(removal, ledger)).flatten();
    for &subject in subjects.as_deref().unwrap_or(&[Subject::All]) {
        ledger.record(subject, place, number);
    }
}

/// No cache is changed or dropped under the lock, since that runs the user's code.
#[derive(Default)]
pub(super) struct Caches(Mutex<State>);

#[derive(Default)]
struct State {
    linked: HashMap<CacheName, Linked>,
    has_suspended: bool,
}

struct Linked {
    cache: Arc<dyn Cache>,
    /// Only a cache that shares its values has one.
    ledger: Option<Arc<Ledger>>,
    /// How long it may keep values while the backplane is out of touch.
    limit: Duration,
    is_suspended: bool,
}

impl Linked {
    /// It says whether that changed anything.
    fn set_suspended(&mut self, is_suspended: bool) -> bool {
        let is_change = std::mem::replace(&mut self.is_suspended, is_suspended) != is_suspended;
        is_change.then(|| self.cache.set_suspended(is_suspended)).is_some()
    }
}

impl Caches {
    /// It says whether the name was free.
    pub(super) fn add(&self, name: &CacheName, cache: Arc<dyn Cache>) -> bool {
        let linked = &mut self.0.lock().linked;
        !linked.contains_key(name)
            && linked
                .insert(
                    name.clone(),
                    Linked { cache, ledger: None, limit: Duration::MAX, is_suspended: false },
                )
                .is_none()
    }

    pub(super) fn forget(&self, name: &CacheName) {
        let linked = self.0.lock().linked.remove(name);
        linked.into_iter().for_each(|mut linked| _ = linked.set_suspended(false));
    }

    pub(super) fn set_limit(&self, name: &CacheName, limit: Duration) {
        if let Some(linked) = self.0.lock().linked.get_mut(name) {
            linked.limit = limit.max(SHORTEST_LIMIT);
        }
    }

    pub(super) fn set_ledger(&self, name: &CacheName, ledger: &Arc<Ledger>) {
        if let Some(linked) = self.0.lock().linked.get_mut(name) {
            linked.ledger = Some(Arc::clone(ledger));
        }
    }

    pub(super) fn ledgers(&self) -> Vec<Arc<Ledger>> {
        self.0.lock().linked.values().filter_map(|linked| linked.ledger.clone()).collect()
    }

    /// Acts on an entry, which has a `number` if this instance wrote it and has so acted on it already. It does nothing
    /// if this instance has no such cache.
    pub(super) fn apply(&self, name: &CacheName, entry: &Entry, number: Option<u64>) {
        let state = self.0.lock();
        let linked =
            state.linked.get(name).filter(|linked| number.is_none() || linked.ledger.is_some());
        let Some((cache, ledger)) =
            linked.map(|linked| (Arc::clone(&linked.cache), linked.ledger.clone()))
        else {
            return;
        };
        drop(state);
        entry.with_removal(|removal| {
            // The ledger comes first. A load that it has not warned has then begun, and the removal supersedes it.
            ledger
                .iter()
                .for_each(|ledger| record(&*cache, ledger, &removal, entry.place(), number));
            if number.is_none() {
                remove(&*cache, &removal);
            }
        });
    }

    pub(super) fn clear_all(&self) {
        let caches =
            Vec::from_iter(self.0.lock().linked.values().map(|linked| Arc::clone(&linked.cache)));
        caches.iter().for_each(|cache| remove(&**cache, &Removal::All));
    }

    /// Empties each cache that has been out of touch for its limit, and keeps it empty. It gives the time until the next
    /// one could be, and whether it emptied any.
    pub(super) fn suspend_overdue(&self, current_at: impl FnOnce() -> Instant) -> (Duration, bool) {
        let (mut overdue, mut next) = (Vec::new(), Duration::MAX);
        let mut state = self.0.lock();
        let out_of_touch = current_at().elapsed();
        for linked in state.linked.values_mut() {
            let left = linked.limit.checked_sub(out_of_touch);
            if left.is_none() && linked.set_suspended(true) {
                overdue.push(Arc::clone(&linked.cache));
            }
            next = next.min(left.unwrap_or(linked.limit));
        }
        state.has_suspended |= !overdue.is_empty();
        drop(state);
        overdue.iter().for_each(|cache| remove(&**cache, &Removal::All));
        (next, !overdue.is_empty())
    }

    pub(super) fn resume_all(&self) {
        let mut state = self.0.lock();
        if std::mem::take(&mut state.has_suspended) {
            state.linked.values_mut().for_each(|linked| _ = linked.set_suspended(false));
        }
    }
}
