//! An asymmetric fence: one side pays nothing, because the other makes every thread of the process run a real one.
#![allow(unsafe_code)]

use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, compiler_fence, fence};

/// It only says whether to try the system call, so every access is relaxed. No lock guards it, since a child that is
/// forked while its parent held one would wait for good.
static IS_AVAILABLE: AtomicBool = AtomicBool::new(false);

/// Asks whether `heavy_fence` works, which a sandbox may have changed since the last call. The first call may take some
/// milliseconds, while the kernel prepares for it.
pub(crate) fn prepare_heavy_fence() {
    let is_available = system::register();
    if is_available != has_heavy_fence() {
        IS_AVAILABLE.store(is_available, Relaxed);
    }
}

/// Whether `heavy_fence` worked when it was last prepared or tried.
pub(crate) fn has_heavy_fence() -> bool {
    IS_AVAILABLE.load(Relaxed)
}

/// A store-load fence, but only against `heavy_fence`.
#[inline(always)]
pub(crate) fn light_fence() {
    compiler_fence(SeqCst);
}

/// A store-load fence against every `light_fence`. It says whether it worked, since a sandbox may refuse it at any time.
pub(crate) fn heavy_fence() -> bool {
    fence(SeqCst);
    let has_worked = has_heavy_fence() && system::interrupt_all_threads();
    fence(SeqCst);
    if !has_worked {
        IS_AVAILABLE.store(false, Relaxed);
    }
    has_worked
}

#[cfg(target_os = "linux")]
mod system {
    /// These are `MEMBARRIER_CMD_PRIVATE_EXPEDITED`, and the command that registers for it.
    const BARRIER: libc::c_int = 1 << 3;
    const REGISTER: libc::c_int = 1 << 4;

    fn membarrier(command: libc::c_int) -> bool {
        // SAFETY: the call takes three integers, and touches none of the program's memory.
        unsafe { libc::syscall(libc::SYS_membarrier, command, 0, 0) == 0 }
    }

    pub(super) fn register() -> bool {
        membarrier(REGISTER)
    }

    pub(super) fn interrupt_all_threads() -> bool {
        membarrier(BARRIER)
    }
}

#[cfg(windows)]
mod system {
    #[link(name = "kernel32")]
    // SAFETY: this is the function's documented signature, and it has no precondition.
    unsafe extern "system" {
        safe fn FlushProcessWriteBuffers();
    }

    pub(super) fn register() -> bool {
        true
    }

    pub(super) fn interrupt_all_threads() -> bool {
        FlushProcessWriteBuffers();
        true
    }
}

#[cfg(not(any(target_os = "linux", windows)))]
mod system {
    pub(super) fn register() -> bool {
        false
    }

    pub(super) use register as interrupt_all_threads;
}
