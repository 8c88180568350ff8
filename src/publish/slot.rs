//! The state behind every handle on one published value, and the protocol that changes it.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use crossbeam_utils::CachePadded;

use super::watch::Watchers;
use crate::sync::{ArcSwap, AtomicU64, AtomicUsize, Monitor, Mutex, MutexGuard, thread_token};

/// Aligned so that the value does not share a cache line with the `Arc`'s counts.
#[repr(align(128))]
pub(super) struct Versioned<T> {
    pub(super) version: u64,
    pub(super) value: T,
}

/// What readers load, apart from all that writers and waiters change.
pub(super) struct Current<T> {
    pub(super) value: ArcSwap<Versioned<T>>,
    /// The version in `value`, or the one about to be. A reader that holds it need look no further.
    pub(super) version: AtomicU64,
}

/// What waiters wait on.
pub(super) struct Progress {
    pub(super) version: u64,
    pub(super) closed: bool,
}

pub(super) struct Slot<T> {
    pub(super) current: CachePadded<Current<T>>,
    pub(super) progress: Monitor<Progress>,
    pub(super) watchers: Watchers<T>,
    writing: Mutex<()>,
    /// The thread that holds `writing`, or 0.
    writing_thread: AtomicUsize,
    writer_handles: AtomicUsize,
}

impl<T> Slot<T> {
    pub(super) fn new(value: T) -> Self {
        Self {
            current: CachePadded::new(Current {
                value: ArcSwap::new(Arc::new(Versioned { version: 0, value })),
                version: AtomicU64::new(0),
            }),
            progress: Monitor::new(Progress { version: 0, closed: false }),
            watchers: Watchers::new(),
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
            _lock: WriteLock { _guard: lock, thread: &self.writing_thread },
            slot: self,
            old: self.current.value.load_full(),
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
            self.watchers.close();
        }
    }
}

/// The sole right to write. The lock is the first field, so it is released before `old` is dropped.
pub(super) struct Turn<'a, T> {
    _lock: WriteLock<'a>,
    slot: &'a Slot<T>,
    pub(super) old: Arc<Versioned<T>>,
}

impl<T> Turn<'_, T> {
    pub(super) fn publish(self, value: T) -> u64 {
        let Self { _lock: lock, slot, old } = self;
        let version = old.version + 1;
        let new = Arc::new(Versioned { version, value });
        // The number goes first, and the swap releases it: a thread that has seen the new value by
        // any route then finds its `Reader` stale, and cannot go back to the old one.
        slot.current.version.store(version, Relaxed);
        slot.current.value.store(Arc::clone(&new));
        let is_watched = slot.watchers.enqueue(&old, &new);
        drop(lock);

        slot.progress.update(|progress| progress.version = progress.version.max(version));
        if is_watched {
            slot.watchers.deliver();
        }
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
