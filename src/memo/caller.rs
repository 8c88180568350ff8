//! A caller that missed: whether it leads the load or waits, and how a load ends.

use std::borrow::Borrow;
use std::sync::Arc;

use super::Memo;
use super::flight::{Gate, Ticket};

pub(super) enum Role<V> {
    /// The value came in the meantime.
    Reader(V),
    Leader,
    Waiter(Arc<Gate<V>>),
}

/// Dropping a leader that has not finished sends its waiters to try again.
pub(super) struct Caller<'a, K, V> {
    memo: &'a Memo<K, V>,
    hash: u32,
    /// That of the flight that it leads, until that ends.
    ticket: Option<Ticket>,
    /// `None` once it is open, or while only the flight knows of it.
    pub(super) gate: Option<Arc<Gate<V>>>,
}

impl<'a, K, V: Clone> Caller<'a, K, V> {
    #[inline(always)]
    pub(super) fn new(memo: &'a Memo<K, V>, hash: u32) -> Self {
        Self { memo, hash, ticket: None, gate: None }
    }

    /// The value and the load are looked for under one hold of the lock, and a load ends and is stored
    /// under one too, so no caller slips between them.
    #[inline(always)]
    pub(super) fn role<Q>(&mut self, key: &Q, gate: impl Fn() -> Option<Arc<Gate<V>>>) -> Role<V>
    where
        K: Borrow<Q>,
        Q: Eq + ToOwned<Owned = K> + ?Sized,
    {
        let (store, hash) = (&self.memo.store, self.hash);
        loop {
            // Borrowed, so that an unused key is dropped after the lock is released.
            let mut owned = Some(key.to_owned());
            let joined = store.if_missing(hash, key, |flights| {
                if let Some(flight) = flights.current(hash, key) {
                    return Some(flight.join());
                }
                self.gate = gate();
                self.ticket = owned.take().map(|key| flights.start(hash, key, self.gate.clone()));
                None
            });
            drop(owned);
            if let Some(joined) = joined {
                return joined.map_or(Role::Leader, Role::Waiter);
            }
            if let Some(value) = store.view().get_uncounted(hash, key) {
                return Role::Reader(value.clone());
            }
        }
    }

    /// Ends a leader's flight, stores `value` unless a write overtook it, and gives it to the waiters.
    #[inline(always)]
    pub(super) fn finish<Q>(&mut self, key: &Q, value: &V)
    where
        K: Borrow<Q>,
        Q: Eq + ToOwned<Owned = K> + ?Sized,
    {
        let (memo, hash) = (self.memo, self.hash);
        // The flight's own clone of the key is out of reach until the lock is held.
        let weight = if memo.weigher.is_some() { memo.weigh(&key.to_owned(), value) } else { 1 };
        let mut afterwards = memo.store.afterwards();
        // What is not stored is dropped with these, after the lock is released.
        let (mut unused_key, mut copy) = (None, Some(value.clone()));
        afterwards.write(|writer| {
            // Any other entry for this key would have come from a write, which overtakes the flight.
            let expired = memo.store.expiry.as_ref().and_then(|_| writer.place_of(hash, key));
            let flight = writer.flights().end(self.ticket.take().expect("only a leader finishes"));
            self.gate = flight.gate;
            match copy.take_if(|_| flight.is_current) {
                Some(value) => writer.insert(hash, expired, (flight.key, value), weight),
                None => unused_key = Some(flight.key),
            }
        });
        // Waiters go first: a listener or a destructor may be slow, or need one of them.
        if let Some(gate) = &self.gate {
            gate.open(Some(Arc::new(value.clone())));
            self.gate = None;
        }
    }
}

impl<K, V> Drop for Caller<'_, K, V> {
    #[inline(always)]
    fn drop(&mut self) {
        if self.ticket.is_some() || self.gate.is_some() {
            self.give_up();
        }
    }
}

impl<K, V> Caller<'_, K, V> {
    #[cold]
    fn give_up(&mut self) {
        let flight = self.ticket.map(|ticket| self.memo.store.end_flight(ticket));
        if let Some(gate) = flight.as_ref().map_or(&self.gate, |flight| &flight.gate) {
            gate.open(None);
        }
    }
}
