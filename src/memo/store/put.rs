//! Setting or removing one key.

use std::sync::atomic::Ordering::Relaxed;

use super::aftermath::Aftermath;
use super::node::{Owned, Terms};
use super::state::Store;
use super::stripe::{Detached, Locked};
use super::table::Spot;
use super::writer::{Starved, Writer};
use crate::memo::eviction::{Id, Label};
use crate::memo::expiry::{NEVER, Time};
use crate::memo::flight::{Flight, Place, Purpose, Ticket};
use crate::memo::report::RemovalCause::{Evicted, Expired, Invalidated, Replaced};

/// A value on its way in. What is not stored stays here, to be dropped under no lock.
pub(super) struct Delivery<K, V> {
    pub(super) hash: u32,
    /// `None` if the flight's key is to be used.
    pub(super) key: Option<K>,
    /// `None` to remove the key.
    pub(super) value: Option<V>,
    pub(super) weight: usize,
    pub(super) lifetime: Time,
    /// That of the flight that this ends, until it has.
    pub(super) ticket: Option<Ticket>,
    pub(super) ended: Option<Flight<K, V>>,
}

/// Why a delivery must be tried again.
pub(super) enum Hitch {
    Starved,
    /// The flight has lent its key out.
    NeedsKey,
}

/// The entry that a delivery replaces.
struct Old {
    spot: Spot,
    id: Id,
    weight: usize,
}

impl<K: Eq, V> Store<K, V> {
    /// Without a `lifetime`, the cache's rules give one.
    #[inline]
    pub(in crate::memo) fn insert(&self, hash: u32, key: K, value: V, lifetime: Option<Time>) {
        self.expect(hash);
        let (weight, lifetime) = self.measure(&key, &value, lifetime);
        let mut delivery = Delivery {
            hash,
            key: Some(key),
            value: Some(value),
            weight,
            lifetime,
            ticket: None,
            ended: None,
        };
        let mut aftermath = self.aftermath();
        while aftermath.put(&mut delivery).is_err() {
            self.gather_tickets();
        }
    }
}

impl<K, V> Store<K, V> {
    /// Removes a key, and gives what `read` makes of its value if it had one. If `may_wait`, and a new
    /// value is being computed, it gives a place at that instead.
    pub(in crate::memo) fn remove<R>(
        &self,
        hash: u32,
        is_key: impl Fn(&K) -> bool,
        may_wait: bool,
        read: impl FnOnce(&V) -> R,
    ) -> Result<Option<R>, Place<V>> {
        let mut aftermath = self.explicit_aftermath();
        let outcome = aftermath.write(|writer| {
            let mut stripe = self.lock(hash);
            let old =
                stripe.nodes().locate(hash, |node| is_key(&node.get().key)).map(|(_, spot)| spot);
            let is_compute = |purpose| may_wait && matches!(purpose, Purpose::Compute(_));
            match stripe.flights.join_or_overtake(hash, is_key, is_compute) {
                Some(place) => Err(place),
                None => {
                    Ok(old.map(|spot| writer.retire(stripe.unlink(spot), Invalidated)).is_some())
                }
            }
        });
        let was_there = outcome?;

        let removed =
            aftermath.chores.removed.last().filter(|(_, cause)| was_there && *cause != Expired);
        let live = removed
            .map(|(node, _)| node.node())
            .filter(|node| self.rules.expiry.is_live(node.due()));
        let result = live.map(|node| read(&node.get().value));
        // Not left to the end of the scope: if a destructor panics there, Rust leaks the result.
        drop(aftermath);
        Ok(result)
    }
}

impl<K: Eq, V> Aftermath<'_, K, V> {
    #[inline(always)]
    pub(super) fn put(&mut self, delivery: &mut Delivery<K, V>) -> Result<(), Hitch> {
        self.chores.is_explicit = delivery.value.is_none();
        self.write(
            #[inline(always)]
            |writer| writer.put(delivery),
        )
    }
}

