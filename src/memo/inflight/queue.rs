//! The callers that wait for one key, and which of them to wake.
//!
//! A queue can outlast a load. When a load fails or is abandoned, the key's next load inherits the waiters that are
//! left, so an outage wakes one caller for each failure instead of all of them.

use std::any::{Any, TypeId};
use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::runner::Runner;
use crate::sync::{Monitor, Mutex};

/// A load's error, for the waiters whose own would be of its type.
pub(in crate::memo) type Failure = Arc<dyn Any + Send + Sync>;

/// The count of the cache's tag log when a load began. A caller that came at a higher count takes neither a revoked value
/// nor a failure from that load, since the invalidation may have been meant for its key.
type TagCount = u64;

/// What a waiter is woken with.
#[derive(Clone)]
pub(in crate::memo) enum WakeReason {
    /// The placeholder has the value.
    Loaded,
    /// The placeholder has the value, but one of its tags was invalidated during the load.
    Revoked(TagCount),
    /// A bulk loader gave no value for the key.
    Absent(TagCount),
    Failed(Failure, TagCount),
    /// The waiter must look at the key again.
    Retry,
    /// Like `Retry`, once the task has let another one run.
    RetryAfterYielding,
    /// The wait would never end.
    Deadlock,
}

/// Where one waiter gets its signal.
pub(super) type Mailbox = Monitor<Option<WakeReason>>;

/// What a waiter can do if the load fails.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::memo) enum Class {
    /// It is an async call with a loader of its own, so it can take over.
    Task,
    /// It is a blocking call with a loader of its own, so it can take over.
    Thread,
    /// It is a bulk load or a removal. It cannot be relied on to take over, so every failure wakes it.
    Observer,
    /// It has given its loader to a spawned task, so it stays for whoever takes over.
    Spawner,
    /// It is an async update. When one update ends, the next is woken, and the others keep their places.
    UpdateTask,
    UpdateThread,
}

/// The first and the last of a range of classes.
type Classes = [Class; 2];

const ALL_CLASSES: Classes = [Class::Task, Class::UpdateThread];

#[derive(Clone, Copy)]
pub(in crate::memo) struct Interest {
    pub(in crate::memo) class: Class,
    /// The type of the errors that it takes from another caller's load.
    pub(in crate::memo) error_type: Option<TypeId>,
    /// The arrival of the call's first wait, if this is a later one.
    pub(in crate::memo) first_arrival: Option<u64>,
}

impl Interest {
    /// The interest of a call that takes no other's error.
    pub(in crate::memo) const fn of(class: Class) -> Self {
        Self { class, error_type: None, first_arrival: None }
    }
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

struct Recipient {
    mailbox: Arc<Mailbox>,
    error_type: Option<TypeId>,
}

pub(super) struct WaitQueue(Mutex<State>);

struct State {
    /// It is `None` while no load is running.
    runner: Option<Arc<Runner>>,
    waiters: BTreeMap<WaiterId, Recipient>,
    /// The waiter that has been woken to take over, and when, until a load inherits the queue.
    successor: Option<(WaiterId, Instant)>,
}

/// A newcomer waits behind a successor for so long. After that it takes over, since that one may never be polled.
const SUCCESSORS_TIME: Duration =
    if cfg!(frostmap_loom) { Duration::MAX } else { Duration::from_secs(1) };

/// Signals for waiters that have left their queue. Wakers are foreign code, so these must be sent under no lock.
#[derive(Default)]
#[must_use]
pub(in crate::memo) struct WakeUps(Vec<(Arc<Mailbox>, WakeReason)>);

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
        self.0.lock().waiters.insert(id, Recipient { mailbox: Arc::clone(&mailbox), error_type });
        (id, mailbox)
    }

    /// Says whether this waiter was woken to take over, and nobody has.
    pub(super) fn leave(&self, id: WaiterId) -> bool {
        let mut state = self.0.lock();
        state.waiters.remove(&id);
        state.successor.is_some_and(|(successor, _)| successor == id)
    }

    /// Whether a caller must leave the next load to the waiter that has been woken for it.
    pub(super) fn is_anothers_turn(&self, caller: Interest) -> bool {
        let is_task = |class| matches!(class, Class::Task | Class::UpdateTask);
        self.0.lock().successor.is_some_and(|(successor, since)| {
            // A blocked thread may be the only one that would poll a task, so it does not wait for one.
            let may_wait = is_task(caller.class)
                || matches!(caller.class, Class::Thread | Class::UpdateThread)
                    && !is_task(successor.class);
            may_wait
                && caller.first_arrival.is_none_or(|arrival| arrival > successor.first_arrival)
                && since.elapsed() < SUCCESSORS_TIME
        })
    }

    pub(super) fn has_updates(&self) -> bool {
        self.0.lock().first([Class::UpdateTask, Class::UpdateThread]).is_some()
    }

    /// Wakes the earliest update to go next, and every waiter that is no update. It gives `None`, and changes nothing,
    /// if no update is waiting.
    pub(super) fn hand_to_update(&self) -> Option<WakeUps> {
        let state = &mut *self.0.lock();
        let task = state.first([Class::UpdateTask; 2]);
        let thread = state.first([Class::UpdateThread; 2]);
        let successor = choose(task, thread, Order::Earliest)?;
        let mut wake_ups = WakeUps::default();
        state.wake_each(
            [Class::Task, Class::Spawner],
            Order::Earliest,
            &mut |_, _| Some(WakeReason::Retry),
            &mut wake_ups,
        );
        state.wake_successor(successor, thread, &mut wake_ups);
        Some(wake_ups)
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
        let mut wake_ups = WakeUps::default();
        self.0.lock().wake(id, WakeReason::Deadlock, &mut wake_ups);
        wake_ups
    }

    /// Whether any waiter has a loader of its own.
    pub(super) fn has_loaders(&self) -> bool {
        self.0.lock().first([Class::Task, Class::Thread]).is_some()
    }

    /// Wakes every waiter. With `Order::Latest`, all tasks but the latest yield once before they retry.
    pub(super) fn wake_all(&self, signal: &WakeReason, order: Order) -> WakeUps {
        let state = &mut *self.0.lock();
        (state.runner, state.successor) = (None, None);
        let (mut latest_task, mut wake_ups) = (None, WakeUps::default());
        if order == Order::Latest && matches!(signal, WakeReason::Retry) {
            latest_task = state.find([Class::Task; 2], Order::Latest, &mut |_, _| true);
        }
        let signal_for = &mut |id, _: &_| match latest_task {
            Some(latest) if id != latest => Some(WakeReason::RetryAfterYielding),
            _ => Some(signal.clone()),
        };
        state.wake_each(ALL_CLASSES, order, signal_for, &mut wake_ups);
        wake_ups
    }

    /// Gives a failure to the waiters that take it, and wakes one of the others to take over. It gives `None`, and
    /// changes nothing, if none of them can.
    pub(super) fn hand_over(
        &self,
        failure: Option<&(Failure, TagCount)>,
        order: Order,
    ) -> Option<WakeUps> {
        let state = &mut *self.0.lock();
        let error_type = failure.map(|(failure, _)| Any::type_id(&**failure));
        let takes_failure =
            |recipient: &Recipient| error_type.is_some() && recipient.error_type == error_type;
        let can_take_over = &mut |_, recipient: &_| !takes_failure(recipient);
        let task = state.find([Class::Task; 2], order, can_take_over);
        let thread = state.find([Class::Thread; 2], order, can_take_over);
        let mut wake_ups = WakeUps::default();
        state.wake_successor(choose(task, thread, order)?, thread, &mut wake_ups);
        let retry =
            &mut |_, recipient: &_| (!takes_failure(recipient)).then_some(WakeReason::Retry);
        for classes in [[Class::Observer; 2], [Class::UpdateTask, Class::UpdateThread]] {
            state.wake_each(classes, Order::Earliest, retry, &mut wake_ups);
        }
        if let Some((failure, tag_count)) = failure {
            let fail = &mut |_, recipient: &_| {
                takes_failure(recipient)
                    .then(|| WakeReason::Failed(Arc::clone(failure), *tag_count))
            };
            state.wake_each(ALL_CLASSES, Order::Earliest, fail, &mut wake_ups);
        }
        Some(wake_ups)
    }
}

