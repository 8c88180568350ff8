//! `Leaf`: a value whose structure only serde knows. It is read and written whole.
//!
//! Its serialised form usually tells it from every other value, and so stands for it in keys, fingerprints and links. One
//! that does not read back equal, such as a token that serialises as `***`, gets a `Note` instead.

use std::any::Any;
use std::cell::Cell;
use std::mem;
use std::sync::Arc;

use super::cursor::{Access, Context, Cursor};
use super::de::{Attempt, Input};
use super::error::OptionsErrorKind::{Denied, Setup, TooLarge, Unknown};
use super::fault::{Fault, Result};
use super::hasher::{KeyHasher, Label, MAX_NOTES, Note, find_note, unique_number};
use super::param::{self, Dialect, Given, Param};
use super::scalar::Number;
use crate::dict::is_identical;
use crate::value::freeze::{Arrange, Freezer};
use crate::value::order::{Order, as_pairs, reversed, sorted, without_negative_zero};
use crate::value::path::position;
use crate::value::{Value, ValueError, redact};

pub type Boxed = Box<dyn Any>;
pub type Read = for<'p, 'a> fn(Input<'p, 'a>) -> Result<Boxed>;

/// Each part is there if the type has the traits for it.
pub struct Leaf {
    pub read: Option<Read>,
    pub write: Option<Write>,
    pub compare: Option<Compare>,
    /// It is one of std's scalars, which is known to serialise to all that it holds.
    pub is_exact: bool,
}

