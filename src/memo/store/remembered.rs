//! Remembering the errors of loads for a while.
//!
//! Each is registered beside the loads of its key, so that whatever supersedes a load also ends it. One list has them all
//! in their order, which bounds their number.

use std::any::{Any, TypeId};
use std::sync::Arc;

use super::state::Store;
use crate::memo::expiry::Time;
use crate::memo::inflight::{Failure, LoadContext, LoadId, Purpose, RememberedError};
use crate::memo::out_of_line::OutOfLine;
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
        shard.loads.error(hash, &is_key).map(|error| error.id)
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
        self.extras()?.remembered_errors.fetch_add(1, std::sync::atomic::Ordering::Relaxed);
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
        let context = OutOfLine::new(LoadContext { error: Some(error), ..LoadContext::default() });
        shard.loads.register((hash, key), Purpose::Error, Some(context))
    }

    /// Lists an error that has been registered, and drops the oldest if it has expired or there are too many. No lock may
    /// be held.
    pub(in crate::memo) fn list_error(&self, error: LoadId, until: Time) {
        let Some(extras) = self.extras() else { return };
        let (now, most) =
            (until.saturating_sub(extras.errors_for), self.capacity().clamp(FEWEST, MOST));
        extras.errors.lock().push_back((error, until));
        // Each call removes more than it adds, so expired errors go without any call taking long.
        for _ in 0..2 {
            let mut errors = extras.errors.lock();
            let is_due =
                errors.len() > most || errors.front().is_some_and(|&(_, until)| until <= now);
            let Some((oldest, _)) = is_due.then(|| errors.pop_front()).flatten() else { return };
            drop(errors);
            let _ended = self.shards.lock_rarely(oldest.hash).loads.unregister(oldest);
        }
    }

    /// Drops the errors that have expired or been superseded. No lock may be held.
    pub(in crate::memo) fn drop_spent_errors(&self) {
        let Some(extras) = self.extras().filter(|extras| extras.errors_for > 0) else { return };
        let (now, mut ended) = (self.config.expiry.now(), Vec::new());
        extras.errors.lock().retain(|&(error, until)| {
            let loads = &mut self.shards.lock_rarely(error.hash).loads;
            let is_live = now < until && loads.is_current(error);
            if !is_live {
                ended.push(loads.unregister(error));
            }
            is_live
        });
    }
}
