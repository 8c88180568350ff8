//! Decides what to evict, from little but one mark that hits set on an entry.
//!
//! A new entry passes through two first-in, first-out queues, together called probation. Hits in
//! `Fresh` are forgotten, since a burst right after a load says little. A hit in `Trial` earns a
//! place in `Main`, a clock in which a hit buys one more round. Scans so never reach `Main`.
//!
//! A key that returns after eviction goes straight to `Main` only if an entry there has been idle
//! for clearly longer than the key went unused. A loop larger than the cache so keeps one part of itself
//! instead of chasing its tail. Returns also move the border between probation and `Main`, and so does a
//! sample of the keys that readers missed.
//!
//! Time is the weight inserted so far, so it stands still while everything hits.

use super::history::Ghost;
use super::queues::{Hub, Queues};
use super::ticket::Queue::{self, Fresh, Main, Trial};
use super::ticket::{Id, Ticket};

/// The most entries that are looked at for one decision, which bounds the time of a write.
const ADMISSION_SWEEP: usize = 64;
const EVICTION_SWEEP: usize = 1024;

/// The store, as the policy sees it.
pub(in crate::memo) trait Residents {
    /// Whether the entry was hit since the last call, or `None` if it has gone.
    fn take_visit(&self, id: Id) -> Option<bool>;

    fn contains(&self, id: Id) -> bool;

    /// Hints that `take_visit` is coming for `next`, and after that for `later`.
    fn prefetch(&self, next: Id, later: Id);

    /// The hashes of a few keys that readers have lately missed. `turn` varies whose.
    fn missed(&self, turn: usize) -> [u32; 2];
}

/// Where a new entry belongs.
#[derive(Clone, Copy)]
pub(in crate::memo) struct Label {
    queue: Queue,
    has_returned: bool,
}

impl Label {
    /// For a key with no past, or for room that no new key needs.
    pub(in crate::memo) const FRESH: Self = Self { queue: Fresh, has_returned: false };
}

/// One writer's part of the policy.
pub(in crate::memo) struct Policy {
    queues: Queues,
    /// The queue that is being rid of stale tickets, and how much of it is left.
    scrubbing: (Queue, usize),
    /// When readers' misses were last sampled, and how often.
    sampled: (u64, usize),
}

impl Policy {
    pub(in crate::memo) fn new(hub: &Hub) -> Self {
        Self { queues: Queues::new(hub), scrubbing: (Main, 0), sampled: (0, 0) }
    }

    /// Call this after each write.
    #[inline]
    pub(in crate::memo) fn rest(&mut self) {
        self.queues.rest();
    }

    /// Leaves every ticket that this writer holds to the others.
    pub(in crate::memo) fn hand_in(&mut self) {
        self.queues.hand_in();
    }

    /// Decides where a key that is not in the cache belongs.
    #[inline]
    pub(in crate::memo) fn admit(
        &mut self,
        hash: u32,
        weight: usize,
        store: &impl Residents,
    ) -> Label {
        self.queues.wake();
        let (totals, weight) = (&mut self.queues.totals, weight as u64);
        totals.now = totals.now.wrapping_add(weight);
        totals.border.note_insert(weight);
        let ghost = self.queues.history.take(hash);
        if self.queues.totals.now.wrapping_sub(self.sampled.0) > self.capacity() / 32 {
            self.sample_misses(store);
        }
        ghost.map_or(Label::FRESH, |ghost| self.readmit(ghost, weight, store))
    }

    fn readmit(&mut self, ghost: Ghost, weight: u64, store: &impl Residents) -> Label {
        let unused = self.unused(ghost);
        // A key that has yet to prove itself must beat the idlest entry by a margin, and by a wider
        // one if it was given a chance before.
        let margin = match ghost {
            Ghost { was_in_main: true, .. } => 0,
            Ghost { had_returned: true, .. } => unused,
            Ghost { .. } => unused / 3,
        };
        let is_admitted = self.main_has_idled_for(unused.saturating_add(margin), store);

        let (away, capacity) = (unused.saturating_sub(self.probation()), self.capacity());
        let (main_weight, border) =
            (self.queues.totals.weight(Main), &mut self.queues.totals.border);
        if ghost.was_in_main && unused / 4 < capacity {
            border.favour_main(weight.saturating_mul(2));
        } else if !ghost.was_in_main && is_admitted && away < capacity - capacity / 3 {
            border.favour_probation(weight);
        }
        if !is_admitted {
            border.note_refusal(weight);
        }
        let enters_main = is_admitted || border.has_room_in_main(main_weight);
        Label { queue: if enters_main { Main } else { Fresh }, has_returned: true }
    }

