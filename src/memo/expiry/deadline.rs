//! An entry's times, and the rules that set and read them.

use std::sync::atomic::Ordering::Relaxed;

use super::clock::{Clock, NEVER, Time};
use crate::sync::AtomicU64;

const MILLISECOND: Time = 1_000_000;

/// The refresh time of an entry whose refresh a caller has claimed. Like `NEVER`, it is too late to come.
pub(in crate::memo) const CLAIMED: Time = NEVER - 1;

/// A read moves an idle deadline only by at least this part of the time to idle. So a busy entry
/// is written to a few dozen times in that span, and an idle one goes early by at most this part.
const IDLE_STEPS: Time = 64;

pub(in crate::memo) struct Expiry {
    pub(in crate::memo) clock: Clock,
    pub(in crate::memo) to_live: Setting,
    pub(in crate::memo) to_idle: Time,
    pub(in crate::memo) to_refresh: Setting,
}

/// A span of time that can be changed while the cache is in use. It publishes no other memory, so it is relaxed.
pub(in crate::memo) struct Setting(std::sync::atomic::AtomicU64);

impl Setting {
    pub(in crate::memo) fn never() -> Self {
        Self(NEVER.into())
    }

    #[inline]
    pub(in crate::memo) fn get(&self) -> Time {
        self.0.load(Relaxed)
    }

    pub(in crate::memo) fn set(&self, time: Time) {
        self.0.store(time, Relaxed);
    }
}

/// When an entry expires and when it wants refreshing: as times on the clock, or as spans from its being stored.
#[derive(Clone, Copy)]
pub(in crate::memo) struct Lifespan {
    pub(in crate::memo) expiry: Time,
    pub(in crate::memo) refresh: Time,
}

impl Lifespan {
    pub(in crate::memo) const ENDLESS: Self = Self { expiry: NEVER, refresh: NEVER };

    /// Changes each time that is not `NEVER`.
    pub(in crate::memo) fn map(self, change: impl Fn(Time) -> Time) -> Self {
        let [expiry, refresh] = [self.expiry, self.refresh]
            .map(|time| if time == NEVER { NEVER } else { change(time) });
        Self { expiry, refresh }
    }
}

/// Each number stands alone and publishes no other memory, so every access is relaxed.
#[repr(C)]
pub(in crate::memo) struct Deadline {
    /// The earlier of the end of life and the end of idling. It only moves later.
    due: AtomicU64,
    /// While a caller has claimed the refresh, this is `CLAIMED`, or the time at which its load can be abandoned.
    refresh_at: AtomicU64,
    end_of_life: Time,
    /// Twice the time at which the value was loaded, plus 1 once a caller has found it due for a refresh.
    loaded_at: AtomicU64,
}

/// When a value was loaded and when it expires, on the cache's clock. Each is `NEVER` if it is not known.
#[derive(Clone, Copy)]
pub(in crate::memo) struct Times {
    pub(in crate::memo) loaded_at: Time,
    pub(in crate::memo) due: Time,
}

impl Times {
    pub(in crate::memo) const UNKNOWN: Self = Self { loaded_at: NEVER, due: NEVER };

    /// `loaded_at` has 63 bits. A reading that seems to come before it, from another thread, gives 0.
    pub(in crate::memo) fn age(self, now: Time) -> Option<Time> {
        (self.loaded_at != NEVER)
            .then(|| ((now.wrapping_sub(self.loaded_at) << 1) as i64 >> 1).max(0) as Time)
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::memo) enum Age {
    Fresh,
    /// It may be read, and nobody is refreshing it though it is time to.
    Stale,
    Expired,
}

impl Expiry {
    #[inline]
    pub(in crate::memo) fn now(&self) -> Time {
        self.clock.now()
    }

    /// The deadline of an entry whose value has this `age`. It is `None` if nothing would ever happen to the entry.
    #[inline]
    pub(in crate::memo) fn deadline(
        &self,
        now: Time,
        lifespan: Lifespan,
        age: Time,
    ) -> Option<Deadline> {
        let end_of_life = now.saturating_add(lifespan.expiry);
        let due = end_of_life.min(now.saturating_add(self.to_idle));
        let refresh_at = now.saturating_add(lifespan.refresh);
        (due.min(refresh_at) != NEVER).then(|| Deadline {
            due: AtomicU64::new(due),
            refresh_at: AtomicU64::new(refresh_at),
            end_of_life,
            // Only differences of it are used, and those of under 146 years survive the wrapping.
            loaded_at: AtomicU64::new(now.wrapping_sub(age) << 1),
        })
    }

