//! Whether a link is in touch with the stream, and what becomes of its cache when it is not.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::config::status::Trouble;
use crate::config::worker::{Ending, Signal};
use crate::config::{Error, Status};
use crate::memo::Memo;
use crate::publish::Published;
use crate::sync::Mutex;

/// A healthy follower hears from its server more often than this.
const SHORTEST_LIMIT: Duration = Duration::from_millis(300);

pub(super) struct Contact<K, V> {
    pub(super) memo: Arc<Memo<K, V>>,
    pub(super) status: Published<Status>,
    state: Mutex<State>,
}

struct State {
    /// When it last had read everything.
    current_at: Instant,
    /// The cache is keeping nothing, at this link's request.
    is_suspended: bool,
}

impl<K, V> Contact<K, V> {
    pub(super) fn new(memo: Arc<Memo<K, V>>) -> Self {
        let state = Mutex::new(State { current_at: Instant::now(), is_suspended: false });
        Self { memo, status: Published::new(Status::default()), state }
    }

    /// For the follower's thread alone, as is `lost`.
    pub(super) fn is_current(&self) {
        self.state.lock().current_at = Instant::now();
        self.resume();
        if self.status.load().error().is_some() {
            self.status.publish(Status::default());
        }
    }

    pub(super) fn lost(&self, error: Error) {
        let status = Status(Some(Trouble { error, since: self.state.lock().current_at }));
        if !status.repeats(&self.status.load()) {
            self.status.publish(status);
        }
    }

    /// A listener's or a destructor's panic must not end the link's threads.
    pub(super) fn clear(&self) {
        _ = catch_unwind(AssertUnwindSafe(|| self.memo.clear()));
    }

    /// It has a thread of its own, since the follower's may be waiting for a frozen server.
    pub(super) fn guard(&self, limit: Duration, signal: &Signal) -> Ending {
        let limit = limit.max(SHORTEST_LIMIT);
        loop {
            let mut state = self.state.lock();
            let left = limit.checked_sub(state.current_at.elapsed());
            let must_suspend = left.is_none() && !std::mem::replace(&mut state.is_suspended, true);
            if must_suspend {
                self.memo.suspend();
            }
            drop(state);
            if must_suspend {
                self.clear();
            }
            signal.sleep(left.unwrap_or(limit))?;
        }
    }

    fn resume(&self) {
        let mut state = self.state.lock();
        if std::mem::take(&mut state.is_suspended) {
            self.memo.resume();
        }
    }
}

impl<K, V> Drop for Contact<K, V> {
    fn drop(&mut self) {
        self.resume();
    }
}
