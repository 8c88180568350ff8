//! Writes that concern the whole store.

use super::node::NodeRef;
use super::state::Store;
use super::stripe::{STRIPES, Unlinked};
use super::writer::{REMOVALS_PER_WRITE, Starved};
use crate::memo::eviction::{Label, Policy};
use crate::memo::flight::Purpose;
use crate::memo::report::RemovalCause::Invalidated;
use crate::sync::yield_now;

/// How often `flush` gives way to readers that are in the middle of a look-up.
const FLUSH_ATTEMPTS: usize = if cfg!(frostmap_loom) { 1 } else { 64 };

/// Which of a condemned entry's replacements go too, if one comes before it is removed.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Heirs {
    Derived,
    All,
}

impl<K, V> Store<K, V> {
    /// All stripes are locked at once, so no load can begin and still read an entry from before.
    pub(in crate::memo) fn clear(&self) {
        let tables = {
            let mut lanes = Vec::from_iter(self.lanes.each());
            let mut stripes = Vec::from_iter((0..STRIPES).map(|number| self.stripes.lock(number)));
            self.budget.reset();
            self.lanes.hub.reset(self.capacity());
            for lane in &mut lanes {
                (lane.policy, lane.fitting) = (Policy::new(&self.lanes.hub), (0, 0));
            }
            Vec::from_iter(stripes.iter_mut().map(|stripe| {
                stripe.flights.all_current().for_each(|flight| flight.is_current = false);
                stripe.empty()
            }))
        };
        let mut aftermath = self.explicit_aftermath();
        aftermath.write(|writer| {
            for table in tables {
                let table = table.unpack(|node| writer.discard(node, Invalidated));
                writer.discard_table(table.into_garbage());
            }
            if self.rules.listener.is_some() {
                // By and large the order in which the keys came.
                writer.chores.removed.sort_by_cached_key(|(node, _)| node.node().id().serial);
            }
        });
        self.collect_lanes(&mut aftermath.chores.freed);
    }

    /// Removes the entries that `condemn` picks, and overtakes every load. It runs under no lock.
    pub(in crate::memo) fn remove_if(&self, condemn: impl FnMut(&K, &V) -> bool) {
        for mut stripe in (0..STRIPES).map(|number| self.stripes.lock(number)) {
            let loads = stripe
                .flights
                .all_current()
                .filter(|flight| !matches!(flight.ticket.purpose, Purpose::Compute(_)));
            loads.for_each(|flight| flight.is_current = false);
        }
        self.remove_entries(condemn, Heirs::Derived);
    }

    /// Removes the entries and overtakes the flights whose keys `condemn` picks. It runs under no lock.
    ///
    /// Flights go first, so one that lands before its verdict is judged as an entry.
    pub(in crate::memo) fn remove_keys_if(&self, mut condemn: impl FnMut(&K) -> bool) {
        for number in 0..STRIPES {
            let flights = Vec::from_iter(
                self.stripes
                    .lock(number)
                    .flights
                    .all_current()
                    .map(|flight| (flight.ticket, flight.lend_key())),
            );
            for (ticket, _) in flights.into_iter().filter(|(_, key)| condemn(key)) {
                self.stripes.lock(number).flights.overtake(ticket);
            }
        }
        self.remove_entries(|key, _| condemn(key), Heirs::All);
    }

    fn remove_entries(&self, mut condemn: impl FnMut(&K, &V) -> bool, heirs: Heirs) {
        let view = self.view();
        let mut nodes = Vec::from_iter((0..STRIPES).flat_map(|number| view.nodes(number).all()));
        nodes.retain(|node| condemn(&node.get().key, &node.get().value));
        let mut aftermath = self.explicit_aftermath();
        aftermath.write(|writer| {
            for judged in nodes {
                let id = judged.id();
                let is_doomed = |node: NodeRef<'_, K, V>| {
                    node.id() == id
                        && (node.address() == judged.address()
                            || heirs == Heirs::All
                            || node.is_derived())
                };
                let mut stripe = self.lock(id.hash);
                if let Some(node) = stripe.take(id.hash, is_doomed) {
                    stripe.flights.overtake_compute(id.hash, id.serial);
                    writer.retire(node, Invalidated);
                }
            }
        });
        drop(view);
        self.collect_lanes(&mut aftermath.chores.freed);
    }

    /// Evicts down to the new capacity.
    pub(in crate::memo) fn set_capacity(&self, capacity: usize) {
        {
            let mut lanes = Vec::from_iter(self.lanes.each());
            lanes.iter_mut().for_each(|lane| lane.policy.hand_in());
            self.budget.set_capacity(capacity);
            self.lanes.hub.set_capacity(capacity);
        }
        while self.weight() > self.capacity() {
            let outcome = self.explicit_aftermath().write(|writer| {
                (0..REMOVALS_PER_WRITE).try_for_each(|_| {
                    match self.weight() - writer.credit > self.capacity() {
                        true => writer.evict(Label::FRESH, None),
                        false => Ok(()),
                    }
                })
            });
            if let Err(Starved) = outcome {
                self.gather_tickets();
            }
        }
        self.tidy();
    }

    /// Removes all that has expired and frees all garbage. Says whether no reader was in the way.
    pub(in crate::memo) fn flush(&self) -> bool {
        while self.aftermath().write(|writer| writer.sweep(REMOVALS_PER_WRITE, usize::MAX)) {}
        self.tidy();
        (0..FLUSH_ATTEMPTS).any(|attempt| {
            if attempt > 0 {
                yield_now();
            }
            let mut aftermath = self.aftermath();
            self.collect_lanes(&mut aftermath.chores.freed);
            self.backlog.is_empty()
        })
    }

    /// Gives back the memory that the present number of entries does not need.
    fn tidy(&self) {
        self.lanes.hand_in();
        self.aftermath().write(|writer| {
            let tickets = writer.lane.policy.tickets();
            writer.scrub(2 * tickets + 8);
            writer.fit_all_stripes();
        });
        self.lanes.hand_in();
    }

    fn collect_lanes(&self, freed: &mut Vec<Unlinked<K, V>>) {
        self.lanes
            .each()
            .for_each(|mut lane| lane.garbage.collect(Some(&self.backlog), &self.epochs, freed));
        self.backlog.retry(&self.epochs, freed);
    }

    /// Checks that the stripes, the policy and the budget agree. No other thread may be writing.
    #[cfg(test)]
    pub(in crate::memo) fn validate(&self) {
        self.lanes.hand_in();
        let mut tickets = self.lanes.take().policy.ids();
        let (mut len, mut weight) = (0, 0);
        for stripe in (0..STRIPES).map(|number| self.stripes.lock(number)) {
            stripe.validate();
            for node in stripe.nodes().all() {
                tickets.swap_remove(
                    tickets.iter().position(|&id| id == node.id()).expect("an entry has a ticket"),
                );
                assert!(
                    stripe
                        .nodes()
                        .find(node.id().hash, |found| found.address() == node.address())
                        .is_some()
                );
                (len, weight) = (len + 1, weight + node.weight());
            }
        }
        assert_eq!((len, weight), (self.len(), self.weight()));
        assert!(weight <= self.capacity());
    }
}
