//! Freeing at once, and the backlog of what met a reader. No writer ever waits for a reader that has stalled.

use std::collections::VecDeque;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use crossbeam_utils::Backoff;

use super::epoch::{Epochs, Hazards, SPINS};
use super::unlinked::{Batch, Reclaimable, Unlinked};
use crate::sync::Mutex;

/// A writer spins for a running reader only if it has no more items to free than this, since each try goes through them.
const FEW_ITEMS: usize = 32;

/// Both flags only say whether to take the lock, so every access is relaxed.
pub(in crate::memo) struct Backlog<T> {
    /// It has something that every write must try to free: a batch, or a held item whose drop is awaited.
    is_urgent: AtomicBool,
    has_held: AtomicBool,
    state: Mutex<State<T>>,
}

struct State<T> {
    /// What met a pin that cannot be ejected, with its stamp. The oldest is first.
    batches: VecDeque<(u64, Vec<T>)>,
    /// What the hazards of ejected readers name, and the latest of its stamps.
    held: Vec<T>,
    held_stamp: u64,
}

impl<T: Reclaimable> Backlog<T> {
    pub(in crate::memo) fn new() -> Self {
        let state = Mutex::new(State { batches: VecDeque::new(), held: Vec::new(), held_stamp: 0 });
        Self { is_urgent: AtomicBool::new(false), has_held: AtomicBool::new(false), state }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(in crate::memo) fn is_urgent(&self) -> bool {
        self.is_urgent.load(Relaxed)
    }

    pub(in crate::memo) fn has_held(&self) -> bool {
        self.has_held.load(Relaxed)
    }

    /// Empties `batch`, and drops its items now, apart from those that a reader may have. No lock may be held.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(in crate::memo) fn free(&self, batch: &mut Batch<T>, epochs: &Epochs) {
        if batch.len() == 1 && epochs.is_unpinned() {
            return drop(batch.pop_item().map(Unlinked::into_inner));
        }
        self.free_or_keep(batch, epochs);
    }

    #[inline(never)]
    fn free_or_keep(&self, batch: &mut Batch<T>, epochs: &Epochs) {
        let mut items = Vec::with_capacity(batch.len());
        batch.take_items().for_each(|item| items.push(item.into_inner()));
        let stamp = epochs.stamp();
        let mut outcome = epochs.settle(stamp, SPINS);
        // A reader whose hazards are fenced may well be running, and done in a moment.
        let backoff = Backoff::new();
        for _ in 0..SPINS {
            let is_named = |hazards: &Hazards| {
                items.iter().any(|item| item.is_awaited() && hazards.contains(item.address()))
            };
            if !outcome.as_ref().is_ok_and(|hazards| {
                !hazards.is_empty() && items.len() <= FEW_ITEMS && is_named(hazards)
            }) {
                break;
            }
            backoff.spin();
            outcome = epochs.settle(stamp, 0);
        }
        match outcome {
            Ok(hazards) if hazards.is_empty() => {}
            Ok(hazards) => self.hold(take_named(&mut items, &hazards), stamp),
            Err(_) => self.edit(|state| {
                state.batches.push_back((epochs.stamp(), std::mem::take(&mut items)))
            }),
        }
    }

    #[inline(never)]
    fn hold(&self, items: Vec<T>, stamp: u64) {
        if !items.is_empty() {
            self.edit(|state| {
                state.held.extend(items);
                state.held_stamp = state.held_stamp.max(stamp);
            });
        }
    }

    fn edit<R>(&self, change: impl FnOnce(&mut State<T>) -> R) -> R {
        let state = &mut *self.state.lock();
        let result = change(state);
        self.summarise(state);
        result
    }

    #[inline(never)]
    fn summarise(&self, state: &mut State<T>) {
        if state.batches.is_empty() {
            state.batches = VecDeque::new();
        }
        self.is_urgent
            .store(!state.batches.is_empty() || state.held.iter().any(T::is_awaited), Relaxed);
        self.has_held.store(!state.held.is_empty(), Relaxed);
    }

    /// Drops everything that no reader can see, and says whether that was all.
    #[inline(never)]
    pub(in crate::memo) fn retry(&self, epochs: &Epochs) -> bool {
        // An ejection may make a system call, so it comes under no lock. Its scan has advanced the epoch, so a batch that
        // has the same stamp afterwards was unlinked before that scan too.
        loop {
            let first = self.state.lock().batches.front().map(|&(stamp, _)| stamp);
            let Some((stamp, Ok(hazards))) = first.map(|stamp| (stamp, epochs.settle(stamp, 0)))
            else {
                break;
            };
            let is_it =
                |state: &State<T>| state.batches.front().is_some_and(|&(first, _)| first == stamp);
            if let Some((_, mut items)) =
                self.edit(|state| is_it(state).then(|| state.batches.pop_front()).flatten())
            {
                self.hold(take_named(&mut items, &hazards), stamp);
            }
        }
        let (_free, is_all) = self.edit(|state| {
            let (mut free, mut hazards) = (Vec::new(), Hazards::default());
            if !state.held.is_empty() && epochs.check(state.held_stamp, &mut hazards).is_ok() {
                free = std::mem::take(&mut state.held);
                state.held = take_named(&mut free, &hazards);
            }
            (free, state.held.is_empty() && state.batches.is_empty())
        });
        is_all
    }
}

/// Takes the items that a hazard names out of `items`. The others keep their order.
fn take_named<T: Reclaimable>(items: &mut Vec<T>, hazards: &Hazards) -> Vec<T> {
    let (mut named, mut kept) = (Vec::new(), 0);
    for at in 0..items.len() {
        if !hazards.contains(items[at].address()) {
            items.swap(kept, at);
            kept += 1;
        }
    }
    while items.len() > kept {
        named.extend(items.pop());
    }
    named
}
