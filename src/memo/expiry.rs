//! Time to live and time to idle.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use crate::sync::AtomicU64;

/// Nanoseconds on a cache's clock.
pub(super) type Time = u64;

const NEVER: Time = Time::MAX;

/// A read moves an idle deadline only by at least this part of the time to idle. So a busy entry
/// is written to a few dozen times in that span, and an idle one goes early by at most this part.
const IDLE_STEPS: Time = 64;

pub(super) type Clock = Box<dyn Fn() -> Duration + Send + Sync>;

pub(super) struct Expiry {
    clock: Clock,
    to_live: Time,
    to_idle: Time,
}

/// Each number stands alone and publishes no other memory, so every access is relaxed.
pub(super) struct Deadline {
    end_of_life: Time,
    /// The earlier of the end of life and the end of idling.
    due: AtomicU64,
    /// Where writers last put it in their order of deadlines. Reads may have moved `due` on since.
    filed: AtomicU64,
}

fn nanoseconds(duration: Duration) -> Time {
    duration.as_nanos().try_into().unwrap_or(NEVER)
}

impl Expiry {
    /// `None` if nothing would ever expire.
    pub(super) fn new(to_live: Duration, to_idle: Duration, clock: Clock) -> Option<Self> {
        let (to_live, to_idle) = (nanoseconds(to_live), nanoseconds(to_idle));
        (to_live.min(to_idle) != NEVER).then_some(Self { clock, to_live, to_idle })
    }

    pub(super) fn now(&self) -> Time {
        nanoseconds((self.clock)())
    }

    pub(super) fn deadline(&self, now: Time) -> Deadline {
        let end_of_life = now.saturating_add(self.to_live);
        let due = end_of_life.min(now.saturating_add(self.to_idle));
        Deadline { end_of_life, due: AtomicU64::new(due), filed: AtomicU64::new(due) }
    }

    /// Whether the entry may still be read. If so, this counts as a use.
    pub(super) fn renew(&self, deadline: &Deadline) -> bool {
        let (now, due) = (self.now(), deadline.due.load(Relaxed));
        if due <= now {
            return false;
        }
        let later = deadline.end_of_life.min(now.saturating_add(self.to_idle));
        if later > due && (later - due > self.to_idle / IDLE_STEPS || later == deadline.end_of_life)
        {
            deadline.due.fetch_max(later, Relaxed);
        }
        true
    }
}

impl Deadline {
    pub(super) fn has_passed(&self, now: Time) -> bool {
        self.due.load(Relaxed) <= now
    }

    pub(super) fn filed(&self) -> Time {
        self.filed.load(Relaxed)
    }

    /// Brings `filed` up to date, and returns it.
    pub(super) fn refile(&self) -> Time {
        let due = self.due.load(Relaxed);
        self.filed.store(due, Relaxed);
        due
    }
}
