//! `Removals`: keeps a load from outliving a bulk removal with what it has read of the entries that are being removed.
//!
//! A bulk removal takes many steps, and a loader that begins between two of them may read a condemned entry. So the
//! removal has a journal of the loads that begin, and judges their keys in a second round. No load that begins during that
//! round is stored, so there is no need for a third.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use crate::sync::Mutex;

pub(in crate::memo) struct Removals {
    /// Whether any bulk removal is running. A load reads it under its shard's lock, which a removal takes after it has set it.
    is_active: AtomicBool,
    /// A shard's lock may be held while this one is taken.
    state: Mutex<Option<Box<State>>>,
}

#[derive(Default)]
struct State {
    numbered: u64,
    /// Each removal by its number, with the hashes of the loads that have begun. It has none once it bars loads.
    removals: Vec<(u64, Option<Vec<u32>>)>,
}

/// One bulk removal, for as long as it runs.
pub(crate) struct Removal<'a> {
    removals: &'a Removals,
    number: u64,
}

impl Removals {
    pub(super) fn new() -> Self {
        Self { is_active: AtomicBool::new(false), state: Mutex::new(None) }
    }

    #[inline]
    pub(in crate::memo) fn is_active(&self) -> bool {
        self.is_active.load(Relaxed)
    }

    pub(in crate::memo) fn begin(&self) -> Removal<'_> {
        let mut state = self.state.lock();
        let state = state.get_or_insert_default();
        state.numbered += 1;
        state.removals.push((state.numbered, Some(Vec::new())));
        self.is_active.store(true, Relaxed);
        Removal { removals: self, number: state.numbered }
    }

    /// Notes that a load of this hash begins, and says whether its value may be stored.
    #[cold]
    pub(in crate::memo) fn admit_load(&self, hash: u32) -> bool {
        let mut state = self.state.lock();
        let mut journals = state.iter_mut().flat_map(|state| &mut state.removals);
        journals.all(|(_, journal)| journal.as_mut().map(|journal| journal.push(hash)).is_some())
    }
}

impl Removal<'_> {
    /// Keeps every load that begins from now on from being stored, and gives the hashes of those that have begun.
    pub(crate) fn bar_loads(&self) -> Vec<u32> {
        let mut state = self.removals.state.lock();
        let own =
            state.iter_mut().flat_map(|state| &mut state.removals).find(|own| own.0 == self.number);
        let mut hashes = own.and_then(|(_, journal)| journal.take()).unwrap_or_default();
        drop(state);
        hashes.sort_unstable();
        hashes.dedup();
        hashes
    }
}

impl Drop for Removal<'_> {
    fn drop(&mut self) {
        let mut state = self.removals.state.lock();
        state.take_if(|state| {
            state.removals.retain(|&(number, _)| number != self.number);
            state.removals.is_empty()
        });
        self.removals.is_active.store(state.is_some(), Relaxed);
    }
}
