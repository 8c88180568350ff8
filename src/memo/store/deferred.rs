//! Deferred work: the listener and the destructors that a write calls for, run once it holds no lock.

use std::cell::Cell;
use std::mem::take;

use super::state::Store;
use crate::memo::table::{Node, Retired, RetiredBatch, may_linger};
use crate::sync::{catch_panic, deferred, local};

/// Listeners and destructors that write to a cache may nest this deep. Deeper ones are deferred.
const MOST_NESTED: usize = 8;

local! {
    static NESTING: Cell<usize> = Cell::new(0);
}

/// Whether this thread is inside a cache's listener or destructor.
#[inline]
pub(in crate::memo) fn is_nested() -> bool {
    NESTING.with(Cell::get) > 0
}

/// One level of nesting, entered for as long as this lives.
pub(in crate::memo) struct Level(usize);

impl Level {
    #[inline]
    pub(in crate::memo) fn enter() -> Self {
        Self(NESTING.with(|nesting| nesting.replace(nesting.get() + 1)))
    }
}

impl Drop for Level {
    #[inline]
    fn drop(&mut self) {
        NESTING.with(|nesting| nesting.set(self.0));
    }
}

impl<K, V> Store<K, V> {
    /// Tells the listener of a write's removals, frees them, and tries the backlog again if that is urgent or it
    /// `retries_held` items.
    #[inline(never)]
    pub(in crate::memo) fn dispose(&self, retired: &mut RetiredBatch<K, V>, retries_held: bool) {
        let level = Level::enter();
        if level.0 >= MOST_NESTED {
            return self.dispose_without_nesting(take(retired));
        }
        self.report_and_free(retired);
        if self.backlog.is_urgent() || retries_held {
            self.backlog.retry(&self.epochs);
        }
    }

    /// Frees what the backlog can, and says whether that was all of it.
    pub(in crate::memo) fn retry_backlog(&self) -> bool {
        let _level = Level::enter();
        self.backlog.retry(&self.epochs)
    }

    /// Leaves the batch to a call further up the stack, if one is disposing for this cache in the same way.
    #[cold]
    #[allow(unsafe_code)]
    fn dispose_without_nesting(&self, mut retired: RetiredBatch<K, V>) {
        let work = Box::new(move || self.report_and_free(&mut retired));
        // SAFETY: the work holds only `self` and entries of this cache, whose keys and values outlive the cache. A store
        // is not zero-sized and holds no other store in place, so its address is its own.
        unsafe { deferred::run_without_nesting(self, work) };
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn report_and_free(&self, retired: &mut RetiredBatch<K, V>) {
        if let Some(listener) = &self.config.listener {
            for (node, cause) in retired.iter().filter_map(|item| item.node().zip(item.cause())) {
                let Node { key, value, .. } = node.get();
                // The panic hook has reported it, and the other removals must still be told.
                catch_panic(|| listener(key, value, cause));
            }
            self.leave_to_later_writes(retired);
        }
        if !retired.is_empty() {
            self.backlog.free(retired, &self.epochs);
        }
    }

    /// Moves entries that were kept only for the listener to the garbage of the write's shard, which is that of the
    /// last one. If the batch has anything else, all of it is freed now anyway.
    fn leave_to_later_writes(&self, retired: &mut RetiredBatch<K, V>) {
        let may_all_linger = retired.iter().all(|item| item.cause().is_some_and(may_linger));
        let Some(last) = retired.last().and_then(Retired::node).filter(|_| may_all_linger) else {
            return;
        };
        let mut shard = self.shards.lock(last.hash());
        for item in retired.take_items() {
            let node = item.map(|item| match item {
                Retired::Entry(node, _) => node,
                Retired::Table(_) => unreachable!("a table has no cause"),
            });
            let weight = node.node().weight();
            shard.add_garbage(node, weight);
        }
        if shard.has_too_much_garbage() {
            shard.drain_garbage(retired);
        }
    }
}
