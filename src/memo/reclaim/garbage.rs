//! What has been unlinked, and waits to be freed: in a shard's garbage until later writes reuse its memory, or in the backlog
//! if a reader was in the way. No writer ever waits for a reader that has stalled.

use std::collections::VecDeque;
use std::mem::ManuallyDrop;
use std::ops::Deref;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use crossbeam_utils::Backoff;
use smallvec::SmallVec;

use super::epoch::{Epochs, Hazards, PinKind, SPINS};
use crate::sync::Mutex;

/// Something that a reader reaches by its address.
pub(in crate::memo) trait Reclaimable {
    /// The address that a reader announces as its hazard.
    fn address(&self) -> usize;

    /// Whether a user may be waiting for its destructor, as for that of a connection that was invalidated.
    fn is_awaited(&self) -> bool {
        false
    }
}

/// Only this folder can take the value back out, which it does once no reader can see it. Dropping this leaks it.
pub(in crate::memo) struct Unlinked<T>(ManuallyDrop<T>);

/// Most writes unlink so little that their batch allocates nothing.
pub(in crate::memo) type Batch<T> = Unlinked<SmallVec<[T; 2]>>;

impl<T> Unlinked<T> {
    #[inline]
    pub(in crate::memo) fn new(value: T) -> Self {
        Self(ManuallyDrop::new(value))
    }

    /// `convert` must not free what it is given.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(in crate::memo) fn map<U>(self, convert: impl FnOnce(T) -> U) -> Unlinked<U> {
        Unlinked::new(convert(self.into_inner()))
    }

    #[inline]
    pub(super) fn into_inner(self) -> T {
        ManuallyDrop::into_inner(self.0)
    }
}

impl<T> Batch<T> {
    #[inline(never)]
    pub(in crate::memo) fn push(&mut self, item: Unlinked<T>) {
        self.0.push(item.into_inner());
    }

    #[inline]
    pub(super) fn pop_item(&mut self) -> Option<Unlinked<T>> {
        self.0.pop().map(Unlinked::new)
    }

    pub(in crate::memo) fn take_items(&mut self) -> impl Iterator<Item = Unlinked<T>> + use<T> {
        std::mem::take(&mut *self.0).into_iter().map(Unlinked::new)
    }
}

impl<T: Default> Default for Unlinked<T> {
    #[inline]
    fn default() -> Self {
        Self::new(T::default())
    }
}

impl<T> Deref for Unlinked<T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        &self.0
    }
}

/// A ring buffer in three parts. From `front` come the items that no reader can see, then those that have the stamp,
/// and then those that have none yet. The four indices only rise, and wrap around.
///
/// Dropping this frees its items, so that must wait until the cache is dropped.
pub(in crate::memo) struct Garbage<T> {
    /// Its length is 0 or a power of two.
    ring: Box<[Option<T>]>,
    front: u32,
    end_of_safe: u32,
    end_of_stamped: u32,
    end: u32,
    stamp: u64,
}

impl<T> Garbage<T> {
    pub(in crate::memo) fn new() -> Self {
        Self { ring: Box::default(), front: 0, end_of_safe: 0, end_of_stamped: 0, end: 0, stamp: 0 }
    }

    #[inline]
    pub(in crate::memo) fn is_empty(&self) -> bool {
        self.front == self.end
    }

    #[inline]
    pub(in crate::memo) fn push(&mut self, item: Unlinked<T>) {
        if self.end.wrapping_sub(self.front) as usize == self.ring.len() {
            self.grow();
        }
        // The cell is empty, and forgetting what it held spares a test of that.
        std::mem::forget(self.cell(self.end).replace(item.into_inner()));
        self.end = self.end.wrapping_add(1);
    }

    /// An item that no reader can see.
    #[inline]
    pub(in crate::memo) fn pop(&mut self) -> Option<T> {
        if self.front == self.end_of_safe {
            return None;
        }
        let item = self.cell(self.front).take();
        self.front = self.front.wrapping_add(1);
        item
    }

