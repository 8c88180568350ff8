//! `Part`: a read-only handle on one section of a published value, whose type does not name the whole.

use std::fmt;
use std::ops::Deref;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::ptr::NonNull;
use std::sync::Arc;

use super::slot::Slot;
use super::watch::Watch;
use super::{Published, ReadOnly};
use crate::sync::erase;

type Callback<T> = Box<dyn FnMut(&T, &T) + Send>;

trait Projection<T: ?Sized>: Send + Sync {
    /// The present version, or the one about to be.
    fn announced(&self) -> u64;
    fn read(&self, read: &mut dyn FnMut(&T, u64));
    fn snapshot(&self) -> PartSnapshot<T>;
    fn watch(self: Arc<Self>, callback: Callback<T>) -> Watch;
}

struct Whole<T>(Arc<Slot<T>>);

impl<T: Send + Sync + 'static> Projection<T> for Whole<T> {
    fn announced(&self) -> u64 {
        self.0.current.announced()
    }

    fn read(&self, read: &mut dyn FnMut(&T, u64)) {
        let current = self.0.current.load();
        read(&current, current.version_number());
    }

    fn snapshot(&self) -> PartSnapshot<T> {
        let whole = self.0.current.share();
        PartSnapshot {
            part: NonNull::from(&whole.value),
            version: whole.version,
            _whole: erase(whole),
        }
    }

    fn watch(self: Arc<Self>, callback: Callback<T>) -> Watch {
        ReadOnly { slot: Arc::clone(&self.0) }.watch(callback)
    }
}

struct Picked<T: ?Sized, F>(Arc<dyn Projection<T>>, F);

impl<T: ?Sized + 'static, U: ?Sized + 'static, F: Fn(&T) -> &U + Send + Sync + 'static>
    Projection<U> for Picked<T, F>
{
    fn announced(&self) -> u64 {
        self.0.announced()
    }

    fn read(&self, read: &mut dyn FnMut(&U, u64)) {
        self.0.read(&mut |whole, version| read(self.1(whole), version));
    }

    fn snapshot(&self) -> PartSnapshot<U> {
        let outer = self.0.snapshot();
        PartSnapshot {
            part: NonNull::from(self.1(&outer)),
            version: outer.version,
            _whole: outer._whole,
        }
    }

    fn watch(self: Arc<Self>, mut callback: Callback<U>) -> Watch {
        Arc::clone(&self.0).watch(Box::new(move |old, new| callback(self.1(old), self.1(new))))
    }
}

/// A live, read-only handle on one part of a [`Published`] value, for a component that needs no more.
///
/// It copies nothing, and reads as the whole does: without a lock, and one version at a time.
///
/// ```
/// struct Settings { pool_size: u32, motd: String }
///
/// let settings = frostmap::Published::new(Settings { pool_size: 8, motd: "hello".into() });
/// let motd: frostmap::Part<str> = settings.part(|settings| settings.motd.as_str());
/// settings.publish(Settings { pool_size: 8, motd: "goodbye".into() });
/// assert_eq!(motd.reader().get(), "goodbye");
/// ```
#[doc(alias("Map", "DynAccess"))]
pub struct Part<T: ?Sized>(Arc<dyn Projection<T>>);

macro_rules! part_methods {
    ($($handle:ident),*) => {$(
        impl<T: Send + Sync + 'static> $handle<T> {
            /// A handle on what `pick` finds in each version. See [`Part`] for an example.
            pub fn part<U: ?Sized + 'static>(&self, pick: impl Fn(&T) -> &U + Send + Sync + 'static) -> Part<U> {
                Part(Arc::new(Whole(Arc::clone(&self.slot)))).part(pick)
            }
        }
    )*};
}

part_methods!(Published, ReadOnly);

impl<T: ?Sized + 'static> Part<T> {
    /// A handle on a part of this part.
    pub fn part<U: ?Sized + 'static>(
        &self,
        pick: impl Fn(&T) -> &U + Send + Sync + 'static,
    ) -> Part<U> {
        Part(Arc::new(Picked(Arc::clone(&self.0), pick)))
    }

    /// Like [`Published::watch`], but only when this part changes.
    pub fn watch(&self, mut callback: impl FnMut(&T, &T) + Send + 'static) -> Watch
    where
        T: PartialEq,
    {
        Arc::clone(&self.0).watch(Box::new(move |old, new| {
            if !crate::dict::is_identical(old, new) {
                callback(old, new);
            }
        }))
    }
}

