//! A value that writers replace and readers follow without a lock. Start at [`Published`], or at
//! [the manual](crate::docs::publishing).

mod current;
mod events;
#[cfg(feature = "reload")]
mod feed;
mod observers;
mod part;
mod read;
mod reader;
mod slot;
mod watch;
mod writing;

use std::convert::Infallible;
use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;

pub use current::Guard;
pub use events::DictEvent;
#[cfg(feature = "reload")]
pub(crate) use feed::Feed;
pub use part::{Part, PartReader, PartSnapshot};
pub use read::{ReadOnly, Snapshot};
pub use reader::{Reader, WaitError};
use slot::Slot;
pub use watch::Watch;

/// A slot whose value is replaced whole, by one pointer swap. A clone is another handle on it.
///
/// [The manual](crate::docs::publishing) has a page on this.
///
/// Readers never block. They see one version at a time, never an older one after a newer, and a read
/// that starts after a write has returned sees it. Versions start at 0 and rise by one. An old value
/// is dropped by whichever holder lets go of it last.
///
/// | To read | Use |
/// |---|---|
/// | often, from one thread or task | [`reader`](Self::reader), the fastest |
/// | briefly, through `&self` | [`load`](Self::load) |
/// | one version for long, or across `.await` | [`snapshot`](Self::snapshot) |
///
/// ```
/// use frostmap::{Published, frozendict};
///
/// let limits = Published::new(frozendict! { "rate" => 10 });
/// let mut reader = limits.reader();
/// limits.update(|old| old.with("rate", 20));
/// assert_eq!(reader.get()["rate"], 20);
/// ```
///
/// Like an `Arc`, it crosses threads only if the value is both `Send` and `Sync`:
///
/// ```compile_fail,E0277
/// let slot = frostmap::Published::new(std::cell::Cell::new(1));
/// std::thread::spawn(move || drop(slot));
/// ```
#[doc(alias("ArcSwap", "ArcSwapOption", "arc_swap"))]
pub struct Published<T> {
    slot: Arc<Slot<T>>,
}

impl<T> Published<T> {
    /// A new slot, with `value` as version 0.
    ///
    /// ```
    /// assert_eq!(*frostmap::Published::new(7).load(), 7);
    /// ```
    pub fn new(value: T) -> Self {
        Self { slot: Arc::new(Slot::new(value)) }
    }

    /// A handle that follows this slot but cannot write to it.
    ///
    /// ```
    /// let slot = frostmap::Published::new(1);
    /// let view = slot.read_only();
    /// slot.publish(2);
    /// assert_eq!(*view.load(), 2);
    /// ```
    pub fn read_only(&self) -> ReadOnly<T> {
        ReadOnly { slot: Arc::clone(&self.slot) }
    }

    /// Replaces the value, and returns the new version.
    ///
    /// ```
    /// assert_eq!(frostmap::Published::new("old").publish("new"), 1);
    /// ```
    #[track_caller]
    #[doc(alias("store"))]
    pub fn publish(&self, value: T) -> u64 {
        self.slot.write().publish(value)
    }

    /// Replaces the value, and returns the version that it replaced.
    ///
    /// ```
    /// assert_eq!(*frostmap::Published::new("old").swap("new"), "old");
    /// ```
    #[track_caller]
    pub fn swap(&self, value: T) -> Snapshot<T> {
        let guard = self.slot.write();
        let old = Snapshot(guard.old().clone());
        guard.publish(value);
        old
    }

    /// Replaces the value with one made from it, and returns the new version.
    ///
    /// `change` runs once. Other writers wait for it, so no update is lost; readers do not. If it
    /// panics, the old value stays. For slow work, start from a [`snapshot`](Self::snapshot) and
    /// end with [`compare_and_publish`](Self::compare_and_publish).
    ///
    /// # Panics
    /// If `change` writes to this slot, which could only deadlock or lose a write.
    ///
    /// ```
    /// let count = frostmap::Published::new(1);
    /// count.update(|old| old + 1);
    /// assert_eq!(*count.load(), 2);
    /// ```
    #[track_caller]
    #[doc(alias("rcu"))]
    pub fn update(&self, change: impl FnOnce(&T) -> T) -> u64 {
        let Ok(version) = self.try_update(|old| Ok::<T, Infallible>(change(old)));
        version
    }

