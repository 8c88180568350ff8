//! Where a load runs, and which loads the present thread or task is a part of.

use std::cell::Cell;
use std::mem::ManuallyDrop;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll, Waker};

use crate::sync::{AtomicUsize, local, thread_token};

/// What a wait holds up.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Held {
    /// A thread, with all that runs on it.
    Thread(usize),
    /// The blocking loads of a thread, one of which is driving a future.
    BlockingLoads(usize),
    /// An async load, by the address of its runner.
    AsyncLoad(usize),
}

// It is `None` whenever no load is being polled, so it needs no destructor.
local! {
    static POLLING: Cell<ManuallyDrop<Option<Arc<Runner>>>> = Cell::new(ManuallyDrop::new(None));
}

local! {
    static IS_LOADING: Cell<bool> = Cell::new(false);
}

// It has the ids of the last two caches whose loaders this thread has entered, which serves mutual recursion too.
local! {
    static LOADING_FOR: Cell<[usize; 2]> = Cell::new([0; 2]);
}

/// Whether this thread is inside a loader of the cache with this id.
#[inline]
pub(in crate::memo) fn is_loading_for(cache: usize) -> bool {
    let [inner, outer] = LOADING_FOR.with(Cell::get);
    inner == cache || outer == cache
}

/// Runs a loader, or one step of it, for the cache with this id.
#[inline]
fn load_for<R>(cache: usize, load: impl FnOnce() -> R) -> R {
    struct Restore([usize; 2]);
    impl Drop for Restore {
        #[inline]
        fn drop(&mut self) {
            LOADING_FOR.with(|caches| caches.set(self.0));
        }
    }
    let before = LOADING_FOR.with(Cell::get);
    let _restore = Restore(before);
    if before[0] != cache {
        LOADING_FOR.with(|caches| caches.set([cache, before[0]]));
    }
    load()
}

/// The thread or the task that runs a load.
pub(in crate::memo) struct Runner {
    /// The thread that runs the load, or last polled it.
    ///
    /// It can be relaxed: a thread finds its own token here only by having run the load, and it learns of
    /// another's wait through the lock of the wait-for graph, which that thread took after its stores.
    thread: AtomicUsize,
    /// The id of an async load's cache. It is `None` for a blocking load.
    cache: Option<usize>,
    /// The async load that this async one is a part of.
    outer: Option<Arc<Runner>>,
}

fn swap_polling(runner: Option<Arc<Runner>>) -> Option<Arc<Runner>> {
    ManuallyDrop::into_inner(POLLING.with(|polling| polling.replace(ManuallyDrop::new(runner))))
}

fn polling() -> Option<Arc<Runner>> {
    let runner = swap_polling(None);
    swap_polling(runner.clone());
    runner
}

/// How a call waits and runs its loader: by blocking its thread, or as a task.
pub(in crate::memo) trait Mode: Sync {
    const BLOCKS: bool;

    /// It is `None` for a blocking call.
    fn runner(&self) -> Option<&Arc<Runner>>;

    /// Runs a loader, or one poll of its future, as a part of this call's load.
    fn step<R>(&self, step: impl FnOnce() -> R) -> R;
}

/// The mode of a blocking call to the cache with this id. Its futures are ready when they are first polled.
pub(in crate::memo) struct Blocking(pub(in crate::memo) usize);

impl Mode for Blocking {
    const BLOCKS: bool = true;

    fn runner(&self) -> Option<&Arc<Runner>> {
        None
    }

    #[inline]
    fn step<R>(&self, step: impl FnOnce() -> R) -> R {
        struct Restore(bool);
        impl Drop for Restore {
            #[inline]
            fn drop(&mut self) {
                IS_LOADING.with(|flag| flag.set(self.0));
            }
        }
        let _restore = Restore(IS_LOADING.with(|flag| flag.replace(true)));
        load_for(self.0, step)
    }
}

impl Mode for Arc<Runner> {
    const BLOCKS: bool = false;

    fn runner(&self) -> Option<&Arc<Runner>> {
        Some(self)
    }

    fn step<R>(&self, step: impl FnOnce() -> R) -> R {
        struct Restore(Option<Arc<Runner>>);
        impl Drop for Restore {
            fn drop(&mut self) {
                swap_polling(self.0.take());
            }
        }
        self.thread.store(thread_token(), Relaxed);
        let _restore = Restore(swap_polling(Some(Arc::clone(self))));
        load_for(self.cache.unwrap_or_default(), step)
    }
}

/// Makes the future of a load, runs it, and drops it before giving its result.
pub(in crate::memo) async fn run<M: Mode, F: IntoFuture>(
    mode: &M,
    load: impl FnOnce() -> F,
) -> F::Output {
    if M::BLOCKS {
        return mode.step(|| poll_once(load().into_future()));
    }
    let mut loading = std::pin::pin!(Some(mode.step(|| load().into_future())));
    let result = std::future::poll_fn(|context| {
        let loading = loading.as_mut().as_pin_mut().expect("it is dropped only when it is done");
        mode.step(|| loading.poll(context))
    })
    .await;
    loading.set(None);
    result
}

/// Gives the output of a future of a [`Blocking`] call.
#[inline]
pub(in crate::memo) fn poll_once<F: Future>(future: F) -> F::Output {
    match std::pin::pin!(future).poll(&mut Context::from_waker(Waker::noop())) {
        Poll::Ready(output) => output,
        Poll::Pending => unreachable!("a blocking call is never suspended"),
    }
}

/// A task that is suspended holds up only the loads that it is a part of.
pub(super) fn held_by_this_task() -> Vec<Held> {
    let innermost = polling();
    let loads = std::iter::successors(innermost.as_deref(), |runner| runner.outer.as_deref());
    let blocking = IS_LOADING.with(Cell::get).then(|| Held::BlockingLoads(thread_token()));
    loads.map(Runner::held).chain(blocking).collect()
}

impl Runner {
    pub(super) fn blocking(thread: usize) -> Arc<Self> {
        Arc::new(Self { thread: AtomicUsize::new(thread), cache: None, outer: None })
    }

    pub(in crate::memo) fn of_this_task(cache: usize) -> Arc<Self> {
        Self::of_task(cache, polling())
    }

    /// The runner of a load that is about to be spawned, and so is no part of any other.
    pub(in crate::memo) fn of_new_task(cache: usize) -> Arc<Self> {
        Self::of_task(cache, None)
    }

    fn of_task(cache: usize, outer: Option<Arc<Self>>) -> Arc<Self> {
        Arc::new(Self { thread: AtomicUsize::new(thread_token()), cache: Some(cache), outer })
    }

    /// What must go on for this load to end. A suspended load counts as its last thread's, since that
    /// may be the only one to poll it.
    pub(super) fn needs(&self) -> [Held; 2] {
        let thread = self.thread.load(Relaxed);
        [
            Held::Thread(thread),
            if self.cache.is_some() { self.held() } else { Held::BlockingLoads(thread) },
        ]
    }

    fn held(&self) -> Held {
        Held::AsyncLoad(std::ptr::from_ref(self).addr())
    }
}
