//! A hierarchical timer wheel that is exact to the nanosecond.
//!
//! A timer's level is the highest bit in which its time differs from the wheel's. When the lowest level
//! in use comes due, its timers move to lower ones. So a timer moves 64 times at most, however many
//! there are.

use super::clock::{NEVER, Time};

pub(super) struct Wheel<T> {
    now: Time,
    /// The first has the timers that are due.
    levels: Vec<Level<T>>,
    /// A bit for each level that has a timer.
    in_use: u128,
    len: usize,
}

struct Level<T> {
    earliest: Time,
    timers: Vec<(Time, T)>,
}

impl<T> Wheel<T> {
    pub(super) fn new(now: Time) -> Self {
        Self { now, levels: Vec::new(), in_use: 0, len: 0 }
    }

    pub(super) fn len(&self) -> usize {
        self.len
    }

    pub(super) fn earliest(&self) -> Time {
        self.levels.get(self.in_use.trailing_zeros() as usize).map_or(NEVER, |level| level.earliest)
    }

    pub(super) fn push(&mut self, time: Time, item: T) {
        self.len += 1;
        self.file(time, item);
    }

    /// A timer whose time has come by `now`.
    pub(super) fn pop(&mut self, now: Time) -> Option<T> {
        if self.earliest() > now {
            return None;
        }
        let lowest = self.in_use.trailing_zeros() as usize;
        if lowest > 0 {
            self.now = self.levels[lowest].earliest;
            let mut timers = std::mem::take(&mut self.levels[lowest].timers);
            self.vacate(lowest);
            timers.drain(..).for_each(|(time, item)| self.file(time, item));
            if timers.capacity() <= 16 {
                self.levels[lowest].timers = timers;
            }
        }
        let (_, item) = self.levels[0].timers.pop()?;
        if self.levels[0].timers.is_empty() {
            self.vacate(0);
        }
        self.len -= 1;
        Some(item)
    }

    fn vacate(&mut self, level: usize) {
        self.levels[level].earliest = NEVER;
        self.in_use &= !(1 << level);
    }

    /// A time that the wheel has passed counts as the wheel's own, which has come too.
    fn file(&mut self, time: Time, item: T) {
        let time = time.max(self.now);
        let number = (Time::BITS - (time ^ self.now).leading_zeros()) as usize;
        if self.levels.len() <= number {
            self.levels.resize_with(number + 1, || Level { earliest: NEVER, timers: Vec::new() });
        }
        let level = &mut self.levels[number];
        level.earliest = level.earliest.min(time);
        level.timers.push((time, item));
        self.in_use |= 1 << number;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn timers_come_out_in_order_and_never_early() {
        let mut random = fastrand::Rng::with_seed(1);
        let (mut wheel, mut waiting, mut now) = (Wheel::new(0), Vec::new(), 0);
        for _ in 0..5_000 {
            let mut span = || random.u64(..) >> random.u32(16..64);
            let time = now + span();
            wheel.push(time, time);
            waiting.push(time);
            waiting.sort_unstable();
            assert_eq!((wheel.earliest(), wheel.len()), (waiting[0], waiting.len()));
            now += span() >> 8;
            let due = waiting.drain(..waiting.partition_point(|&time| time <= now));
            assert!(std::iter::from_fn(|| wheel.pop(now)).eq(due));
        }
    }
}
