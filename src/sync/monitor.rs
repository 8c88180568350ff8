//! A state that threads and tasks can wait on.

use std::collections::BTreeMap;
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
    wakers: BTreeMap<u64, Waker>,
    registered: u64,
}

impl<S> Monitor<S> {
    pub(crate) fn new(state: S) -> Self {
        let inner = Inner { state, wakers: BTreeMap::new(), registered: 0 };
        Self { inner: Mutex::new(inner), changed: Condvar::new() }
    }

    /// Changes the state and wakes every waiter. Wakers are foreign code, so they run unlocked.
    pub(crate) fn update(&self, change: impl FnOnce(&mut S)) {
        let mut inner = self.inner.lock();
        change(&mut inner.state);
        let wakers = std::mem::take(&mut inner.wakers);
        drop(inner);
        self.changed.notify_all();
        wakers.into_values().for_each(Waker::wake);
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
        let mut registration = Registration { monitor: self, number: None };
        std::future::poll_fn(|context| {
            let waker = context.waker().clone();
            let mut inner = self.inner.lock();
            if let Some(answer) = check(&mut inner.state) {
                return Poll::Ready(answer);
            }
            let number = *registration.number.get_or_insert_with(|| {
                inner.registered += 1;
                inner.registered
            });
            let _replaced = inner.wakers.insert(number, waker);
            drop(inner);
            Poll::Pending
        })
        .await
    }
}

struct Registration<'a, S> {
    monitor: &'a Monitor<S>,
    number: Option<u64>,
}

impl<S> Drop for Registration<'_, S> {
    fn drop(&mut self) {
        if let Some(number) = self.number {
            let _waker = self.monitor.inner.lock().wakers.remove(&number);
        }
    }
}
