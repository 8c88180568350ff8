//! `Load`: one load in flight, with its key, its purpose and its waiters.

use std::sync::Arc;

use super::placeholder::Placeholder;
use super::queue::Failure;
use super::runner::Runner;
use crate::memo::expiry::{CLAIMED, Time};
use crate::memo::tags::TagWatch;
use crate::sync::{CheckedArc, thread_token};

/// It is as wide as a hash so that a `LoadId` has no padding, which would be copied byte by byte.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u32)]
pub(in crate::memo) enum Purpose {
    /// The key has no entry.
    Miss,
    /// The key has a stale entry, and the caller that found it is loading the next value.
    Refresh,
    /// Like `Refresh`, but someone else is to load the value, who may not have begun. So nobody waits for it.
    HandedOff,
    /// A new value is being made from the present one.
    Update,
    /// It is no load, but the error of one, which is remembered. It is registered so that every write supersedes it.
    Error,
}

impl Purpose {
    #[inline]
    pub(in crate::memo) fn is_refresh(self) -> bool {
        matches!(self, Self::Refresh | Self::HandedOff)
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::memo) struct LoadId {
    pub(in crate::memo) hash: u32,
    pub(in crate::memo) purpose: Purpose,
    /// No other load with this hash has had this number.
    pub(super) number: u64,
}

/// What only some loads need. A blocking load in a cache without extras has none.
pub(in crate::memo) struct LoadContext<V> {
    /// It is `None` for a blocking load.
    pub(in crate::memo) runner: Option<Arc<Runner>>,
    /// The value that an update started from, for `invalidate_if` to judge even if its entry has been evicted.
    pub(in crate::memo) source: Option<CheckedArc<V>>,
    /// The refresh that an update superseded. It goes on if the update changes nothing.
    pub(in crate::memo) displaced: Option<LoadId>,
    /// It is 0 in a cache that neither abandons loads nor remembers errors.
    pub(in crate::memo) began_at: Time,
    /// From this time on, a caller that finds the load abandons it. `CLAIMED` stands for never.
    pub(in crate::memo) abandon_at: Time,
    pub(in crate::memo) tags: Option<TagWatch>,
    pub(in crate::memo) error: Option<RememberedError>,
    #[cfg(feature = "metrics")]
    pub(in crate::memo) stopwatch: Option<std::time::Instant>,
}

impl<V> Default for LoadContext<V> {
    fn default() -> Self {
        Self {
            runner: None,
            source: None,
            displaced: None,
            began_at: 0,
            abandon_at: CLAIMED,
            tags: None,
            error: None,
            #[cfg(feature = "metrics")]
            stopwatch: None,
        }
    }
}

pub(in crate::memo) struct RememberedError {
    pub(in crate::memo) failure: Failure,
    pub(in crate::memo) until: Time,
    /// The number of invalidations of tags when its load began. Any later one may have been meant for its key.
    pub(in crate::memo) tag_count: u64,
}

enum Key<K> {
    Own(K),
    /// A predicate may be looking at it, under no lock.
    Shared(CheckedArc<K>),
}

/// What is left of a load that has been unregistered. It holds the user's types, so it must be dropped under no lock.
pub(in crate::memo) struct Ended<K, V> {
    key: Option<Key<K>>,
    pub(in crate::memo) context: Option<Box<LoadContext<V>>>,
    pub(in crate::memo) placeholder: Option<Arc<Placeholder<V>>>,
}

impl<K, V> Ended<K, V> {
    /// The key and the context of a load that was [uncontended](Load::is_uncontended).
    #[inline]
    pub(in crate::memo) fn into_parts(self) -> (K, Option<Box<LoadContext<V>>>) {
        let mut ended = std::mem::ManuallyDrop::new(self);
        (ended.take_key().expect("an uncontended load owns its key"), ended.context.take())
    }

    /// Takes the key, unless it is shared.
    #[inline]
    pub(in crate::memo) fn take_key(&mut self) -> Option<K> {
        match self.key.take_if(|key| matches!(key, Key::Own(_)))? {
            Key::Own(key) => Some(key),
            Key::Shared(_) => None,
        }
    }
}

pub(in crate::memo) struct Load<K, V> {
    pub(in crate::memo) id: LoadId,
    /// This is `None` only in the middle of `share_key`.
    key: Option<Key<K>>,
    pub(in crate::memo) context: Option<Box<LoadContext<V>>>,
    /// A write to the key has come since the load began. It then takes no more waiters, and is not stored.
    pub(in crate::memo) is_superseded: bool,
    /// It has ended, and stays only to keep its waiters until another load inherits them.
    pub(in crate::memo) is_vacant: bool,
    thread: usize,
    /// It is made for the first waiter.
    pub(in crate::memo) placeholder: Option<Arc<Placeholder<V>>>,
}

impl<K, V> Load<K, V> {
    #[inline]
    pub(super) fn new(id: LoadId, key: K, context: Option<Box<LoadContext<V>>>) -> Self {
        Self {
            id,
            key: Some(Key::Own(key)),
            context,
            is_superseded: false,
            is_vacant: false,
            thread: thread_token(),
            placeholder: None,
        }
    }

    #[inline]
    pub(super) fn end(self) -> Ended<K, V> {
        Ended { key: self.key, context: self.context, placeholder: self.placeholder }
    }

    #[inline]
    pub(in crate::memo) fn key(&self) -> &K {
        match self.key.as_ref().expect("a registered load has its key") {
            Key::Own(key) => key,
            Key::Shared(key) => key,
        }
    }

    /// The value that an update started from.
    pub(in crate::memo) fn source(&self) -> Option<&CheckedArc<V>> {
        self.context.as_ref()?.source.as_ref()
    }

    /// The count of the cache's tag log when it began.
    pub(in crate::memo) fn tag_count(&self) -> u64 {
        self.context
            .as_ref()
            .and_then(|context| context.tags.as_ref())
            .map_or(0, |watch| watch.since)
    }

    pub(in crate::memo) fn abandon_at(&self) -> Time {
        self.context.as_ref().map_or(CLAIMED, |context| context.abandon_at)
    }

    /// Keeps only the key and the waiters of a load that has ended.
    pub(in crate::memo) fn vacate(&mut self) -> Ended<K, V> {
        self.is_vacant = true;
        Ended { key: None, context: self.context.take(), placeholder: None }
    }

    pub(super) fn runner(&self) -> Arc<Runner> {
        let of_task = self.context.as_ref().and_then(|context| context.runner.clone());
        of_task.unwrap_or_else(|| Runner::blocking(self.thread))
    }

    /// Takes over the waiters of an earlier load of its key.
    pub(in crate::memo) fn inherit(&mut self, placeholder: Arc<Placeholder<V>>) {
        placeholder.inherit(self.runner());
        self.placeholder = Some(placeholder);
    }

    /// Whether no waiter, write or predicate has come to it.
    #[inline]
    pub(in crate::memo) fn is_uncontended(&self) -> bool {
        !self.is_superseded && self.placeholder.is_none() && self.owns_key()
    }

    #[inline]
    pub(in crate::memo) fn owns_key(&self) -> bool {
        matches!(self.key, Some(Key::Own(_)))
    }

    pub(in crate::memo) fn share_key(&mut self) -> CheckedArc<K> {
        let shared = match self.key.take().expect("a registered load has its key") {
            Key::Own(key) => CheckedArc::new(key),
            Key::Shared(key) => key,
        };
        self.key = Some(Key::Shared(CheckedArc::clone(&shared)));
        shared
    }
}
