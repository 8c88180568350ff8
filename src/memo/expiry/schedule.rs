//! Which of a stripe's entries expires next.
//!
//! Only entries that are due before a horizon have a timer. So with one lifetime for all, storing an
//! entry is one comparison, and removing one is nothing. When the horizon comes, a survey of the stripe
//! gives timers to the earliest quarter. Each of those expires, leaves or is renewed before the next
//! survey, which makes the cost O(1) for each.

use super::clock::{NEVER, Time};
use super::wheel::Wheel;

const FEW: usize = 8;

pub(in crate::memo) struct Schedule {
    /// An entry that is due before this has a timer that is no later.
    horizon: Time,
    timers: Option<Box<Timers>>,
}

struct Timers {
    /// Each has its entry's hash. The entry may have gone, or have a later deadline by now.
    wheel: Wheel<u32>,
    surveyed: usize,
}

pub(in crate::memo) enum Due {
    Hash(u32),
    Survey,
}

impl Schedule {
    pub(in crate::memo) fn new() -> Self {
        Self { horizon: NEVER, timers: None }
    }

    /// No entry is due before this.
    #[inline]
    pub(in crate::memo) fn earliest(&self) -> Time {
        self.timers.as_ref().map_or(NEVER, |timers| timers.wheel.earliest()).min(self.horizon)
    }

    /// Notes the deadline of one of the stripe's `len` entries, and says whether that changed anything.
    #[inline]
    pub(in crate::memo) fn add(&mut self, hash: u32, due: Time, len: usize) -> bool {
        let is_near = due < self.horizon;
        if is_near {
            self.add_timer(hash, due, len);
        }
        is_near
    }

    fn add_timer(&mut self, hash: u32, due: Time, len: usize) {
        let (filed, surveyed) =
            self.timers.as_ref().map_or((0, 0), |timers| (timers.wheel.len(), timers.surveyed));
        // A survey costs no more than these timers did, and most of them may be stale.
        if filed >= surveyed + len / 2 {
            return *self = Self { horizon: self.earliest().min(due), timers: None };
        }
        let new = || Box::new(Timers { wheel: Wheel::new(0), surveyed: 0 });
        self.timers.get_or_insert_with(new).wheel.push(due, hash);
    }

    /// What to look at next, if anything may have expired.
    pub(in crate::memo) fn next(&mut self, now: Time) -> Option<Due> {
        let hash = self.timers.as_mut().and_then(|timers| timers.wheel.pop(now));
        hash.map(Due::Hash).or((self.horizon <= now).then_some(Due::Survey))
    }

    /// Starts afresh from the deadline and the hash of every entry.
    pub(in crate::memo) fn survey(&mut self, now: Time, mut entries: Vec<(Time, u32)>) {
        let wanted = (entries.len() / 4).max(FEW);
        entries.retain(|&(due, _)| due != NEVER);
        self.horizon = match entries.len() > wanted {
            true => entries.select_nth_unstable(wanted).1.0.max(now) + 1,
            false => NEVER,
        };
        let mut wheel = Wheel::new(now);
        for (due, hash) in entries.into_iter().filter(|&(due, _)| due < self.horizon) {
            wheel.push(due, hash);
        }
        self.timers =
            (wheel.len() > 0).then(|| Box::new(Timers { surveyed: wheel.len() + FEW, wheel }));
    }

    /// Frees the timers of a stripe that has few entries left.
    pub(in crate::memo) fn fit(&mut self, len: usize) {
        if self
            .timers
            .as_ref()
            .is_some_and(|timers| timers.surveyed.max(timers.wheel.len()) > 4 * len)
        {
            *self = Self { horizon: self.earliest(), timers: None };
        }
    }
}
