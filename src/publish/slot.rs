//! The state behind every handle on one published value, and the protocol that changes it.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use crossbeam_utils::CachePadded;

use super::current::{Current, Shared, Versioned};
use super::deferral::Deferral;
use super::watch::Watchers;
use crate::sync::{AtomicUsize, Monitor, Mutex, MutexGuard, thread_token};

/// What waiters wait on.
pub(super) struct Progress {
    pub(super) version: u64,
    pub(super) closed: bool,
}

pub(super) struct Slot<T> {
    pub(super) current: CachePadded<Current<T>>,
    pub(super) progress: Monitor<Progress>,
    pub(super) watchers: Arc<Watchers<T>>,
    writing: Mutex<()>,
    /// The thread that holds `writing`, or 0.
    writing_thread: AtomicUsize,
    writer_handles: AtomicUsize,
}

impl<T> Slot<T> {
    pub(super) fn new(value: T) -> Self {
        Self {
            current: CachePadded::new(Current::new(value)),
            progress: Monitor::new(Progress { version: 0, closed: false }),
            watchers: Arc::new(Watchers::new()),
            writing: Mutex::new(()),
            writing_thread: AtomicUsize::new(0),
            writer_handles: AtomicUsize::new(1),
        }
    }

    /// Waits for this thread's turn to write.
    #[track_caller]
    pub(super) fn turn(&self) -> Turn<'_, T> {
        // Relaxed: a thread can find its own token here only by having stored it.
        assert!(
            self.writing_thread.load(Relaxed) != thread_token(),
            "the closure of `Published::update` wrote to the same `Published`; return the value instead"
        );
        let lock = self.writing.lock();
        self.writing_thread.store(thread_token(), Relaxed);
        Turn {
            lock: WriteLock { _guard: lock, thread: &self.writing_thread },
            deferral: Deferral::begin(),
            slot: self,
            old: self.current.share(),
        }
    }

    pub(super) fn add_writer(&self) {
        self.writer_handles.fetch_add(1, Relaxed);
    }

    pub(super) fn remove_writer(&self) {
        // Relaxed: closing takes the locks that publishing took. Had it taken one first, this
        // decrement would precede that publisher's, and would not be the last.
        if self.writer_handles.fetch_sub(1, Relaxed) == 1 {
            self.progress.update(|progress| progress.closed = true);
            self.watchers.close().start();
        }
    }
}

/// The sole right to write. The lock is the first field, so it is released before any user's code runs.
pub(super) struct Turn<'a, T> {
    lock: WriteLock<'a>,
    deferral: Deferral,
    slot: &'a Slot<T>,
    old: Shared<T>,
}

impl<T> Turn<'_, T> {
    pub(super) fn old(&self) -> &Shared<T> {
        &self.old
    }

    #[allow(unsafe_code)]
    pub(super) fn publish(self, value: T) -> u64 {
        let Self { lock, deferral, slot, old } = self;
        let version = old.version + 1;
        let new = Shared::new(Versioned { version, value });
        // SAFETY: `old` was read under the lock, which is still held.
        unsafe { slot.current.replace(&old, &new) };
        let delivery = slot.watchers.enqueue(&old, &new);
        drop(lock);

        slot.progress.update(|progress| progress.version = progress.version.max(version));
        drop(deferral);
        delivery.start();
        version
    }
}

struct WriteLock<'a> {
    _guard: MutexGuard<'a, ()>,
    thread: &'a AtomicUsize,
}

impl Drop for WriteLock<'_> {
    fn drop(&mut self) {
        self.thread.store(0, Relaxed);
    }
}
