//! Beginning and ending a flight.
//!
//! The value and the flight are looked for under one hold of the stripe's lock, and a flight ends and is
//! stored under one too, so no caller slips between them.

use std::sync::Arc;

use super::node::NodeRef;
use super::put::{Delivery, Hitch};
use super::state::Store;
use super::stripe::Locked;
use crate::memo::expiry::Time;
use crate::memo::flight::{Failure, Gate, Outcome, Place, Purpose, Ticket};

/// What a caller needs to begin a flight.
pub(in crate::memo) struct Start<'k, K> {
    pub(in crate::memo) hash: u32,
    /// Taken only if a flight begins, so that an unused key is dropped under no lock.
    pub(in crate::memo) key: &'k mut Option<K>,
    pub(in crate::memo) is_async: bool,
}

pub(in crate::memo) enum Begun<'a, K, V> {
    Leader(Leader<'a, K, V>),
    Waiter(Place<V>),
    /// The key's entry is not as the caller saw it.
    Changed,
}

impl<K, V> Store<K, V> {
    /// Leads or joins the load of a key, unless it has an entry that is due after `now`.
    #[inline(always)]
    pub(in crate::memo) fn begin_load(
        &self,
        start: Start<'_, K>,
        is_key: impl Fn(&K) -> bool,
        now: Time,
    ) -> Begun<'_, K, V> {
        let mut stripe = self.lock(start.hash);
        if stripe
            .nodes()
            .find(start.hash, |node| is_key(&node.get().key))
            .is_some_and(|node| node.due() > now)
        {
            return Begun::Changed;
        }
        match stripe
            .flights
            .join_or_overtake(start.hash, is_key, |purpose| purpose != Purpose::HandedOff)
        {
            Some(place) => Begun::Waiter(place),
            None => Begun::Leader(self.lead(&mut stripe, start, Purpose::Load)),
        }
    }

    /// Leads the refresh of a stale entry, for one of the callers that try. Only that one takes a lock. If
    /// it finds a flight in the way, that flight's end also ends its claim.
    pub(in crate::memo) fn begin_refresh(
        &self,
        start: Start<'_, K>,
        stale: NodeRef<'_, K, V>,
        is_key: impl Fn(&K) -> bool,
        purpose: Purpose,
    ) -> Option<Leader<'_, K, V>> {
        if !stale.deadline()?.claim_refresh(self.rules.expiry.now()) {
            return None;
        }
        let mut stripe = self.lock(start.hash);
        stripe.nodes().find(start.hash, |node| node.address() == stale.address())?;
        stripe
            .flights
            .current(start.hash, is_key)
            .is_none()
            .then(|| self.lead(&mut stripe, start, purpose))
    }

    /// Leads the computing of a new value. If `may_wait`, another compute or a load goes first.
    pub(in crate::memo) fn begin_compute(
        &self,
        start: Start<'_, K>,
        is_key: impl Fn(&K) -> bool,
        may_wait: bool,
    ) -> Result<Leader<'_, K, V>, Place<V>> {
        let mut stripe = self.lock(start.hash);
        let serial = stripe
            .nodes()
            .find(start.hash, |node| is_key(&node.get().key))
            .map(|node| node.id().serial);
        let goes_first =
            |purpose| may_wait && matches!(purpose, Purpose::Load | Purpose::Compute(_));
        match stripe.flights.join_or_overtake(start.hash, is_key, goes_first) {
            Some(place) => Err(place),
            None => Ok(self.lead(&mut stripe, start, Purpose::Compute(serial))),
        }
    }

    /// Counts a load that has no flight.
    pub(in crate::memo) fn count_load(&self, hash: u32, has_failed: bool) {
        let mut stripe = self.lock(hash);
        stripe.loads += 1;
        stripe.failed_loads += u64::from(has_failed);
    }

    #[inline(always)]
    fn lead(
        &self,
        stripe: &mut Locked<'_, K, V>,
        start: Start<'_, K>,
        purpose: Purpose,
    ) -> Leader<'_, K, V> {
        stripe.loads += u64::from(!matches!(purpose, Purpose::Compute(_)));
        if is_refresh(purpose) {
            stripe.refreshes += 1;
        }
        let key = start.key.take().expect("a caller brings a key");
        let (ticket, gate) = stripe.flights.start(start.hash, key, purpose, start.is_async);
        Leader { store: self, ticket: Some(ticket), gate }
    }
}