    /// A missed key that is still a young ghost was wanted just after probation, and not put back.
    #[cold]
    fn sample_misses(&mut self, store: &impl Residents) {
        self.sampled = (self.queues.totals.now, self.sampled.1.wrapping_add(1));
        let ghosts = store.missed(self.sampled.1).map(|hash| self.queues.history.peek(hash));
        let is_young =
            |ghost: Ghost| !ghost.was_in_main && self.unused(ghost) <= self.capacity() / 3 + 2;
        if ghosts.into_iter().flatten().any(is_young) {
            self.queues.totals.border.note_late_reader();
        }
    }

    /// If so, that entry is left at the front, as the next to go.
    fn main_has_idled_for(&mut self, time: u64, store: &impl Residents) -> bool {
        for _ in 0..ADMISSION_SWEEP {
            let Some(front) = self.queues.front(Main) else { return true };
            if self.since(front.stamp) <= time {
                return false;
            }
            let was_visited = store.take_visit(front.id());
            if was_visited == Some(false) {
                return true;
            }
            if let Some(ticket) = self.pop(Main, store).filter(|_| was_visited.is_some()) {
                self.enqueue(Main, ticket);
            }
        }
        false
    }

    /// Gives up the ticket of an entry other than `spared`, and remembers it as evicted from a cache of
    /// `len` entries. `None` if other writers hold all the tickets.
    #[inline]
    pub(in crate::memo) fn choose_victim(
        &mut self,
        newcomer: Label,
        spared: Option<Id>,
        len: usize,
        store: &impl Residents,
    ) -> Option<Id> {
        self.queues.wake();
        let (mut sweep, mut set_aside) = (EVICTION_SWEEP, None);
        let victim = loop {
            let share = self.queues.totals.border.probation_share();
            let is_crowded = self.probation() >= share + u64::from(newcomer.queue == Main);
            let mut queue = if is_crowded { Trial } else { Main };
            if self.queues.front(queue).is_none() {
                let others = if is_crowded { [Fresh, Main] } else { [Trial, Fresh] };
                let Some(other) =
                    others.into_iter().find(|&queue| self.queues.front(queue).is_some())
                else {
                    break None;
                };
                queue = other;
            }
            let ticket = self.pop(queue, store).expect("the queue has a front");
            match store.take_visit(ticket.id()) {
                None => {}
                Some(_) if spared == Some(ticket.id()) && set_aside.is_none() => {
                    set_aside = Some(ticket)
                }
                Some(true) if sweep > 0 => {
                    sweep -= 1;
                    self.enqueue(Main, ticket);
                }
                Some(_) => break Some((queue, ticket)),
            }
        };
        if let Some(ticket) = set_aside {
            self.enqueue(Main, ticket);
        }
        let (queue, ticket) = victim?;
        let ghost = Ghost {
            stamp: ticket.stamp,
            was_in_main: queue == Main,
            had_returned: ticket.has_returned(),
        };
        self.queues.fit_history(len);
        self.queues.history.remember(ticket.id().hash, ghost);
        self.queues.totals.has_evicted = true;
        Some(ticket.id())
    }

    /// Gives a ticket to an entry. It must be in the store already, or the ticket would count as stale.
    #[inline]
    pub(in crate::memo) fn push(
        &mut self,
        id: Id,
        weight: usize,
        label: Label,
        store: &impl Residents,
    ) {
        self.enqueue(label.queue, Ticket::new(id, weight, label.has_returned));
        while self.queues.totals.weight(Fresh) > self.queues.totals.border.fresh_share() {
            let Some(ticket) = self.pop(Fresh, store) else { break };
            if store.take_visit(ticket.id()).is_some() {
                self.enqueue(Trial, ticket);
            }
        }
        // While the cache first fills, `Main` takes what it can get.
        while !self.queues.totals.has_evicted
            && self.probation() > self.queues.totals.border.probation_share()
        {
            let Some(ticket) = self.queues.pop(Trial) else { break };
            self.enqueue(Main, ticket);
        }
    }

