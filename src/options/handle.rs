//! `Handle`: one thread's reference to some options, and the table in which results are remembered.
//!
//! All the options that come from one `Options::new` share one table, and so one budget. A result in the table
//! refers to the table, so that it can be overridden in its turn. That cycle is broken by ownership: the table has
//! entries only while it has an owner, which is a handle that is not in it. The first handle to remember a result
//! becomes the owner, and dropping that empties the table.

use std::sync::OnceLock;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use smallvec::SmallVec;

use super::doorkeeper::Doorkeeper;
use super::frozen::Frozen;
use super::request::{Request, RequestKey};
use crate::memo::{BorrowedKey, Memo};
use crate::sync::owners::Owners;
use crate::sync::padded_arc::{BiasedArc, CompactArc, PaddedArc};
use crate::sync::thread_token;
use crate::value::Dict;

/// What one table may hold, by the estimates of its entries.
const MAX_BYTES: usize = 3 << 20;

/// A larger result is not remembered, since it would push out too many others.
const MAX_ENTRY_BYTES: usize = MAX_BYTES / 3;

/// What an entry takes beside its request, its value and its handles.
const ENTRY_BYTES: usize = 208;

/// What a handle takes, with its count and its padding.
const HANDLE_BYTES: usize = 192;

/// An entry with more handles than this starts afresh, which drops those of threads that have ended.
const MAX_HANDLES: usize = 512;

pub(super) struct Handle<T> {
    pub(super) frozen: CompactArc<Frozen<T>>,
    /// A copy of the value's hash, so that a cache hit reads one line fewer.
    pub(super) hash: u64,
    /// It is padded because every new result writes to its count, and every repeat reads the table.
    table: PaddedArc<Table<T>>,
    /// Whether this handle counts in `Table::owners`. It is never cleared.
    is_owner: AtomicBool,
}

struct Table<T> {
    entries: OnceLock<Memo<RequestKey, Remembered<T>>>,
    /// It is made when the table first fills.
    doorkeeper: OnceLock<Doorkeeper>,
    owners: Owners,
    /// The first value, if the options are dicts. What a result shares with it costs no more memory, but what it shares
    /// with any other may, since the result can outlive that.
    first_dict: Dict,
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
    Miss(Miss),
}

/// A request whose result is not remembered.
#[derive(Clone, Copy)]
pub(super) struct Miss {
    /// The request's hash in the table. It has none if there is no table yet, or if that has an entry like it.
    hash: Option<u32>,
}

impl Miss {
    pub(super) const UNHASHED: Self = Self { hash: None };
}

impl<T> Handle<T> {
    /// A handle with a table of its own.
    pub(super) fn root(frozen: Frozen<T>) -> PaddedArc<Self>
    where
        T: 'static,
    {
        let table = PaddedArc::new(Table {
            entries: OnceLock::new(),
            doorkeeper: OnceLock::new(),
            owners: Owners::default(),
            first_dict: frozen.as_dict().cloned().unwrap_or_default(),
        });
        PaddedArc::new(Self {
            hash: frozen.hash,
            frozen: CompactArc::new(frozen),
            table,
            is_owner: AtomicBool::new(false),
        })
    }

    /// A handle on other options with the same table.
    #[inline]
    fn relative(&self, frozen: CompactArc<Frozen<T>>) -> Self {
        Self {
            hash: frozen.hash,
            frozen,
            table: PaddedArc::clone(&self.table),
            is_owner: AtomicBool::new(false),
        }
    }

