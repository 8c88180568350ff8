//! `Cursor`: the reader's position in a type, and what the rules say about that position.
//!
//! Rules are resolved once into a tree of `Restrictions`s that follows the type's structure and not its names. The reader walks
//! that tree beside the value, so no alias or other spelling can get round a rule.

use std::any::Any;
use std::cell::{Cell, RefCell};
use std::sync::Arc;

use smallvec::SmallVec;

use super::error::OptionsErrorKind;
use super::fault::{Fault, Result};
use super::hasher::Note;
use super::param::{Dialect, Param};
use crate::value::Text;
use crate::value::nesting::MAX_DEPTH;
use crate::value::path::position;

/// One step from a value to a part of it.
#[derive(Clone)]
pub(super) enum Step {
    /// A field, a variant or an item of a list.
    Index(usize),
    /// The tag of an enum.
    Tag,
    /// A key of a `Dict`, or a position in a list inside one.
    Name(Text),
    /// A key of one of std's maps, as its type has read it.
    Key(Arc<dyn Any + Send + Sync>, fn(&dyn Any, &dyn Any) -> bool),
}

/// A `Step` that borrows its key.
#[derive(Clone, Copy)]
pub(super) enum To<'k> {
    Index(usize),
    Tag,
    Name(&'k str),
    Key(&'k dyn Any),
}

impl Step {
    pub(super) fn as_to(&self) -> To<'_> {
        match self {
            Self::Index(index) => To::Index(*index),
            Self::Tag => To::Tag,
            Self::Name(name) => To::Name(name),
            Self::Key(key, _) => To::Key(&**key),
        }
    }

    fn is(&self, to: To<'_>) -> bool {
        match (self, to) {
            (Self::Index(own), To::Index(index)) => *own == index,
            (Self::Tag, To::Tag) => true,
            (Self::Name(own), To::Name(name)) => own.as_str() == name,
            (Self::Name(own), To::Index(index)) => position(own) == Some(index),
            (Self::Key(own, is_equal), To::Key(key)) => is_equal(&**own, key),
            _ => false,
        }
    }
}

#[derive(Clone, Copy)]
pub(super) enum Rule {
    Allow,
    Deny,
    /// It has the rule's number among those that require an option.
    Require(usize),
}

/// What the rules say about one option and those below it.
#[derive(Default)]
pub(super) struct Restrictions {
    is_allowed: bool,
    is_denied: bool,
    required: Vec<usize>,
    /// It or an option below it is allowed.
    has_allowed: bool,
    /// It or an option below it is denied.
    has_denied: bool,
    /// A rule that requires an option below it.
    required_below: Option<usize>,
    children: Vec<(Step, Restrictions)>,
}

impl Restrictions {
    pub(super) fn add(&mut self, path: &[Step], rule: Rule) {
        self.has_allowed |= matches!(rule, Rule::Allow);
        self.has_denied |= matches!(rule, Rule::Deny);
        match (path, rule) {
            ([], Rule::Allow) => self.is_allowed = true,
            ([], Rule::Deny) => self.is_denied = true,
            ([], Rule::Require(number)) => self.required.push(number),
            ([step, rest @ ..], _) => {
                if let Rule::Require(number) = rule {
                    self.required_below.get_or_insert(number);
                }
                let found = self.children.iter().position(|(own, _)| own.is(step.as_to()));
                let at = found.unwrap_or_else(|| {
                    self.children.push((step.clone(), Self::default()));
                    self.children.len() - 1
                });
                self.children[at].1.add(rest, rule);
            }
        }
    }
}

/// What the rules say about one position.
#[derive(Clone, Copy)]
pub(super) struct Access<'g> {
    guard: Option<&'g Restrictions>,
    /// It or an option above it is allowed, or there is no list of allowed options.
    is_allowed: bool,
    /// It or an option above it is denied.
    is_denied: bool,
}

impl<'g> Access<'g> {
    pub(super) const ALL: Self = Self { guard: None, is_allowed: true, is_denied: false };