    /// Whether entries that left by other ways than eviction have left too many tickets behind.
    #[inline]
    pub(in crate::memo) fn needs_scrubbing(&self, len: usize) -> bool {
        self.scrubbing.1 > 0 || self.queues.totals.tickets() > len + len / 2 + 32
    }

    /// Looks at up to `most` tickets. It goes round each queue whole, which keeps the order.
    pub(in crate::memo) fn scrub(&mut self, most: usize, len: usize, store: &impl Residents) {
        self.queues.wake();
        for _ in 0..most {
            if !self.needs_scrubbing(len) {
                break;
            }
            let (queue, left) = self.scrubbing;
            self.scrubbing = match left.checked_sub(1).and_then(|_| self.queues.pop(queue)) {
                Some(ticket) => {
                    if store.contains(ticket.id()) {
                        self.queues.push(queue, ticket);
                    }
                    (queue, left - 1)
                }
                None => {
                    let next = Queue::ALL[(queue as usize + 1) % Queue::ALL.len()];
                    (next, self.queues.totals.len(next))
                }
            };
        }
    }

    /// How many there are, stale ones too, as far as this writer knows.
    pub(in crate::memo) fn tickets(&mut self) -> usize {
        self.queues.wake();
        self.queues.totals.tickets()
    }

    #[inline(always)]
    fn pop(&mut self, queue: Queue, store: &impl Residents) -> Option<Ticket> {
        let ticket = self.queues.pop(queue)?;
        if let Some(next) = self.queues.upcoming(queue, 0) {
            store.prefetch(next.id(), self.queues.upcoming(queue, 1).unwrap_or(next).id());
        }
        Some(ticket)
    }

    #[inline(always)]
    fn enqueue(&mut self, queue: Queue, mut ticket: Ticket) {
        ticket.stamp = self.tick();
        self.queues.push(queue, ticket);
    }

    fn unused(&self, ghost: Ghost) -> u64 {
        let in_fresh = if ghost.was_in_main { 0 } else { self.queues.totals.weight(Fresh) };
        self.since(ghost.stamp).saturating_add(in_fresh)
    }

    #[inline]
    fn capacity(&self) -> u64 {
        self.queues.totals.border.capacity()
    }

    #[inline]
    fn probation(&self) -> u64 {
        self.queues.totals.weight(Fresh) + self.queues.totals.weight(Trial)
    }

    /// A tick is `1 << tick_shift` of weight, so that 16 bits span at least 64 capacities.
    #[inline]
    fn tick_shift(&self) -> u32 {
        (self.capacity() | 1 << 9).ilog2() - 9
    }

    #[inline]
    fn tick(&self) -> u16 {
        (self.queues.totals.now >> self.tick_shift()) as u16
    }

    /// Another writer's clock may be a little ahead, so a stamp from just after now counts as now.
    fn since(&self, tick: u16) -> u64 {
        match self.tick().wrapping_sub(tick) {
            0xff00.. => 0,
            ticks => u64::from(ticks).saturating_mul(1 << self.tick_shift()),
        }
    }

    /// The entry of every ticket, once the totals have been checked against them.
    #[cfg(test)]
    pub(in crate::memo) fn ids(&mut self) -> Vec<Id> {
        self.queues.wake();
        let mut ids = Vec::new();
        for queue in Queue::ALL {
            let tickets = Vec::from_iter(std::iter::from_fn(|| self.queues.pop(queue)));
            assert_eq!((self.queues.totals.len(queue), self.queues.totals.weight(queue)), (0, 0));
            ids.extend(tickets.iter().map(|ticket| ticket.id()));
            tickets.into_iter().for_each(|ticket| self.queues.push(queue, ticket));
        }
        ids
    }
}
