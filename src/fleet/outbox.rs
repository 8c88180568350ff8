//! The bounded queue of invalidations that are yet to be sent, and the calls that wait for them.

use std::collections::{HashSet, VecDeque};
use std::sync::Arc;
use std::time::Instant;

use super::invalidation::{CacheName, Invalidation, Scope};
use super::stream::BATCH;
use crate::error::Error;
use crate::sync::{Monitor, Mutex};

/// The most bytes that the queue holds while sending works, which is enough for a burst, and while it fails.
const MOST_BYTES: usize = 32 << 20;
const MOST_BYTES_IN_OUTAGE: usize = 1 << 20;

/// A batch ends once it has so many bytes.
const BATCH_BYTES: usize = 1 << 20;

/// Where a call gets its outcome.
pub(super) type Receipt = Arc<Monitor<Option<Result<(), Error>>>>;

pub(super) struct Queued {
    /// The number of the call that posted it. It is 0 for one that stands for earlier calls.
    call: u64,
    pub(super) invalidation: Invalidation,
    /// How often it has been sent.
    pub(super) sendings: u8,
}

impl Queued {
    pub(super) fn clear(cache: CacheName) -> Self {
        Self { call: 0, invalidation: Invalidation { cache, scope: Scope::All }, sendings: 0 }
    }

    /// The number for its entry, where the `latest` call is the last that it can stand for.
    pub(super) fn number(&self, latest: u64) -> u64 {
        if self.call == 0 { latest } else { self.call }
    }

    pub(super) fn bytes(&self) -> usize {
        size_of::<Self>() + self.invalidation.scope.bytes().len()
    }
}

struct Waiter {
    call: u64,
    deadline: Instant,
    receipt: Receipt,
}

#[derive(Default)]
pub(super) struct Outbox(Mutex<State>);

#[derive(Default)]
struct State {
    queue: VecDeque<Queued>,
    bytes: usize,
    /// The caches whose invalidations have overflowed into a clearing that is still in the queue.
    overflowed: HashSet<CacheName>,
    /// They are in the order of their calls.
    waiters: VecDeque<Waiter>,
    calls: u64,
    is_failing: bool,
}

impl State {
    /// Puts one clearing for each cache in place of all that is queued, if that is too much.
    fn bound(&mut self) {
        if self.bytes > if self.is_failing { MOST_BYTES_IN_OUTAGE } else { MOST_BYTES } {
            self.overflowed = std::mem::take(&mut self.queue)
                .into_iter()
                .map(|queued| queued.invalidation.cache)
                .collect();
            self.queue = self.overflowed.iter().cloned().map(Queued::clear).collect();
            self.bytes = self.queue.iter().map(Queued::bytes).sum();
        }
    }

    fn take_waiters(&mut self, is_done: impl Fn(&Waiter) -> bool) -> Receipts {
        let count = self.waiters.iter().take_while(|waiter| is_done(waiter)).count();
        Receipts(self.waiters.drain(..count).map(|waiter| waiter.receipt).collect())
    }
}

/// The calls that are about to be told their outcome. Wakers are foreign code, so that happens under no lock.
#[must_use]
pub(super) struct Receipts(Vec<Receipt>);

impl Receipts {
    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(super) fn tell(self, outcome: &Result<(), Error>) {
        self.0.iter().for_each(|receipt| receipt.update(|slot| *slot = Some(outcome.clone())));
    }
}

impl Outbox {
    /// There must be at least one scope.
    pub(super) fn post(
        &self,
        cache: &CacheName,
        scopes: impl IntoIterator<Item = Scope>,
        deadline: Instant,
    ) -> Receipt {
        let (receipt, state) = (Arc::new(Monitor::new(None)), &mut *self.0.lock());
        state.calls += 1;
        for scope in scopes {
            if state.overflowed.contains(cache) {
                break;
            }
            let queued = Queued {
                call: state.calls,
                invalidation: Invalidation { cache: cache.clone(), scope },
                sendings: 0,
            };
            state.bytes += queued.bytes();
            state.queue.push_back(queued);
            state.bound();
        }
        // While sending fails, calls that have dropped their futures would otherwise pile up here.
        if state.is_failing && state.waiters.len() == state.waiters.capacity() {
            state.waiters.retain(|waiter| Arc::strong_count(&waiter.receipt) > 1);
        }
        state.waiters.push_back(Waiter {
            call: state.calls,
            deadline,
            receipt: Arc::clone(&receipt),
        });
        receipt
    }

    /// The next invalidations to send, and the number of the latest call.
    pub(super) fn take_batch(&self) -> (Vec<Queued>, u64) {
        let (state, mut batch, mut bytes) = (&mut *self.0.lock(), Vec::new(), 0);
        while batch.len() < BATCH && bytes < BATCH_BYTES {
            let Some(queued) = state.queue.pop_front() else { break };
            if matches!(queued.invalidation.scope, Scope::All) {
                state.overflowed.remove(&queued.invalidation.cache);
            }
            bytes += queued.bytes();
            batch.push(queued);
        }
        state.bytes -= bytes;
        if state.queue.is_empty() {
            state.queue.shrink_to(BATCH);
        }
        (batch, state.calls)
    }

    /// Queues invalidations ahead of all others.
    pub(super) fn put_back(&self, earlier: impl DoubleEndedIterator<Item = Queued>) {
        let state = &mut *self.0.lock();
        for queued in
            earlier.rev().filter(|queued| !state.overflowed.contains(&queued.invalidation.cache))
        {
            state.bytes += queued.bytes();
            state.queue.push_front(queued);
        }
        state.bound();
    }

    #[cfg(feature = "metrics")]
    pub(super) fn len(&self) -> usize {
        self.0.lock().queue.len()
    }

    /// The number of the latest call. An entry with a higher number comes from a later one.
    pub(super) fn last_number(&self) -> u64 {
        self.0.lock().calls
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.lock().queue.is_empty()
    }

    /// The calls that have nothing left in the queue, after a batch has been sent.
    pub(super) fn note_sent(&self) -> Receipts {
        let state = &mut *self.0.lock();
        state.is_failing &= !state.queue.is_empty();
        let next = state.queue.front().map_or(u64::MAX, |queued| queued.call);
        state.take_waiters(|waiter| waiter.call < next)
    }

    /// The calls up to `latest`, which an attempt has failed. Later ones get an attempt of their own.
    pub(super) fn note_failure(&self, latest: u64) -> Receipts {
        let state = &mut *self.0.lock();
        state.is_failing = true;
        state.bound();
        state.take_waiters(|waiter| waiter.call <= latest)
    }

    /// The calls whose time is up, and the next deadline.
    pub(super) fn overdue(&self) -> (Receipts, Option<Instant>) {
        let (now, state) = (Instant::now(), &mut *self.0.lock());
        (
            state.take_waiters(|waiter| waiter.deadline <= now),
            state.waiters.front().map(|waiter| waiter.deadline),
        )
    }
}
