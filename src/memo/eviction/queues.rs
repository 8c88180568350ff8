//! One set of queues that several writers work on at once.
//!
//! Each writer has a few tickets from the front of each queue in hand, gathers those for the back, and
//! keeps its own copy of the totals. Once for a batch it exchanges them with the hub. So a lone writer
//! sees exact queues, and several see queues that are out of order by a small part of the cache.

use std::collections::VecDeque;
use std::sync::Arc;

use crossbeam_utils::CachePadded;

use super::border::Border;
use super::fifo::Fifos;
use super::history::{History, Whereabouts};
use super::ticket::{Queue, Ticket};
use crate::sync::SpinLock;

const LARGEST_BATCH: usize = 64;

/// The numbers that all writers add to.
#[derive(Clone, Copy)]
pub(super) struct Totals {
    weights: [u64; 3],
    lens: [u64; 3],
    /// The weight inserted so far.
    pub(super) now: u64,
    pub(super) border: Border,
    pub(super) has_evicted: bool,
}

impl Totals {
    fn new(capacity: usize) -> Self {
        Self {
            weights: [0; 3],
            lens: [0; 3],
            now: 0,
            border: Border::new(capacity as u64),
            has_evicted: false,
        }
    }

    /// Adds what one writer has done.
    fn add_change(&mut self, from: &Self, to: &Self) {
        let add = |total: &mut u64, from: u64, to: u64| {
            *total = total.wrapping_add(to.wrapping_sub(from))
        };
        for queue in 0..3 {
            add(&mut self.weights[queue], from.weights[queue], to.weights[queue]);
            add(&mut self.lens[queue], from.lens[queue], to.lens[queue]);
        }
        add(&mut self.now, from.now, to.now);
        self.border.add_change(&from.border, &to.border);
        self.has_evicted |= to.has_evicted;
    }

    #[inline]
    pub(super) fn weight(&self, queue: Queue) -> u64 {
        self.weights[queue as usize]
    }

    #[inline]
    pub(super) fn len(&self, queue: Queue) -> usize {
        self.lens[queue as usize] as usize
    }

    #[inline]
    pub(super) fn tickets(&self) -> usize {
        self.lens.iter().sum::<u64>() as usize
    }
}

/// The tickets that no writer has in hand.
#[derive(Clone)]
pub(in crate::memo) struct Hub(Arc<(CachePadded<SpinLock<Common>>, Whereabouts)>);

struct Common {
    fifos: Fifos<Ticket, 3>,
    totals: Totals,
    history: Arc<History>,
    writers: usize,
}

impl Common {
    fn new(capacity: usize) -> Self {
        Self {
            fifos: Fifos::new(),
            totals: Totals::new(capacity),
            history: Arc::default(),
            writers: 0,
        }
    }
}

impl Hub {
    pub(in crate::memo) fn new(capacity: usize) -> Self {
        Self(Arc::new((
            CachePadded::new(SpinLock::new(Common::new(capacity))),
            Whereabouts::default(),
        )))
    }

    /// Starts to fetch what adding a key with this hash will read.
    #[inline(always)]
    pub(in crate::memo) fn expect(&self, hash: u32) {
        self.0.1.prefetch(hash);
    }

    /// Every writer must start afresh too.
    pub(in crate::memo) fn reset(&self, capacity: usize) {
        *self.0.0.lock() = Common::new(capacity);
    }

    /// Every writer must have handed in what it held.
    pub(in crate::memo) fn set_capacity(&self, capacity: usize) {
        let totals = &mut self.0.0.lock().totals;
        totals.has_evicted &= capacity as u64 <= totals.border.capacity();
        totals.border = Border::new(capacity as u64);
    }
}

#[derive(Default)]
struct Ends {
    front: VecDeque<Ticket>,
    back: Vec<Ticket>,
    /// Whether the hub had tickets between the two, at the last exchange.
    has_middle: bool,
}

/// One writer's hold on the queues.
pub(super) struct Queues {
    hub: Hub,
    ends: [Ends; 3],
    pub(super) totals: Totals,
    /// As of the last exchange.
    agreed: Totals,
    pub(super) history: Arc<History>,
    /// 0 while the cache is too small for a writer to keep tickets between writes.
    batch: usize,
    /// Until the next exchange is due.
    moves_left: usize,
    /// It holds nothing, and its totals may be old.
    is_resting: bool,
    has_joined: bool,
}