    pub(super) fn root(guard: &'g Restrictions, allows_all: bool) -> Self {
        Self { guard: Some(guard), is_allowed: allows_all, is_denied: false }
    }

    #[inline]
    pub(super) fn below(self, to: To<'_>) -> Self {
        let children = self.guard.map_or(&[][..], |guard| &guard.children);
        let guard = children.iter().find(|(step, _)| step.is(to)).map(|(_, guard)| guard);
        Self {
            guard,
            is_allowed: self.is_allowed || guard.is_some_and(|guard| guard.is_allowed),
            is_denied: self.is_denied || guard.is_some_and(|guard| guard.is_denied),
        }
    }

    /// Whether a request may set this option, or some option below it.
    pub(super) fn may_enter(self) -> bool {
        !self.is_denied && (self.is_allowed || self.guard.is_some_and(|guard| guard.has_allowed))
    }

    /// Whether a request may set this option and all below it.
    pub(super) fn may_replace(self) -> bool {
        self.is_allowed && !self.has_denied()
    }

    pub(super) fn is_allowed(self) -> bool {
        self.is_allowed
    }

    pub(super) fn has_denied(self) -> bool {
        self.is_denied || self.guard.is_some_and(|guard| guard.has_denied)
    }

    pub(super) fn has_rules_below(self) -> bool {
        self.guard.is_some_and(|guard| !guard.children.is_empty())
    }

    /// The numbers of the rules that require this very option.
    pub(super) fn required(self) -> &'g [usize] {
        self.guard.map_or(&[], |guard| &guard.required)
    }

    pub(super) fn required_below(self) -> Option<usize> {
        self.guard?.required_below
    }
}

/// What has come of a request's params so far.
#[derive(Clone, Copy, Default)]
pub(super) struct Counts {
    /// Those that have set an option to something other than null.
    pub(super) values: usize,
    pub(super) nulls: usize,
    /// Those that were dropped, as unknown names or as the blank inputs of a form.
    pub(super) dropped: usize,
}

/// The state of one request.
pub(super) struct Context {
    pub(super) dialect: Dialect,
    pub(super) counts: Cell<Counts>,
    /// The numbers of the `require` rules that are met.
    pub(super) met: RefCell<SmallVec<[usize; 4]>>,
    /// A `require` rule that cannot be met, since a table on the way to its option was given as something else.
    pub(super) unmet: Cell<Option<usize>>,
    pub(super) notes: RefCell<Vec<Arc<Note>>>,
    /// How much more may be read. Nested untagged enums could otherwise take exponential time.
    fuel: Cell<usize>,
}

impl Context {
    /// `size` is the request's length in bytes or in values.
    pub(super) fn new(dialect: Dialect, size: usize, notes: Vec<Arc<Note>>) -> Self {
        const FUEL_PER_UNIT: usize = 64;
        const LEAST_FUEL: usize = 4_096;
        let fuel = size.saturating_mul(FUEL_PER_UNIT).saturating_add(LEAST_FUEL).into();
        let (counts, met, unmet) = Default::default();
        Self { dialect, counts, met, unmet, notes: notes.into(), fuel }
    }
}

#[derive(Clone, Copy)]
pub(super) struct Cursor<'c> {
    pub(super) context: &'c Context,
    pub(super) access: Access<'c>,
    levels: u8,
    /// The options, pointers and flattened values on the way here. They add no level, but they do use the stack.
    wrappers: u16,
    /// The value shares its table with others or is the root, so having no params does not make it missing.
    pub(super) is_flat: bool,
    /// A dict's text is no number here, nor the reverse, since the kind of a value chooses an untagged variant.
    pub(super) is_strict: bool,
}

impl<'c> Cursor<'c> {
    pub(super) fn root(context: &'c Context, access: Access<'c>) -> Self {
        Self { context, access, levels: 0, wrappers: 0, is_flat: true, is_strict: false }
    }

    pub(super) fn dialect(self) -> Dialect {
        self.context.dialect
    }

