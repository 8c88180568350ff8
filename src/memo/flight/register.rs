//! The loads in progress for the keys of one stripe, kept under its lock.

use std::sync::Arc;

use hashbrown::HashTable;

use super::gate::Gate;
use crate::sync::{CheckedArc, thread_token};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::memo) enum Purpose {
    /// The key has no value.
    Load,
    /// It has a stale one, and the caller that found it is loading the next.
    Refresh,
    /// The same, but someone else is to load it, who may not have begun. So nobody waits for it.
    HandedOff,
    /// A new value is being made from the entry with this serial number, or from none.
    Compute(Option<u16>),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::memo) struct Ticket {
    pub(in crate::memo) hash: u32,
    pub(in crate::memo) purpose: Purpose,
    number: u64,
}

/// A waiter's place at a gate.
pub(in crate::memo) struct Place<V> {
    pub(in crate::memo) gate: Arc<Gate<V>>,
    /// Rises with each waiter for a key.
    pub(in crate::memo) arrival: u64,
}

enum Key<K> {
    Own(K),
    /// A predicate may be looking at it, under no lock.
    Lent(CheckedArc<K>),
}

pub(in crate::memo) struct Flight<K, V> {
    pub(in crate::memo) ticket: Ticket,
    /// `None` once its entry has it.
    key: Option<Key<K>>,
    /// False once a write has overtaken it. It then takes no more waiters, and is not stored.
    pub(in crate::memo) is_current: bool,
    thread: usize,
    /// Made for the first waiter, or at once for an async load.
    pub(in crate::memo) gate: Option<Arc<Gate<V>>>,
}

impl<K, V> Flight<K, V> {
    #[inline]
    pub(in crate::memo) fn key(&self) -> &K {
        match self.key.as_ref().expect("a flight has its key until it ends") {
            Key::Own(key) => key,
            Key::Lent(key) => key,
        }
    }

    #[inline]
    pub(in crate::memo) fn owns_key(&self) -> bool {
        matches!(self.key, Some(Key::Own(_)))
    }

    /// For a flight that has ended.
    #[inline]
    pub(in crate::memo) fn take_key(&mut self) -> Option<K> {
        match self.key.take_if(|key| matches!(key, Key::Own(_)))? {
            Key::Own(key) => Some(key),
            Key::Lent(_) => None,
        }
    }

    pub(in crate::memo) fn lend_key(&mut self) -> CheckedArc<K> {
        let lent = match self.key.take().expect("a flight has its key until it ends") {
            Key::Own(key) => CheckedArc::new(key),
            Key::Lent(key) => key,
        };
        self.key = Some(Key::Lent(CheckedArc::clone(&lent)));
        lent
    }
}

pub(in crate::memo) struct Flights<K, V> {
    /// A stripe seldom has more, so most loads allocate nothing here.
    first: Option<Flight<K, V>>,
    others: Option<Box<HashTable<Flight<K, V>>>>,
    numbered: u64,
}

/// The table wants both ends of the word to vary, and the lowest bits chose the stripe.
fn widen(hash: u32) -> u64 {
    u64::from(hash) << 32 | u64::from(hash.swap_bytes())
}

impl<K, V> Flights<K, V> {
    pub(in crate::memo) fn new() -> Self {
        Self { first: None, others: None, numbered: 0 }
    }

    /// The ticket, and for an async load the gate through which it must be polled.
    #[inline(always)]
    pub(in crate::memo) fn start(
        &mut self,
        hash: u32,
        key: K,
        purpose: Purpose,
        is_async: bool,
    ) -> (Ticket, Option<Arc<Gate<V>>>) {
        self.numbered += 1;
        let ticket = Ticket { hash, purpose, number: self.numbered };
        let gate = is_async.then(Gate::of_this_task);
        let flight = Flight {
            ticket,
            key: Some(Key::Own(key)),
            is_current: true,
            thread: thread_token(),
            gate: gate.clone(),
        };
        match &mut self.first {
            free @ None => *free = Some(flight),
            Some(_) => self.add_other(flight),
        }
        (ticket, gate)
    }

