//! The tags that were invalidated lately, kept only while a load is in flight.

use std::collections::HashMap;
use std::sync::Arc;

use super::index::TagId;
use crate::sync::{Seed, SpinLock};

/// The log keeps at least so many different tags, and at most twice as many.
const REMEMBERED: usize = if cfg!(test) { 3 } else { 3_500 };

#[derive(Clone)]
pub(in crate::memo) struct TagLog(Arc<SpinLock<State>>);

#[derive(Default)]
struct State {
    /// The number of invalidations so far.
    count: u64,
    watches: usize,
    /// For each tag, the count after its last invalidation. The second map is the older.
    generations: [HashMap<TagId, u64, Seed>; 2],
    /// Invalidations up to this count may be missing from the maps.
    forgotten: u64,
}

/// Keeps the log for one load.
pub(in crate::memo) struct TagWatch {
    log: TagLog,
    /// The number of invalidations before the load began.
    pub(in crate::memo) since: u64,
}

impl TagLog {
    pub(in crate::memo) fn new() -> Self {
        Self(Arc::new(SpinLock::new(State::default())))
    }

    pub(in crate::memo) fn count(&self) -> u64 {
        self.0.lock().count
    }

    pub(in crate::memo) fn watch(&self) -> TagWatch {
        let mut state = self.0.lock();
        state.watches += 1;
        TagWatch { log: self.clone(), since: state.count }
    }

    pub(in crate::memo) fn record(&self, tag: TagId) {
        let state = &mut *self.0.lock();
        state.count += 1;
        if state.watches == 0 {
            return;
        }
        let [newer, older] = &mut state.generations;
        if newer.len() >= REMEMBERED {
            state.forgotten = older.drain().map(|(_, count)| count).fold(state.forgotten, u64::max);
            std::mem::swap(newer, older);
        }
        newer.insert(tag, state.count);
    }
}

impl TagWatch {
    /// Whether one of these tags may have been invalidated since the load began.
    #[inline(never)]
    pub(in crate::memo) fn is_revoked(&self, tags: &[TagId]) -> bool {
        let state = self.log.0.lock();
        let last = |tag| state.generations.iter().find_map(|counts| counts.get(tag)).copied();
        state.count > self.since
            && tags.iter().any(|tag| last(tag).unwrap_or(state.forgotten) > self.since)
    }
}

impl Drop for TagWatch {
    #[inline(never)]
    fn drop(&mut self) {
        let mut state = self.log.0.lock();
        state.watches -= 1;
        if state.watches == 0 && !state.generations[0].is_empty() {
            state.generations = Default::default();
        }
    }
}