impl<T: ?Sized> Part<T> {
    /// Calls `read` with the present part, at the cost of [`Published::load`].
    pub fn read<R>(&self, read: impl FnOnce(&T) -> R) -> R {
        let (mut read, mut result) = (Some(read), None);
        self.0.read(&mut |part, _| result = read.take().map(|read| read(part)));
        result.expect("a source calls back once")
    }

    /// The present part, to keep or to send. This writes to a shared reference count.
    pub fn snapshot(&self) -> PartSnapshot<T> {
        self.0.snapshot()
    }

    /// A [`PartReader`], which a thread or task keeps for the fastest reads.
    pub fn reader(&self) -> PartReader<T> {
        PartReader { held: self.snapshot(), part: self.clone() }
    }

    /// The number of the whole's present version.
    pub fn version(&self) -> u64 {
        let mut present = 0;
        self.0.read(&mut |_, version| present = version);
        present
    }
}

/// One version of a [`Part`]. It keeps that version of the whole alive.
pub struct PartSnapshot<T: ?Sized> {
    /// Borrowed from the whole, which never changes or moves, by a function that works for any lifetime.
    part: NonNull<T>,
    version: u64,
    _whole: Arc<dyn Send + Sync>,
}

// SAFETY: it gives only `&T`, which may go to another thread since `T` is `Sync`. That thread may drop the whole value,
// which is `Send` and `Sync`.
#[allow(unsafe_code)]
unsafe impl<T: Sync + ?Sized> Send for PartSnapshot<T> {}
// SAFETY: a shared snapshot gives only `&T`, and clones of the `Arc` of a whole value that is `Send` and `Sync`.
#[allow(unsafe_code)]
unsafe impl<T: Sync + ?Sized> Sync for PartSnapshot<T> {}

impl<T: ?Sized> PartSnapshot<T> {
    /// The number of this version of the whole.
    pub fn version(&self) -> u64 {
        self.version
    }
}

impl<T: ?Sized> Deref for PartSnapshot<T> {
    type Target = T;

    #[inline]
    #[allow(unsafe_code)]
    fn deref(&self) -> &T {
        // SAFETY: `part` was borrowed from the whole value, which never moves or changes, and which `self` keeps alive.
        unsafe { self.part.as_ref() }
    }
}

/// The fastest way to follow a [`Part`]. Like a [`Reader`](crate::publish::Reader), it keeps the version that it
/// last read alive.
pub struct PartReader<T: ?Sized> {
    part: Part<T>,
    held: PartSnapshot<T>,
}

impl<T: ?Sized> PartReader<T> {
    /// The latest part. Unless a new version was published, this writes to no memory at all.
    #[inline]
    pub fn get(&mut self) -> &T {
        if self.part.0.announced() != self.held.version {
            self.held = self.part.snapshot();
        }
        &self.held
    }

    /// The version that this reader last read, or started with.
    pub fn version(&self) -> u64 {
        self.held.version
    }
}

impl<T: ?Sized> Clone for Part<T> {
    fn clone(&self) -> Self {
        Self(Arc::clone(&self.0))
    }
}

impl<T: ?Sized> Clone for PartSnapshot<T> {
    fn clone(&self) -> Self {
        Self { _whole: Arc::clone(&self._whole), ..*self }
    }
}

impl<T: ?Sized> Clone for PartReader<T> {
    fn clone(&self) -> Self {
        Self { part: self.part.clone(), held: self.held.clone() }
    }
}

// Nothing can be changed through a part, so a panic cannot leave it half changed.
impl<T: RefUnwindSafe + ?Sized> UnwindSafe for Part<T> {}
impl<T: RefUnwindSafe + ?Sized> RefUnwindSafe for Part<T> {}
impl<T: RefUnwindSafe + ?Sized> UnwindSafe for PartSnapshot<T> {}
impl<T: RefUnwindSafe + ?Sized> RefUnwindSafe for PartSnapshot<T> {}

impl<T: fmt::Debug + ?Sized> fmt::Debug for Part<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Part").field(&self.snapshot()).finish()
    }
}

impl<T: fmt::Debug + ?Sized> fmt::Debug for PartSnapshot<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PartSnapshot")
            .field("version", &self.version)
            .field("value", &&**self)
            .finish()
    }
}

impl<T: ?Sized> fmt::Debug for PartReader<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PartReader").field("version", &self.version()).finish_non_exhaustive()
    }
}
