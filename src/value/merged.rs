//! A value of a deep merge that has not been built.

use std::borrow::Cow;
use std::fmt;
use std::hash::{Hash, Hasher};

use super::compare::hash_head;
use super::encoding::tag;
use super::path::Step;
use super::{Dict, Text, Value};
use crate::dict::{Found, Stack, term};

pub(super) type Tables<'a> = Stack<'a, Text, Value>;

impl<'a> Tables<'a> {
    pub(super) fn only(base: &'a Dict) -> Self {
        static NOTHING: Dict = Dict::EMPTY;
        Self { base, top: &NOTHING }
    }
}

#[derive(Clone, Copy)]
pub(super) enum Merged<'a> {
    Whole(&'a Value),
    /// Both layers have a table here.
    Tables(Tables<'a>),
}

impl<'a> Merged<'a> {
    #[inline]
    pub(super) fn of(found: Found<'a, Value>) -> Self {
        match (found.under, found.value) {
            (Some(Value::Dict(base)), Value::Dict(top)) => Self::Tables(Stack { base, top }),
            (_, value) => Self::Whole(value),
        }
    }

    #[inline(always)]
    pub(super) fn step(self, step: Step<'_>) -> Option<Self> {
        match self {
            Self::Whole(value) => step.in_value(value).map(Self::Whole),
            Self::Tables(tables) => {
                let given = step.in_dict(tables.top);
                if let Some(value) = given.filter(|value| value.as_dict().is_none()) {
                    return Some(Self::Whole(value));
                }
                let under = step.in_dict(tables.base);
                given.map(|value| Self::of(Found { value, under })).or(under.map(Self::Whole))
            }
        }
    }

    #[inline]
    pub(super) fn build(self) -> Cow<'a, Value> {
        match self {
            Self::Whole(value) => Cow::Borrowed(value),
            Self::Tables(Stack { base, top }) => Cow::Owned(base.merge_deep(top).into()),
        }
    }

    pub(super) fn entries(
        tables: Tables<'a>,
    ) -> impl DoubleEndedIterator<Item = (&'a Text, Self)> + Clone {
        tables.entries().map(|(key, found)| (key, Self::of(found)))
    }

    /// What the merge of `tables` would write as its hash.
    pub(super) fn sum(Stack { base, top }: Tables<'_>) -> u64 {
        let (mut sum, kept_terms) = base.known_hash();
        for (key, value) in top {
            let mut under = None;
            if let Some(position) = base.get_index_of(key.as_str()) {
                sum = sum.wrapping_sub(base.term_at(position, kept_terms));
                under = base.values().nth(position);
            }
            sum = sum.wrapping_add(match Merged::of(Found { value, under }) {
                Merged::Whole(value) => term(key, value),
                Merged::Tables(inner) => term(key, &TableWithSum(Self::sum(inner))),
            });
        }
        sum
    }

    /// Lets later sums pass over the values that these tops hide, and later comparisons over an equal base.
    pub(super) fn keep_terms(Stack { base, top }: Tables<'_>) {
        base.keep_terms();
        for (key, value) in top {
            if let Merged::Tables(inner) = Merged::of(Found { value, under: base.get(key) }) {
                Merged::keep_terms(inner);
            }
        }
    }

    fn as_tables(self) -> Option<Tables<'a>> {
        match self {
            Self::Whole(value) => value.as_dict().map(Tables::only),
            Self::Tables(tables) => Some(tables),
        }
    }
}

impl PartialEq for Merged<'_> {
    fn eq(&self, other: &Self) -> bool {
        if let (Self::Whole(a), Self::Whole(b)) = (self, other) {
            return a == b;
        }
        let both = self.as_tables().zip(other.as_tables());
        both.is_some_and(|(a, b)| a.agrees_with(b, |a, b| Merged::of(a) == Merged::of(b)))
    }
}

/// Hashes as a `Value::Dict` with this sum does.
struct TableWithSum(u64);

impl Hash for TableWithSum {
    #[inline(always)]
    fn hash<H: Hasher>(&self, state: &mut H) {
        hash_head(state, tag::DICT, self.0);
    }
}

impl fmt::Debug for Merged<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Whole(value) => value.fmt(f),
            Self::Tables(tables) => f.debug_map().entries(Self::entries(tables)).finish(),
        }
    }
}
