//! Loads in progress, and waiting for one without ever closing a circle of waits.

use std::borrow::Borrow;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use hashbrown::HashTable;

use crate::sync::{AtomicUsize, Monitor, Mutex, global, thread_token};

/// The loads of one cache, kept under its lock.
pub(super) struct Flights<K, V> {
    table: HashTable<Flight<K, V>>,
    /// How many there have been, which numbers them.
    pub(super) started: u64,
}

pub(super) struct Flight<K, V> {
    ticket: Ticket,
    pub(super) key: K,
    /// False once a write has overtaken it. It then takes no more waiters, and is not stored.
    pub(super) is_current: bool,
    thread: usize,
    /// Made for the first waiter, or at once for an async load.
    pub(super) gate: Option<Arc<Gate<V>>>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Ticket {
    pub(super) hash: u32,
    number: u64,
}

/// hashbrown wants both ends of the word to vary.
fn widen(hash: u32) -> u64 {
    u64::from(hash) << 32 | u64::from(hash)
}

impl<K, V> Flights<K, V> {
    pub(super) fn new() -> Self {
        Self { table: HashTable::new(), started: 0 }
    }

    #[inline(always)]
    pub(super) fn start(&mut self, hash: u32, key: K, gate: Option<Arc<Gate<V>>>) -> Ticket {
        self.started += 1;
        let ticket = Ticket { hash, number: self.started };
        let flight = Flight { ticket, key, is_current: true, thread: thread_token(), gate };
        self.table.insert_unique(widen(hash), flight, |flight| widen(flight.ticket.hash));
        ticket
    }

    #[inline(always)]
    pub(super) fn end(&mut self, ticket: Ticket) -> Flight<K, V> {
        let entry = self.table.find_entry(widen(ticket.hash), |flight| flight.ticket == ticket);
        entry.ok().expect("a flight ends once").remove().0
    }

    #[inline]
    pub(super) fn current<Q: Eq + ?Sized>(
        &mut self,
        hash: u32,
        key: &Q,
    ) -> Option<&mut Flight<K, V>>
    where
        K: Borrow<Q>,
    {
        self.table.find_mut(widen(hash), |flight| flight.is_current && flight.key.borrow() == key)
    }

    #[inline]
    pub(super) fn overtake<Q: Eq + ?Sized>(&mut self, hash: u32, key: &Q)
    where
        K: Borrow<Q>,
    {
        if let Some(flight) = self.current(hash, key) {
            flight.is_current = false;
        }
    }

    pub(super) fn overtake_all(&mut self) {
        self.table.iter_mut().for_each(|flight| flight.is_current = false);
    }
}

impl<K, V> Flight<K, V> {
    pub(super) fn join(&mut self) -> Arc<Gate<V>> {
        Arc::clone(self.gate.get_or_insert_with(|| Gate::new(self.thread)))
    }
}

/// Where waiters wait for one load.
pub(super) struct Gate<V> {
    /// Once open, it has the value, or `None` if the load gave up.
    outcome: Monitor<Option<Option<Arc<V>>>>,
    runner: Arc<Runner>,
}

/// Relaxed throughout: a thread finds its own token here only by having run the load, and it learns
/// of another's wait through the lock of `WAITS`, which that thread took after its stores.
struct Runner {
    /// The thread that runs the load or last polled it, or 0 once the load is over.
    thread: AtomicUsize,
    /// The same, but 0 while an async load is suspended too.
    running_on: AtomicUsize,
}

// Each blocked thread and the load that it waits for. A circle may pass through several caches.
global! {
    static WAITS: Mutex<Vec<(usize, Arc<Runner>)>> = Mutex::new(Vec::new());
}

/// Waiting would never end.
pub(super) struct Deadlock;

impl<V> Gate<V> {
    pub(super) fn new(thread: usize) -> Arc<Self> {
        let runner =
            Runner { thread: AtomicUsize::new(thread), running_on: AtomicUsize::new(thread) };
        Arc::new(Self { outcome: Monitor::new(None), runner: Arc::new(runner) })
    }

    /// Runs one poll of an async load, on whichever thread that is.
    pub(super) fn run<R>(&self, poll: impl FnOnce() -> R) -> R {
        self.runner.thread.store(thread_token(), Relaxed);
        self.runner.running_on.store(thread_token(), Relaxed);
        let result = poll();
        self.runner.running_on.store(0, Relaxed);
        result
    }

    pub(super) fn open(&self, value: Option<Arc<V>>) {
        self.runner.thread.store(0, Relaxed);
        self.runner.running_on.store(0, Relaxed);
        self.outcome.update(|outcome| *outcome = Some(value));
    }

    /// A suspended load counts as its last thread's, since that may be the only one to poll it.
    pub(super) fn wait(&self) -> Result<Option<Arc<V>>, Deadlock> {
        let this_thread = thread_token();
        let mut waits = WAITS.lock();
        let awaited = |thread| Some(&waits.iter().find(|wait| wait.0 == thread)?.1);
        let first = Some(self.runner.thread.load(Relaxed));
        let chain =
            std::iter::successors(first, |&thread| Some(awaited(thread)?.thread.load(Relaxed)));
        if chain.take(waits.len() + 1).any(|thread| thread == this_thread) {
            return Err(Deadlock);
        }
        waits.push((this_thread, Arc::clone(&self.runner)));
        drop(waits);

        let value = self.outcome.wait(None, |outcome| outcome.clone());
        WAITS.lock().retain(|wait| wait.0 != this_thread);
        Ok(value.flatten())
    }

    /// Fails if the caller is part of the load itself.
    pub(super) async fn opened(&self) -> Result<Option<Arc<V>>, Deadlock> {
        if self.runner.running_on.load(Relaxed) == thread_token() {
            return Err(Deadlock);
        }
        Ok(self.outcome.until(|outcome| outcome.clone()).await)
    }
}
