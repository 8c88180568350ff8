//! How many cores this process may run on.

use std::sync::LazyLock;

/// How many threads can run at once. A container's quota does not lower it, since the threads still spread over all cores.
pub(crate) fn parallelism() -> usize {
    static CORES: LazyLock<usize> = LazyLock::new(|| count().max(1));
    *CORES
}

#[cfg(target_os = "linux")]
#[allow(unsafe_code)]
fn count() -> usize {
    let mut mask = [0_u64; 64];
    // SAFETY: the call writes no more than the size that it is given. The mask is larger than a `cpu_set_t`, and aligned.
    let has_failed =
        unsafe { libc::sched_getaffinity(0, size_of_val(&mask), mask.as_mut_ptr().cast()) } != 0;
    // A sandbox may refuse the call, and a guess then costs only some speed or memory.
    if has_failed { 8 } else { mask.iter().map(|word| word.count_ones() as usize).sum() }
}

#[cfg(not(target_os = "linux"))]
fn count() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}
