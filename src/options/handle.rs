//! `Handle`: one thread's reference to some options, and the table in which results are remembered.
//!
//! All the options that come from one `Options::new` share one table, and so one budget. A result in the table
//! refers to the table, so that it can be overridden in its turn. That cycle is broken by ownership: the table has
//! entries only while it has an owner, which is a handle that is not in it. The first handle to remember a result
//! becomes the owner, and dropping that empties the table.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;
use smallvec::SmallVec;

use super::doorkeeper::Doorkeeper;
use super::frozen::Frozen;
use super::request::{Request, RequestKey};
use crate::memo::{BorrowedKey, Memo};
use crate::sync::padded_arc::{BiasedArc, PaddedArc};
use crate::sync::thread_token;

/// What one table may hold, by the estimates of its entries.
const MAX_BYTES: usize = 3 << 20;

/// A larger result is not remembered, since it would push out too many others.
const MAX_ENTRY_BYTES: usize = MAX_BYTES / 3;

/// What an entry takes beside its request, its value and its handles.
const ENTRY_BYTES: usize = 256;

/// What a handle takes, with its count and its padding.
const HANDLE_BYTES: usize = 336;

/// An entry with more handles than this starts afresh, which drops those of threads that have ended.
const MAX_HANDLES: usize = 512;

pub(super) struct Handle<T> {
    pub(super) frozen: Arc<Frozen<T>>,
    /// A copy of the value's hash, so that a cache hit reads one line fewer.
    pub(super) hash: u64,
    /// It is padded because every new result writes to its count, and every repeat reads the table.
    table: PaddedArc<Table<T>>,
    /// It is set only under the lock of `Table::owners`, and never cleared.
    is_owner: AtomicBool,
}

struct Table<T> {
    entries: OnceLock<Memo<RequestKey, Remembered<T>>>,
    /// It is made when the table first fills.
    doorkeeper: OnceLock<Doorkeeper>,
    owners: Mutex<Owners>,
}

#[derive(Clone, Copy)]
enum Owners {
    /// The owner, and each other handle that is inserting. While there are none, the table is empty.
    Count(usize),
    /// The last one has gone, and is emptying the table.
    Closing,
}

/// The result of one request.
struct Remembered<T> {
    /// There is one for each thread that has asked, sorted by the thread's token.
    handles: SmallVec<[BiasedArc<Handle<T>>; 1]>,
    /// What the entry takes without its handles.
    bytes: usize,
}

impl<T> Remembered<T> {
    #[inline(always)]
    fn handle_of(&self, thread: usize) -> Option<&BiasedArc<Handle<T>>> {
        match &self.handles[..] {
            [first, ..] if first.thread() == thread => Some(first),
            handles => {
                handles.binary_search_by_key(&thread, BiasedArc::thread).ok().map(|at| &handles[at])
            }
        }
    }
}

pub(super) enum Lookup<T> {
    Hit(PaddedArc<Handle<T>>),
    /// Only other threads have made this request.
    OfOthers,
    Miss,
}

impl<T> Handle<T> {
    /// A handle with a table of its own.
    pub(super) fn root(frozen: Frozen<T>) -> PaddedArc<Self> {
        let table = PaddedArc::new(Table {
            entries: OnceLock::new(),
            doorkeeper: OnceLock::new(),
            owners: Mutex::new(Owners::Count(0)),
        });
        PaddedArc::new(Self {
            hash: frozen.summary.hash,
            frozen: Arc::new(frozen),
            table,
            is_owner: AtomicBool::new(false),
        })
    }

    /// A handle on other options with the same table.
    #[inline]
    fn relative(&self, frozen: Arc<Frozen<T>>) -> Self {
        Self {
            hash: frozen.summary.hash,
            frozen,
            table: PaddedArc::clone(&self.table),
            is_owner: AtomicBool::new(false),
        }
    }

    /// Finds this thread's handle on the result of `request`.
    #[inline(always)]
    pub(super) fn lookup(&self, request: Request<'_>) -> Lookup<T> {
        let own = |_: &_, found: &Remembered<T>| {
            found
                .handle_of(thread_token())
                .map(BiasedArc::to_arc)
                .map_or(Lookup::OfOthers, Lookup::Hit)
        };
        self.table
            .entries
            .get()
            .and_then(|entries| entries.read_borrowed(request, own).ok())
            .unwrap_or(Lookup::Miss)
    }
}