    /// The time now or a little later, whichever is cheaper to get.
    #[inline]
    pub(in crate::memo) fn soon(&self) -> Time {
        self.clock.soon().unwrap_or_else(|| self.now())
    }

    /// The age of an entry that is being read, which puts off its idling.
    #[inline]
    pub(in crate::memo) fn visit(&self, deadline: &Deadline) -> Age {
        let (soon, due) = (self.clock.soon(), deadline.due());
        let is_far_off = |soon| {
            soon < due.min(deadline.refresh_at.load(Relaxed))
                && (self.to_idle == NEVER || self.renewal(deadline, due, soon).is_none())
        };
        if soon.is_some_and(is_far_off) { Age::Fresh } else { self.visit_precisely(deadline) }
    }

    #[inline(never)]
    fn visit_precisely(&self, deadline: &Deadline) -> Age {
        let (now, due) = (self.now(), deadline.due());
        if due <= now {
            return Age::Expired;
        }
        if let Some(later) = self.renewal(deadline, due, now) {
            deadline.due.fetch_max(later, Relaxed);
        }
        if deadline.refresh_at.load(Relaxed) <= now { Age::Stale } else { Age::Fresh }
    }

    /// Whether an entry with this deadline has not expired. It does not put off the entry's idling.
    #[inline]
    pub(in crate::memo) fn is_live(&self, due: Time) -> bool {
        due == NEVER || self.clock.soon().is_some_and(|soon| soon < due) || self.now() < due
    }

    #[inline]
    fn renewal(&self, deadline: &Deadline, due: Time, now: Time) -> Option<Time> {
        let later = deadline.end_of_life.min(now.saturating_add(self.to_idle));
        let is_worth_a_write = later > due
            && (later - due > self.to_idle / IDLE_STEPS || later == deadline.end_of_life);
        is_worth_a_write.then_some(later)
    }

    /// When to try again, after a refresh that has just come to nothing. The pause is no shorter than `least`.
    pub(in crate::memo) fn after_a_pause(&self, least: Time) -> Time {
        let usual = self.to_refresh.get().clamp(10 * MILLISECOND, 1_000 * MILLISECOND);
        self.now().saturating_add(usual.max(least))
    }

    /// How long a writer that found nothing expired may go without looking, unless it needs room.
    pub(in crate::memo) fn sweep_interval(&self) -> Time {
        if matches!(self.clock, Clock::System) { MILLISECOND } else { 0 }
    }
}

impl Deadline {
    #[inline]
    pub(in crate::memo) fn due(&self) -> Time {
        self.due.load(Relaxed)
    }

    /// Of the callers that found the entry stale, one gets `true`. To the others it then looks fresh.
    pub(in crate::memo) fn claim_refresh(&self, now: Time) -> bool {
        let claim = |at| (at <= now).then(|| self.loaded_at.fetch_or(1, Relaxed)).map(|_| CLAIMED);
        self.refresh_at.fetch_update(Relaxed, Relaxed, claim).is_ok()
    }

    /// Whether a refresh was due and has been claimed, or has failed. The entry then looks fresh, so that others leave it.
    pub(in crate::memo) fn is_overdue(&self) -> bool {
        self.loaded_at.load(Relaxed) & 1 != 0
    }

    pub(in crate::memo) fn times(&self) -> Times {
        Times { loaded_at: self.loaded_at.load(Relaxed) >> 1, due: self.due() }
    }

    /// Makes a claim last `until` the time at which the load behind it can be abandoned.
    pub(in crate::memo) fn hold_claim(&self, until: Time) {
        self.refresh_at.store(until, Relaxed);
    }

    /// Ends the claim that lasts `until` this time, if there is one.
    pub(in crate::memo) fn release_claim(&self, until: Time, next_try: Time) {
        _ = self.refresh_at.compare_exchange(until, next_try, Relaxed, Relaxed);
    }

    /// Its times on the clock. A refresh that has been claimed counts as due.
    pub(in crate::memo) fn lifespan(&self) -> Lifespan {
        let refresh = Some(self.refresh_at.load(Relaxed)).filter(|&at| at != CLAIMED);
        Lifespan { expiry: self.end_of_life, refresh: refresh.unwrap_or(0) }
    }
}
