//! What a writer needs for itself. Each busy thread keeps to a lane of its own, so its lock and its
//! cache lines are seldom anyone else's.

use std::cell::Cell;
use std::ops::{Deref, DerefMut};

use crossbeam_utils::CachePadded;

use super::stripe::Unlinked;
use crate::memo::eviction::{Hub, Policy};
use crate::memo::expiry::Time;
use crate::memo::reclaim::Garbage;
use crate::sync::{Mutex, MutexGuard, local, parallelism};

local! {
    static FAVOURITE_LANE: Cell<usize> = Cell::new(0);
}

#[repr(align(128))]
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

/// `None` until a writer has used it.
type Slot<K, V> = Option<Box<Lane<K, V>>>;

pub(super) struct Lanes<K, V> {
    pub(super) hub: Hub,
    /// Its length is a power of two.
    slots: Box<[CachePadded<Mutex<Slot<K, V>>>]>,
}

impl<K, V> Lanes<K, V> {
    pub(super) fn new(capacity: usize) -> Self {
        let count = (2 * parallelism()).next_power_of_two().max(2);
        Self {
            hub: Hub::new(capacity),
            slots: (0..count).map(|_| CachePadded::new(Mutex::new(None))).collect(),
        }
    }

    /// Waits only if every lane is taken.
    #[inline(always)]
    pub(super) fn take(&self) -> Held<'_, K, V> {
        let favourite = FAVOURITE_LANE.with(Cell::get);
        match self.slot(favourite).try_lock() {
            Some(slot) if slot.is_some() => Held(slot),
            slot => self.take_another(slot, favourite),
        }
    }

    #[cold]
    fn take_another<'a>(
        &'a self,
        unused: Option<MutexGuard<'a, Slot<K, V>>>,
        favourite: usize,
    ) -> Held<'a, K, V> {
        let mut others = (1..self.slots.len()).map(|step| favourite.wrapping_add(step));
        let free = unused.map(|slot| (favourite, slot));
        let free = free
            .or_else(|| others.find_map(|number| Some((number, self.slot(number).try_lock()?))));
        let (number, mut slot) = free.unwrap_or_else(|| (favourite, self.slot(favourite).lock()));
        FAVOURITE_LANE.with(|favourite| favourite.set(number));
        slot.get_or_insert_with(|| {
            Box::new(Lane {
                policy: Policy::new(&self.hub),
                garbage: Garbage::new(),
                serial: 0,
                writes: 0,
                writes_seen: 0,
                fitting: (0, 0),
                next_sweep: 0,
                evictions: 0,
                expirations: 0,
            })
        });
        Held(slot)
    }

    /// The lane whose `turn` it is, unless it is busy or unused.
    pub(super) fn look_in(&self, turn: usize) -> Option<Held<'_, K, V>> {
        self.slot(turn).try_lock().filter(|slot| slot.is_some()).map(Held)
    }

    /// The caller must hold no lane.
    pub(super) fn for_each(&self, mut work: impl FnMut(&mut Lane<K, V>)) {
        self.slots
            .iter()
            .for_each(|slot| slot.lock().as_deref_mut().into_iter().for_each(&mut work));
    }

    /// Runs `work` while no writer is at work. The caller must hold no lane.
    pub(super) fn exclusively<R>(
        &self,
        work: impl FnOnce(&mut dyn Iterator<Item = &mut Lane<K, V>>) -> R,
    ) -> R {
        let mut slots = Vec::from_iter(self.slots.iter().map(|slot| slot.lock()));
        work(&mut slots.iter_mut().filter_map(|slot| slot.as_deref_mut()))
    }

    #[inline(always)]
    fn slot(&self, number: usize) -> &Mutex<Slot<K, V>> {
        &self.slots[number & (self.slots.len() - 1)]
    }
}

pub(super) struct Held<'a, K, V>(MutexGuard<'a, Slot<K, V>>);

impl<K, V> Deref for Held<'_, K, V> {
    type Target = Lane<K, V>;

    #[inline(always)]
    fn deref(&self) -> &Lane<K, V> {
        self.0.as_ref().expect("a held lane is in use")
    }
}

impl<K, V> DerefMut for Held<'_, K, V> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut Lane<K, V> {
        self.0.as_mut().expect("a held lane is in use")
    }
}
