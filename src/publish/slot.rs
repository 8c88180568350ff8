//! The state behind every handle on one published value, and the protocol that changes it.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock};

use super::current::{Current, Shared, Versioned};
use super::observers::{Observers, Progress};
use super::watch::{Callback, Watch};
use super::writing::Writing;
use crate::sync::{AtomicUsize, CacheLine, Mutex, MutexGuard, thread_token};

pub(super) struct Slot<T> {
    pub(super) current: CacheLine<Current<T>>,
    /// They are made for the first watcher or waiter.
    observers: Mutex<Option<Arc<Observers<T>>>>,
    write_lock: Mutex<()>,
    /// The thread that holds `write_lock`, or 0.
    writing_thread: AtomicUsize,
    writer_handles: AtomicUsize,
    /// The threads that publish here through a `Feed`, if there are any. They end when this is dropped.
    pub(super) feeders: OnceLock<Box<dyn Send + Sync>>,
}

impl<T> Slot<T> {
    pub(super) fn new(value: T) -> Self {
        Self {
            current: CacheLine(Current::new(value)),
            observers: Mutex::new(None),
            write_lock: Mutex::new(()),
            writing_thread: AtomicUsize::new(0),
            writer_handles: AtomicUsize::new(1),
            feeders: OnceLock::new(),
        }
    }

    /// The slot's observers, which this makes if there are none yet.
    ///
    /// A writer looks for them under the same lock, after it has changed the version or the count of handles. So either
    /// it finds them, or they start from its change.
    pub(super) fn observers(&self) -> Arc<Observers<T>> {
        // This may be the version's last reference, so it is declared first, to be dropped after the lock is released.
        let latest;
        let mut observers = self.observers.lock();
        if let Some(observers) = &*observers {
            return Arc::clone(observers);
        }
        let is_closed = self.writer_handles.load(Relaxed) == 0;
        latest = self.current.share();
        let progress = Progress { version: latest.version, is_closed };
        Arc::clone(observers.insert(Arc::new(Observers::new(progress))))
    }

    fn observers_if_any(&self) -> Option<Arc<Observers<T>>> {
        self.observers.lock().clone()
    }

    /// Waits until no other thread is writing.
    #[track_caller]
    pub(super) fn write(&self) -> WriteGuard<'_, T> {
        // Relaxed is enough, since a thread can find its own token here only by having stored it.
        assert!(
            self.writing_thread.load(Relaxed) != thread_token(),
            "the closure of `Published::update` wrote to the same `Published`; return the value instead"
        );
        let lock = self.write_lock.lock();
        self.writing_thread.store(thread_token(), Relaxed);
        WriteGuard {
            lock: OwnedLock { _guard: lock, thread: &self.writing_thread },
            writing: Writing::begin(),
            slot: self,
            old: self.current.share(),
        }
    }

    pub(super) fn add_writer(&self) {
        self.writer_handles.fetch_add(1, Relaxed);
    }

    pub(super) fn remove_writer(&self) {
        // Relaxed is enough, since closing takes the locks that publishing took. Had it taken one first, this
        // decrement would precede that publisher's, and would not be the last.
        if self.writer_handles.fetch_sub(1, Relaxed) == 1 {
            self.observers_if_any().inspect(|observers| observers.close());
        }
    }
}

impl<T: Send + Sync + 'static> Slot<T> {
    pub(super) fn watch(self: &Arc<Self>, callback: Callback<T>) -> Watch {
        let fed_slot = self.feeders.get().map(|_| Arc::clone(self) as _);
        Watch::start(&self.observers().watchers, callback, fed_slot)
    }
}

impl<T> Drop for Slot<T> {
    fn drop(&mut self) {
        if self.feeders.take().is_some() {
            self.remove_writer();
        }
    }
}

/// The sole right to write. The lock is the first field, so it is released before any user's code runs.
pub(super) struct WriteGuard<'a, T> {
    lock: OwnedLock<'a>,
    writing: Writing,
    slot: &'a Slot<T>,
    old: Shared<T>,
}

impl<T> WriteGuard<'_, T> {
    pub(super) fn old(&self) -> &Shared<T> {
        &self.old
    }

    pub(super) fn publish(self, value: T) -> u64 {
        let Self { lock, writing, slot, old } = self;
        let version = old.version + 1;
        let new = Shared::new(Versioned::new(version, value));
        slot.current.replace(&new);
        let Some(observers) = slot.observers_if_any() else {
            drop((lock, writing));
            return version;
        };
        let delivery = observers.watchers.enqueue(&old, &new);
        drop(lock);

        observers.announce(version);
        drop(writing);
        delivery.start();
        version
    }
}

/// The write lock, which forgets its owner just before it is released.
struct OwnedLock<'a> {
    _guard: MutexGuard<'a, ()>,
    thread: &'a AtomicUsize,
}

impl Drop for OwnedLock<'_> {
    fn drop(&mut self) {
        self.thread.store(0, Relaxed);
    }
}
