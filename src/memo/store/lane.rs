//! What a writer needs for itself. Each busy thread keeps to a lane of its own, so its lock and its
//! cache lines are seldom anyone else's.

use std::cell::Cell;

use crossbeam_utils::CachePadded;

use super::stripe::Unlinked;
use crate::memo::eviction::{Hub, Policy};
use crate::memo::expiry::Time;
use crate::memo::reclaim::Garbage;
use crate::sync::{Locks, SpinGuard, SpinLock, local, parallelism};

const MOST_LANES: usize = 64;

local! {
    static FAVOURITE_LANE: Cell<usize> = Cell::new(0);
}

pub(super) struct Lane<K, V> {
    pub(super) policy: Policy,
    pub(super) garbage: Garbage<Unlinked<K, V>>,
    /// Of the last new key.
    pub(super) serial: u16,
    pub(super) writes: usize,
    /// What `writes` was when another writer last looked in.
    pub(super) writes_seen: usize,
    /// The number of entries that this writer is fitting the tables to, and how many tables are left.
    pub(super) fitting: (usize, usize),
    pub(super) next_sweep: Time,
    pub(super) evictions: u64,
    pub(super) expirations: u64,
}

pub(super) type Held<'a, K, V> = SpinGuard<'a, Lane<K, V>>;

pub(super) struct Lanes<K, V> {
    pub(super) hub: Hub,
    /// Its length is a power of two.
    lanes: Locks<Lane<K, V>>,
}

impl<K, V> Lanes<K, V> {
    pub(super) fn new(capacity: usize) -> Self {
        let hub = Hub::new(capacity);
        let lane = |_| Lane {
            policy: Policy::new(&hub),
            garbage: Garbage::new(),
            serial: 0,
            writes: 0,
            writes_seen: 0,
            fitting: (0, 0),
            next_sweep: 0,
            evictions: 0,
            expirations: 0,
        };
        let count = (2 * parallelism()).next_power_of_two().clamp(2, MOST_LANES);
        Self { lanes: (0..count).map(lane).map(SpinLock::new).map(CachePadded::new).collect(), hub }
    }

    /// Waits only if every lane is taken.
    #[inline(always)]
    pub(super) fn take(&self) -> Held<'_, K, V> {
        self.look_in(FAVOURITE_LANE.with(Cell::get)).unwrap_or_else(|| self.take_another())
    }

    /// Threads that want one lane meet here and part, and then each keeps to its own.
    #[cold]
    fn take_another(&self) -> Held<'_, K, V> {
        let favourite = FAVOURITE_LANE.with(Cell::get);
        let mut others = (1..self.lanes.len()).map(|step| favourite.wrapping_add(step));
        let free = others.find_map(|number| Some((number, self.look_in(number)?)));
        let (number, lane) = free.unwrap_or_else(|| (favourite, self.lane(favourite).lock()));
        FAVOURITE_LANE.with(|favourite| favourite.set(number));
        lane
    }

    /// The lane with this number, unless it is taken.
    #[inline(always)]
    pub(super) fn look_in(&self, number: usize) -> Option<Held<'_, K, V>> {
        self.lane(number).try_lock()
    }

    /// Takes one lane after another. The caller must hold none. While it holds all, no writer is at work.
    pub(super) fn each(&self) -> impl Iterator<Item = Held<'_, K, V>> {
        self.lanes.iter().map(|lane| lane.lock())
    }

    /// Leaves every lane's tickets to whoever needs them.
    pub(super) fn hand_in(&self) {
        self.each().for_each(|mut lane| lane.policy.hand_in());
    }

    #[inline(always)]
    fn lane(&self, number: usize) -> &SpinLock<Lane<K, V>> {
        &self.lanes[number & (self.lanes.len() - 1)]
    }
}
