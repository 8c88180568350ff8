//! `Reader`: one thread's or task's own view of a slot, and its wait for the next version.

use std::fmt;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::current::Shared;
use super::observers::Progress;
use super::slot::Slot;

/// The fastest way to follow a [`Published`](crate::Published) value. Give each thread or task one.
///
/// It holds the version that it last read, and a read only checks that this is still the latest. So
/// an idle reader keeps one old value alive, until it reads again or [releases](Self::release) it.
///
/// ```
/// let slot = frostmap::Published::new(1);
/// let mut reader = slot.reader();
/// slot.publish(2);
/// assert_eq!(*reader.get(), 2);
/// ```
#[doc(alias("Cache"))]
pub struct Reader<T> {
    slot: Arc<Slot<T>>,
    held: Option<Shared<T>>,
    /// The version last held, which outlasts a release.
    seen: u64,
}

impl<T> Reader<T> {
    pub(super) fn new(slot: Arc<Slot<T>>) -> Self {
        let held = slot.current.share();
        Self { slot, seen: held.version, held: Some(held) }
    }

    /// The latest value. Unless a new one was published, this writes to no memory at all.
    ///
    /// ```
    /// assert_eq!(*frostmap::Published::new(7).reader().get(), 7);
    /// ```
    #[inline]
    pub fn get(&mut self) -> &T {
        if self.slot.current.announced() != self.seen || self.held.is_none() {
            return self.refresh();
        }
        &self.held.as_ref().expect("checked above").value
    }

    #[cold]
    #[inline(never)]
    fn refresh(&mut self) -> &T {
        let latest = self.slot.current.share();
        self.seen = latest.version;
        &self.held.insert(latest).value
    }

    /// The version that this reader last read, or started with.
    ///
    /// ```
    /// let slot = frostmap::Published::new("old");
    /// let mut reader = slot.reader();
    /// slot.publish("new");
    /// assert_eq!(reader.version(), 0);
    /// reader.get();
    /// assert_eq!(reader.version(), 1);
    /// ```
    pub fn version(&self) -> u64 {
        self.seen
    }

    /// Lets go of the value, so that it can be freed while this reader is idle.
    ///
    /// ```
    /// let mut reader = frostmap::Published::new(7).reader();
    /// reader.release();
    /// assert_eq!(*reader.get(), 7);
    /// ```
    pub fn release(&mut self) {
        self.held = None;
    }

    /// Blocks until there is a version that this reader has not read, and returns the latest.
    ///
    /// Versions in between are skipped. `Duration::MAX` waits without a limit.
    ///
    /// # Errors
    /// If the time runs out, or no writer is left and the last version has been read.
    ///
    /// ```
    /// let slot = frostmap::Published::new(1);
    /// let mut reader = slot.reader();
    /// std::thread::spawn(move || slot.publish(2));
    /// assert_eq!(reader.wait(std::time::Duration::MAX), Ok(&2));
    /// ```
    pub fn wait(&mut self, timeout: Duration) -> Result<&T, WaitError> {
        let outcome = self
            .slot
            .observers()
            .progress
            .wait(Instant::now().checked_add(timeout), after(self.seen));
        outcome.unwrap_or(Err(WaitError::TimedOut)).map(|()| self.get())
    }

    /// Like [`wait`](Self::wait), for any async runtime. Cancelling it loses nothing.
    ///
    /// # Errors
    /// [`WaitError::Closed`], if no writer is left and the last version has been read.
    ///
    /// ```
    /// async fn log_changes(mut reader: frostmap::publish::Reader<u32>) {
    ///     while let Ok(limit) = reader.changed().await {
    ///         println!("the limit is now {limit}");
    ///     }
    /// }
    /// ```
    pub async fn changed(&mut self) -> Result<&T, WaitError> {
        self.slot.observers().progress.until(after(self.seen)).await?;
        Ok(self.get())
    }
}

fn after(seen: u64) -> impl Fn(&mut Progress) -> Option<Result<(), WaitError>> {
    move |progress| {
        let closed = progress.is_closed.then_some(Err(WaitError::Closed));
        (progress.version > seen).then_some(Ok(())).or(closed)
    }
}

impl<T> Clone for Reader<T> {
    fn clone(&self) -> Self {
        Self { slot: Arc::clone(&self.slot), held: self.held.clone(), seen: self.seen }
    }
}

impl<T> fmt::Debug for Reader<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Reader").field("version", &self.seen).finish_non_exhaustive()
    }
}

/// Why a wait for the next version ended without one.
///
/// ```
/// let mut reader = frostmap::Published::new(1).reader();
/// assert_eq!(reader.wait(std::time::Duration::MAX), Err(frostmap::publish::WaitError::Closed));
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum WaitError {
    /// The time ran out.
    TimedOut,
    /// Every handle that could publish has been dropped.
    Closed,
}

impl fmt::Display for WaitError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::TimedOut => "no new version was published in time",
            Self::Closed => "no new version can come: every writer has been dropped",
        })
    }
}

impl std::error::Error for WaitError {}