    /// Finds this thread's handle on the result of `request`.
    #[inline(always)]
    pub(super) fn lookup(&self, request: Request<'_>) -> Lookup<T> {
        let own = move |key: &RequestKey, found: &Remembered<T>| {
            if !key.has_order_of(request) {
                return Lookup::Miss(Miss::UNHASHED);
            }
            found
                .handle_of(thread_token())
                .map(BiasedArc::to_arc)
                .map_or(Lookup::OfOthers, Lookup::Hit)
        };
        let Some(entries) = self.table.entries.get() else { return Lookup::Miss(Miss::UNHASHED) };
        entries.read_borrowed(request, own).unwrap_or_else(|hash| {
            // The doorkeeper's word arrives while the request is parsed.
            self.table
                .doorkeeper
                .get()
                .into_iter()
                .for_each(|doorkeeper| doorkeeper.prefetch(hash));
            Lookup::Miss(Miss { hash: Some(hash) })
        })
    }
}

impl<T: Send + Sync + 'static> Handle<T> {
    /// Gives this thread a handle on the result that other threads have for `request`, if it is still there.
    #[cold]
    pub(super) fn join(&self, request: Request<'_>) -> Option<PaddedArc<Self>> {
        // The others' handles are read only once the table cannot close, or one might be its next owner.
        let owner = self.own()?;
        let copy = |key: &RequestKey, found: &Remembered<T>| {
            key.has_order_of(request).then(|| (found.handles.clone(), found.bytes))
        };
        let (mut handles, bytes) = owner.entries.read_borrowed(request, copy).ok()??;
        let own = BiasedArc::new(self.relative(CompactArc::clone(&handles[0].frozen)));
        let handle = own.to_arc();
        if handles.len() == MAX_HANDLES {
            handles.clear();
        }
        handles.insert(handles.partition_point(|other| other.thread() < own.thread()), own);
        owner.entries.insert(request.to_key(), Remembered { handles, bytes });
        Some(handle)
    }

    /// A handle on a result that is not to be remembered. The result is `None` if it is these options.
    pub(super) fn unremembered(&self, result: Option<CompactArc<Frozen<T>>>) -> PaddedArc<Self> {
        PaddedArc::new(self.relative(result.unwrap_or_else(|| CompactArc::clone(&self.frozen))))
    }

    /// Remembers the result of `request`, which is `None` if it changes nothing.
    #[inline(always)]
    pub(super) fn remember(
        &self,
        (request, miss): (Request<'_>, Miss),
        result: Option<CompactArc<Frozen<T>>>,
    ) -> PaddedArc<Self> {
        let frozen = result.unwrap_or_else(|| CompactArc::clone(&self.frozen));
        // A result keeps the value that it overrides alive only if it is that value, and the owner keeps its own.
        let is_kept_anyway =
            CompactArc::ptr_eq(&frozen, &self.frozen) && self.is_owner.load(Relaxed);
        let bytes = ENTRY_BYTES
            + request.bytes()
            + if is_kept_anyway { 0 } else { frozen.bytes(&self.table.first_dict) };
        match self.table.admits(miss, bytes) {
            true => self.insert(request, self.relative(frozen), bytes),
            false => PaddedArc::new_with(|| self.relative(frozen)),
        }
    }

    #[inline(never)]
    fn insert(&self, request: Request<'_>, handle: Self, bytes: usize) -> PaddedArc<Self> {
        let Some(owner) = self.own() else { return PaddedArc::new(handle) };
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
            match self.table.owners.join()? {
                true => self.is_owner.store(true, Relaxed),
                false => guest_of = Some(&*self.table),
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
    fn admits(&self, miss: Miss, bytes: usize) -> bool {
        let has_room =
            || self.entries.get().map_or(0, Memo::weight) + bytes + HANDLE_BYTES <= MAX_BYTES;
        let has_seen = |hash| self.doorkeeper.get_or_init(Doorkeeper::new).has_seen(hash);
        bytes <= MAX_ENTRY_BYTES && (has_room() || miss.hash.is_none_or(has_seen))
    }

    /// Gives up one owner's share, and empties the table if it was the last.
    fn release(&self) {
        self.owners.leave(|| {
            let Some(entries) = self.entries.get() else { return };
            entries.clear();
            // A reader is in the way only for the length of one look-up.
            while !entries.flush() {
                std::thread::yield_now();
            }
        });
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