#[derive(Clone, Copy, Debug)]
pub struct Write {
    pub hash: fn(&dyn Any, &mut KeyHasher<'_>) -> Result<()>,
    pub freeze: fn(&dyn Any, Freezer<'_>) -> std::result::Result<Value, ValueError>,
}

#[derive(Clone, Copy, Debug)]
pub struct Compare {
    pub(super) is_equal: fn(&dyn Any, &dyn Any) -> bool,
    pub(super) copy: fn(&dyn Any) -> Box<dyn Any + Send + Sync>,
    /// It holds for any two values of a type that is no enum.
    pub(super) is_same_variant: fn(&dyn Any, &dyn Any) -> bool,
}

/// How often a value is read back to see whether chance decides its order. Chance passes each trial once in two at most.
const ORDER_TRIALS: usize = 32;

impl Leaf {
    fn freeze(&self, value: &dyn Any, arrange: Arrange<'_>) -> Option<Value> {
        match self.write {
            Some(write) => (write.freeze)(value, Freezer::new(Some(arrange))).ok(),
            // `None` is null even in an `Option` that cannot be serialised.
            None => self.compare.and(Some(Value::Null)).filter(|null| self.reads_as(null, value)),
        }
    }

    /// The serialised form, with each collection in the order in which it was written.
    pub(super) fn as_written(&self, value: &dyn Any) -> Option<Value> {
        self.freeze(value, &|_, items| items)
    }

    fn thaw(&self, form: &Value) -> Option<Boxed> {
        let context = &Context::new(Dialect::PLAIN, usize::MAX, Vec::new());
        let (cursor, attempt) = (Cursor::root(context, Access::ALL), &Attempt::default());
        self.read?(Input {
            params: &[],
            old: Some(form),
            model: None,
            cursor,
            attempt,
            record: None,
        })
        .ok()
    }

    /// A type that cannot be compared is trusted.
    fn reads_as(&self, form: &Value, value: &dyn Any) -> bool {
        let is_same =
            |Compare { is_equal, .. }| self.thaw(form).is_some_and(|read| is_equal(&*read, value));
        self.is_exact || self.compare.is_none_or(is_same)
    }

    /// Whether reading `value` back always gives the same serialised form.
    pub(super) fn is_written_alike(&self, value: &dyn Any) -> bool {
        let sorted_form = |value: &dyn Any| self.ordered(value, false);
        let Some(form) = sorted_form(value) else { return false };
        let again = || sorted_form(&*self.thaw(&form)?);
        (0..ORDER_TRIALS).all(|_| again().is_some_and(|again| is_identical(&again, &form)))
    }

    /// Whether `value` has a collection of several items that is of this order.
    pub(super) fn has_order(&self, value: &dyn Any, order: Order) -> bool {
        let is_found = Cell::new(false);
        self.freeze(value, &|collection, items| {
            let len =
                items.as_list().map_or(items.as_dict().map_or(0, |dict| dict.len()), <[_]>::len);
            is_found.set(is_found.get() || len > 1 && Order::of(collection) == order);
            items
        });
        is_found.get()
    }

    /// Whether `value` has collections of `Order::Unknown`, and a program can see their order.
    fn keeps_unknown_order(&self, value: &dyn Any) -> bool {
        if self.is_exact || !self.has_order(value, Order::Unknown) {
            return false;
        }
        let arranged = |value: &dyn Any, is_reversed: bool| {
            self.freeze(value, &|collection, items| match Order::of(collection) {
                Order::Arbitrary => sorted(items),
                Order::Unknown if is_reversed => reversed(items),
                _ => items,
            })
        };
        let (Some(forward), Some(backward)) = (arranged(value, false), arranged(value, true))
        else {
            return true;
        };
        let comes_forward = |form: &Value| {
            let again = self.thaw(form).and_then(|read| arranged(&*read, false));
            again.is_some_and(|again| is_identical(&again, &forward))
        };
        self.compare.is_none()
            || !self.reads_as(&backward, value)
            || (0..ORDER_TRIALS).all(|_| comes_forward(&forward) && !comes_forward(&backward))
    }

    /// The serialised form, with each collection whose order means nothing sorted. With `shows_order`, a map whose order
    /// does mean something becomes a list, as in a fingerprint.
    fn ordered(&self, value: &dyn Any, shows_order: bool) -> Option<Value> {
        let keeps_unknown = self.keeps_unknown_order(value);
        let form = self.freeze(value, &|collection, items| match Order::of(collection) {
            Order::Fixed => items,
            Order::Kept if items.as_dict().is_none_or(|map| map.keys().is_sorted()) => items,
            Order::Kept => {
                if shows_order {
                    as_pairs(items)
                } else {
                    items
                }
            }
            Order::Unknown if keeps_unknown => {
                if shows_order {
                    as_pairs(items)
                } else {
                    items
                }
            }
            Order::Arbitrary | Order::Unknown => sorted(without_negative_zero(&items)),
        });
        form.map(|form| without_negative_zero(&form))
    }

    /// The serialised form, if the type reads that as `value`.
    pub(super) fn readable(&self, value: &dyn Any) -> Option<Value> {
        self.ordered(value, false).filter(|form| self.reads_as(form, value))
    }

    /// What stands for `value` in a fingerprint, if its serialised form loses nothing.
    pub(super) fn identity(&self, value: &dyn Any) -> Option<Value> {
        self.as_written(value).filter(|form| self.reads_as(form, value))?;
        self.ordered(value, true)
    }

    /// The form of a value that `identity` has none for, together with the order of its maps.
    pub(super) fn with_order(&self, value: &dyn Any, label: Value) -> Value {
        let order = self.ordered(value, true).filter(|_| self.has_order(value, Order::Kept));
        order.map_or(label.clone(), |order| [label, order].into())
    }

    #[inline(always)]
    pub(super) fn hash(&self, value: &dyn Any, hasher: &mut KeyHasher<'_>) {
        if (hasher.inspects || !hasher.notes.is_empty()) && self.hash_by_note(value, hasher, false)
        {
            return;
        }
        let before = hasher.state;
        if let Some(write) = self.write {
            _ = (write.hash)(value, hasher);
        }
        if mem::take(&mut hasher.has_unknown_order) {
            let after = mem::replace(&mut hasher.state, before);
            if !self.hash_by_note(value, hasher, true) {
                hasher.state = after;
            }
        }
    }

    /// Hashes the note of `value`, if that has a hash. It first makes the note if that is needed.
    #[cold]
    fn hash_by_note(
        &self,
        value: &dyn Any,
        hasher: &mut KeyHasher<'_>,
        has_unknown_order: bool,
    ) -> bool {
        let hash = match hasher.use_note(value).map(|note| note.hash) {
            Some(hash) => hash,
            None if hasher.inspects || has_unknown_order => {
                let (label, hash) = match self.identity(value) {
                    None if self.compare.is_some() => (Label::Unique(unique_number()), hasher.salt),
                    Some(form) if self.has_order(value, Order::Unknown) => {
                        (Label::None, Some(hash_of(&form)))
                    }
                    _ => return false,
                };
                if hasher.notes.len() < MAX_NOTES {
                    hasher.notes.extend(self.note(value, label, hash));
                    hasher.use_note(value);
                }
                hash
            }
            None => None,
        };
        hash.map(|hash| hasher.add_word(hash)).is_some()
    }

    fn note(&self, value: &dyn Any, label: Label, hash: Option<u64>) -> Option<Arc<Note>> {
        let Compare { is_equal, copy, .. } = self.compare?;
        Some(Arc::new(Note { value: copy(value), is_equal, label, hash }))
    }

    /// Reads `params` over the `old` value. `is_hashed_whole` says whether a key's hash covers the new value without a note.
    pub(super) fn patch(
        &self,
        old: Option<&dyn Any>,
        params: &[Param<'_>],
        cursor: Cursor<'_>,
        is_hashed_whole: impl FnOnce(&dyn Any) -> bool,
    ) -> Result<Boxed> {
        if self.is_exact {
            let attempt = &Attempt::default();
            return self.read_once(Input {
                params,
                old: None,
                model: None,
                cursor,
                attempt,
                record: None,
            });
        }
        let is_partial = param::is_table(params);
        let old_form = match old {
            Some(old) if is_partial => Some(self.old_form(old, params, cursor)?),
            // A type that takes anything reads a text like the value that it replaces.
            Some(old) if params.iter().any(|p| !matches!(p.given, Given::Value(_))) => {
                self.as_written(old)
            }
            _ => None,
        };
        let (kept, model) = (old_form.as_ref().filter(|_| is_partial), old_form.as_ref());
        let read = |kept, record| self.read_any_way(params, kept, model, cursor, record);
        let is_other_variant = |new: &Boxed| {
            old.zip(self.compare)
                .is_some_and(|(old, compare)| !(compare.is_same_variant)(old, &**new))
        };
        // Another variant must get nothing of the old one.
        let (new, kept) = match read(kept, None) {
            Ok(new) if kept.is_some() && is_other_variant(&new) => (read(None, None)?, None),
            Ok(new) => (new, kept),
            Err(fault) if kept.is_none() => return Err(fault),
            Err(fault) => (read(None, None).ok().filter(is_other_variant).ok_or(fault)?, None),
        };
        if !params.is_empty()
            && self.as_written(&*new).is_none_or(|form| !self.reads_as(&form, &*new))
        {
            let input = Cell::default();
            read(kept, Some(&input))?;
            let input = input.take();
            let hash = (!is_hashed_whole(&*new)).then(|| hash_of(&input));
            cursor.context.notes.borrow_mut().extend(self.note(&*new, Label::Input(input), hash));
        }
        Ok(new)
    }

    /// The form of `old` that a request's names can be laid over without losing any other part of it.
    fn old_form(&self, old: &dyn Any, params: &[Param<'_>], cursor: Cursor<'_>) -> Result<Value> {
        let written = self.as_written(old);
        let notes = cursor.context.notes.borrow();
        match (written, find_note(&notes, old).map(|at| &notes[at].label)) {
            (_, Some(Label::Input(input))) => Ok(input.clone()),
            (Some(form), _) if self.reads_as(&form, old) => Ok(form),
            (Some(Value::Dict(_) | Value::List(_)), _) if !params.is_empty() => Err(Fault::new(
                Setup,
                "a request cannot set a part of it, since it changes when it is serialised and read back; \
                 give its type `#[derive(Fields)]`",
            )),
            _ => Ok(Value::Null),
        }
    }

    fn read_once(&self, input: Input<'_, '_>) -> Result<Boxed> {
        self.read.ok_or_else(|| Fault::new(Setup, "its type must implement `Deserialize`"))?(input)
    }

    /// Tries the readings of what is ambiguous: JSON lists or plain ones, blanks as text or as `None`, and texts as they
    /// are or as the numbers that they spell.
    fn read_any_way<'a>(
        &self,
        params: &[Param<'a>],
        old: Option<&'a Value>,
        model: Option<&'a Value>,
        cursor: Cursor<'_>,
        record: Option<&Cell<Value>>,
    ) -> Result<Boxed> {
        let lists = spelled_lists(params, cursor.dialect());
        let mut attempt = Attempt { lists: &lists, ..Attempt::default() };
        let is_form_input = cursor.dialect().is_html_form && param::single(params).is_some();
        let mut first_fault = None;
        loop {
            let refusers = attempt.none_if_blank.borrow().len();
            let mut fault = match self.read_once(Input {
                params,
                old,
                model,
                cursor,
                attempt: &attempt,
                record,
            }) {
                Ok(new) if attempt.took_anything.get() => match self.check_names(params, &*new) {
                    Ok(()) => return Ok(new),
                    Err(fault) => fault,
                },
                Ok(new) => return Ok(new),
                Err(fault) if fault.is(TooLarge) || fault.is(Denied) => return Err(fault),
                Err(fault) => fault,
            };
            if let Some(old) = old.filter(|_| fault.0.is_custom && attempt.took_anything.get()) {
                fault.0.message = redact::without(old, &fault.0.message);
            }
            if attempt.none_if_blank.borrow().len() > refusers && !is_form_input {
                continue;
            }
            let fault = first_fault.take().unwrap_or(fault);
            if attempt.took_anything.get() && !attempt.infers {
                attempt.infers = true;
            } else if !attempt.lists.is_empty() {
                (attempt.lists, attempt.infers) = (&[], false);
            } else {
                return Err(fault);
            }
            first_fault = Some(fault);
        }
    }

    /// Fails unless each name of the request is in the serialised form of `new`.
    fn check_names(&self, params: &[Param<'_>], new: &dyn Any) -> Result<()> {
        fn check(param: Param<'_>, form: &Value) -> Result<()> {
            if let (false, Given::Value(Value::Dict(dict))) = (param.has_name(), param.given) {
                return param::entries(dict).into_iter().try_for_each(|entry| check(entry, form));
            }
            if !param.has_name() || param.given.is_null() || param.given.is_blank() {
                return Ok(());
            }
            let table = form.as_dict();
            let (key, rest) =
                param.split(|key| table.is_some_and(|table| table.contains_key(key)))?;
            let respelled = || table?.get(&*Number::parse(key)?.to_value()?.to_string());
            let item = || form.as_list()?.get(position(key)?);
            match table.and_then(|table| table.get(key)).or_else(respelled).or_else(item) {
                Some(below) => check(rest, below).map_err(|fault| fault.under(key)),
                None => Err(Fault::new(
                    Unknown,
                    "it is unknown, or its value does not fit; a type without `#[derive(Fields)]` does not say which",
                )
                .under(key)),
            }
        }
        match self.as_written(new) {
            // The type has converted the table to something else, so nothing can be compared.
            Some(form @ (Value::Dict(_) | Value::List(_) | Value::Null)) => {
                params.iter().try_for_each(|&param| check(param, &form))
            }
            _ => Ok(()),
        }
    }
}

/// The lists that the params spell as JSON or as bytes, each with the address of its text or value, in rising order.
fn spelled_lists(params: &[Param<'_>], dialect: Dialect) -> Vec<(*const u8, Value)> {
    let spelled = |param: &Param<'_>| {
        Some((param.given.address(), param::spelled_list(param.given, dialect)?))
    };
    let mut lists = Vec::from_iter(params.iter().filter_map(spelled));
    lists.sort_unstable_by_key(|&(address, _)| address);
    lists
}

/// A hash that covers the order of keys.
fn hash_of(form: &Value) -> u64 {
    let notes = &mut Vec::new();
    let mut hasher = KeyHasher::new(notes);
    hasher.add_bytes(format!("{form:?}").as_bytes());
    hasher.finish()
}
