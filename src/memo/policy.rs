//! Decides what to evict, from nothing but one mark that hits set on an entry.
//!
//! A new entry passes through two first-in, first-out queues, together called probation. Hits in
//! `Fresh` are forgotten, since a burst right after a load says little. A hit in `Trial` earns a
//! place in `Main`, a clock in which a hit buys one more round. Scans so never reach `Main`.
//!
//! A key that returns after eviction goes straight to `Main` only if an entry there has been idle
//! for clearly longer than the key went unused. A loop larger than the cache so keeps one part of itself
//! instead of chasing its tail. Returns also move the border between probation and `Main`.
//!
//! Time is the weight inserted so far, so it stands still while everything hits.

use super::border::Border;
use super::history::{Ghost, History};
pub(super) use super::queues::Place;
use super::queues::Queue::{Fresh, Main, Trial};
use super::queues::{Label, Queues, Slot};

/// The most entries that are looked at for one decision, which bounds the time under the lock.
const ADMISSION_SWEEP: usize = 64;
const EVICTION_SWEEP: usize = 1024;

pub(super) trait Resident {
    /// Whether it was hit since the last call.
    fn take_visit(&self) -> bool;

    /// Hints that `take_visit` is coming.
    fn prefetch(&self);
}

pub(super) struct Policy<T> {
    queues: Queues<T>,
    history: History,
    capacity: usize,
    border: Border,
    now: u64,
    /// A tick is `1 << tick_shift` of weight, so that 16 bits span at least 64 capacities.
    tick_shift: u32,
    has_evicted: bool,
}

impl<T: Resident> Policy<T> {
    pub(super) fn new(capacity: usize) -> Self {
        Self {
            queues: Queues::new(capacity.min(Queues::<T>::MOST_ITEMS)),
            history: History::default(),
            capacity,
            border: Border::new(capacity),
            now: 0,
            tick_shift: capacity.max(1).ilog2().saturating_sub(9),
            has_evicted: false,
        }
    }

    pub(super) fn len(&self) -> usize {
        self.queues.len()
    }

    pub(super) fn weight(&self) -> usize {
        self.probation() + self.queues.weight(Main)
    }

    pub(super) fn slots(&self) -> impl Iterator<Item = &Slot<T>> {
        self.queues.iter()
    }

    pub(super) fn slot(&self, place: Place) -> &Slot<T> {
        &self.queues[place]
    }

    /// `None` if the place is not in use.
    pub(super) fn item_at(&self, place: Place) -> Option<&T> {
        self.queues.get(place)
    }

    /// Starts afresh, and gives back what was there.
    pub(super) fn take_all(&mut self) -> impl Iterator<Item = T> + use<T> {
        std::mem::replace(self, Self::new(self.capacity)).queues.into_items()
    }

    /// `weight` must be within the capacity.
    #[inline]
    pub(super) fn has_room_for(&self, weight: usize) -> bool {
        self.weight() <= self.capacity - weight && self.len() < Queues::<T>::MOST_ITEMS
    }

    /// Starts to fetch what adding a key with this hash will read, while its value is being loaded.
    #[inline]
    pub(super) fn expect(&mut self, hash: u32) {
        self.history.prefetch(hash);
        for front in [Fresh, Trial].into_iter().filter_map(|queue| self.queues.front(queue)) {
            self.queues[front].item().prefetch();
        }
    }

