//! The wait-for graph: who waits for which load. It is one for the process, since a cycle may pass through several
//! caches.
//!
//! A cycle is broken at an optional wait, whose caller then runs a loader of its own or supersedes the load. That
//! costs one more load and loses nothing, which matters because a cycle through a suspended async load is only
//! suspected. An update gives up its wait for another update only if the whole cycle is made of such waits.

use std::cell::Cell;
use std::collections::HashMap;
use std::sync::Arc;

use foldhash::fast::FixedState;

use super::queue::{WaitQueue, WaiterId};
use super::runner::Held;
use crate::sync::{Mutex, global};

struct Waits {
    /// The keys are what is held up, and do not come from outside.
    edges: HashMap<Held, Edges, FixedState>,
    searches: u64,
}

/// The waits that hold up one thread or load. Each keeps its index for as long as it lasts.
#[derive(Default)]
struct Edges {
    slots: Vec<Option<Edge>>,
    free: Vec<usize>,
    /// The number of the last search for a cycle that came here.
    last_search: Cell<u64>,
}

/// One waiter in one queue.
#[derive(Clone)]
pub(super) struct Edge {
    pub(super) queue: Arc<WaitQueue>,
    pub(super) waiter: WaiterId,
    /// Whether giving up this wait would lose no write.
    pub(super) is_optional: bool,
}

impl Waits {
    /// Whether a `new` wait that holds up `held` would close a cycle, and if so another optional wait in it.
    fn find_cycle(&mut self, held: &[Held], new: &Edge) -> Option<Option<Edge>> {
        self.searches += 1;
        let mut paths = vec![(new, None::<&Edge>)];
        while let Some((edge, optional)) = paths.pop() {
            let Some(runner) = edge.queue.runner_for(edge.waiter) else { continue };
            for needed in runner.needs() {
                if held.contains(&needed) {
                    return Some(optional.cloned());
                }
                let is_new =
                    |edges: &&Edges| edges.last_search.replace(self.searches) != self.searches;
                let Some(edges) = self.edges.get(&needed).filter(is_new) else { continue };
                for next in edges.slots.iter().flatten() {
                    paths.push((next, next.is_optional.then_some(next).or(optional)));
                }
            }
        }
        None
    }

    /// Gives the index of the new edge.
    fn add(&mut self, held: Held, edge: Edge) -> usize {
        let Edges { slots, free, .. } = self.edges.entry(held).or_default();
        let index = free.pop().unwrap_or(slots.len());
        match slots.get_mut(index) {
            Some(slot) => *slot = Some(edge),
            None => slots.push(Some(edge)),
        }
        index
    }

    fn remove(&mut self, held: Held, index: usize) {
        let Some(Edges { slots, free, .. }) = self.edges.get_mut(&held) else { return };
        slots[index] = None;
        free.push(index);
        if free.len() == slots.len() {
            self.edges.remove(&held);
        }
        if self.edges.is_empty() {
            self.edges = HashMap::default();
        }
    }
}

global! {
    static WAITS: Mutex<Waits> = Mutex::new(Waits { edges: HashMap::with_hasher(FixedState::with_seed(0)), searches: 0 });
}

/// A wait that others can see, until it is dropped. It has what it holds up, each with the index of its edge.
pub(super) struct Wait(Vec<(Held, usize)>);

impl Wait {
    /// It gives `None` if this wait must be given up, since it would never end.
    pub(super) fn begin(held: &[Held], edge: &dyn Fn() -> Edge) -> Option<Self> {
        let mut edges = Vec::new();
        if held.is_empty() {
            return Some(Self(edges));
        }
        let (new, mut waits) = (edge(), WAITS.lock());
        while let Some(optional) = waits.find_cycle(held, &new) {
            let Edge { queue, waiter, .. } = optional.filter(|_| !new.is_optional)?;
            let wake_ups = queue.interrupt(waiter);
            drop(waits);
            wake_ups.send();
            waits = WAITS.lock();
        }
        held.iter().for_each(|&held| edges.push((held, waits.add(held, new.clone()))));
        Some(Self(edges))
    }
}

impl Drop for Wait {
    fn drop(&mut self) {
        if !self.0.is_empty() {
            let mut waits = WAITS.lock();
            self.0.iter().for_each(|&(held, index)| waits.remove(held, index));
        }
    }
}