    /// Like [`update`](Self::update), with a `change` that may refuse.
    ///
    /// # Errors
    /// That of `change`. Nothing is published then.
    ///
    /// ```
    /// let stock = frostmap::Published::new(0_u32);
    /// assert_eq!(stock.try_update(|old| old.checked_sub(1).ok_or("sold out")), Err("sold out"));
    /// ```
    #[track_caller]
    pub fn try_update<E>(&self, change: impl FnOnce(&T) -> Result<T, E>) -> Result<u64, E> {
        let guard = self.slot.write();
        let value = change(&guard.old().value)?;
        Ok(guard.publish(value))
    }

    /// Publishes `value` unless it equals the present one, and returns the new version if it did.
    ///
    /// ```
    /// let slot = frostmap::Published::new("a");
    /// assert_eq!(slot.publish_if_changed("a"), None);
    /// assert_eq!(slot.publish_if_changed("b"), Some(1));
    /// ```
    #[track_caller]
    pub fn publish_if_changed(&self, mut value: T) -> Option<u64>
    where
        T: PartialEq,
    {
        loop {
            let present = self.snapshot();
            if *present == value {
                return None;
            }
            match self.compare_and_publish(present.version(), value) {
                Ok(version) => return Some(version),
                Err(conflict) => value = conflict.into_value(),
            }
        }
    }

    /// Publishes `value` only if the version is still `expected`, and returns the new version.
    ///
    /// # Errors
    /// If another version is current. The error gives `value` back.
    ///
    /// ```
    /// let slot = frostmap::Published::new("a");
    /// let seen = slot.version();
    /// assert!(slot.compare_and_publish(seen, "b").is_ok());
    /// assert!(slot.compare_and_publish(seen, "c").is_err());
    /// ```
    #[track_caller]
    #[doc(alias("compare_and_swap"))]
    pub fn compare_and_publish(&self, expected: u64, value: T) -> Result<u64, Conflict<T>> {
        let guard = self.slot.write();
        match guard.old().version {
            current if current == expected => Ok(guard.publish(value)),
            current => Err(Conflict { expected, current, value }),
        }
    }
}

impl<T> Clone for Published<T> {
    fn clone(&self) -> Self {
        self.slot.add_writer();
        Self { slot: Arc::clone(&self.slot) }
    }
}

impl<T> Drop for Published<T> {
    fn drop(&mut self) {
        self.slot.remove_writer();
    }
}

impl<T: Default> Default for Published<T> {
    fn default() -> Self {
        Self::new(T::default())
    }
}

impl<T> From<T> for Published<T> {
    fn from(value: T) -> Self {
        Self::new(value)
    }
}

// A panic in any closure that the slot runs leaves it whole.
impl<T: RefUnwindSafe> UnwindSafe for Slot<T> {}
impl<T: RefUnwindSafe> RefUnwindSafe for Slot<T> {}

/// The version had moved on, so [`Published::compare_and_publish`] published nothing.
///
/// ```
/// let conflict = frostmap::Published::new("a").compare_and_publish(7, "b").unwrap_err();
/// assert_eq!(conflict.to_string(), "expected version 7, but version 0 is current");
/// ```
#[derive(Clone, PartialEq, Eq)]
pub struct Conflict<T> {
    expected: u64,
    current: u64,
    value: T,
}

impl<T> Conflict<T> {
    /// The version that was found.
    ///
    /// ```
    /// let conflict = frostmap::Published::new("a").compare_and_publish(7, "b").unwrap_err();
    /// assert_eq!(conflict.current_version(), 0);
    /// ```
    pub fn current_version(&self) -> u64 {
        self.current
    }

    /// The value that was not published.
    ///
    /// ```
    /// let conflict = frostmap::Published::new("a").compare_and_publish(7, "b").unwrap_err();
    /// assert_eq!(conflict.into_value(), "b");
    /// ```
    pub fn into_value(self) -> T {
        self.value
    }
}

/// Leaves out the value, which may be a secret.
impl<T> fmt::Debug for Conflict<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Conflict")
            .field("expected", &self.expected)
            .field("current", &self.current)
            .finish_non_exhaustive()
    }
}

impl<T> fmt::Display for Conflict<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "expected version {}, but version {} is current", self.expected, self.current)
    }
}

impl<T> std::error::Error for Conflict<T> {}
