//! The names of `src/sync/primitives.rs`, on loom.

use std::sync::Arc;
use std::time::Instant;

/// Fixed, so that two runs of one order of threads are the same.
pub(crate) use foldhash::fast::FixedState as Seed;
pub(crate) use loom::sync::Arc as CheckedArc;
pub(crate) use loom::sync::atomic::{AtomicPtr, AtomicU64, AtomicUsize};
pub(crate) use loom::thread::yield_now;

pub(crate) fn erase<T: Send + Sync + 'static>(arc: CheckedArc<T>) -> Arc<dyn Send + Sync> {
    Arc::new(arc)
}

/// Puts all such fences in one order, and does no more. Loom's own fence would also acquire whatever the thread has
/// loaded before it, which the compiler fence that ships on x86 does not.
pub(crate) fn store_load_fence() {
    loom::lazy_static! { static ref ORDER: AtomicUsize = AtomicUsize::new(0); }
    ORDER.fetch_add(1, std::sync::atomic::Ordering::AcqRel);
}

pub(crate) use store_load_fence as fence_after_read_modify_write;

pub(crate) fn prepare_heavy_fence() {}

pub(crate) use prepare_heavy_fence as count_cores;

/// The models also run as on a system that has no heavy fence.
pub(crate) fn has_heavy_fence() -> bool {
    !crate::LACKS_HEAVY_FENCE.get()
}

/// Only a `heavy_fence` is ordered against it. Two of these do not synchronise, since each thread has its own word.
pub(crate) fn light_fence() {
    asymmetric_words()[loom_thread() % 3].fetch_add(1, std::sync::atomic::Ordering::AcqRel);
}

pub(crate) fn heavy_fence() -> bool {
    for word in asymmetric_words().iter().filter(|_| has_heavy_fence()) {
        word.fetch_add(1, std::sync::atomic::Ordering::AcqRel);
    }
    has_heavy_fence()
}

fn asymmetric_words() -> &'static [AtomicUsize; 3] {
    loom::lazy_static! { static ref WORDS: [AtomicUsize; 3] = std::array::from_fn(|_| AtomicUsize::new(0)); }
    &WORDS
}

/// The threads of one run are numbered in the order in which they first ask.
fn loom_thread() -> usize {
    loom::lazy_static! { static ref NEXT: std::sync::atomic::AtomicUsize = 0.into(); }
    loom::thread_local!(static NUMBER: usize = NEXT.fetch_add(1, std::sync::atomic::Ordering::Relaxed));
    NUMBER.with(|number| *number)
}

/// No core at all, so that whatever follows the number of cores has its smallest size.
pub(crate) fn parallelism() -> usize {
    0
}

/// Never used twice. A real thread that gets an ended one's address also sees all its writes, and loom's would not.
pub(crate) fn thread_token() -> usize {
    static NEXT: std::sync::atomic::AtomicUsize = std::sync::atomic::AtomicUsize::new(1);
    loom::thread_local!(static TOKEN: usize = NEXT.fetch_add(1, std::sync::atomic::Ordering::Relaxed));
    TOKEN.with(|token| *token)
}

macro_rules! local {
    (static $name:ident: $type:ty = $start:expr;) => {
        loom::thread_local!(static $name: $type = $start);
    };
}

macro_rules! global {
    (static $name:ident: $type:ty = $start:expr;) => {
        loom::lazy_static! { static ref $name: $type = $start; }
    };
}

pub(crate) use {global, local};

/// parking_lot's interface: no poisoning, and a guard that a `Condvar` borrows.
///
/// The cell lets loom report a lock that is used by a thread that is not ordered after its making.
pub(crate) struct Mutex<T>(loom::sync::Mutex<T>, loom::cell::UnsafeCell<()>);

// SAFETY: the cell holds nothing, and the rest is loom's mutex.
#[allow(unsafe_code)]
unsafe impl<T: Send> Sync for Mutex<T> {}

/// `None` only during a wait.
pub(crate) struct MutexGuard<'a, T>(Option<loom::sync::MutexGuard<'a, T>>);

impl<T> Mutex<T> {
    pub(crate) fn new(value: T) -> Self {
        let made = loom::cell::UnsafeCell::new(());
        made.with_mut(|_| ());
        Self(loom::sync::Mutex::new(value), made)
    }

    pub(crate) fn lock(&self) -> MutexGuard<'_, T> {
        self.1.with(|_| ());
        MutexGuard(Some(self.0.lock().unwrap()))
    }

    pub(crate) fn try_lock(&self) -> Option<MutexGuard<'_, T>> {
        self.1.with(|_| ());
        Some(MutexGuard(Some(self.0.try_lock().ok()?)))
    }
}

impl<T> std::ops::Deref for MutexGuard<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        self.0.as_ref().unwrap()
    }
}

impl<T> std::ops::DerefMut for MutexGuard<'_, T> {
    fn deref_mut(&mut self) -> &mut T {
        self.0.as_mut().unwrap()
    }
}

pub(crate) struct Condvar(loom::sync::Condvar);

impl Condvar {
    pub(crate) fn new() -> Self {
        Self(loom::sync::Condvar::new())
    }

    pub(crate) fn wait<T>(&self, guard: &mut MutexGuard<'_, T>) {
        guard.0 = Some(self.0.wait(guard.0.take().unwrap()).unwrap());
    }

    /// Whether it timed out. It never does, so a lost wake-up shows as a deadlock.
    pub(crate) fn wait_until<T>(&self, guard: &mut MutexGuard<'_, T>, _: Instant) -> bool {
        self.wait(guard);
        false
    }

    pub(crate) fn notify_all(&self) {
        self.0.notify_all();
    }
}

pub(crate) type ArcSwapGuard<T> = Box<T>;

/// Stands in for arc-swap, which loom cannot run, and whose own protocol therefore goes unchecked.
pub(crate) struct ArcSwap<T>(Mutex<CheckedArc<T>>);

impl<T> ArcSwap<T> {
    pub(crate) fn new(value: CheckedArc<T>) -> Self {
        Self(Mutex::new(value))
    }

    pub(crate) fn load(&self) -> ArcSwapGuard<CheckedArc<T>> {
        Box::new(self.load_full())
    }

    pub(crate) fn load_full(&self) -> CheckedArc<T> {
        self.0.lock().clone()
    }

    pub(crate) fn store(&self, value: CheckedArc<T>) {
        *self.0.lock() = value;
    }
}

macro_rules! const_unless_loom {
    ($function:item) => {
        $function
    };
}
pub(crate) use const_unless_loom;
