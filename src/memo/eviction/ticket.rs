//! What the policy knows of an entry.

/// Names an entry, and whatever replaces its value. Two entries share one only by a rare chance, and
/// then either's ticket serves for both.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(in crate::memo) struct Id {
    pub(in crate::memo) hash: u32,
    pub(in crate::memo) serial: u16,
}

/// The policy's three queues, which its own file explains.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Queue {
    Fresh,
    Trial,
    Main,
}

impl Queue {
    pub(super) const ALL: [Self; 3] = [Self::Fresh, Self::Trial, Self::Main];
}

/// An entry's place in a queue. It points to nothing, so it may outlast its entry.
#[derive(Clone, Copy, Default)]
pub(super) struct Ticket {
    hash: u32,
    serial: u16,
    /// The tick at which it joined its queue.
    pub(super) stamp: u16,
    /// The weight, and in the lowest bit whether its key had been evicted before.
    weight_and_return: u32,
}

impl Ticket {
    /// A weight too large for a ticket only makes the queues' shares less exact.
    #[inline]
    pub(super) fn new(id: Id, weight: usize, has_returned: bool) -> Self {
        let weight = weight.min(u32::MAX as usize >> 1) as u32;
        let weight_and_return = weight << 1 | u32::from(has_returned);
        Self { hash: id.hash, serial: id.serial, stamp: 0, weight_and_return }
    }

    #[inline]
    pub(super) fn id(self) -> Id {
        Id { hash: self.hash, serial: self.serial }
    }

    #[inline]
    pub(super) fn weight(self) -> u64 {
        u64::from(self.weight_and_return >> 1)
    }

    #[inline]
    pub(super) fn has_returned(self) -> bool {
        self.weight_and_return & 1 == 1
    }
}
