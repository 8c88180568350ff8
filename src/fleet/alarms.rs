//! Deadlines that wake a task, with no async runtime, and running a task on a thread that blocks.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};
use std::time::{Duration, Instant};

use crossbeam_utils::sync::{Parker, Unparker};

use crate::background::Signal;
use crate::sync::Mutex;

type Alarm = Box<dyn FnOnce() + Send>;

pub(super) struct Alarms {
    state: Mutex<State>,
    /// It wakes the thread that calls `ring_due`.
    pub(super) signal: Signal,
}

#[derive(Default)]
struct State {
    /// The number keeps alarms for one instant apart.
    pending: BTreeMap<(Instant, u64), Alarm>,
    numbered: u64,
    /// When the thread will next look. It is `None` while the thread has nothing to wait for.
    next_look: Option<Instant>,
}

pub(super) struct AlarmId((Instant, u64));

impl Alarms {
    pub(super) fn new() -> Self {
        Self { state: Mutex::default(), signal: Signal::new() }
    }

    /// Most alarms come later than the thread's next look, and then cost it no wake-up.
    pub(super) fn set(&self, after: Duration, alarm: impl FnOnce() + Send + 'static) -> AlarmId {
        let (due, mut state) = (Instant::now() + after, self.state.lock());
        state.numbered += 1;
        let id = (due, state.numbered);
        state.pending.insert(id, Box::new(alarm));
        if state.next_look.is_none_or(|look| due < look) {
            state.next_look = Some(due);
            drop(state);
            self.signal.nudge();
        }
        AlarmId(id)
    }

    pub(super) fn cancel(&self, id: AlarmId) {
        let _alarm = self.state.lock().pending.remove(&id.0);
    }

    /// Runs each alarm whose time has come, under no lock, and gives the time until the next look.
    pub(super) fn ring_due(&self) -> Duration {
        let (now, mut state) = (Instant::now(), self.state.lock());
        let later = state.pending.split_off(&(now, u64::MAX));
        let due = std::mem::replace(&mut state.pending, later);
        let first = state.pending.first_key_value().map(|(&(due, _), _)| due);
        let next_look = first.into_iter().chain(state.next_look.filter(|&look| look > now)).min();
        state.next_look = next_look;
        drop(state);
        due.into_values().for_each(|alarm| alarm());
        next_look.map_or(Duration::MAX, |look| look.saturating_duration_since(Instant::now()))
    }
}

pub(super) fn block_on<R>(task: impl Future<Output = R>) -> R {
    struct Unpark(Unparker);
    impl Wake for Unpark {
        fn wake(self: Arc<Self>) {
            self.0.unpark();
        }
    }
    let (mut task, parker) = (std::pin::pin!(task), Parker::new());
    let waker = Waker::from(Arc::new(Unpark(parker.unparker().clone())));
    loop {
        match task.as_mut().poll(&mut Context::from_waker(&waker)) {
            Poll::Ready(result) => return result,
            Poll::Pending => parker.park(),
        }
    }
}
