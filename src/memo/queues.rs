//! First-in, first-out queues whose items keep their place in one vector.

use std::ops::{Index, IndexMut};

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Place(u32);

impl Place {
    pub(super) const NOWHERE: Self = Self(u32::MAX);

    fn index(self) -> usize {
        self.0 as usize
    }
}

/// The policy's three queues, which `policy.rs` explains.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Queue {
    Fresh,
    Trial,
    Main,
}

/// What the policy knows of an entry.
#[derive(Clone, Copy)]
pub(super) struct Label {
    pub(super) hash: u32,
    pub(super) queue: Queue,
    /// Its key had been evicted before.
    pub(super) has_returned: bool,
}

/// 24 bytes for a pointer. It has a label's fields one by one, to leave no padding.
pub(super) struct Slot<T> {
    /// `None` in a free slot.
    item: Option<T>,
    ahead: Place,
    /// In a free slot, the next free one.
    behind: Place,
    queue: Queue,
    hash: u32,
    has_returned: bool,
    /// The tick at which it joined its queue.
    pub(super) stamp: u16,
}

impl<T> Slot<T> {
    #[inline]
    pub(super) fn item(&self) -> &T {
        self.item.as_ref().expect("a place in use has an item")
    }

    #[inline]
    pub(super) fn label(&self) -> Label {
        Label { hash: self.hash, queue: self.queue, has_returned: self.has_returned }
    }
}

#[derive(Clone, Copy)]
struct Ends {
    front: Place,
    back: Place,
    weight: usize,
}

pub(super) struct Queues<T> {
    slots: Vec<Slot<T>>,
    /// By place. Missing ones are 1, so a cache without a weigher has none.
    weights: Vec<usize>,
    ends: [Ends; 3],
    free: Place,
    len: usize,
    /// The most items that there will ever be.
    limit: usize,
}

impl<T> Queues<T> {
    pub(super) const MOST_ITEMS: usize = u32::MAX as usize;

    pub(super) fn new(limit: usize) -> Self {
        let ends = [Ends { front: Place::NOWHERE, back: Place::NOWHERE, weight: 0 }; 3];
        Self { slots: Vec::new(), weights: Vec::new(), ends, free: Place::NOWHERE, len: 0, limit }
    }

    pub(super) fn len(&self) -> usize {
        self.len
    }

    #[inline]
    pub(super) fn weight(&self, queue: Queue) -> usize {
        self.ends[queue as usize].weight
    }

    #[inline]
    pub(super) fn front(&self, queue: Queue) -> Option<Place> {
        Some(self.ends[queue as usize].front).filter(|&place| place != Place::NOWHERE)
    }

    pub(super) fn get(&self, place: Place) -> Option<&T> {
        self.slots.get(place.index())?.item.as_ref()
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &Slot<T>> {
        self.slots.iter().filter(|slot| slot.item.is_some())
    }

    /// Adds the item that `make` gives for its place.
    #[inline]
    pub(super) fn push(
        &mut self,
        Label { hash, queue, has_returned }: Label,
        stamp: u16,
        weight: usize,
        make: impl FnOnce(Place) -> T,
    ) -> Place {
        let place = if self.free == Place::NOWHERE { self.add_slot() } else { self.free };
        self.free = self[place].behind;
        let slot = &mut self[place];
        (slot.item, slot.hash, slot.has_returned) = (Some(make(place)), hash, has_returned);
        if weight != self.weight_at(place) {
            self.weights.reserve_exact(self.slots.capacity() - self.weights.len());
            self.weights.resize(self.slots.len(), 1);
            self.weights[place.index()] = weight;
        }
        self.len += 1;
        self.link(place, queue, stamp);
        place
    }

    /// Grows by a quarter at a time, since spare slots count against the overhead per entry.
    fn add_slot(&mut self) -> Place {
        let len = self.slots.len();
        if len == self.slots.capacity() {
            self.slots.reserve_exact((len / 4 + 4).min(self.limit - len));
        }
        let (ahead, behind) = (Place::NOWHERE, Place::NOWHERE);
        self.slots.push(Slot {
            item: None,
            ahead,
            behind,
            queue: Queue::Fresh,
            hash: 0,
            has_returned: false,
            stamp: 0,
        });
        Place(len as u32)
    }

    #[inline]
    pub(super) fn move_to_back(&mut self, place: Place, queue: Queue, stamp: u16) {
        self.unlink(place);
        self.link(place, queue, stamp);
    }

    /// The item and its weight.
    #[inline]
    pub(super) fn remove(&mut self, place: Place) -> (T, usize) {
        let item = self[place].item.take().expect("a place in use has an item");
        self.unlink(place);
        self[place].behind = std::mem::replace(&mut self.free, place);
        self.len -= 1;
        (item, self.weight_at(place))
    }

    pub(super) fn into_items(self) -> impl Iterator<Item = T> {
        self.slots.into_iter().filter_map(|slot| slot.item)
    }

    #[inline]
    fn weight_at(&self, place: Place) -> usize {
        self.weights.get(place.index()).copied().unwrap_or(1)
    }

    #[inline]
    fn link(&mut self, place: Place, queue: Queue, stamp: u16) {
        let weight = self.weight_at(place);
        let ends = &mut self.ends[queue as usize];
        let ahead = std::mem::replace(&mut ends.back, place);
        ends.weight += weight;
        *self.slots.get_mut(ahead.index()).map_or(&mut ends.front, |slot| &mut slot.behind) = place;
        let slot = &mut self[place];
        (slot.ahead, slot.behind, slot.queue, slot.stamp) = (ahead, Place::NOWHERE, queue, stamp);
    }

    #[inline]
    fn unlink(&mut self, place: Place) {
        let (Slot { ahead, behind, queue, .. }, weight) = (&self[place], self.weight_at(place));
        let (ahead, behind, queue) = (*ahead, *behind, *queue);
        let ends = &mut self.ends[queue as usize];
        ends.weight -= weight;
        *self.slots.get_mut(ahead.index()).map_or(&mut ends.front, |slot| &mut slot.behind) =
            behind;
        *self.slots.get_mut(behind.index()).map_or(&mut ends.back, |slot| &mut slot.ahead) = ahead;
    }

    /// Checks that the links, the counts and the weights agree.
    #[cfg(test)]
    pub(super) fn validate(&self) {
        let mut len = 0;
        for queue in [Queue::Fresh, Queue::Trial, Queue::Main] {
            let ends = self.ends[queue as usize];
            let (mut ahead, mut place, mut weight) = (Place::NOWHERE, ends.front, 0);
            while place != Place::NOWHERE {
                assert!(self[place].ahead == ahead && self[place].queue == queue);
                (weight, len) = (weight + self.weight_at(place), len + 1);
                (ahead, place) = (place, self[place].behind);
            }
            assert!(ahead == ends.back && weight == ends.weight);
        }
        assert_eq!([len; 2], [self.len, self.iter().count()]);
    }
}

impl<T> Index<Place> for Queues<T> {
    type Output = Slot<T>;

    #[inline]
    fn index(&self, place: Place) -> &Slot<T> {
        &self.slots[place.index()]
    }
}

impl<T> IndexMut<Place> for Queues<T> {
    #[inline]
    fn index_mut(&mut self, place: Place) -> &mut Slot<T> {
        &mut self.slots[place.index()]
    }
}
