//! `Frozen`: the value of some options, with what makes it a key. Each thread reuses the memory of those that it drops.

use std::any::Any;
use std::cell::RefCell;
use std::collections::VecDeque;
use std::mem::ManuallyDrop;
use std::ops::Deref;
use std::sync::Arc;

use super::error::{OptionsError, OptionsErrorKind};
use super::fault::Fault;
use super::fingerprint::Describer;
use super::hasher::{KeyHasher, Label, MAX_NOTES, Note, unique_number};
use super::plan::Plan;
use super::shape::Fields;
use super::untyped::refuse_nan;
use crate::table::Equivalence;

/// How many dropped values a thread keeps.
const MAX_SPARE: usize = 32;

/// A value that has a longer string, or a collection of more than a few items, is not kept.
const MAX_SPARE_BYTES: usize = 512;

type Spare = Arc<dyn Any + Send + Sync>;

thread_local!(static SPARE: RefCell<VecDeque<Spare>> = const { RefCell::new(VecDeque::new()) });

pub(super) struct Frozen<T> {
    pub(super) value: T,
    pub(super) hash: u64,
    pub(super) notes: Vec<Arc<Note>>,
    /// The plan of the calls that have no rules.
    pub(super) plan: &'static Plan,
    /// No other value in this process has had this number.
    id: u64,
    equivalence: Equivalence,
    /// It is there if the value may be kept for reuse: it is small, and has no destructor or secret that we can see.
    into_spare: Option<fn(Arc<Self>) -> Spare>,
}

/// Who has made a value, which decides what is checked and whose fault an error is.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Author {
    Defaults,
    Edit,
    /// A request, which has added notes after so many inherited ones.
    Request {
        inherited: usize,
    },
}

impl<T: Fields + PartialEq + Send + Sync> Frozen<T> {
    /// The value is not a key until it is sealed.
    #[inline]
    pub(super) fn unsealed(value: T, plan: &'static Plan) -> Arc<Self> {
        let (notes, equivalence) = (Vec::new(), Equivalence::unset());
        Arc::new(Self { value, hash: 0, notes, plan, id: 0, equivalence, into_spare: None })
    }

    /// Puts an unsealed copy in `slot`, in the memory of a dropped value if this thread has one.
    #[inline]
    pub(super) fn copy_into<'s>(&self, slot: &'s mut Option<Arc<Self>>) -> &'s mut Self {
        let take = |spare: &RefCell<VecDeque<Spare>>| {
            let spare = &mut *spare.borrow_mut();
            // Trying each in turn costs less than asking for its type first, since the last one usually fits.
            for _ in 0..spare.len() {
                match spare.pop_back()?.downcast() {
                    Ok(value) => return Some(value),
                    Err(other) => spare.push_front(other),
                }
            }
            None
        };
        let copy = match SPARE.try_with(take).ok().flatten() {
            Some(spare) => {
                let copy = Self::unique(slot.insert(spare));
                copy.restore(self);
                copy
            }
            None => Self::unique(slot.insert(Self::unsealed(self.value.clone(), self.plan))),
        };
        if !self.notes.is_empty() {
            copy.notes.clone_from(&self.notes);
        }
        copy
    }

    #[inline]
    pub(super) fn unique(this: &mut Arc<Self>) -> &mut Self {
        Arc::get_mut(this).expect("options are not shared until they are sealed")
    }

    #[inline]
    pub(super) fn restore(&mut self, source: &Self) {
        (T::SHAPE.restore)(&mut self.value, &source.value);
    }

    /// Makes the value a key, once it will change no more.
    #[inline]
    pub(super) fn seal(&mut self, author: Author) -> Result<(), OptionsError> {
        let mut hasher = KeyHasher::new(&mut self.notes);
        match author {
            Author::Request { inherited } if hasher.notes.len() == inherited => {}
            Author::Request { inherited } => {
                let hashes = hasher.notes[inherited..].iter().filter_map(|note| note.hash);
                (hasher.salt, hasher.inspects) = (hashes.reduce(u64::wrapping_add), true);
            }
            Author::Defaults | Author::Edit => hasher.inspects = true,
        }
        T::SHAPE.hash(&self.value, &mut hasher);
        let KeyHasher { bytes, has_nan, used_notes, .. } = hasher;
        self.hash = hasher.finish();
        if !self.notes.is_empty() {
            forget_unused(&mut self.notes, used_notes);
        }
        self.equivalence = Equivalence::new();
        self.id = self.equivalence.class();
        let is_small = bytes < MAX_SPARE_BYTES && self.notes.is_empty();
        self.into_spare = is_small.then_some(|frozen| frozen);
        #[allow(clippy::eq_op, reason = "a value with a NaN in it differs from itself")]
        if has_nan || !matches!(author, Author::Request { .. }) && self.value != self.value {
            return Err(self.nan_error(author));
        }
        Ok(())
    }

    #[cold]
    fn nan_error(&self, author: Author) -> OptionsError {
        let message = "the options are not equal to themselves, as if they held a NaN";
        let found = refuse_nan(&self.describer().describe(T::SHAPE, &self.value)).err();
        let mut fault = found.unwrap_or_else(|| Fault::invalid(message));
        if author == Author::Defaults {
            fault.0.kind = OptionsErrorKind::Setup;
        }
        fault.into_error(|_| None)
    }

    pub(super) fn describer(&self) -> Describer<'_> {
        static PROCESS: std::sync::LazyLock<u64> = std::sync::LazyLock::new(unique_number);
        Describer { notes: &self.notes, unique: PROCESS.wrapping_add(self.id) }
    }
}

/// Drops the notes of values that have gone, since they may hold secrets. Those of the defaults stay, so that an edit
/// which puts a default back gets the old fingerprint.
#[cold]
fn forget_unused(notes: &mut Vec<Arc<Note>>, used: u64) {
    let mut bits = (0..MAX_NOTES).map(|at| used >> at & 1 == 1);
    notes.truncate(MAX_NOTES);
    notes.retain(|note| {
        bits.next() == Some(true) || matches!((&note.label, note.hash), (Label::Unique(_), None))
    });
}

impl<T: PartialEq> PartialEq for Frozen<T> {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        self.hash == other.hash
            && self.equivalence.is_equal(&other.equivalence, || self.value == other.value)
    }
}

/// A reference to a sealed value. The last one hands the value to its thread for reuse.
pub(super) struct Shared<T>(ManuallyDrop<Arc<Frozen<T>>>);

impl<T> Shared<T> {
    #[inline]
    pub(super) fn new(sealed: Arc<Frozen<T>>) -> Self {
        Self(ManuallyDrop::new(sealed))
    }
}

impl<T> Deref for Shared<T> {
    type Target = Arc<Frozen<T>>;

    #[inline]
    fn deref(&self) -> &Self::Target {
        &self.0
    }
}

impl<T> Drop for Shared<T> {
    #[inline]
    #[allow(unsafe_code)]
    fn drop(&mut self) {
        // SAFETY: the field is taken once, here, and nothing uses a value after its destructor.
        let frozen = unsafe { ManuallyDrop::take(&mut self.0) };
        if let Some(into_spare) = frozen.into_spare.filter(|_| Arc::strong_count(&frozen) == 1) {
            keep(into_spare(frozen));
        }
    }
}

#[inline]
fn keep(value: Spare) {
    _ = SPARE.try_with(|spare| {
        let spare = &mut *spare.borrow_mut();
        // The oldest makes room, so that values of a type that is no longer used do not stay.
        let oldest = (spare.len() == MAX_SPARE).then(|| spare.pop_front());
        spare.push_back(value);
        oldest
    });
}
