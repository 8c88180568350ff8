//! Who waits for which load, in the whole process, since a circle may pass through several caches.

use std::cell::Cell;
use std::collections::{BTreeMap, BTreeSet};
use std::mem::ManuallyDrop;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use crate::sync::{AtomicUsize, Mutex, global, local, thread_token};

/// Waiting would never end.
pub(in crate::memo) struct Deadlock;

/// What a wait holds up.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Held {
    /// A thread, with all that runs on it.
    Thread(usize),
    /// The blocking loads of a thread, one of which is driving a future.
    BlockingLoads(usize),
    /// An async load, by the address of its runner.
    AsyncLoad(usize),
}

struct Waits {
    /// What is held up, the number of the wait, and the load that it is for.
    edges: BTreeMap<(Held, u64), Arc<Runner>>,
    numbered: u64,
}

global! {
    static WAITS: Mutex<Waits> = Mutex::new(Waits { edges: BTreeMap::new(), numbered: 0 });
}

// It is `None` whenever no load is being polled, so it needs no destructor.
local! {
    static POLLING: Cell<ManuallyDrop<Option<Arc<Runner>>>> = Cell::new(ManuallyDrop::new(None));
}

local! {
    static IS_LOADING: Cell<bool> = Cell::new(false);
}

/// Where one load runs.
pub(super) struct Runner {
    /// The thread that runs the load or last polled it, or 0 once the load is over.
    ///
    /// Relaxed: a thread finds its own token here only by having run the load, and it learns of
    /// another's wait through the lock of `WAITS`, which that thread took after its stores.
    thread: AtomicUsize,
    is_async: bool,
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

/// Runs a blocking load.
#[inline]
pub(in crate::memo) fn run_blocking<R>(load: impl FnOnce() -> R) -> R {
    struct Restore(bool);
    impl Drop for Restore {
        #[inline]
        fn drop(&mut self) {
            IS_LOADING.with(|flag| flag.set(self.0));
        }
    }
    let _restore = Restore(IS_LOADING.with(|flag| flag.replace(true)));
    load()
}

impl Runner {
    pub(super) fn blocking(thread: usize) -> Arc<Self> {
        Arc::new(Self { thread: AtomicUsize::new(thread), is_async: false, outer: None })
    }

    pub(super) fn of_this_task() -> Arc<Self> {
        Arc::new(Self {
            thread: AtomicUsize::new(thread_token()),
            is_async: true,
            outer: polling(),
        })
    }

    /// Runs one poll of an async load, on whichever thread that is.
    pub(super) fn poll<R>(self: &Arc<Self>, poll: impl FnOnce() -> R) -> R {
        struct Restore(Option<Arc<Runner>>);
        impl Drop for Restore {
            fn drop(&mut self) {
                swap_polling(self.0.take());
            }
        }
        self.thread.store(thread_token(), Relaxed);
        let _restore = Restore(swap_polling(Some(Arc::clone(self))));
        poll()
    }

    pub(super) fn finish(&self) {
        self.thread.store(0, Relaxed);
    }

    /// What must go on for this load to end. A suspended load counts as its last thread's, since that
    /// may be the only one to poll it.
    fn needs(&self) -> Option<[Held; 2]> {
        let thread = Some(self.thread.load(Relaxed)).filter(|&thread| thread != 0)?;
        Some([
            Held::Thread(thread),
            if self.is_async { self.held() } else { Held::BlockingLoads(thread) },
        ])
    }

    fn held(&self) -> Held {
        Held::AsyncLoad(std::ptr::from_ref(self).addr())
    }
}

/// A wait that others can see, until it is dropped.
pub(super) struct Wait {
    held: Vec<Held>,
    number: u64,
}

impl Wait {
    pub(super) fn of_thread(awaited: &Arc<Runner>) -> Result<Self, Deadlock> {
        Self::begin(vec![Held::Thread(thread_token())], awaited)
    }

    /// A task holds up only the loads that it is a part of.
    pub(super) fn of_task(awaited: &Arc<Runner>) -> Result<Self, Deadlock> {
        let innermost = polling();
        let loads = std::iter::successors(innermost.as_deref(), |runner| runner.outer.as_deref());
        let blocking = IS_LOADING.with(Cell::get).then(|| Held::BlockingLoads(thread_token()));
        Self::begin(loads.map(Runner::held).chain(blocking).collect(), awaited)
    }

    fn begin(held: Vec<Held>, awaited: &Arc<Runner>) -> Result<Self, Deadlock> {
        if held.is_empty() {
            return Ok(Self { held, number: 0 });
        }
        let Waits { edges, numbered } = &mut *WAITS.lock();
        let (mut loads, mut seen) = (vec![awaited], BTreeSet::new());
        while let Some(load) = loads.pop() {
            for needed in load.needs().into_iter().flatten().filter(|&needed| seen.insert(needed)) {
                if held.contains(&needed) {
                    return Err(Deadlock);
                }
                loads.extend(edges.range((needed, 0)..=(needed, u64::MAX)).map(|(_, load)| load));
            }
        }
        *numbered += 1;
        edges.extend(held.iter().map(|&held| ((held, *numbered), Arc::clone(awaited))));
        Ok(Self { held, number: *numbered })
    }
}

impl Drop for Wait {
    fn drop(&mut self) {
        if !self.held.is_empty() {
            let edges = &mut WAITS.lock().edges;
            self.held.iter().for_each(|&held| _ = edges.remove(&(held, self.number)));
        }
    }
}
