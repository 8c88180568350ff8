//! A slot's present version, and the three ways to read it: by its number, through a guard, and by a counted reference.

use std::fmt;
use std::mem::MaybeUninit;
use std::ops::Deref;
use std::sync::atomic::Ordering::Relaxed;

use crate::sync::{ArcSwap, ArcSwapGuard, AtomicU64, CheckedArc};

/// With the `Arc`'s counts or the allocator's alignment of 16 bytes, it makes up a cache line.
type Padding = MaybeUninit<[u8; 64 - 2 * size_of::<usize>()]>;

/// The padding keeps the value off the cache lines of the `Arc`'s counts and of the next allocation. Alignment would do
/// the same, but an aligned allocation costs more than the rest of a publish.
#[repr(C)]
pub(super) struct Versioned<T> {
    _before: Padding,
    pub(super) version: u64,
    pub(super) value: T,
    _after: Padding,
}

impl<T> Versioned<T> {
    pub(super) fn new(version: u64, value: T) -> Self {
        Self { _before: Padding::uninit(), version, value, _after: Padding::uninit() }
    }
}

pub(super) type Shared<T> = CheckedArc<Versioned<T>>;

pub(super) struct Current<T> {
    owner: ArcSwap<Versioned<T>>,
    /// The number of the version in `owner`, or of the one about to be.
    number: AtomicU64,
}

impl<T> Current<T> {
    pub(super) fn new(value: T) -> Self {
        let first = Shared::new(Versioned::new(0, value));
        Self { owner: ArcSwap::new(first), number: AtomicU64::new(0) }
    }

    /// A reader that holds this version need look no further.
    #[inline]
    pub(super) fn announced(&self) -> u64 {
        // Relaxed is enough, since the number only says whether to look. `share` acquires the value.
        self.number.load(Relaxed)
    }

    pub(super) fn share(&self) -> Shared<T> {
        self.owner.load_full()
    }

    #[inline]
    pub(super) fn load(&self) -> Guard<T> {
        Guard(self.owner.load())
    }

    /// The caller holds the write lock, and a reference to the old version so that this drops no value.
    pub(super) fn replace(&self, new: &Shared<T>) {
        // The number goes first, and the swap releases it. A thread that has seen the new value by any route then finds
        // its `Reader` stale, and cannot go back.
        self.number.store(new.version, Relaxed);
        self.owner.store(Shared::clone(new));
    }
}

/// The version that [`Published::load`](crate::Published::load) found, which is not dropped while this lives.
///
/// It borrows nothing, so a function can return it. To keep a version for long, take a
/// [`Snapshot`](super::Snapshot): while a thread holds several guards, its further ones are slower.
///
/// ```
/// fn name() -> frostmap::publish::Guard<&'static str> {
///     frostmap::Published::new("api").load()
/// }
/// assert_eq!(*name(), "api");
/// ```
///
/// Like an `Arc`, it crosses threads only if the value is both `Send` and `Sync`:
///
/// ```compile_fail,E0277
/// let guard = frostmap::Published::new(std::cell::Cell::new(1)).load();
/// std::thread::spawn(move || drop(guard));
/// ```
pub struct Guard<T>(ArcSwapGuard<Shared<T>>);

impl<T> Guard<T> {
    pub(super) fn version_number(&self) -> u64 {
        self.0.version
    }
}

impl<T> Deref for Guard<T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        &self.0.value
    }
}

impl<T: fmt::Debug> fmt::Debug for Guard<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        T::fmt(self, f)
    }
}
