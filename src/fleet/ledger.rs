//! `Ledger`: what one instance knows of a cache's invalidations, by which it judges the values that others share.
//!
//! An invalidation deletes no shared value, since a slow loader could store the old one afterwards. Instead each value
//! has the [`Stamp`] that its loader took before it began, and every reader refuses a value whose stamp is older than an
//! invalidation of its key, of one of its tags or of the whole cache.

use std::collections::HashMap;
use std::hash::{BuildHasher, Hash, RandomState};
use std::time::Duration;

use crate::sync::Mutex;

/// The id of an entry of the stream.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Place {
    pub(super) milliseconds: u64,
    pub(super) sequence: u64,
}

/// How far an instance has read, and on which server. A failover may lose entries, so places of two servers do not compare.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Stamp {
    pub(super) server: u64,
    pub(super) place: Place,
}

/// The hash of a key or a tag. Those that share one invalidate each other's shared values, which costs only a load.
pub(super) type Slot = u16;

/// What an invalidation is for.
#[derive(Clone, Copy)]
pub(super) enum Subject {
    One(Slot),
    All,
}

/// Why an instance cannot judge a value now.
#[derive(Debug, PartialEq, Eq)]
pub(super) enum Unjudged {
    /// It has not read one of its own invalidations back yet.
    Unconfirmed,
    UnknownServer,
}

pub(super) struct Ledger {
    hasher: RandomState,
    state: Mutex<State>,
}

struct State {
    server: Option<u64>,
    /// The place of the last invalidation, by `Slot`.
    last: Vec<Place>,
    /// The place of the last clearing, or the one before which the stream is not known.
    floor: Place,
    /// The place of the last clearing that was read.
    last_clear: Place,
    /// For each of this instance's invalidations that it has not read back, the last number that it had given to an
    /// entry before the call. An entry of its own with a higher number was written after the call.
    unconfirmed: HashMap<Slot, u64>,
    unconfirmed_clear: Option<u64>,
}

impl Ledger {
    pub(super) fn new() -> Self {
        let state = State {
            server: None,
            last: vec![Place::default(); 1 << Slot::BITS],
            floor: Place::default(),
            last_clear: Place::default(),
            unconfirmed: HashMap::new(),
            unconfirmed_clear: None,
        };
        Self { hasher: RandomState::new(), state: Mutex::new(state) }
    }

    /// It uses the key's own `Hash`, since keys that are equal may serialise differently.
    pub(super) fn slot_of_key<Q: Hash + ?Sized>(&self, key: &Q) -> Slot {
        self.hasher.hash_one(key) as Slot
    }

    pub(super) fn slot_of_tag(&self, tag: &str) -> Slot {
        self.slot_of_key(&("tag", tag))
    }

    /// Notes that every invalidation after `oldest` has been recorded, unless a `restart` has come first.
    pub(super) fn begin(&self, oldest: Stamp) {
        let state = &mut *self.state.lock();
        if state.server.is_none() {
            (state.server, state.floor) = (Some(oldest.server), state.floor.max(oldest.place));
        }
    }

    /// Forgets the stream, of which a part was missed. Nothing is valid that was stamped before this instance's next entry.
    pub(super) fn restart(&self, server: Option<u64>, last_number: u64) {
        let state = &mut *self.state.lock();
        state.last.fill(Place::default());
        (state.server, state.floor, state.last_clear) =
            (server, Place::default(), Place::default());
        state.unconfirmed_clear = state.unconfirmed_clear.max(Some(last_number));
    }

    /// Notes an invalidation that this instance is about to send.
    pub(super) fn expect(&self, subject: Subject, last_number: u64) {
        let state = &mut *self.state.lock();
        match subject {
            Subject::One(slot) => {
                let number = state.unconfirmed.entry(slot).or_default();
                *number = last_number.max(*number);
            }
            Subject::All => {
                state.unconfirmed_clear = state.unconfirmed_clear.max(Some(last_number))
            }
        }
    }

    /// Notes an invalidation in the stream. It has a `number` if this instance wrote it.
    pub(super) fn record(&self, subject: Subject, place: Place, number: Option<u64>) {
        let state = &mut *self.state.lock();
        match subject {
            Subject::One(slot) => {
                let last = &mut state.last[usize::from(slot)];
                *last = place.max(*last);
                if state.unconfirmed.get(&slot).is_some_and(|&before| Some(before) < number) {
                    state.unconfirmed.remove(&slot);
                }
            }
            Subject::All => {
                state.last_clear = state.last_clear.max(place);
                state.raise_floor(place, number);
            }
        }
    }

    /// Notes an entry of this instance's, for whichever cache.
    pub(super) fn record_own(&self, place: Place, number: u64) {
        let state = &mut *self.state.lock();
        if state.unconfirmed_clear.take_if(|before| *before < number).is_some() {
            state.raise_floor(place, Some(number));
        }
    }

    /// The oldest stamp that a value may have, if its key and its tags have these slots.
    pub(super) fn oldest_valid(&self, slots: &[Slot]) -> Result<Stamp, Unjudged> {
        let state = self.state.lock();
        let server = state.server.ok_or(Unjudged::UnknownServer)?;
        if state.unconfirmed_clear.is_some()
            || slots.iter().any(|slot| state.unconfirmed.contains_key(slot))
        {
            return Err(Unjudged::Unconfirmed);
        }
        let place =
            slots.iter().map(|&slot| state.last[usize::from(slot)]).fold(state.floor, Place::max);
        Ok(Stamp { server, place })
    }

    /// Whether a key with this slot was invalidated or cleared less than `time` before the `newest` entry.
    pub(super) fn was_invalidated_within(&self, slot: Slot, time: Duration, newest: Place) -> bool {
        let state = self.state.lock();
        let last = state.last[usize::from(slot)].max(state.last_clear).milliseconds;
        last != 0 && Duration::from_millis(newest.milliseconds.saturating_sub(last)) < time
    }

    pub(super) fn is_valid(&self, stamp: Stamp, slots: &[Slot]) -> bool {
        self.oldest_valid(slots)
            .is_ok_and(|oldest| stamp.server == oldest.server && stamp.place >= oldest.place)
    }
}

impl State {
    fn raise_floor(&mut self, place: Place, number: Option<u64>) {
        self.floor = self.floor.max(place);
        self.unconfirmed.retain(|_, before| Some(*before) >= number);
    }
}