    pub(super) fn flat(self) -> Self {
        Self { is_flat: true, ..self }
    }

    pub(super) fn strict(self) -> Self {
        Self { is_strict: true, ..self }
    }

    /// The cursor of what a wrapper holds.
    #[inline]
    pub(super) fn inside(self) -> Result<Self> {
        let inside = Self { wrappers: self.wrappers + 1, ..self };
        self.spend(usize::from(inside.wrappers) <= 3 * MAX_DEPTH).map(|()| inside)
    }

    /// The cursor of a part that has no name of its own, such as a flattened field.
    pub(super) fn pass(self, to: To<'_>) -> Result<Self> {
        Ok(Self { access: self.access.below(to), ..self.inside()? })
    }

    /// The cursor one level down. No rule applies there.
    #[inline]
    pub(super) fn deeper(self) -> Result<Self> {
        let (levels, access) = (self.levels + 1, Access::ALL);
        self.spend(usize::from(levels) <= MAX_DEPTH)?;
        Ok(Self { access, levels, is_flat: false, ..self })
    }

    #[inline]
    fn spend(self, is_shallow: bool) -> Result<()> {
        let fuel = self.context.fuel.get().checked_sub(1).filter(|_| is_shallow);
        let message = "it is nested too deeply, or takes too many attempts to read";
        fuel.map(|fuel| self.context.fuel.set(fuel))
            .ok_or_else(|| Fault::new(OptionsErrorKind::TooLarge, message))
    }

    /// Runs `read` on the part that a request has named `key`, if the rules let it. An item of a list needs no key.
    #[inline]
    pub(super) fn enter<R>(
        self,
        key: &str,
        to: To<'_>,
        read: impl FnOnce(Self) -> Result<R>,
    ) -> Result<R> {
        let (access, before) = (self.access.below(to), self.context.counts.get());
        let result = match access.may_enter() {
            true => self.deeper().and_then(|deeper| read(Self { access, ..deeper })),
            false => Err(Fault::denied()),
        };
        if self.context.counts.get().values > before.values {
            access.required().iter().for_each(|&rule| self.context.met.borrow_mut().push(rule));
        }
        result.map_err(|fault| {
            let is_no_table = fault.is(OptionsErrorKind::Invalid) && fault.is_here();
            if let (true, Some(rule)) = (is_no_table, access.required_below()) {
                self.context.unmet.set(Some(rule));
            }
            match (key, to) {
                ("", To::Index(position)) => fault.under(&position.to_string()),
                _ => fault.under(key),
            }
        })
    }

    /// Fails if the rules protect any part of the value, which a request is about to replace.
    pub(super) fn check_replacement(self) -> Result<()> {
        if self.access.may_replace() { Ok(()) } else { Err(Fault::denied()) }
    }

    fn count(self, change: impl FnOnce(&mut Counts)) {
        let mut counts = self.context.counts.get();
        change(&mut counts);
        self.context.counts.set(counts);
    }

    pub(super) fn count_value(self) {
        self.count(|counts| counts.values += 1);
    }

    pub(super) fn count_null(self) {
        self.count(|counts| counts.nulls += 1);
    }

    pub(super) fn count_dropped(self) {
        self.count(|counts| counts.dropped += 1);
    }

    /// Drops a name that is unknown or malformed if the rules say so, and otherwise fails.
    pub(super) fn drop_or(self, fault: impl FnOnce() -> Fault) -> Result<()> {
        self.count_dropped();
        if self.dialect().ignores_unknown { Ok(()) } else { Err(fault()) }
    }

    /// `Param::split`, but a malformed name that the rules drop gives `None`.
    #[inline]
    pub(super) fn split<'a>(
        self,
        param: Param<'a>,
        is_own: impl Fn(&str) -> bool,
    ) -> Result<Option<(&'a str, Param<'a>)>> {
        param.split(is_own).map(Some).or_else(|fault| self.drop_or(|| fault).map(|()| None))
    }
}
