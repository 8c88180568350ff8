//! Where waiters wait for one load.

use std::any::Any;
use std::sync::Arc;
use std::task::Poll;

use super::waits::{Deadlock, Runner, Wait};
use crate::sync::Monitor;

/// A load's error, for the waiters whose own would be of its type.
pub(in crate::memo) type Failure = Arc<dyn Any + Send + Sync>;

pub(in crate::memo) enum Outcome<V> {
    Value(Arc<V>),
    /// The waiters must look again, unless they can use the error.
    Nothing(Option<Failure>),
}

impl<V> Clone for Outcome<V> {
    fn clone(&self) -> Self {
        match self {
            Self::Value(value) => Self::Value(Arc::clone(value)),
            Self::Nothing(failure) => Self::Nothing(failure.clone()),
        }
    }
}

pub(in crate::memo) struct Gate<V> {
    outcome: Monitor<Option<Outcome<V>>>,
    runner: Arc<Runner>,
}

impl<V> Gate<V> {
    pub(super) fn of_thread(thread: usize) -> Arc<Self> {
        Arc::new(Self { outcome: Monitor::new(None), runner: Runner::blocking(thread) })
    }

    pub(super) fn of_this_task() -> Arc<Self> {
        Arc::new(Self { outcome: Monitor::new(None), runner: Runner::of_this_task() })
    }

    /// Runs a step of the async load that this is the gate of.
    pub(in crate::memo) fn run<R>(&self, step: impl FnOnce() -> R) -> R {
        self.runner.poll(step)
    }

    pub(in crate::memo) fn open(&self, outcome: Outcome<V>) {
        self.runner.finish();
        self.outcome.update(|place| *place = Some(outcome));
    }

    pub(in crate::memo) fn wait(&self) -> Result<Outcome<V>, Deadlock> {
        let _wait = Wait::of_thread(&self.runner)?;
        Ok(self.outcome.wait(None, |outcome| outcome.clone()).expect("there is no deadline"))
    }

    /// Unless the outcome `is_final`, the task with the latest `arrival` gets the first chance to take
    /// over, since it is the furthest from any time-out. The others give way once, and wait for nobody.
    pub(in crate::memo) async fn opened(
        &self,
        arrival: u64,
        is_final: impl FnOnce(&Outcome<V>) -> bool,
    ) -> Result<Outcome<V>, Deadlock> {
        let wait = Wait::of_task(&self.runner)?;
        let (outcome, is_behind) =
            self.outcome.until_in_turn(Some(!arrival), |outcome| outcome.clone()).await;
        drop(wait);
        let mut must_give_way = is_behind && !is_final(&outcome);
        std::future::poll_fn(|context| {
            if !std::mem::take(&mut must_give_way) {
                return Poll::Ready(());
            }
            context.waker().wake_by_ref();
            Poll::Pending
        })
        .await;
        Ok(outcome)
    }
}
