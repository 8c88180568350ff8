//! The tags that were invalidated lately, kept only while a load is in flight.

use std::collections::HashMap;
use std::sync::Arc;

use super::index::TagId;
use crate::sync::{Mutex, Seed};

/// The log keeps at least so many different tags, and at most twice as many.
const REMEMBERED: usize = if cfg!(test) { 3 } else { 3_500 };

#[derive(Clone)]
pub(in crate::memo) struct TagLog(Arc<Mutex<State>>);

#[derive(Default)]
struct State {
    /// It rises as each invalidation begins, and again as it ends.
    count: u64,
    /// The tags whose entries are being removed.
    removing: Vec<TagId>,
    watches: usize,
    /// For each tag, the count after its last invalidation. The second map is the older.
    generations: [HashMap<TagId, u64, Seed>; 2],
    /// Invalidations up to this count may be missing from the maps.
    forgotten: u64,
}

/// Keeps the log for one load.
pub(in crate::memo) struct TagWatch {
    log: TagLog,
    /// The log's count when the load began.
    pub(in crate::memo) since: u64,
}

impl TagLog {
    pub(in crate::memo) fn new() -> Self {
        Self(Arc::new(Mutex::new(State::default())))
    }

    pub(in crate::memo) fn count(&self) -> u64 {
        self.0.lock().count
    }

    pub(in crate::memo) fn watch(&self) -> TagWatch {
        let mut state = self.0.lock();
        state.watches += 1;
        TagWatch { log: self.clone(), since: state.count }
    }

    /// Begins an invalidation, which ends when the result is dropped.
    pub(in crate::memo) fn begin(&self, tag: TagId) -> TagRemoval<'_> {
        let state = &mut *self.0.lock();
        state.count += 1;
        state.removing.push(tag);
        TagRemoval { log: self, tag }
    }
}

/// While it lives, no load with its tag is stored. Nor is one afterwards that began before its end, since the loader may
/// have read an entry that was not yet gone.
pub(in crate::memo) struct TagRemoval<'a> {
    log: &'a TagLog,
    tag: TagId,
}

impl Drop for TagRemoval<'_> {
    fn drop(&mut self) {
        let (state, tag) = (&mut *self.log.0.lock(), self.tag);
        if let Some(at) = state.removing.iter().position(|&other| other == tag) {
            state.removing.swap_remove(at);
        }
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
        let is_since =
            |tag| state.count > self.since && last(tag).unwrap_or(state.forgotten) > self.since;
        tags.iter().any(|tag| state.removing.contains(tag) || is_since(tag))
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