    /// The oldest item, which readers may still see.
    #[inline]
    pub(in crate::memo) fn front(&self) -> Option<&T> {
        self.ring.get(self.front as usize & self.ring.len().wrapping_sub(1))?.as_ref()
    }

    /// Marks the stamped items as safe if their readers have gone, and then stamps the rest. Those that an ejected
    /// reader still has go to `give_up`. It fails with the stamp if a reader is in the way that could be ejected.
    #[inline]
    pub(in crate::memo) fn advance(
        &mut self,
        epochs: &Epochs,
        mut give_up: impl FnMut(Unlinked<T>),
    ) -> Result<(), u64>
    where
        T: Reclaimable,
    {
        if self.end_of_stamped != self.end_of_safe {
            let mut hazards = Hazards::default();
            if let Err(kind) = epochs.check(self.stamp, &mut hazards) {
                return if kind == PinKind::Lookup { Err(self.stamp) } else { Ok(()) };
            }
            while !hazards.is_empty() && self.end_of_safe != self.end_of_stamped {
                if let Some(held) =
                    self.cell(self.end_of_safe).take_if(|item| hazards.contains(item.address()))
                {
                    // The front item, which is safe, fills the gap.
                    *self.cell(self.end_of_safe) = self.cell(self.front).take();
                    self.front = self.front.wrapping_add(1);
                    give_up(Unlinked::new(held));
                }
                self.end_of_safe = self.end_of_safe.wrapping_add(1);
            }
        }
        (self.end_of_safe, self.end_of_stamped) = (self.end_of_stamped, self.end);
        if self.end_of_stamped != self.end_of_safe {
            self.stamp = epochs.stamp();
        }
        Ok(())
    }

    /// Gives up every item. It keeps the ring only if that has room for no more than `kept`.
    pub(in crate::memo) fn drain(&mut self, kept: usize, mut each: impl FnMut(Unlinked<T>)) {
        (self.end_of_safe, self.end_of_stamped) = (self.end, self.end);
        while let Some(item) = self.pop() {
            each(Unlinked::new(item));
        }
        if self.ring.len() > kept {
            *self = Self::new();
        }
    }

    #[inline]
    fn cell(&mut self, index: u32) -> &mut Option<T> {
        &mut self.ring[index as usize & self.ring.len().wrapping_sub(1)]
    }

    #[cold]
    fn grow(&mut self) {
        let len = self.ring.len();
        let mut old =
            std::mem::replace(&mut self.ring, (0..(2 * len).max(4)).map(|_| None).collect());
        let front = self.front;
        for index in (0..len as u32).map(|step| front.wrapping_add(step)) {
            *self.cell(index) = old[index as usize % len].take();
        }
    }
}

/// A writer spins for a running reader only if it has no more items to free than this, since each try goes through them.
const FEW_ITEMS: usize = 32;

/// Both flags only say whether to take the lock, so every access is relaxed.
pub(in crate::memo) struct Backlog<T> {
    /// It has something that every write must try to free: a batch, or a held item whose drop is awaited.
    is_urgent: AtomicBool,
    has_held: AtomicBool,
    state: Mutex<State<T>>,
}

struct State<T> {
    /// The batches that a whole pin kept from being freed, each with its stamp. The oldest is first.
    batches: VecDeque<(u64, Vec<T>)>,
    /// What the hazards of ejected readers name, and the latest of its stamps.
    held: Vec<T>,
    held_stamp: u64,
}

impl<T: Reclaimable> Backlog<T> {
    pub(in crate::memo) fn new() -> Self {
        let state = Mutex::new(State { batches: VecDeque::new(), held: Vec::new(), held_stamp: 0 });
        Self { is_urgent: AtomicBool::new(false), has_held: AtomicBool::new(false), state }
    }

    #[inline]
    pub(in crate::memo) fn is_urgent(&self) -> bool {
        self.is_urgent.load(Relaxed)
    }

    pub(in crate::memo) fn has_held(&self) -> bool {
        self.has_held.load(Relaxed)
    }