#[inline(always)]
fn is_refresh(purpose: Purpose) -> bool {
    matches!(purpose, Purpose::Refresh | Purpose::HandedOff)
}

/// Leads a flight. Dropping it before it has landed sends its waiters to try again.
pub(in crate::memo) struct Leader<'a, K, V> {
    store: &'a Store<K, V>,
    /// `None` once the flight has ended.
    ticket: Option<Ticket>,
    /// `None` once it is open, or while only the flight knows of it.
    gate: Option<Arc<Gate<V>>>,
}

impl<'a, K, V> Leader<'a, K, V> {
    pub(in crate::memo) fn resume(store: &'a Store<K, V>, ticket: Ticket) -> Self {
        Self { store, ticket: Some(ticket), gate: None }
    }

    /// Leaves the flight to whoever resumes it.
    pub(in crate::memo) fn suspend(mut self) -> Ticket {
        self.ticket.take().expect("a leader has a flight")
    }

    pub(in crate::memo) fn is_refreshing(&self) -> bool {
        self.ticket.is_some_and(|ticket| is_refresh(ticket.purpose))
    }

    /// Runs a step of an async load.
    pub(in crate::memo) fn run<R>(&self, step: impl FnOnce() -> R) -> R {
        self.gate.as_ref().expect("an async load starts with a gate").run(step)
    }

    /// Stores `value`, or removes the key, unless a write has overtaken the flight. Waiters get `share()`.
    #[inline(always)]
    pub(in crate::memo) fn land(
        &mut self,
        value: Option<V>,
        mut make_key: impl FnMut() -> K,
        share: impl FnOnce() -> Outcome<V>,
    ) where
        K: Eq,
    {
        let store = self.store;
        let ticket = self.ticket.expect("a leader has a flight");
        // The flight's own key is out of reach until the lock is held.
        let key = (value.is_some() && store.measures()).then(&mut make_key);
        let (weight, lifetime) = match key.as_ref().zip(value.as_ref()) {
            Some((key, value)) => store.measure(key, value, None),
            None => (1, store.rules.expiry.to_live),
        };
        let mut delivery = Delivery {
            hash: ticket.hash,
            key,
            value,
            weight,
            lifetime,
            ticket: Some(ticket),
            ended: None,
        };
        let mut aftermath = store.aftermath();
        while let Err(hitch) = aftermath.put(&mut delivery) {
            match hitch {
                Hitch::Starved => store.gather_tickets(),
                Hitch::NeedsKey => delivery.key = Some(make_key()),
            }
        }
        self.ticket = None;
        self.gate = delivery.ended.as_mut().and_then(|flight| flight.gate.take());
        // Waiters go first: a listener or a destructor may be slow, or need one of them.
        if self.gate.is_some() {
            self.open(share);
        }
    }

    /// If `share` panics, the waiters look again.
    #[inline(never)]
    fn open(&mut self, share: impl FnOnce() -> Outcome<V>) {
        let mut guard = Self { store: self.store, ticket: None, gate: self.gate.take() };
        let outcome = share();
        if let Some(gate) = guard.gate.take() {
            gate.open(outcome);
        }
    }

    /// Ends a flight whose loader failed.
    pub(in crate::memo) fn fail(&mut self, failure: Option<Failure>) {
        self.give_up(true, failure);
    }

    #[cold]
    fn give_up(&mut self, has_failed: bool, failure: Option<Failure>) {
        let next_try =
            if self.is_refreshing() { self.store.rules.expiry.after_a_pause() } else { 0 };
        let flight = self.ticket.take().map(|ticket| {
            let mut stripe = self.store.lock(ticket.hash);
            stripe.failed_loads +=
                u64::from(has_failed && !matches!(ticket.purpose, Purpose::Compute(_)));
            self.store.end_in_vain(&mut stripe, ticket, next_try)
        });
        let own = self.gate.take();
        if let Some(gate) = flight.as_ref().map_or(&own, |flight| &flight.gate) {
            gate.open(Outcome::Nothing(failure));
        }
    }
}

impl<K, V> Drop for Leader<'_, K, V> {
    #[inline(always)]
    fn drop(&mut self) {
        if self.ticket.is_some() || self.gate.is_some() {
            self.give_up(std::thread::panicking(), None);
        }
    }
}