    /// Decides where a key that is not in the cache belongs.
    #[inline]
    pub(super) fn admit(&mut self, hash: u32, weight: usize) -> Label {
        self.now = self.now.wrapping_add(weight as u64);
        let Some(ghost) = self.history.take(hash) else {
            return Label { hash, queue: Fresh, has_returned: false };
        };
        let mut unused = self.since(ghost.stamp);
        if !ghost.was_in_main {
            unused = unused.saturating_add(self.queues.weight(Fresh));
        }
        // A key that has yet to prove itself must beat the idlest entry by a margin, and by a wider
        // one if it was given a chance before.
        let margin = match ghost {
            Ghost { was_in_main: true, .. } => 0,
            Ghost { had_returned: true, .. } => unused,
            Ghost { .. } => unused / 3,
        };
        let is_admitted = self.main_has_idled_for(unused.saturating_add(margin));

        let away = unused.saturating_sub(self.probation());
        if ghost.was_in_main && unused / 4 < self.capacity {
            self.border.favour_main(weight.saturating_mul(2));
        } else if !ghost.was_in_main && is_admitted && away < self.capacity - self.capacity / 3 {
            self.border.favour_probation(weight);
        }
        if !is_admitted {
            self.border.note_refusal(weight);
        }
        let enters_main = is_admitted || self.border.has_room_in_main(self.queues.weight(Main));
        Label { hash, queue: if enters_main { Main } else { Fresh }, has_returned: true }
    }

    /// If so, that entry is left at the front, as the next to go.
    fn main_has_idled_for(&mut self, time: usize) -> bool {
        for _ in 0..ADMISSION_SWEEP {
            let Some(front) = self.queues.front(Main) else { return true };
            if self.since(self.queues[front].stamp) <= time {
                return false;
            }
            if !self.queues[front].item().take_visit() {
                return true;
            }
            self.queues.move_to_back(front, Main, self.tick());
        }
        false
    }

    /// Chooses an entry to make way for `newcomer`, and remembers it. There must be one.
    #[inline]
    pub(super) fn choose_victim(&mut self, newcomer: Label) -> Place {
        let mut sweep = EVICTION_SWEEP;
        let victim = loop {
            let on_probation = || self.queues.front(Trial).or(self.queues.front(Fresh));
            let is_crowded = self.probation()
                >= self.border.probation_share() + usize::from(newcomer.queue == Main);
            let main = self.queues.front(Main);
            let front =
                if is_crowded { on_probation().or(main) } else { main.or_else(on_probation) };
            let front = front.expect("a full cache has an entry");
            if sweep == 0 || !self.queues[front].item().take_visit() {
                break front;
            }
            sweep -= 1;
            self.queues.move_to_back(front, Main, self.tick());
        };
        let Label { hash, queue, has_returned } = self.queues[victim].label();
        let ghost = Ghost {
            stamp: self.queues[victim].stamp,
            was_in_main: queue == Main,
            had_returned: has_returned,
        };
        self.history.fit(self.len());
        self.history.remember(hash, ghost);
        self.has_evicted = true;
        victim
    }

    /// Adds the item that `make` gives for its place. There must be room.
    #[inline]
    pub(super) fn push(
        &mut self,
        label: Label,
        weight: usize,
        make: impl FnOnce(Place) -> T,
    ) -> Place {
        let place = self.queues.push(label, self.tick(), weight, make);
        let fresh_share = self.border.fresh_share();
        while self.queues.weight(Fresh) > fresh_share
            && let Some(front) = self.queues.front(Fresh)
        {
            self.queues[front].item().take_visit();
            self.queues.move_to_back(front, Trial, self.tick());
        }
        // While the cache first fills, `Main` takes what it can get.
        while !self.has_evicted
            && self.probation() > self.border.probation_share()
            && let Some(front) = self.queues.front(Trial)
        {
            self.queues.move_to_back(front, Main, self.tick());
        }
        place
    }

    /// The item and its weight.
    #[inline]
    pub(super) fn remove(&mut self, place: Place) -> (T, usize) {
        self.queues.remove(place)
    }

    fn probation(&self) -> usize {
        self.queues.weight(Fresh) + self.queues.weight(Trial)
    }

    fn tick(&self) -> u16 {
        (self.now >> self.tick_shift) as u16
    }

    fn since(&self, tick: u16) -> usize {
        usize::from(self.tick().wrapping_sub(tick)).saturating_mul(1 << self.tick_shift)
    }

    #[cfg(test)]
    pub(super) fn validate(&self) {
        self.queues.validate();
        assert!(self.weight() <= self.capacity);
    }
}