impl<T: Send + Sync + 'static> Handle<T> {
    /// Gives this thread a handle on the result that other threads have for `request`, if it is still there.
    pub(super) fn join(&self, request: Request<'_>) -> Option<PaddedArc<Self>> {
        // The others' handles are read only once the table cannot close, or one might be its next owner.
        let owner = self.own()?;
        let copy = |_: &_, found: &Remembered<T>| (found.handles.clone(), found.bytes);
        let (mut handles, bytes) = owner.entries.read_borrowed(request, copy).ok()?;
        let own = BiasedArc::new(self.relative(Arc::clone(&handles[0].frozen)));
        let handle = own.to_arc();
        if handles.len() == MAX_HANDLES {
            handles.clear();
        }
        handles.insert(handles.partition_point(|other| other.thread() < own.thread()), own);
        owner.entries.insert(request.to_key(), Remembered { handles, bytes });
        Some(handle)
    }

    /// Remembers the result of `request`, which is `None` if it changes nothing.
    pub(super) fn remember(
        &self,
        request: Request<'_>,
        result: Option<Frozen<T>>,
    ) -> PaddedArc<Self> {
        let frozen = result.map_or_else(|| Arc::clone(&self.frozen), Arc::new);
        // A result keeps the value that it overrides alive only if it is that value, and the owner keeps its own.
        let is_kept_anyway = Arc::ptr_eq(&frozen, &self.frozen) && self.is_owner.load(Relaxed);
        let bytes =
            ENTRY_BYTES + request.bytes() + if is_kept_anyway { 0 } else { frozen.summary.bytes };
        let handle = self.relative(frozen);
        let Some(owner) = self.table.admits(request, bytes).then(|| self.own()).flatten() else {
            return PaddedArc::new(handle);
        };
        let own = BiasedArc::new(handle);
        let handle = own.to_arc();
        owner.entries.insert(request.to_key(), Remembered { handles: [own].into(), bytes });
        handle
    }

    /// Keeps the table open for an insert, unless it is closing.
    #[inline]
    fn own(&self) -> Option<Inserting<'_, T>> {
        let mut guest_of = None;
        if !self.is_owner.load(Relaxed) {
            let mut owners = self.table.owners.lock();
            let Owners::Count(count) = *owners else { return None };
            *owners = Owners::Count(count + 1);
            match count {
                0 => self.is_owner.store(true, Relaxed),
                _ => guest_of = Some(&*self.table),
            }
        }
        let weigh = |_: &RequestKey, result: &Remembered<T>| {
            result.bytes + result.handles.len() * HANDLE_BYTES
        };
        let entries = self
            .table
            .entries
            .get_or_init(|| Memo::builder().capacity(MAX_BYTES).weigher(weigh).build());
        Some(Inserting { entries, guest_of })
    }
}

struct Inserting<'h, T> {
    entries: &'h Memo<RequestKey, Remembered<T>>,
    /// The table, if this counts as one of its owners.
    guest_of: Option<&'h Table<T>>,
}

impl<T> Table<T> {
    /// Whether to remember a result. Once that would push out another, its request must have come before.
    #[inline]
    fn admits(&self, request: Request<'_>, bytes: usize) -> bool {
        let has_room =
            || self.entries.get().map_or(0, Memo::weight) + bytes + HANDLE_BYTES <= MAX_BYTES;
        bytes <= MAX_ENTRY_BYTES
            && (has_room() || self.doorkeeper.get_or_init(Doorkeeper::new).has_seen(request))
    }

    /// Gives up one owner's share, and empties the table if it was the last.
    fn release(&self) {
        {
            let mut owners = self.owners.lock();
            if let Owners::Count(count @ 2..) = *owners {
                *owners = Owners::Count(count - 1);
                return;
            }
            *owners = Owners::Closing;
        }
        if let Some(entries) = self.entries.get() {
            entries.clear();
            // A reader is in the way only for the length of one look-up.
            while !entries.flush() {
                std::thread::yield_now();
            }
        }
        *self.owners.lock() = Owners::Count(0);
    }
}

impl<T> Drop for Inserting<'_, T> {
    #[inline]
    fn drop(&mut self) {
        if let Some(table) = self.guest_of {
            table.release();
        }
    }
}

impl<T> Drop for Handle<T> {
    #[inline]
    fn drop(&mut self) {
        if *self.is_owner.get_mut() {
            self.table.release();
        }
    }
}