impl Queues {
    pub(super) fn new(hub: &Hub) -> Self {
        let common = hub.0.0.lock();
        Self {
            hub: hub.clone(),
            ends: Default::default(),
            totals: common.totals,
            agreed: common.totals,
            history: Arc::clone(&common.history),
            batch: 0,
            moves_left: 0,
            is_resting: true,
            has_joined: false,
        }
    }

    /// Call this before the first use in each write.
    #[inline]
    pub(super) fn wake(&mut self) {
        if self.is_resting {
            self.exchange(false);
        }
    }

    /// Call this after each write.
    #[inline]
    pub(super) fn rest(&mut self) {
        if self.batch == 0 && !self.is_resting {
            self.hand_in();
        }
    }

    /// Leaves all that this writer holds to the others.
    pub(super) fn hand_in(&mut self) {
        if self.has_joined {
            self.exchange(true);
        }
    }

    #[inline]
    pub(super) fn front(&mut self, queue: Queue) -> Option<Ticket> {
        match self.ends[queue as usize].front.front() {
            Some(&ticket) => Some(ticket),
            None => self.refill(queue),
        }
    }

    /// A ticket that will soon be at the front, if that is known.
    #[inline]
    pub(super) fn upcoming(&self, queue: Queue, ahead: usize) -> Option<Ticket> {
        self.ends[queue as usize].front.get(ahead).copied()
    }

    #[inline(always)]
    pub(super) fn pop(&mut self, queue: Queue) -> Option<Ticket> {
        let ticket = match self.ends[queue as usize].front.pop_front() {
            Some(ticket) => ticket,
            None => self.refill(queue).and_then(|_| self.ends[queue as usize].front.pop_front())?,
        };
        self.totals.weights[queue as usize] -= ticket.weight();
        self.totals.lens[queue as usize] -= 1;
        Some(ticket)
    }

    #[inline(always)]
    pub(super) fn push(&mut self, queue: Queue, ticket: Ticket) {
        let back = &mut self.ends[queue as usize].back;
        back.push(ticket);
        self.totals.weights[queue as usize] += ticket.weight();
        self.totals.lens[queue as usize] += 1;
        self.moves_left = self.moves_left.saturating_sub(1);
        if back.len() >= self.batch.max(4) || self.moves_left == 0 {
            self.exchange(false);
        }
    }

    /// Starts a new history if the present one is far from the size for so many entries.
    #[inline]
    pub(super) fn fit_history(&mut self, entries: usize) {
        if !self.history.suits(entries) {
            self.replace_history(entries);
        }
    }

    #[cold]
    fn replace_history(&mut self, entries: usize) {
        self.exchange(false);
        if !self.history.suits(entries) {
            self.history = Arc::new(History::for_entries(entries));
            self.hub.0.1.set(&self.history);
            let _old =
                std::mem::replace(&mut self.hub.0.0.lock().history, Arc::clone(&self.history));
        }
    }

    #[inline(never)]
    fn refill(&mut self, queue: Queue) -> Option<Ticket> {
        if self.ends[queue as usize].has_middle {
            self.exchange(false);
        } else {
            let Ends { front, back, .. } = &mut self.ends[queue as usize];
            front.extend(back.drain(..));
        }
        self.ends[queue as usize].front.front().copied()
    }

    #[inline(never)]
    fn exchange(&mut self, is_leaving: bool) {
        let Common { fifos, totals, history, writers } = &mut *self.hub.0.0.lock();
        totals.add_change(&self.agreed, &self.totals);
        (self.totals, self.agreed) = (*totals, *totals);
        let tickets = totals.tickets();
        if history.dwarfs(tickets) {
            *history = Arc::default();
        }
        if !Arc::ptr_eq(history, &self.history) {
            self.history = Arc::clone(history);
        }

        *writers += usize::from(!std::mem::replace(&mut self.has_joined, true));
        let each = tickets / *writers;
        self.batch = (each / 64).max((each / 16).min(4)).min(LARGEST_BATCH);
        (self.moves_left, self.is_resting) = (3 * self.batch.max(1), is_leaving);
        fifos.fit(tickets);
        let room = self.batch.max(4).next_power_of_two();
        for (queue, Ends { front, back, has_middle }) in self.ends.iter_mut().enumerate() {
            fifos.extend(queue, back);
            back.clear();
            back.reserve_exact(room);
            front.reserve_exact(room.saturating_sub(front.len()));
            if is_leaving {
                front.drain(..).rev().for_each(|ticket| fifos.push_front(queue, ticket));
            } else {
                let wanted = self.batch.max(1).saturating_sub(front.len());
                fifos.take(queue, wanted, |tickets| front.extend(tickets));
            }
            *has_middle = !fifos.is_empty(queue);
        }
    }
}
