//! `Stamps`: how far an instance has read the stream, and how far it has carried that out.
//!
//! A loader may read other entries of a cache. So its stamp must not pass an invalidation until the removal has ended.

use std::collections::BTreeMap;

use super::ledger::Stamp;
use crate::sync::Mutex;

#[derive(Default)]
pub(super) struct Stamps(Mutex<State>);

#[derive(Default)]
struct State {
    read: Option<Stamp>,
    /// The stamp at the start of each removal that is running, by a number that rises.
    held: BTreeMap<u64, Option<Stamp>>,
}

/// Keeps loaders' stamps where they are, until it is dropped.
pub(super) struct Hold<'a>(&'a Stamps, u64);

impl Stamps {
    /// How far the follower has read. It is `None` until it has connected, and on a server that refuses `INFO`.
    pub(super) fn read(&self) -> Option<Stamp> {
        self.0.lock().read
    }

    pub(super) fn move_to(&self, stamp: Option<Stamp>) {
        self.0.lock().read = stamp;
    }

    pub(super) fn for_loader(&self) -> Option<Stamp> {
        let state = self.0.lock();
        state.held.values().next().copied().unwrap_or(state.read)
    }

    pub(super) fn hold(&self) -> Hold<'_> {
        let state = &mut *self.0.lock();
        let number = state.held.last_key_value().map_or(0, |(last, _)| last + 1);
        state.held.insert(number, state.read);
        Hold(self, number)
    }
}

impl Drop for Hold<'_> {
    fn drop(&mut self) {
        self.0.0.lock().held.remove(&self.1);
    }
}
