//! How many cores this process may run on.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

/// It is 0 until the first cache is made. It is only a hint, so it is relaxed, and a forked child never waits for it.
static CORES: AtomicUsize = AtomicUsize::new(0);

/// Asks the system, unless that has been done. It is called as a cache is made, since a worker may be pinned to one core.
pub(crate) fn count_cores() {
    if parallelism() == 0 {
        CORES.store(std::thread::available_parallelism().map_or(1, usize::from), Relaxed);
    }
}

/// What `count_cores` has found.
pub(crate) fn parallelism() -> usize {
    CORES.load(Relaxed)
}
