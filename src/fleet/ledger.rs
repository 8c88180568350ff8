//! `Ledger`: what one instance knows of a cache's invalidations, by which it judges the values that others share.
//!
//! An invalidation deletes no shared value, since a slow loader could store the old one afterwards. Instead each value
//! has the [`Stamp`] that its loader took before it began, and every reader refuses a value whose stamp is older than an
//! invalidation of its key, of one of its tags or of the whole cache.

use std::collections::{HashMap, HashSet};
use std::hash::{BuildHasher, RandomState};
use std::time::Duration;

use crate::memo::{Observer, Written};
use crate::sync::Mutex;

/// The most keys and tags that each of a ledger's tables has. A table of that size takes about 6 MB.
const MOST_SLOTS: usize = 220_000;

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

impl Stamp {
    /// Whether it is `oldest` or a later stamp of the same server.
    pub(super) fn is_from(self, oldest: Self) -> bool {
        self.server == oldest.server && self.place >= oldest.place
    }
}

/// The hash of a key or a tag. Those that share one invalidate each other's shared values, which costs only a load.
pub(super) type SubjectHash = u32;

/// What an invalidation is for.
#[derive(Clone, Copy)]
pub(super) enum Subject {
    One(SubjectHash),
    All,
}

/// Why an instance cannot judge a value now.
#[derive(Debug, PartialEq, Eq)]
pub(super) enum Unjudged {
    /// The program has written to the cache itself, and no marker has been sent since.
    Unmarked,
    /// It has not read one of its own invalidations back yet.
    Unconfirmed,
    UnknownServer,
}

pub(super) struct Ledger {
    hasher: RandomState,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    server: Option<u64>,
    /// The place of each slot's last invalidation.
    last: HashMap<SubjectHash, Place>,
    /// The place of the last clearing, or the one before which the stream is not known or no longer remembered.
    floor: Place,
    /// The place of the last clearing that was read.
    last_clear: Place,
    /// For each of this instance's invalidations that it has not read back, the number of the call before it.
    /// An entry of its own with a higher number comes from that invalidation or a later one.
    unconfirmed: HashMap<SubjectHash, u64>,
    unconfirmed_clear: Option<u64>,
    /// What the program has written or removed through the `Memo` alone. No entry tells of that, so it counts as
    /// invalidated at the place of a later marker, which is sent only once a miss needs it.
    unmarked: HashSet<SubjectHash>,
    is_all_unmarked: bool,
    /// The slots that wait for a marker, and the number that it must be higher than.
    marked: HashSet<SubjectHash>,
    marked_at: u64,
}

impl Ledger {
    pub(super) fn new() -> Self {
        Self { hasher: RandomState::new(), state: Mutex::default() }
    }

    pub(super) fn slot_of_tag(&self, tag: &str) -> SubjectHash {
        self.hasher.hash_one(tag) as SubjectHash
    }

    /// Makes the program's own writes wait for this instance's next entry, which the caller must then send.
    pub(super) fn expect_marker(&self, last_number: u64) {
        let state = &mut *self.state.lock();
        state.marked.extend(std::mem::take(&mut state.unmarked));
        state.marked_at = state.marked_at.max(last_number);
        if std::mem::take(&mut state.is_all_unmarked) {
            state.unconfirmed_clear = state.unconfirmed_clear.max(Some(last_number));
        }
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
        state.last = HashMap::new();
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
                state.raise(slot, place);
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
        if state.marked_at < number {
            std::mem::take(&mut state.marked).into_iter().for_each(|slot| state.raise(slot, place));
        }
        if state.unconfirmed_clear.take_if(|before| *before < number).is_some() {
            state.raise_floor(place, Some(number));
        }
    }

    /// The oldest stamp that a value may have, if its key and its tags have these slots.
    pub(super) fn oldest_valid(&self, slots: &[SubjectHash]) -> Result<Stamp, Unjudged> {
        let state = self.state.lock();
        let server = state.server.ok_or(Unjudged::UnknownServer)?;
        if state.is_all_unmarked || slots.iter().any(|slot| state.unmarked.contains(slot)) {
            return Err(Unjudged::Unmarked);
        }
        if state.unconfirmed_clear.is_some()
            || slots
                .iter()
                .any(|slot| state.unconfirmed.contains_key(slot) || state.marked.contains(slot))
        {
            return Err(Unjudged::Unconfirmed);
        }
        let place = slots
            .iter()
            .filter_map(|slot| state.last.get(slot).copied())
            .fold(state.floor, Place::max);
        Ok(Stamp { server, place })
    }

    /// Whether a key with this slot was invalidated or cleared less than `time` before the `newest` entry.
    pub(super) fn was_invalidated_within(
        &self,
        slot: SubjectHash,
        time: Duration,
        newest: Place,
    ) -> bool {
        let state = self.state.lock();
        let last = state
            .last
            .get(&slot)
            .map_or(state.last_clear, |&last| last.max(state.last_clear))
            .milliseconds;
        last != 0 && Duration::from_millis(newest.milliseconds.saturating_sub(last)) < time
    }

    pub(super) fn is_valid(&self, stamp: Stamp, slots: &[SubjectHash]) -> bool {
        self.oldest_valid(slots).is_ok_and(|oldest| stamp.is_from(oldest))
    }
}

impl Observer for Ledger {
    fn note(&self, written: Written<'_>) {
        let slot = match written {
            Written::Key(hash) => Some(hash),
            Written::Tag(tag) => Some(self.slot_of_tag(tag)),
            Written::All => None,
        };
        let state = &mut *self.state.lock();
        match slot.filter(|_| !state.is_all_unmarked && state.unmarked.len() < MOST_SLOTS) {
            Some(slot) => _ = state.unmarked.insert(slot),
            None => (state.is_all_unmarked, state.unmarked) = (true, HashSet::new()),
        }
    }
}

impl State {
    /// A full table forgets its older half, and refuses the values from before that.
    fn raise(&mut self, slot: SubjectHash, place: Place) {
        if self.last.len() == MOST_SLOTS {
            let mut places = Vec::from_iter(self.last.values().copied());
            self.floor = self.floor.max(*places.select_nth_unstable(MOST_SLOTS / 2).1);
            self.last.retain(|_, last| *last > self.floor);
        }
        if place > self.floor {
            let last = self.last.entry(slot).or_default();
            *last = place.max(*last);
        }
    }

    fn raise_floor(&mut self, place: Place, number: Option<u64>) {
        self.floor = self.floor.max(place);
        self.unconfirmed.retain(|_, before| Some(*before) >= number);
    }
}
