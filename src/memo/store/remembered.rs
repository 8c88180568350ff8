//! Remembering the errors of loads for a while.
//!
//! Each is registered beside the loads of its key, so that whatever supersedes a load also ends it. One list has them all
//! in their order, which bounds their number.

use std::any::{Any, TypeId};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::state::{Extras, Store};
use crate::memo::expiry::{NEVER, Time};
use crate::memo::inflight::{Failure, LoadContext, LoadId, Purpose, RememberedError};
use crate::memo::table::Shard;

/// A cache remembers as many errors as it has capacity, but within these bounds.
const FEWEST: usize = 100;
const MOST: usize = 10_000;

impl<K, V> Store<K, V> {
    /// The error that is registered for a key, which a write must supersede.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(in crate::memo) fn remembered_error<const PLAIN: bool>(
        &self,
        shard: &mut Shard<K, V>,
        hash: u32,
        is_key: impl Fn(&K) -> bool,
    ) -> Option<LoadId> {
        self.extras().filter(|extras| !PLAIN && extras.errors_for > 0)?;
        let error = shard.loads.error(hash, &is_key).map(|error| error.id);
        self.note_ending(error);
        error
    }

    /// Notes that a write is superseding an error, so that it is dropped once no lock is held.
    pub(in crate::memo) fn note_ending(&self, error: Option<LoadId>) {
        if let Some((extras, error)) = self.extras().zip(error) {
            extras.ending_errors.lock().push(error);
            extras.errors_due.store(0, Relaxed);
        }
    }

    /// The error to answer a call with at the time `now`, if one of its type is remembered.
    #[inline(never)]
    pub(in crate::memo) fn recall_error(
        &self,
        shard: &mut Shard<K, V>,
        (hash, now): (u32, Time),
        is_key: &dyn Fn(&K) -> bool,
        wanted: TypeId,
    ) -> Option<Failure> {
        let error = shard.loads.error(hash, is_key)?.context.as_ref()?.error.as_ref()?;
        let is_live =
            now < error.until && self.tags().is_none_or(|tags| tags.log.count() == error.tag_count);
        let failure = (is_live && Any::type_id(&*error.failure) == wanted)
            .then(|| Arc::clone(&error.failure))?;
        self.extras()?.remembered_errors.fetch_add(1, Relaxed);
        Some(failure)
    }

    /// Registers the error of a load that no write has superseded.
    pub(in crate::memo) fn remember_error(
        &self,
        shard: &mut Shard<K, V>,
        hash: u32,
        key: K,
        error: RememberedError,
    ) -> LoadId {
        let context = Box::new(LoadContext { error: Some(error), ..LoadContext::default() });
        shard.loads.register((hash, key), Purpose::Error, Some(context))
    }

    /// Lists an error that has been registered. No lock may be held.
    pub(in crate::memo) fn list_error(&self, error: LoadId, until: Time) {
        if let Some(extras) = self.extras() {
            extras.errors.lock().push_back((error, until));
            self.drop_ended_errors(extras, until.saturating_sub(extras.errors_for));
        }
    }

    /// Every write calls it, once it holds no lock. `now` is its time, if it has read the clock.
    #[inline]
    pub(in crate::memo) fn tidy_errors(&self, now: Option<Time>) {
        let Some(extras) = self.extras() else { return };
        let due = extras.errors_due.load(Relaxed);
        if due != NEVER {
            let now = now.unwrap_or_else(|| self.config.expiry.now());
            if due <= now {
                self.drop_ended_errors(extras, now);
            }
        }
    }

    /// Drops the errors that writes have superseded, and some of the oldest if they have expired or there are too many.
    #[inline(never)]
    fn drop_ended_errors(&self, extras: &Extras<K, V>, now: Time) {
        /// A call drops no more of the oldest, so that none takes long.
        const MOST_DROPPED: usize = 256;
        let (most, mut errors) = (self.capacity().clamp(FEWEST, MOST), extras.errors.lock());
        let expired =
            errors.iter().take(MOST_DROPPED).take_while(|&&(_, until)| until <= now).count();
        let count = expired.max(errors.len().saturating_sub(most));
        let oldest = Vec::from_iter((0..count).map_while(|_| errors.pop_front()));
        if errors.is_empty() {
            *errors = Default::default();
        }
        extras.errors_due.store(errors.front().map_or(NEVER, |&(_, until)| until), Relaxed);
        drop(errors);
        for (error, _) in oldest {
            let _ended = self.shards.lock_rarely(error.hash).loads.drop_error(error);
        }
        let ending = std::mem::take(&mut *extras.ending_errors.lock());
        for error in ending {
            let mut shard = self.shards.lock_rarely(error.hash);
            let _ended = (!shard.loads.is_current(error)).then(|| shard.loads.drop_error(error));
            drop(shard);
        }
    }

    /// Drops every error that has expired or been superseded, or that a tag's invalidation has ended. No lock may be held.
    pub(in crate::memo) fn drop_spent_errors(&self) {
        let Some(extras) = self.extras().filter(|extras| extras.errors_for > 0) else { return };
        let (now, mut ended) = (self.config.expiry.now(), Vec::new());
        let tag_count = self.tags().map_or(0, |tags| tags.log.count());
        extras.errors.lock().retain(|&(id, until)| {
            let loads = &mut self.shards.lock_rarely(id.hash).loads;
            let current = loads.get(id).filter(|load| !load.is_superseded);
            let error = current.and_then(|load| load.context.as_ref()?.error.as_ref());
            let is_live = now < until && error.is_some_and(|error| error.tag_count >= tag_count);
            if !is_live {
                ended.push(loads.drop_error(id));
            }
            is_live
        });
    }
}
