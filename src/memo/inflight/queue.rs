//! The callers that wait for one key, and which of them to wake.
//!
//! A queue can outlast a load. When a load fails or is abandoned, the key's next load inherits the waiters that are
//! left, so an outage wakes one caller for each failure instead of all of them.

use std::any::{Any, TypeId};
use std::collections::BTreeMap;
use std::sync::Arc;

use super::runner::Runner;
use crate::sync::{Monitor, Mutex};

/// A load's error, for the waiters whose own would be of its type.
pub(in crate::memo) type Failure = Arc<dyn Any + Send + Sync>;

/// What a waiter is woken with.
#[derive(Clone)]
pub(in crate::memo) enum Signal {
    /// The gate has the value.
    Loaded,
    /// The gate has the value, but one of its tags was invalidated during the load. The number is the count of all
    /// invalidations of tags when the load began.
    Revoked(u64),
    /// A bulk loader gave no value for the key.
    Absent,
    Failed(Failure),
    /// The waiter must look at the key again.
    Retry,
    /// Like `Retry`, once the task has let another one run.
    RetryAfterYielding,
    /// The wait would never end.
    Deadlock,
}

/// Where one waiter gets its signal.
pub(super) type Mailbox = Monitor<Option<Signal>>;

/// What a waiter can do if the load fails.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::memo) enum Class {
    /// It is an async call with a loader of its own, so it can take over.
    Task,
    /// It is a blocking call with a loader of its own, so it can take over.
    Thread,
    /// It is a bulk load, an update or a removal. It cannot be relied on to take over, so every failure wakes it.
    Observer,
    /// It has given its loader to a spawned task, so it stays for whoever takes over.
    Spawner,
}

#[derive(Clone, Copy)]
pub(in crate::memo) struct Interest {
    pub(in crate::memo) class: Class,
    /// The type of the errors that it takes from another caller's load.
    pub(in crate::memo) error_type: Option<TypeId>,
    /// The arrival of the call's first wait, if this is a later one.
    pub(in crate::memo) first_arrival: Option<u64>,
}

impl Interest {
    pub(in crate::memo) const OBSERVER: Self =
        Self { class: Class::Observer, error_type: None, first_arrival: None };
}

/// Which waiter gets the first chance to take over.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::memo) enum Order {
    Earliest,
    /// After a cancellation, the latest waiter is the furthest from any time-out.
    Latest,
}

/// Identifies a waiter, and sorts those of one class by when their calls first came.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct WaiterId {
    class: Class,
    pub(super) first_arrival: u64,
    arrival: u64,
}

struct Queued {
    mailbox: Arc<Mailbox>,
    error_type: Option<TypeId>,
}

pub(super) struct WaitQueue(Mutex<State>);

struct State {
    /// It is `None` while no load is running.
    runner: Option<Arc<Runner>>,
    waiters: BTreeMap<WaiterId, Queued>,
    /// The waiter that has been woken to take over, until a load inherits the queue.
    successor: Option<WaiterId>,
}

/// Signals for waiters that have left their queue. Wakers are foreign code, so these must be sent under no lock.
#[derive(Default)]
#[must_use]
pub(in crate::memo) struct WakeUps(Vec<(Arc<Mailbox>, Signal)>);

impl WakeUps {
    pub(in crate::memo) fn send(self) {
        for (mailbox, signal) in self.0 {
            mailbox.update(|empty| *empty = Some(signal));
        }
    }
}

impl WaitQueue {
    pub(super) fn new(runner: Arc<Runner>) -> Self {
        Self(Mutex::new(State { runner: Some(runner), waiters: BTreeMap::new(), successor: None }))
    }

    pub(super) fn join(&self, interest: Interest, arrival: u64) -> (WaiterId, Arc<Mailbox>) {
        let Interest { class, error_type, first_arrival } = interest;
        let id = WaiterId { class, first_arrival: first_arrival.unwrap_or(arrival), arrival };
        let mailbox = Arc::new(Mailbox::new(None));
        self.0.lock().waiters.insert(id, Queued { mailbox: Arc::clone(&mailbox), error_type });
        (id, mailbox)
    }

