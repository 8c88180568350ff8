//! Runs a write, and then the listener and the destructors that it calls for, under no lock.

use std::cell::Cell;
use std::collections::VecDeque;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use super::chores::Chores;
use super::node::Node;
use super::state::Store;
use super::writer::{LOOKS_PER_WRITE, REMOVALS_PER_WRITE, Writer};
use crate::memo::reclaim::collect_now;
use crate::sync::{local, thread_token, yield_now};

/// Listeners and destructors that write to a cache nest so deep. Further ones wait for their turn.
const MOST_NESTED: usize = 8;

local! {
    static NESTING: Cell<usize> = Cell::new(0);
}

/// One level of nesting, entered for as long as this lives.
struct Level(usize);

impl Level {
    #[inline(always)]
    fn enter() -> Self {
        Self(NESTING.with(|nesting| nesting.replace(nesting.get() + 1)))
    }

    #[inline(always)]
    fn is_shallow(&self) -> bool {
        self.0 < MOST_NESTED
    }
}

impl Drop for Level {
    #[inline(always)]
    fn drop(&mut self) {
        NESTING.with(|nesting| nesting.set(self.0));
    }
}

/// Dropping this does the chores of its writes.
pub(super) struct Aftermath<'a, K, V> {
    store: &'a Store<K, V>,
    pub(super) chores: Chores<K, V>,
}

impl<K, V> Store<K, V> {
    #[inline(always)]
    pub(super) fn aftermath(&self) -> Aftermath<'_, K, V> {
        Aftermath { store: self, chores: Chores::default() }
    }

    /// For removals that the caller asked for.
    pub(super) fn explicit_aftermath(&self) -> Aftermath<'_, K, V> {
        Aftermath { store: self, chores: Chores { is_explicit: true, ..Chores::default() } }
    }

    /// For a writer that starved, and now holds no lane.
    #[cold]
    pub(super) fn gather_tickets(&self) {
        yield_now();
        self.lanes.hand_in();
    }

    #[inline(never)]
    fn do_chores(&self, chores: Chores<K, V>) {
        let level = Level::enter();
        if level.is_shallow() { self.tell_and_free(chores) } else { self.do_in_turn(chores) }
    }

    /// The first call on a thread does its own chores, and then those that further calls have left it.
    #[cold]
    fn do_in_turn(&self, chores: Chores<K, V>) {
        let (thread, mut threads) = (thread_token(), self.postponed.lock());
        if let Some((_, queue)) = threads.iter_mut().find(|(owner, _)| *owner == thread) {
            return queue.push_back(chores);
        }
        threads.push((thread, VecDeque::from([chores])));
        drop(threads);

        let next = || {
            let mut threads = self.postponed.lock();
            let at = threads.iter().position(|(owner, _)| *owner == thread)?;
            threads[at].1.pop_front().or_else(|| threads.swap_remove(at).1.pop_front())
        };
        let panics = std::iter::from_fn(next).filter_map(|chores| {
            catch_unwind(AssertUnwindSafe(|| self.tell_and_free(chores))).err()
        });
        if let Some(panic) = panics.last() {
            resume_unwind(panic);
        }
    }

    fn tell_and_free(
        &self,
        Chores { removed, is_explicit, mut freed, paced: _paced }: Chores<K, V>,
    ) {
        if let Some(listener) = &self.rules.listener {
            for (node, cause) in &removed {
                let Node { key, value, .. } = node.node().get();
                // The panic hook has reported it, and the other removals must still be told.
                _ = catch_unwind(AssertUnwindSafe(|| listener(key, value, *cause)));
            }
        }
        if removed.is_empty() {
            return;
        }
        let nodes =
            removed.into_iter().map(|(node, _)| (node.node().weight(), node.into_garbage()));
        if is_explicit {
            return collect_now(
                nodes.map(|(_, node)| node).collect(),
                &self.backlog,
                &self.epochs,
                &mut freed,
            );
        }
        let mut lane = self.lanes.take();
        nodes.for_each(|(weight, node)| lane.garbage.push(node, weight));
        let _paced =
            lane.garbage.after_write(self.weight(), &self.backlog, &self.epochs, &mut freed);
        drop(lane);
    }
}

impl<K, V> Aftermath<'_, K, V> {
    #[inline(always)]
    pub(super) fn write<R>(&mut self, work: impl FnOnce(&mut Writer<'_, K, V>) -> R) -> R {
        if let Some(paced) = self.chores.paced.take() {
            self.chores.freed.push(paced);
        }
        let mut writer = Writer::new(self.store, &mut self.chores);
        // Each write takes some expired entries along, but a listener's writes would then take them all.
        if writer.is_sweep_due() && NESTING.with(Cell::get) == 0 {
            writer.sweep(REMOVALS_PER_WRITE, LOOKS_PER_WRITE);
        }
        work(&mut writer)
    }
}

impl<K, V> Drop for Aftermath<'_, K, V> {
    #[inline(always)]
    fn drop(&mut self) {
        if !self.chores.removed.is_empty() || !self.chores.freed.is_empty() {
            self.store.do_chores(std::mem::take(&mut self.chores));
        } else if let Some(paced) =
            self.chores.paced.take().filter(|_| std::mem::needs_drop::<(K, V)>())
        {
            match Level::enter() {
                level if level.is_shallow() => drop(paced),
                _deep => self.store.do_in_turn(Chores { paced: Some(paced), ..Chores::default() }),
            }
        }
    }
}