impl<K: Eq, V> Writer<'_, K, V> {
    /// Room is made under no stripe's lock, and the key is then looked for again.
    #[inline(always)]
    fn put(&mut self, delivery: &mut Delivery<K, V>) -> Result<(), Hitch> {
        let (store, hash, weight) = (self.store, delivery.hash, delivery.weight);
        let expiry = &store.rules.expiry;
        let mut is_storable = delivery.value.is_some()
            && weight <= store.capacity()
            && delivery.lifetime.min(expiry.to_idle) > 0;
        let mut label = None;
        let (mut stripe, old) = loop {
            let mut stripe = store.lock(hash);
            stripe.nodes().prefetch_to_write(hash);
            let key = match delivery.ticket.map(|ticket| stripe.flights.get(ticket)) {
                Some(flight) if !flight.is_current => {
                    delivery.ended = delivery
                        .ticket
                        .take()
                        .map(|ticket| store.end_in_vain(&mut stripe, ticket, 0));
                    return Ok(());
                }
                Some(flight) if !flight.owns_key() && delivery.key.is_none() => {
                    return Err(Hitch::NeedsKey);
                }
                Some(flight) => flight.key(),
                None => delivery.key.as_ref().expect("a delivery has a key or a flight"),
            };
            let old = stripe.nodes().locate(hash, |node| node.get().key == *key);
            let old = old.map(|(node, spot)| Old { spot, id: node.id(), weight: node.weight() });
            let needed = weight.saturating_sub(old.as_ref().map_or(0, |old| old.weight));
            is_storable &= store.suspensions.load(Relaxed) == 0;
            if !is_storable || self.can_afford(needed) {
                break (stripe, old);
            }
            drop(stripe);
            let spared = old.map(|old| old.id);
            let newcomer =
                if spared.is_some() { Label::FRESH } else { self.label(&mut label, hash, weight) };
            while !self.can_afford(needed) {
                self.evict(newcomer, spared).map_err(|Starved| Hitch::Starved)?;
            }
        };

        let is_derived =
            delivery.ticket.is_some_and(|ticket| matches!(ticket.purpose, Purpose::Compute(_)));
        match (delivery.ticket.take(), &delivery.key) {
            (Some(ticket), _) => delivery.ended = Some(stripe.flights.end(ticket)),
            (None, key) => {
                _ = stripe.flights.join_or_overtake(
                    hash,
                    |other| Some(other) == key.as_ref(),
                    |_| false,
                )
            }
        }
        let Some(value) = delivery.value.take() else {
            old.into_iter().for_each(|old| self.retire(stripe.unlink(old.spot), Invalidated));
            return Ok(());
        };
        let key =
            delivery.ended.as_mut().and_then(Flight::take_key).or_else(|| delivery.key.take());
        let id = old.as_ref().map_or_else(|| self.new_id(hash), |old| old.id);
        let deadline =
            if self.is_timed { expiry.deadline(self.now, delivery.lifetime) } else { None };
        let terms = Terms { id, weight, deadline, is_replacement: old.is_some(), is_derived };
        let node = Owned::new(key.expect("checked above"), value, terms);

        if !is_storable {
            self.turn_away(stripe, old, node);
            return Ok(());
        }
        self.added += 1;
        if let Some(old) = old {
            let node = stripe.replace(old.spot, node);
            drop(stripe);
            self.retire(node, Replaced);
            self.credit -= weight;
            return Ok(());
        }
        self.credit -= weight;
        let outgrown = stripe.link(node);
        drop(stripe);
        outgrown.into_iter().for_each(|table| self.discard_table(table.into_garbage()));
        let label = self.label(&mut label, hash, weight);
        let view = self.view.get_or_insert_with(|| store.view());
        self.lane.policy.push(id, weight, label, view);
        Ok(())
    }

    /// A value that is too heavy, or has no time to live, still ends the old one.
    #[cold]
    fn turn_away(&mut self, mut stripe: Locked<'_, K, V>, old: Option<Old>, node: Owned<K, V>) {
        old.into_iter().for_each(|old| self.retire(stripe.unlink(old.spot), Replaced));
        self.discard(Detached::never_linked(node), Evicted);
    }

    /// The policy is asked once for each new key.
    #[inline(always)]
    fn label(&mut self, known: &mut Option<Label>, hash: u32, weight: usize) -> Label {
        if let Some(label) = *known {
            return label;
        }
        let view = self.view.get_or_insert_with(|| self.store.view());
        *known.insert(self.lane.policy.admit(hash, weight, view))
    }

    #[inline(always)]
    fn new_id(&mut self, hash: u32) -> Id {
        self.lane.serial = self.lane.serial.wrapping_add(1);
        Id { hash, serial: self.lane.serial }
    }
}

impl<K, V> Store<K, V> {
    /// Ends a flight that stores nothing. The entry that it was to renew wants refreshing at `next_try`.
    pub(super) fn end_in_vain(
        &self,
        stripe: &mut Locked<'_, K, V>,
        ticket: Ticket,
        next_try: Time,
    ) -> Flight<K, V> {
        if ticket.purpose != Purpose::Load && self.rules.expiry.to_refresh != NEVER {
            stripe.nodes().each_with_hash(ticket.hash, |node| {
                node.deadline().into_iter().for_each(|deadline| deadline.release_claim(next_try));
            });
        }
        stripe.flights.end(ticket)
    }
}
