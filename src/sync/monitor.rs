//! A state that threads and tasks can wait on.

use std::task::{Poll, Waker};
use std::time::Instant;

use super::{Condvar, Mutex};

/// Waiters check the state and enlist under the lock that changes it, so no wake-up is lost.
pub(crate) struct Monitor<S> {
    inner: Mutex<Inner<S>>,
    changed: Condvar,
}

struct Inner<S> {
    state: S,
    wakers: Wakers,
}

/// The wakers that have been registered since the last change.
#[derive(Default)]
struct Wakers {
    /// The number of changes so far, each of which has ended all registrations.
    round: u64,
    slots: Vec<Option<Waker>>,
    free: Vec<usize>,
}

/// A round, and an index in its slots.
type Ticket = Option<(u64, usize)>;

impl Wakers {
    /// Puts a waker in `ticket`, or in a new one if that is from an earlier round. It gives the waker that was there.
    fn register(&mut self, ticket: &mut Ticket, waker: Waker) -> Option<Waker> {
        let index = self.index_of(*ticket).or_else(|| self.free.pop()).unwrap_or_else(|| {
            self.slots.push(None);
            self.slots.len() - 1
        });
        *ticket = Some((self.round, index));
        self.slots[index].replace(waker)
    }

    fn remove(&mut self, ticket: Ticket) -> Option<Waker> {
        let index = self.index_of(ticket)?;
        self.free.push(index);
        self.slots[index].take()
    }

    fn take_all(&mut self) -> Vec<Option<Waker>> {
        std::mem::replace(self, Self { round: self.round + 1, ..Self::default() }).slots
    }

    fn index_of(&self, ticket: Ticket) -> Option<usize> {
        ticket.filter(|&(round, _)| round == self.round).map(|(_, index)| index)
    }
}

impl<S> Monitor<S> {
    pub(crate) fn new(state: S) -> Self {
        let inner = Inner { state, wakers: Wakers::default() };
        Self { inner: Mutex::new(inner), changed: Condvar::new() }
    }

    /// Changes the state and wakes every waiter. Wakers are foreign code, so they run unlocked.
    pub(crate) fn update(&self, change: impl FnOnce(&mut S)) {
        let mut inner = self.inner.lock();
        change(&mut inner.state);
        let wakers = inner.wakers.take_all();
        drop(inner);
        self.changed.notify_all();
        wakers.into_iter().flatten().for_each(Waker::wake);
    }

    /// Blocks until `check` has an answer, or gives `None` at the deadline.
    pub(crate) fn wait<R>(
        &self,
        deadline: Option<Instant>,
        mut check: impl FnMut(&mut S) -> Option<R>,
    ) -> Option<R> {
        let mut inner = self.inner.lock();
        loop {
            if let Some(answer) = check(&mut inner.state) {
                return Some(answer);
            }
            match deadline {
                None => self.changed.wait(&mut inner),
                Some(deadline) if Instant::now() >= deadline => return None,
                Some(deadline) => _ = self.changed.wait_until(&mut inner, deadline),
            }
        }
    }

    /// Resolves when `check` has an answer. If it is dropped first, it leaves nothing behind.
    pub(crate) async fn until<R>(&self, mut check: impl FnMut(&mut S) -> Option<R>) -> R {
        let mut registration = Registration { monitor: self, ticket: None };
        std::future::poll_fn(|context| {
            let waker = context.waker().clone();
            let mut inner = self.inner.lock();
            if let Some(answer) = check(&mut inner.state) {
                return Poll::Ready(answer);
            }
            let _replaced = inner.wakers.register(&mut registration.ticket, waker);
            drop(inner);
            Poll::Pending
        })
        .await
    }
}

struct Registration<'a, S> {
    monitor: &'a Monitor<S>,
    ticket: Ticket,
}

impl<S> Drop for Registration<'_, S> {
    fn drop(&mut self) {
        if self.ticket.is_some() {
            let _waker = self.monitor.inner.lock().wakers.remove(self.ticket);
        }
    }
}
