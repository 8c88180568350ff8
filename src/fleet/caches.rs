//! The caches on a backplane, and what becomes of each while it is out of touch.

use std::collections::HashMap;
use std::hash::Hash;
use std::sync::Arc;
use std::thread::{self, JoinHandle};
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

/// A cache that has no limit is cleared this often while the backplane is out of touch.
const LONGEST_STALENESS: Duration = Duration::from_secs(30);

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
            Removal::All => self.forget_all(),
            Removal::Keys(keys) => {
                let keys = Option::<Vec<K>>::from_iter(keys.iter().map(read_key));
                return keys.map(|keys| self.forget_keys(keys.iter())).is_some();
            }
            // This instance may be an older one, whose cache does not tag its entries yet.
            Removal::Tag(_) if !self.has_tags() => return false,
            Removal::Tag(tag) => self.forget_tag(tag),
        }
        true
    }

    fn subjects(&self, removal: &Removal<'_>, ledger: &Ledger) -> Option<Vec<Subject>> {
        match *removal {
            Removal::All => None,
            Removal::Keys(keys) => keys
                .iter()
                .map(|key| Some(Subject::One(self.hash_of(&read_key::<K>(key)?))))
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
    /// The longest time to live that any has shared values with.
    longest_sharing: Duration,
    /// When all were last cleared for being out of touch.
    cleared_at: Option<Instant>,
}

struct Linked {
    cache: Arc<dyn Cache>,
    /// Only a cache that shares its values has one.
    ledger: Option<Arc<Ledger>>,
    /// How long it may keep values while the backplane is out of touch.
    limit: Duration,
    is_suspended: bool,
    /// The thread that last cleared it for being out of touch.
    clearer: Option<JoinHandle<()>>,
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
                    Linked {
                        cache,
                        ledger: None,
                        limit: Duration::MAX,
                        is_suspended: false,
                        clearer: None,
                    },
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

    pub(super) fn set_ledger(
        &self,
        name: &CacheName,
        ledger: &Arc<Ledger>,
        time_to_live: Duration,
    ) {
        let state = &mut *self.0.lock();
        state.longest_sharing = state.longest_sharing.max(time_to_live);
        if let Some(linked) = state.linked.get_mut(name) {
            linked.ledger = Some(Arc::clone(ledger));
        }
    }

    pub(super) fn longest_sharing(&self) -> Duration {
        self.0.lock().longest_sharing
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

    /// Empties each cache that has been out of touch for its limit, and keeps it empty. The others are cleared now and then.
    /// It gives the time until the next one could be, and whether it cleared any.
    pub(super) fn clear_overdue(&self, current_at: impl FnOnce() -> Instant) -> (Duration, bool) {
        let state = &mut *self.0.lock();
        let current_at = current_at();
        let stale_for = state.cleared_at.map_or(current_at, |at| at.max(current_at)).elapsed();
        let until_stale = LONGEST_STALENESS.checked_sub(stale_for);
        if until_stale.is_none() {
            state.cleared_at = Some(Instant::now());
        }
        let (mut next, mut has_cleared) = (until_stale.unwrap_or(LONGEST_STALENESS), false);
        for linked in state.linked.values_mut() {
            let left = linked.limit.checked_sub(current_at.elapsed());
            let is_due = left.is_none() && linked.set_suspended(true);
            // A listener may be slow, and the caller has deadlines to keep. One that is stuck holds one thread at most.
            let is_free = linked.clearer.as_ref().is_none_or(JoinHandle::is_finished);
            if is_due || until_stale.is_none() && linked.limit == Duration::MAX && is_free {
                let (cache, thread) = (
                    Arc::clone(&linked.cache),
                    thread::Builder::new().name("frostmap-clear".into()),
                );
                linked.clearer = thread.spawn(move || remove(&*cache, &Removal::All)).ok();
                has_cleared = true;
            }
            state.has_suspended |= is_due;
            next = next.min(left.unwrap_or(linked.limit));
        }
        (next, has_cleared)
    }

    pub(super) fn resume_all(&self) {
        let mut state = self.0.lock();
        if std::mem::take(&mut state.has_suspended) {
            state.linked.values_mut().for_each(|linked| _ = linked.set_suspended(false));
        }
    }
}