    /// Says whether this waiter was woken to take over, and nobody has.
    pub(super) fn leave(&self, id: WaiterId) -> bool {
        let mut state = self.0.lock();
        state.waiters.remove(&id);
        state.successor == Some(id)
    }

    /// What this waiter is waiting for, unless it has been woken or no load is running.
    pub(super) fn runner_for(&self, id: WaiterId) -> Option<Arc<Runner>> {
        let state = self.0.lock();
        state.runner.clone().filter(|_| state.waiters.contains_key(&id))
    }

    pub(super) fn inherit(&self, runner: Arc<Runner>) {
        let mut state = self.0.lock();
        (state.runner, state.successor) = (Some(runner), None);
    }

    pub(super) fn interrupt(&self, id: WaiterId) -> WakeUps {
        let queued = self.0.lock().waiters.remove(&id);
        WakeUps(Vec::from_iter(queued.map(|queued| (queued.mailbox, Signal::Deadlock))))
    }

    /// Whether any waiter has a loader of its own.
    pub(super) fn has_loaders(&self) -> bool {
        self.0.lock().waiters.keys().next().is_some_and(|id| id.class <= Class::Thread)
    }

    /// Wakes every waiter. With `Order::Latest`, all tasks but the latest yield once before they retry.
    pub(super) fn wake_all(&self, signal: &Signal, order: Order) -> WakeUps {
        let mut state = self.0.lock();
        (state.runner, state.successor) = (None, None);
        let mut waiters = Vec::from_iter(std::mem::take(&mut state.waiters));
        drop(state);
        if order == Order::Latest {
            waiters.reverse();
        }
        let latest = waiters.iter().map(|(id, _)| *id).find(|id| id.class == Class::Task);
        let signal_for = |id| match signal {
            Signal::Retry
                if order == Order::Latest && latest.is_some_and(|latest| id != latest) =>
            {
                Signal::RetryAfterYielding
            }
            _ => signal.clone(),
        };
        WakeUps(waiters.into_iter().map(|(id, queued)| (queued.mailbox, signal_for(id))).collect())
    }

    /// Gives a failure to the waiters that take it, and wakes one of the others to take over. It gives `None`, and
    /// changes nothing, if none of them can.
    pub(super) fn hand_over(&self, failure: Option<&Failure>, order: Order) -> Option<WakeUps> {
        let state = &mut *self.0.lock();
        let error_type = failure.map(|failure| Any::type_id(&**failure));
        let takes_failure =
            |queued: &Queued| error_type.is_some() && queued.error_type == error_type;
        let of_class = |class| {
            let id = |number| WaiterId { class, first_arrival: number, arrival: number };
            state
                .waiters
                .range(id(0)..=id(u64::MAX))
                .filter(|(_, queued)| !takes_failure(queued))
                .map(|(id, _)| *id)
        };
        let [task, thread] = [Class::Task, Class::Thread].map(|class| match order {
            Order::Earliest => of_class(class).next(),
            Order::Latest => of_class(class).next_back(),
        });
        let candidates = task.into_iter().chain(thread);
        let successor = match order {
            Order::Earliest => candidates.min_by_key(|id| id.first_arrival)?,
            Order::Latest => candidates.max_by_key(|id| id.first_arrival)?,
        };
        // A blocked thread may be the only one that would poll the successor, so it gets a chance too.
        let retrying = [successor].into_iter().chain(thread).chain(of_class(Class::Observer));
        let mut woken = Vec::from_iter(retrying.map(|id| (id, Signal::Retry)));
        if let Some(failure) = failure {
            let takers = state.waiters.iter().filter(|(_, queued)| takes_failure(queued));
            woken.extend(takers.map(|(id, _)| (*id, Signal::Failed(Arc::clone(failure)))));
        }
        (state.runner, state.successor) = (None, Some(successor));
        let remove = |(id, signal)| Some((state.waiters.remove(&id)?.mailbox, signal));
        Some(WakeUps(woken.into_iter().filter_map(remove).collect()))
    }
}