    /// Empties `batch`, and drops its items now, apart from those that a reader may have. No lock may be held.
    #[inline]
    pub(in crate::memo) fn free(&self, batch: &mut Batch<T>, epochs: &Epochs) {
        if batch.len() == 1 && epochs.is_unpinned() {
            return drop(batch.pop_item().map(Unlinked::into_inner));
        }
        self.free_or_keep(batch, epochs);
    }

    #[inline(never)]
    fn free_or_keep(&self, batch: &mut Batch<T>, epochs: &Epochs) {
        let mut items = Vec::with_capacity(batch.len());
        batch.take_items().for_each(|item| items.push(item.into_inner()));
        let stamp = epochs.stamp();
        let mut outcome = epochs.settle(stamp, SPINS);
        // A reader whose hazards are fenced may well be running, and done in a moment.
        let backoff = Backoff::new();
        for _ in 0..SPINS {
            let is_named = |hazards: &Hazards| {
                items.iter().any(|item| item.is_awaited() && hazards.contains(item.address()))
            };
            if !outcome.as_ref().is_ok_and(|hazards| {
                !hazards.is_empty() && items.len() <= FEW_ITEMS && is_named(hazards)
            }) {
                break;
            }
            backoff.spin();
            outcome = epochs.settle(stamp, 0);
        }
        match outcome {
            Ok(hazards) if hazards.is_empty() => {}
            Ok(hazards) => self.hold(take_named(&mut items, &hazards), stamp),
            Err(_) => self.edit(|state| {
                state.batches.push_back((epochs.stamp(), std::mem::take(&mut items)))
            }),
        }
    }

    #[inline(never)]
    fn hold(&self, items: Vec<T>, stamp: u64) {
        if !items.is_empty() {
            self.edit(|state| {
                state.held.extend(items);
                state.held_stamp = state.held_stamp.max(stamp);
            });
        }
    }

    fn edit<R>(&self, change: impl FnOnce(&mut State<T>) -> R) -> R {
        let state = &mut *self.state.lock();
        let result = change(state);
        self.summarise(state);
        result
    }

    #[inline(never)]
    fn summarise(&self, state: &mut State<T>) {
        if state.batches.is_empty() {
            state.batches = VecDeque::new();
        }
        self.is_urgent
            .store(!state.batches.is_empty() || state.held.iter().any(T::is_awaited), Relaxed);
        self.has_held.store(!state.held.is_empty(), Relaxed);
    }

    /// Drops everything that no reader can see, and says whether that was all.
    #[inline(never)]
    pub(in crate::memo) fn retry(&self, epochs: &Epochs) -> bool {
        // An ejection may make a system call, so it comes under no lock. Its scan has advanced the epoch, so a batch that
        // has the same stamp afterwards was unlinked before that scan too.
        loop {
            let first = self.state.lock().batches.front().map(|&(stamp, _)| stamp);
            let Some((stamp, Ok(hazards))) = first.map(|stamp| (stamp, epochs.settle(stamp, 0)))
            else {
                break;
            };
            let is_it =
                |state: &State<T>| state.batches.front().is_some_and(|&(first, _)| first == stamp);
            if let Some((_, mut items)) =
                self.edit(|state| is_it(state).then(|| state.batches.pop_front()).flatten())
            {
                self.hold(take_named(&mut items, &hazards), stamp);
            }
        }
        let (_free, is_all) = self.edit(|state| {
            let (mut free, mut hazards) = (Vec::new(), Hazards::default());
            if !state.held.is_empty() && epochs.check(state.held_stamp, &mut hazards).is_ok() {
                free = std::mem::take(&mut state.held);
                state.held = take_named(&mut free, &hazards);
            }
            (free, state.held.is_empty() && state.batches.is_empty())
        });
        is_all
    }
}

/// Takes the items that a hazard names out of `items`. The others keep their order.
fn take_named<T: Reclaimable>(items: &mut Vec<T>, hazards: &Hazards) -> Vec<T> {
    let (mut named, mut kept) = (Vec::new(), 0);
    for at in 0..items.len() {
        if !hazards.contains(items[at].address()) {
            items.swap(kept, at);
            kept += 1;
        }
    }
    while items.len() > kept {
        named.extend(items.pop());
    }
    named
}
