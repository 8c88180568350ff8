//! Delivers each new version to callbacks, in order and outside every lock.
//!
//! Writers queue their change while they still hold the write lock, which fixes the order. Whoever then
//! finds nobody delivering empties the queue, so a callback that publishes does not recurse. Once that thread has been
//! left a backlog, further writers wait for a turn at delivering. That bounds both the queue and each writer's work.

use std::cell::Cell;
use std::collections::{BTreeMap, VecDeque};
use std::fmt;
use std::ops::Bound::{Excluded, Unbounded};
use std::ops::Range;
use std::panic::RefUnwindSafe;
use std::sync::{Arc, Weak};

use super::current::Shared;
use super::writing::when_unlocked;
use crate::sync::{Condvar, Mutex, local};

/// How many notices may be left to the thread that is delivering.
const MOST_BACKLOG: usize = if cfg!(frostmap_loom) { 1 } else { 64 };

local! {
    static IS_IN_CALLBACK: Cell<bool> = Cell::new(false);
}

/// The two sides of a change, or `None` when the last writer has gone.
pub(super) type OldAndNew<'a, T> = Option<(&'a T, &'a T)>;

pub(super) type Callback<T> = Box<dyn FnMut(OldAndNew<'_, T>) + Send>;

pub(super) struct Watchers<T> {
    state: Mutex<State<T>>,
    turn_ended: Condvar,
}

struct State<T> {
    /// The callbacks by their ids, which rise. A callback is taken out while it runs.
    callbacks: BTreeMap<u64, Option<Callback<T>>>,
    last_id: u64,
    queue: VecDeque<Notice<T>>,
    /// The turns at delivering that have been taken or are waited for. The first is the present one.
    turns: Range<u64>,
    /// The notices that were queued at the start of the present turn, or have been since.
    backlog: usize,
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
        let state = Mutex::new(State {
            callbacks: BTreeMap::new(),
            last_id: 0,
            queue: VecDeque::new(),
            turns: 0..0,
            backlog: 0,
            is_closed,
            erased: None,
        });
        Self { state, turn_ended: Condvar::new() }
    }

    pub(super) fn enqueue(&self, old: &Shared<T>, new: &Shared<T>) -> Delivery {
        self.state.lock().enqueue(Some([old, new]))
    }

    pub(super) fn close(&self) -> Delivery {
        let mut state = self.state.lock();
        state.is_closed = true;
        state.enqueue(None)
    }

    /// Waits for a turn at delivering, unless the notice can be left to another thread. A callback never waits, since
    /// that thread may be its own, or be waiting for it.
    fn take_turn(&self) -> bool {
        let mut state = self.state.lock();
        let may_leave = state.backlog <= MOST_BACKLOG || IS_IN_CALLBACK.with(Cell::get);
        if !state.turns.is_empty() && may_leave {
            return false;
        }
        let own = state.turns.end;
        state.turns.end += 1;
        while state.turns.start != own {
            self.turn_ended.wait(&mut state);
        }
        state.backlog = state.queue.len();
        true
    }

    /// Ends the turn under the lock that finds the queue empty or a successor waiting, so no notice is stranded.
    fn next_notice(&self, is_first: bool) -> Option<Notice<T>> {
        let mut state = self.state.lock();
        let has_successor = state.turns.end - state.turns.start > 1;
        let notice = if has_successor && !is_first { None } else { state.queue.pop_front() };
        if notice.is_none() {
            state.turns.start += 1;
            if has_successor {
                self.turn_ended.notify_all();
            }
        }
        notice
    }

    fn take_next(&self, id: &mut u64, last_id: u64) -> Option<Callback<T>> {
        let mut state = self.state.lock();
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
        if let Some(place) = self.state.lock().callbacks.get_mut(&id) {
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
        self.backlog += 1;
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
        if !self.take_turn() {
            return;
        }
        let (was_in_callback, mut is_first) = (IS_IN_CALLBACK.with(|is| is.replace(true)), true);
        while let Some(notice) = self.next_notice(std::mem::take(&mut is_first)) {
            let mut id = 0;
            while let Some(callback) = self.take_next(&mut id, notice.last_id) {
                contain(|| self.call(id, callback, &notice));
            }
            contain(|| drop(notice));
        }
        IS_IN_CALLBACK.with(|is| is.set(was_in_callback));
    }

    fn unwatch(&self, id: u64) {
        // Bound to a name, so that the callback is dropped after the lock is released.
        let _callback = self.state.lock().callbacks.remove(&id);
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
pub struct Watch {
    callback: Option<(Weak<dyn AnyWatchers>, u64)>,
    /// The slot, if holding it is what keeps its versions coming.
    _fed_slot: Option<Arc<dyn Send + Sync>>,
}

impl Watch {
    pub(super) fn start<T: Send + Sync + 'static>(
        watchers: &Arc<Watchers<T>>,
        mut callback: Callback<T>,
        _fed_slot: Option<Arc<dyn Send + Sync>>,
    ) -> Self {
        let mut state = watchers.state.lock();
        if state.is_closed {
            drop(state);
            when_unlocked(move || contain(move || callback(None)));
            return Self { callback: None, _fed_slot };
        }
        state.last_id += 1;
        let id = state.last_id;
        state.callbacks.insert(id, Some(callback));
        let erased = Arc::<Watchers<T>>::downgrade(watchers);
        Self { callback: Some((state.erased.insert(erased).clone(), id)), _fed_slot }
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
        self.callback = None;
    }
}

impl Drop for Watch {
    fn drop(&mut self) {
        let Some((watchers, id)) = &self.callback else { return };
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
