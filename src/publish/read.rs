//! Reading through a shared handle, which `Published` and `ReadOnly` do alike.

use std::fmt;
use std::ops::Deref;
use std::sync::Arc;

use super::current::{Guard, Shared};
use super::slot::Slot;
use super::{Published, Reader};

/// A live handle on a [`Published`] slot, for code that must not write to it.
///
/// It stays readable after the last writer has gone.
///
/// ```
/// let view = frostmap::Published::new(7).read_only();
/// assert_eq!(*view.load(), 7);
/// ```
///
/// ```compile_fail,E0599
/// frostmap::Published::new(7).read_only().publish(8);
/// ```
pub struct ReadOnly<T> {
    pub(super) slot: Arc<Slot<T>>,
}

impl<T> Clone for ReadOnly<T> {
    fn clone(&self) -> Self {
        Self { slot: Arc::clone(&self.slot) }
    }
}

macro_rules! reading_methods {
    ($($handle:ident),*) => {$(
        impl<T> $handle<T> {
            /// Borrows the present value, for a short time. It takes no lock.
            ///
            /// While a thread holds several of these, its further ones are slower.
            ///
            /// ```
            /// assert_eq!(frostmap::Published::new("api").load().len(), 3);
            /// ```
            #[inline]
            pub fn load(&self) -> Guard<T> {
                self.slot.current.load()
            }

            /// The present version, to keep or to send. This writes to a shared reference count.
            ///
            /// ```
            /// let slot = frostmap::Published::new("old");
            /// let before = slot.snapshot();
            /// slot.publish("new");
            /// assert_eq!(*before, "old");
            /// ```
            #[doc(alias("load_full"))]
            pub fn snapshot(&self) -> Snapshot<T> {
                Snapshot(self.slot.current.share())
            }

            /// A [`Reader`], which a thread or task keeps for the fastest reads.
            ///
            /// ```
            /// assert_eq!(*frostmap::Published::new(7).reader().get(), 7);
            /// ```
            pub fn reader(&self) -> Reader<T> {
                Reader::new(Arc::clone(&self.slot))
            }

            /// The number of the present version.
            ///
            /// ```
            /// assert_eq!(frostmap::Published::new("api").version(), 0);
            /// ```
            pub fn version(&self) -> u64 {
                self.slot.current.load().version_number()
            }
        }

        impl<T: fmt::Debug> fmt::Debug for $handle<T> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.snapshot().describe(stringify!($handle), f)
            }
        }
    )*};
}

reading_methods!(Published, ReadOnly);

/// One version of a published value, which stays as it is for as long as it is kept.
///
/// ```
/// let snapshot = frostmap::Published::new("api").snapshot();
/// std::thread::spawn(move || assert_eq!(*snapshot, "api")).join().unwrap();
/// ```
pub struct Snapshot<T>(pub(super) Shared<T>);

impl<T> Snapshot<T> {
    /// The number of this version.
    ///
    /// ```
    /// let slot = frostmap::Published::new("old");
    /// assert_eq!(slot.publish("new"), slot.snapshot().version());
    /// ```
    pub fn version(&self) -> u64 {
        self.0.version
    }

    fn describe(&self, name: &str, f: &mut fmt::Formatter<'_>) -> fmt::Result
    where
        T: fmt::Debug,
    {
        f.debug_struct(name)
            .field("version", &self.0.version)
            .field("value", &self.0.value)
            .finish()
    }
}

impl<T> Deref for Snapshot<T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        &self.0.value
    }
}

impl<T> AsRef<T> for Snapshot<T> {
    fn as_ref(&self) -> &T {
        self
    }
}

impl<T> Clone for Snapshot<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T: fmt::Debug> fmt::Debug for Snapshot<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.describe("Snapshot", f)
    }
}