/// The one of two waiters that comes first in this order.
fn choose(task: Option<WaiterId>, thread: Option<WaiterId>, order: Order) -> Option<WaiterId> {
    let Some((task, thread)) = task.zip(thread) else { return task.or(thread) };
    Some(if (task.first_arrival <= thread.first_arrival) == (order == Order::Earliest) {
        task
    } else {
        thread
    })
}

impl State {
    /// The first waiter of these classes that `is_it`.
    #[inline(never)]
    fn find(
        &self,
        [first, last]: Classes,
        order: Order,
        is_it: &mut dyn FnMut(WaiterId, &Recipient) -> bool,
    ) -> Option<WaiterId> {
        let id = |class, number| WaiterId { class, first_arrival: number, arrival: number };
        let mut waiters = self.waiters.range(id(first, 0)..=id(last, u64::MAX));
        let is_it = |&(&id, recipient): &(&WaiterId, &Recipient)| is_it(id, recipient);
        let found =
            if order == Order::Earliest { waiters.find(is_it) } else { waiters.rfind(is_it) };
        found.map(|(&id, _)| id)
    }

    fn first(&self, classes: Classes) -> Option<WaiterId> {
        self.find(classes, Order::Earliest, &mut |_, _| true)
    }

    /// Takes a waiter out of the queue, unless it has left.
    #[inline(never)]
    fn wake(&mut self, id: WaiterId, signal: WakeReason, wake_ups: &mut WakeUps) {
        if let Some(recipient) = self.waiters.remove(&id) {
            wake_ups.0.push((recipient.mailbox, signal));
        }
    }

    /// Wakes each waiter of these classes for which there is a signal.
    #[inline(never)]
    fn wake_each(
        &mut self,
        classes: Classes,
        order: Order,
        signal_for: &mut dyn FnMut(WaiterId, &Recipient) -> Option<WakeReason>,
        wake_ups: &mut WakeUps,
    ) {
        let mut woken = Vec::new();
        self.find(classes, order, &mut |id, recipient| {
            woken.extend(signal_for(id, recipient).map(|signal| (id, signal)));
            false
        });
        for (id, signal) in woken {
            self.wake(id, signal, wake_ups);
        }
    }

    /// A blocked `thread` may be the only one that would poll the successor, so it gets a chance too.
    #[inline(never)]
    fn wake_successor(
        &mut self,
        successor: WaiterId,
        thread: Option<WaiterId>,
        wake_ups: &mut WakeUps,
    ) {
        (self.runner, self.successor) = (None, Some((successor, Instant::now())));
        self.wake(successor, WakeReason::Retry, wake_ups);
        if let Some(thread) = thread {
            self.wake(thread, WakeReason::Retry, wake_ups);
        }
    }
}
