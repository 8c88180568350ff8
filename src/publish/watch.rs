//! Delivers each new version to callbacks, in order and outside every lock.
//!
//! Writers queue their change while they still hold the write lock, which fixes the order. Whoever then
//! finds nobody delivering empties the queue, so a callback that publishes does not recurse.

use std::collections::{BTreeMap, VecDeque};
use std::fmt;
use std::ops::Bound::{Excluded, Unbounded};
use std::panic::RefUnwindSafe;
use std::sync::{Arc, Weak};

use super::current::Shared;
use super::writing::when_unlocked;
use crate::sync::Mutex;

/// The two sides of a change, or `None` when the last writer has gone.
pub(super) type OldAndNew<'a, T> = Option<(&'a T, &'a T)>;

type Callback<T> = Box<dyn FnMut(OldAndNew<'_, T>) + Send>;

pub(super) struct Watchers<T>(Mutex<State<T>>);

struct State<T> {
    /// The callbacks by their ids, which rise. A callback is taken out while it runs.
    callbacks: BTreeMap<u64, Option<Callback<T>>>,
    last_id: u64,
    queue: VecDeque<Notice<T>>,
    is_delivering: bool,
    is_closed: bool,
    /// A handle on these watchers without their type. The first watcher sets it, since only then is `T` known to be
    /// `'static`.
    erased: Option<Weak<dyn AnyWatchers>>,
}

struct Notice<T> {
    /// The old and the new version, or `None` for the closing.
    change: Option<[Shared<T>; 2]>,
    /// Callbacks with a higher id came after this change.
    last_id: u64,
}

impl<T> Watchers<T> {
    pub(super) fn new(is_closed: bool) -> Self {
        Self(Mutex::new(State {
            callbacks: BTreeMap::new(),
            last_id: 0,
            queue: VecDeque::new(),
            is_delivering: false,
            is_closed,
            erased: None,
        }))
    }

    pub(super) fn enqueue(&self, old: &Shared<T>, new: &Shared<T>) -> Delivery {
        self.0.lock().enqueue(Some([old, new]))
    }

    pub(super) fn close(&self) -> Delivery {
        let mut state = self.0.lock();
        state.is_closed = true;
        state.enqueue(None)
    }

    /// Gives up delivering under the lock that finds the queue empty, so no notice is stranded.
    fn next_notice(&self) -> Option<Notice<T>> {
        let mut state = self.0.lock();
        state.is_delivering = !state.queue.is_empty();
        state.queue.pop_front()
    }

    fn take_next(&self, id: &mut u64, last_id: u64) -> Option<Callback<T>> {
        let mut state = self.0.lock();
        let mut later = state.callbacks.range_mut((Excluded(*id), Unbounded));
        let (&next, callback) = later.find(|(_, callback)| callback.is_some())?;
        *id = next;
        callback.take_if(|_| next <= last_id)
    }

    fn call(&self, id: u64, mut callback: Callback<T>, notice: &Notice<T>) {
        let change = notice.change.as_ref().map(|[old, new]| (&old.value, &new.value));
        contain(|| callback(change));
        if change.is_none() {
            return;
        }
        if let Some(place) = self.0.lock().callbacks.get_mut(&id) {
            *place = Some(callback);
        }
    }
}

impl<T> State<T> {
    fn enqueue(&mut self, change: Option<[&Shared<T>; 2]>) -> Delivery {
        if self.callbacks.is_empty() {
            return Delivery(None);
        }
        let change = change.map(|versions| versions.map(Shared::clone));
        self.queue.push_back(Notice { change, last_id: self.last_id });
        Delivery(self.erased.as_ref().and_then(Weak::upgrade))
    }
}

/// If a notice was queued, this has the watchers that its holder must deliver it to.
#[must_use]
pub(super) struct Delivery(Option<Arc<dyn AnyWatchers>>);

impl Delivery {
    pub(super) fn start(self) {
        if let Some(watchers) = self.0 {
            when_unlocked(move || contain(move || watchers.deliver()));
        }
    }
}

/// Keeps a user's panic from ending the delivery.
fn contain(work: impl FnOnce()) {
    crate::sync::catch_panic(work);
}

trait AnyWatchers: Send + Sync {
    fn deliver(&self);
    fn unwatch(&self, id: u64);
}

impl<T: Send + Sync> AnyWatchers for Watchers<T> {
    fn deliver(&self) {
        if std::mem::replace(&mut self.0.lock().is_delivering, true) {
            return;
        }
        while let Some(notice) = self.next_notice() {
            let mut id = 0;
            while let Some(callback) = self.take_next(&mut id, notice.last_id) {
                contain(|| self.call(id, callback, &notice));
            }
            contain(|| drop(notice));
        }
    }

    fn unwatch(&self, id: u64) {
        // Bound to a name, so that the callback is dropped after the lock is released.
        let _callback = self.0.lock().callbacks.remove(&id);
    }
}

/// Keeps a callback registered, until it is dropped.
///
/// Dropping it does not wait for a call that another thread has already begun.
///
/// ```
/// let slot = frostmap::Published::new(1);
/// let watch = slot.watch(|_, _| unreachable!());
/// drop(watch);
/// slot.publish(2);
/// ```
#[must_use = "dropping a `Watch` ends it; call `detach` to keep it going"]
pub struct Watch(Option<(Weak<dyn AnyWatchers>, u64)>);

impl Watch {
    pub(super) fn start<T: Send + Sync + 'static>(
        watchers: &Arc<Watchers<T>>,
        mut callback: Callback<T>,
    ) -> Self {
        let mut state = watchers.0.lock();
        if state.is_closed {
            drop(state);
            when_unlocked(move || contain(move || callback(None)));
            return Self(None);
        }
        state.last_id += 1;
        let id = state.last_id;
        state.callbacks.insert(id, Some(callback));
        let erased = Arc::<Watchers<T>>::downgrade(watchers);
        Self(Some((state.erased.insert(erased).clone(), id)))
    }

    /// Leaves the callback in place until the last writer is dropped.
    ///
    /// A callback that owns a writer of the same slot then keeps both alive for good.
    ///
    /// ```
    /// let slot = frostmap::Published::new(1);
    /// slot.watch(|old, new| println!("{old} became {new}")).detach();
    /// ```
    pub fn detach(mut self) {
        self.0 = None;
    }
}

impl Drop for Watch {
    fn drop(&mut self) {
        let Some((watchers, id)) = &self.0 else { return };
        if let Some(watchers) = watchers.upgrade() {
            watchers.unwatch(*id);
        }
    }
}

impl std::panic::UnwindSafe for Watch {}
impl RefUnwindSafe for Watch {}

impl fmt::Debug for Watch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Watch").finish_non_exhaustive()
    }
}
