//! The wait-for graph: who waits for which load. It is one for the process, since a cycle may pass through several
//! caches.
//!
//! A cycle is broken at an optional wait, whose caller then runs a loader of its own or overtakes the load. That
//! costs one more load and loses nothing, which matters because a cycle through a suspended async load is only
//! suspected. An update gives up its wait for another update only if the whole cycle is made of such waits.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::queue::{WaitQueue, WaiterId};
use super::runner::Held;
use crate::sync::{Mutex, global};

struct Waits {
    /// The key is what is held up, and the number of the wait.
    edges: BTreeMap<(Held, u64), Edge>,
    numbered: u64,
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
    fn find_cycle(&self, held: &[Held], new: &Edge) -> Option<Option<Edge>> {
        let (mut paths, mut seen) = (vec![(new, None::<&Edge>)], BTreeSet::new());
        while let Some((edge, optional)) = paths.pop() {
            let Some(runner) = edge.queue.runner_for(edge.waiter) else { continue };
            for needed in runner.needs().into_iter().filter(|&needed| seen.insert(needed)) {
                if held.contains(&needed) {
                    return Some(optional.cloned());
                }
                for (_, next) in self.edges.range((needed, 0)..=(needed, u64::MAX)) {
                    paths.push((next, next.is_optional.then_some(next).or(optional)));
                }
            }
        }
        None
    }
}

global! {
    static WAITS: Mutex<Waits> = Mutex::new(Waits { edges: BTreeMap::new(), numbered: 0 });
}

/// A wait that others can see, until it is dropped.
pub(super) struct Wait {
    held: Vec<Held>,
    number: u64,
}

impl Wait {
    /// It gives `None` if this wait must be given up, since it would never end.
    pub(super) fn begin(held: Vec<Held>, edge: impl Fn() -> Edge) -> Option<Self> {
        if held.is_empty() {
            return Some(Self { held, number: 0 });
        }
        let (new, mut waits) = (edge(), WAITS.lock());
        while let Some(optional) = waits.find_cycle(&held, &new) {
            let Edge { queue, waiter, .. } = optional.filter(|_| !new.is_optional)?;
            let wake_ups = queue.interrupt(waiter);
            drop(waits);
            wake_ups.send();
            waits = WAITS.lock();
        }
        waits.numbered += 1;
        let number = waits.numbered;
        waits.edges.extend(held.iter().map(|&held| ((held, number), edge())));
        Some(Self { held, number })
    }
}

impl Drop for Wait {
    fn drop(&mut self) {
        if !self.held.is_empty() {
            let edges = &mut WAITS.lock().edges;
            self.held.iter().for_each(|&held| _ = edges.remove(&(held, self.number)));
        }
    }
}
