//! A shard's evicted and replaced entries, kept under its lock until later writes can reuse their memory.

use super::epoch::{Epochs, Hazards, PinKind};
use super::unlinked::{Reclaimable, Unlinked};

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

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(in crate::memo) fn is_empty(&self) -> bool {
        self.front == self.end
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(in crate::memo) fn push(&mut self, item: Unlinked<T>) {
        if self.end.wrapping_sub(self.front) as usize == self.ring.len() {
            self.grow();
        }
        // The cell is empty, and forgetting what it held spares a test of that.
        std::mem::forget(self.cell(self.end).replace(item.into_inner()));
        self.end = self.end.wrapping_add(1);
    }

    /// An item that no reader can see.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(in crate::memo) fn pop(&mut self) -> Option<T> {
        if self.front == self.end_of_safe {
            return None;
        }
        let item = self.cell(self.front).take();
        self.front = self.front.wrapping_add(1);
        item
    }

    /// The oldest item, which readers may still see.
    #[cfg_attr(not(debug_assertions), inline(always))]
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

    #[cfg_attr(not(debug_assertions), inline(always))]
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