    #[inline(never)]
    fn add_other(&mut self, flight: Flight<K, V>) {
        let rehash = |flight: &Flight<K, V>| widen(flight.ticket.hash);
        self.others.get_or_insert_default().insert_unique(rehash(&flight), flight, rehash);
    }

    #[inline(always)]
    pub(in crate::memo) fn end(&mut self, ticket: Ticket) -> Flight<K, V> {
        match self.first.take_if(|flight| flight.ticket.number == ticket.number) {
            Some(flight) => flight,
            None => self.end_other(ticket).expect("a flight ends once"),
        }
    }

    #[inline(never)]
    fn end_other(&mut self, ticket: Ticket) -> Option<Flight<K, V>> {
        let others = self.others.as_mut()?;
        let (flight, _) =
            others.find_entry(widen(ticket.hash), |flight| flight.ticket == ticket).ok()?.remove();
        self.others.take_if(|others| others.is_empty());
        Some(flight)
    }

    #[inline(always)]
    fn find(
        &mut self,
        hash: u32,
        is_it: impl Fn(&Flight<K, V>) -> bool,
    ) -> Option<&mut Flight<K, V>> {
        let is_it = |flight: &Flight<K, V>| flight.ticket.hash == hash && is_it(flight);
        match &mut self.first {
            Some(flight) if is_it(flight) => Some(flight),
            _ => self.others.as_mut()?.find_mut(widen(hash), is_it),
        }
    }

    /// The flight must not have ended.
    #[inline(always)]
    pub(in crate::memo) fn get(&self, ticket: Ticket) -> &Flight<K, V> {
        let is_it = |flight: &Flight<K, V>| flight.ticket.number == ticket.number;
        let other = || self.others.as_ref()?.find(widen(ticket.hash), is_it);
        self.first
            .as_ref()
            .filter(|flight| is_it(flight))
            .or_else(other)
            .expect("a flight ends once")
    }

    /// Does nothing if the flight has ended.
    pub(in crate::memo) fn overtake(&mut self, ticket: Ticket) {
        if let Some(flight) = self.find(ticket.hash, |flight| flight.ticket == ticket) {
            flight.is_current = false;
        }
    }

    /// The flight of a key that no write has overtaken. There is one at most.
    #[inline(always)]
    pub(in crate::memo) fn current(
        &mut self,
        hash: u32,
        is_key: impl Fn(&K) -> bool,
    ) -> Option<&mut Flight<K, V>> {
        self.find(hash, |flight| flight.is_current && is_key(flight.key()))
    }

    /// A place at the key's current flight, if that is `worth_a_wait`. Any other is overtaken.
    #[inline(always)]
    pub(in crate::memo) fn join_or_overtake(
        &mut self,
        hash: u32,
        is_key: impl Fn(&K) -> bool,
        worth_a_wait: impl FnOnce(Purpose) -> bool,
    ) -> Option<Place<V>> {
        let flight = self.current(hash, is_key)?;
        if !worth_a_wait(flight.ticket.purpose) {
            flight.is_current = false;
            return None;
        }
        let gate = Arc::clone(flight.gate.get_or_insert_with(|| Gate::of_thread(flight.thread)));
        self.numbered += 1;
        Some(Place { gate, arrival: self.numbered })
    }

    /// Overtakes the computing of a new value from the entry with this hash and serial number.
    pub(in crate::memo) fn overtake_compute(&mut self, hash: u32, serial: u16) {
        let is_from_it = |flight: &Flight<K, V>| {
            flight.is_current && flight.ticket.purpose == Purpose::Compute(Some(serial))
        };
        if let Some(flight) = self.find(hash, is_from_it) {
            flight.is_current = false;
        }
    }

    pub(in crate::memo) fn all_current(&mut self) -> impl Iterator<Item = &mut Flight<K, V>> {
        let others = self.others.iter_mut().flat_map(|others| others.iter_mut());
        self.first.iter_mut().chain(others).filter(|flight| flight.is_current)
    }
}
