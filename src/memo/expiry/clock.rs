//! A cache's clock, and a cheaper reading of it for hits.

use std::time::Duration;

/// Nanoseconds on a cache's clock.
pub(in crate::memo) type Time = u64;

/// Later than any reading.
pub(in crate::memo) const NEVER: Time = Time::MAX;

pub(in crate::memo) fn nanoseconds(duration: Duration) -> Time {
    duration.as_nanos().try_into().unwrap_or(NEVER)
}

pub(in crate::memo) fn duration(time: Time) -> Duration {
    if time == NEVER { Duration::MAX } else { Duration::from_nanos(time) }
}

pub(in crate::memo) enum Clock {
    System,
    Users(Box<dyn Fn() -> Duration + Send + Sync>),
}

impl Clock {
    #[inline]
    pub(super) fn now(&self) -> Time {
        match self {
            Self::System => system::now(),
            Self::Users(clock) => nanoseconds(clock()).min(NEVER - 1),
        }
    }

    /// A time that has not come yet, if one is much cheaper to get than `now`.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn soon(&self) -> Option<Time> {
        match self {
            Self::System => system::soon(),
            Self::Users(_) => None,
        }
    }
}

#[cfg(any(target_os = "linux", target_os = "android"))]
#[allow(unsafe_code)]
mod system {
    use std::mem::MaybeUninit;

    use super::Time;

    /// The coarse clock is the precise one as of the kernel's last tick, at most 10 ms ago. The rest
    /// is for a tick that a busy host delivers late.
    const COARSE_LAG: Time = 250_000_000;

    #[inline]
    pub(super) fn now() -> Time {
        read(libc::CLOCK_MONOTONIC).expect("Linux has a monotonic clock")
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn soon() -> Option<Time> {
        Some(read(libc::CLOCK_MONOTONIC_COARSE)? + COARSE_LAG)
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn read(clock: libc::clockid_t) -> Option<Time> {
        let mut time = MaybeUninit::<libc::timespec>::zeroed();
        // SAFETY: the call writes only to `time`, whose fields are integers and start as zeros.
        let time = unsafe {
            (libc::clock_gettime(clock, time.as_mut_ptr()) == 0).then(|| time.assume_init())?
        };
        Some(time.tv_sec as Time * 1_000_000_000 + time.tv_nsec as Time)
    }
}

#[cfg(not(any(target_os = "linux", target_os = "android")))]
mod system {
    use std::sync::LazyLock;
    use std::time::Instant;

    use super::{Time, nanoseconds};

    pub(super) fn now() -> Time {
        static START: LazyLock<Instant> = LazyLock::new(Instant::now);
        nanoseconds(START.elapsed())
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn soon() -> Option<Time> {
        None
    }
}
