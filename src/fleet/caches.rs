//! The caches on a backplane, and what becomes of each while it is out of touch.

use std::collections::HashMap;
use std::hash::Hash;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::{Duration, Instant};

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::invalidation::{CacheName, read_key};
use super::stream::Removal;
use crate::memo::Memo;
use crate::sync::Mutex;

/// A healthy follower hears from its server more often than this.
const SHORTEST_LIMIT: Duration = Duration::from_millis(300);

/// A `Memo` of any types.
pub(super) trait Cache: Send + Sync {
    /// It says whether it could understand what to remove.
    fn try_remove(&self, removal: &Removal<'_>) -> bool;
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

    fn set_suspended(&self, is_suspended: bool) {
        if is_suspended { self.suspend() } else { self.resume() }
    }
}

/// It clears the cache if it can do no less. A listener's or a destructor's panic must not end the backplane's threads.
fn remove(cache: &dyn Cache, removal: &Removal<'_>) {
    let attempt =
        |removal| catch_unwind(AssertUnwindSafe(|| cache.try_remove(removal))).unwrap_or(false);
    _ = attempt(removal) || attempt(&Removal::All);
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
                .insert(name.clone(), Linked { cache, limit: Duration::MAX, is_suspended: false })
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

    /// It does nothing if this instance has no such cache.
    pub(super) fn remove_from(&self, name: &CacheName, removal: &Removal<'_>) {
        let cache = self.0.lock().linked.get(name).map(|linked| Arc::clone(&linked.cache));
        cache.into_iter().for_each(|cache| remove(&*cache, removal));
    }

    pub(super) fn clear_all(&self) {
        let caches =
            Vec::from_iter(self.0.lock().linked.values().map(|linked| Arc::clone(&linked.cache)));
        caches.iter().for_each(|cache| remove(&**cache, &Removal::All));
    }

    /// Empties each cache that has been out of touch for its limit, and keeps it empty. It gives the time until the next
    /// one could be.
    pub(super) fn suspend_overdue(&self, current_at: impl FnOnce() -> Instant) -> Duration {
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
        next
    }

    pub(super) fn resume_all(&self) {
        let mut state = self.0.lock();
        if std::mem::take(&mut state.has_suspended) {
            state.linked.values_mut().for_each(|linked| _ = linked.set_suspended(false));
        }
    }
}
