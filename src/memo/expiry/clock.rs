//! A cache's clock, which counts the time for which the machine is suspended, and a cheaper reading of it for hits.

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
    #[inline]
    pub(super) fn soon(&self) -> Option<Time> {
        match self {
            Self::System => system::soon(),
            Self::Users(_) => None,
        }
    }
}

/// Linux has no coarse clock that counts suspension and never goes back. But its coarse wall clock moves on across a
/// suspension, so a thread's last precise reading is recent as long as that clock has barely moved since.
#[cfg(any(target_os = "linux", target_os = "android"))]
mod system {
    use std::cell::Cell;

    use super::{Time, read};

    /// For so long on the coarse wall clock, a precise reading counts as recent.
    const RECENT: Time = 50_000_000;

    /// The coarse clock is the precise one as of the kernel's last tick, at most 10 ms ago. The rest
    /// is for a tick that a busy host delivers late.
    const COARSE_LAG: Time = 200_000_000;

    thread_local! {
        /// A reading of the coarse wall clock, and a time that will not come while that is recent.
        static LAST: Cell<(Time, Time)> = const { Cell::new((Time::MAX / 2, 0)) };
    }

    #[inline]
    pub(super) fn now() -> Time {
        read(libc::CLOCK_BOOTTIME).expect("Linux has a clock that counts suspension")
    }

    #[inline]
    pub(super) fn soon() -> Option<Time> {
        Some(soon_at(read(libc::CLOCK_REALTIME_COARSE)?, now))
    }

    /// A wall clock that is set back looks like one that is far ahead, so either leads to a precise reading.
    #[inline]
    fn soon_at(wall: Time, now: fn() -> Time) -> Time {
        #[cold]
        fn renew(wall: Time, now: fn() -> Time) -> Time {
            let soon = now() + RECENT + COARSE_LAG;
            LAST.set((wall, soon));
            soon
        }
        let (then, soon) = LAST.get();
        if wall.wrapping_sub(then) < RECENT { soon } else { renew(wall, now) }
    }

    #[test]
    fn a_hit_notices_a_suspension_and_a_wall_clock_that_is_set_back() {
        const HOUR: Time = 3_600_000_000_000;
        assert!((HOUR..2 * HOUR).contains(&soon_at(50 * HOUR, || HOUR)));
        assert!((HOUR..2 * HOUR).contains(&soon_at(50 * HOUR + 1, || unreachable!())));
        assert!(soon_at(58 * HOUR, || 9 * HOUR) > 9 * HOUR);
        assert!(soon_at(57 * HOUR, || 10 * HOUR) > 10 * HOUR);
    }
}

#[cfg(not(any(target_os = "linux", target_os = "android")))]
mod system {
    use super::Time;

    /// On Apple's systems this clock counts sleep, and the one behind `Instant` does not.
    #[cfg(target_vendor = "apple")]
    pub(super) fn now() -> Time {
        super::read(libc::CLOCK_MONOTONIC).expect("the system has a monotonic clock")
    }

    #[cfg(not(target_vendor = "apple"))]
    pub(super) fn now() -> Time {
        use std::{sync::LazyLock, time::Instant};
        static START: LazyLock<Instant> = LazyLock::new(Instant::now);
        super::nanoseconds(START.elapsed())
    }

    #[inline]
    pub(super) fn soon() -> Option<Time> {
        None
    }
}

#[cfg(any(target_os = "linux", target_os = "android", target_vendor = "apple"))]
#[inline]
#[allow(unsafe_code)]
fn read(clock: libc::clockid_t) -> Option<Time> {
    let mut time = std::mem::MaybeUninit::<libc::timespec>::zeroed();
    // SAFETY: the call writes only to `time`, whose fields are integers and start as zeros.
    let time = unsafe {
        (libc::clock_gettime(clock, time.as_mut_ptr()) == 0).then(|| time.assume_init())?
    };
    Some((time.tv_sec as Time).wrapping_mul(1_000_000_000).wrapping_add(time.tv_nsec as Time))
}
