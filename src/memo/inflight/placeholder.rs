//! Where waiters wait for a key's load, and get its value.

use std::sync::Arc;
use std::task::Poll;

use super::deadlock::{Edge, Wait};
use super::queue::{Failure, Interest, Mailbox, Order, WaitQueue, WaiterId, WakeReason, WakeUps};
use super::runner::{Held, Mode, Runner, held_by_this_task};
use crate::memo::expiry::Times;
use crate::sync::{Mutex, thread_token};

pub(in crate::memo) struct Placeholder<V> {
    /// It is set before any waiter is told that there is a value.
    value: Mutex<Option<Arc<(V, Times)>>>,
    queue: Arc<WaitQueue>,
}

impl<V> Placeholder<V> {
    pub(super) fn new(runner: Arc<Runner>) -> Arc<Self> {
        Arc::new(Self { value: Mutex::new(None), queue: Arc::new(WaitQueue::new(runner)) })
    }

    pub(super) fn join(self: &Arc<Self>, interest: Interest, arrival: u64) -> Waiter<V> {
        let (id, mailbox) = self.queue.join(interest, arrival);
        Waiter { placeholder: Arc::clone(self), id, mailbox }
    }

    pub(super) fn inherit(&self, runner: Arc<Runner>) {
        self.queue.inherit(runner);
    }

    pub(in crate::memo) fn set_value(&self, value: V, times: Times) {
        *self.value.lock() = Some(Arc::new((value, times)));
    }

    /// Wakes every waiter. No lock may be held.
    pub(in crate::memo) fn open(&self, signal: &WakeReason, order: Order) {
        self.queue.wake_all(signal, order).send();
    }

    /// See [`WaitQueue::hand_over`].
    pub(in crate::memo) fn hand_over(
        &self,
        failure: Option<&(Failure, u64)>,
        order: Order,
    ) -> Option<WakeUps> {
        self.queue.hand_over(failure, order)
    }

    /// See [`WaitQueue::hand_to_update`].
    pub(in crate::memo) fn hand_to_update(&self) -> Option<WakeUps> {
        self.queue.hand_to_update()
    }

    pub(in crate::memo) fn has_updates(&self) -> bool {
        self.queue.has_updates()
    }

    /// See [`WaitQueue::is_anothers_turn`].
    pub(in crate::memo) fn is_anothers_turn(&self, caller: Interest) -> bool {
        self.queue.is_anothers_turn(caller)
    }

    /// Whether any waiter has a loader of its own.
    pub(in crate::memo) fn has_loaders(&self) -> bool {
        self.queue.has_loaders()
    }
}

/// A caller in the queue of a placeholder. It must `leave` before it is dropped.
pub(in crate::memo) struct Waiter<V> {
    pub(in crate::memo) placeholder: Arc<Placeholder<V>>,
    id: WaiterId,
    mailbox: Arc<Mailbox>,
}

impl<V> Waiter<V> {
    pub(in crate::memo) fn first_arrival(&self) -> u64 {
        self.id.first_arrival
    }

    /// Waits until it is woken. The wait `is_optional` if giving it up would lose no write.
    pub(in crate::memo) async fn wait<M: Mode>(&self, is_optional: bool) -> WakeReason {
        if M::BLOCKS { self.block(is_optional) } else { self.suspend(is_optional).await }
    }

    fn block(&self, is_optional: bool) -> WakeReason {
        let Some(_wait) = self.begin(&[Held::Thread(thread_token())], is_optional) else {
            return WakeReason::Deadlock;
        };
        self.mailbox.wait(None, Option::take).expect("there is no deadline")
    }

    /// Like `wait`, for a task. Others can see the wait as soon as this returns.
    pub(in crate::memo) fn suspend(&self, is_optional: bool) -> impl Future<Output = WakeReason> {
        let wait = self.begin(&held_by_this_task(), is_optional);
        async move {
            let Some(wait) = wait else { return WakeReason::Deadlock };
            let signal = self.mailbox.until(Option::take).await;
            drop(wait);
            if matches!(signal, WakeReason::RetryAfterYielding) {
                yield_once().await;
            }
            signal
        }
    }

    fn begin(&self, held: &[Held], is_optional: bool) -> Option<Wait> {
        Wait::begin(held, &|| Edge {
            queue: Arc::clone(&self.placeholder.queue),
            waiter: self.id,
            is_optional,
        })
    }

    /// The value that a signal has announced.
    pub(in crate::memo) fn value(&self) -> (V, Times)
    where
        V: Clone,
    {
        let value = self.placeholder.value.lock().clone();
        let (value, times) = &*value.expect("the value is set before the signal is sent");
        (value.clone(), *times)
    }

    /// Says whether this waiter was woken to take over, and nobody has.
    pub(in crate::memo) fn leave(&self) -> bool {
        self.placeholder.queue.leave(self.id)
    }
}

async fn yield_once() {
    let mut has_yielded = false;
    std::future::poll_fn(|context| {
        if std::mem::replace(&mut has_yielded, true) {
            return Poll::Ready(());
        }
        context.waker().wake_by_ref();
        Poll::Pending
    })
    .await;
}
