//! One request, from its query or dict to sealed options: copy the defaults, set what it names, check, and hash.

use std::any::Any;
use std::sync::Arc;

use super::cursor::{Context, Cursor};
use super::error::{OptionsError, OptionsErrorKind};
use super::fault::{Fault, Result};
use super::frozen::{Author, Frozen, Shared};
use super::hasher::Note;
use super::leaf::Boxed;
use super::link::{Differ, Speller, first_difference};
use super::param::{Given, Name, Param};
use super::plan::Plan;
use super::query;
use super::reader;
use super::shape::{Fields, Kind, Shape, cast, unbox};
use crate::value::nesting::MAX_DEPTH;
use crate::value::{Dict, Value};

pub(super) type Check<T> =
    Arc<dyn Fn(&mut T) -> std::result::Result<(), OptionsError> + Send + Sync>;

type Reading<T> = std::result::Result<Shared<T>, OptionsError>;

#[derive(Clone, Copy)]
pub(super) enum Request<'r> {
    /// A query without its `?`, and within the limit of size.
    Query(&'r str),
    /// A dict, with about the number of its values.
    Dict(&'r Dict, usize),
}

impl<'r> Request<'r> {
    #[inline]
    pub(super) fn query(query: &'r str) -> std::result::Result<Self, OptionsError> {
        query::check_size(query.len())?;
        Ok(Self::Query(query.strip_prefix('?').unwrap_or(query)))
    }
}

pub(super) struct Endpoint<'e, T> {
    pub(super) plan: &'e Plan,
    pub(super) checks: &'e [Check<T>],
}

impl<T: Fields + PartialEq + Send + Sync> Endpoint<'_, T> {
    /// The options that `request` makes of the `defaults`. They are the same object if it changes nothing.
    #[inline]
    pub(super) fn apply(&self, defaults: &Shared<T>, request: Request<'_>) -> Reading<T> {
        let policy = &self.plan.policy;
        if let Some(dict) = (&defaults.value as &dyn Any).downcast_ref() {
            self.plan.check_names_in(dict)?;
        }
        let is_empty = match request {
            Request::Query(query) => query.is_empty(),
            Request::Dict(dict, _) => dict.is_empty(),
        };
        if is_empty && self.checks.is_empty() && policy.required.is_empty() {
            return Ok(Shared::new(Arc::clone(defaults)));
        }
        let mut copy = None;
        let frozen = defaults.copy_into(&mut copy);
        let is_struct = matches!(T::SHAPE.kind, Kind::Record(_));
        match request {
            Request::Query(query) if is_struct && self.plan.set_all(&mut frozen.value, query) => {}
            _ => {
                if is_struct && matches!(request, Request::Query(_)) {
                    frozen.restore(defaults);
                }
                let new =
                    read(self.plan, T::SHAPE, Some(&mut frozen.value), &mut frozen.notes, request)?;
                if let Some(new) = new {
                    frozen.value = unbox(new);
                }
            }
        }
        self.checks.iter().try_for_each(|check| check(&mut frozen.value))?;
        frozen.seal(Author::Request { inherited: defaults.notes.len() })?;
        Ok(unless_same(copy, defaults))
    }

    /// The options that `request` makes over serde's own defaults. `plan` is the one without rules.
    pub(super) fn parse(&self, plan: &'static Plan, request: Request<'_>) -> Reading<T> {
        let mut notes = Vec::new();
        let new = read(self.plan, T::SHAPE, None, &mut notes, request)?;
        let new = new.ok_or_else(|| Fault::missing().into_error(|_| None))?;
        let mut options = Frozen::unsealed(unbox(new), plan);
        let frozen = Frozen::unique(&mut options);
        frozen.notes = notes;
        self.checks.iter().try_for_each(|check| check(&mut frozen.value))?;
        frozen.seal(Author::Request { inherited: 0 })?;
        Ok(Shared::new(options))
    }

    /// The query that makes `options` of the `defaults`. It is read back, to make sure of that.
    pub(super) fn to_query(
        &self,
        options: &Shared<T>,
        defaults: &Shared<T>,
    ) -> std::result::Result<String, OptionsError> {
        let mut first_error = None;
        for (is_thorough, is_short) in [(false, true), (true, true), (false, false), (true, false)]
        {
            let differ = Differ { notes: [&options.notes, &defaults.notes], is_thorough };
            let change =
                differ.diff(T::SHAPE, &options.value, Some(&defaults.value), self.plan.access());
            let mut speller =
                Speller { dialect: self.plan.policy.dialect, is_short, query: String::new() };
            change.iter().for_each(|change| speller.add("", change));
            let error = match Request::query(&speller.query)
                .and_then(|query| self.apply(defaults, query))
            {
                Ok(read) if **read == ***options => return Ok(speller.query),
                Ok(read) => {
                    let [one, other] =
                        [&read, options].map(|of| of.describer().describe(T::SHAPE, &of.value));
                    let message = "no query gives it this value over these defaults";
                    OptionsError::invalid(first_difference(&one, &other), message)
                }
                Err(error) => error,
            };
            first_error.get_or_insert(error);
        }
        Err(first_error.expect("there was an attempt"))
    }
}

/// `new`, or `old` itself if the two are equal.
#[inline]
pub(super) fn unless_same<T: PartialEq>(new: Option<Arc<Frozen<T>>>, old: &Shared<T>) -> Shared<T> {
    let new = Shared::new(new.expect("a copy was made"));
    if new.hash != old.hash || new.value != old.value {
        return new;
    }
    // A destructor that panics after the result is made would leak the result.
    drop(new);
    Shared::new(Arc::clone(old))
}

/// Reads a request over the `old` value, or builds a new one, under the rules of `plan`.
#[inline(never)]
fn read(
    plan: &Plan,
    shape: &Shape,
    old: Option<&mut dyn Any>,
    notes: &mut Vec<Arc<Note>>,
    request: Request<'_>,
) -> std::result::Result<Option<Boxed>, OptionsError> {
    let policy = &plan.policy;
    let (mut space, body);
    let (params, size) = match request {
        Request::Query(query) => {
            space = vec![0; query.len() + query::CHUNK];
            (params(plan, query, &mut space), query.len())
        }
        Request::Dict(dict, size) => {
            body = Value::Dict(policy.ignored.strip(dict).unwrap_or_else(|| dict.clone()));
            (Ok(vec![Param::of_value(&body)]), size)
        }
    };
    let context = Context::new(policy.dialect, size, std::mem::take(notes));
    let cursor = Cursor::root(&context, plan.access());
    let result = params.and_then(|params| match (shape.kind, old) {
        // A query can set only the names that a dict has, since no type says which others would make sense.
        (Kind::Dict, Some(old)) => {
            let is_open = matches!(request, Request::Dict(..)) && !policy.dialect.ignores_unknown;
            reader::read_dict(Some(cast(old)), &params, cursor, is_open)
        }
        (_, Some(_)) if params.is_empty() => Ok(None),
        (_, old) => reader::read(shape, old, &params, cursor),
    });
    let met = context.met.borrow();
    let unmet = match &result {
        Ok(_) => (0..policy.required.len()).find(|rule| !met.contains(rule)),
        Err(fault) => context.unmet.get().filter(|_| fault.is(OptionsErrorKind::Invalid)),
    };
    *notes = context.notes.take();
    unmet
        .map_or(result, |rule| Err(Fault::missing().under(&policy.required[rule])))
        .map_err(|fault| fault.into_error(|name| plan.elsewhere(name)))
}

/// The params of a query, but for the ignored ones. `space` takes what is decoded.
fn params<'q>(plan: &Plan, query: &'q str, mut space: &'q mut [u8]) -> Result<Vec<Param<'q>>> {
    let (policy, mut all) = (&plan.policy, Vec::with_capacity(8));
    for pair in query::pairs(query) {
        let name = pair.decoded_name(&mut space);
        let is_too_deep =
            |name: &str| name.len() > 2 * MAX_DEPTH && query::keys(name).nth(MAX_DEPTH).is_some();
        match name.filter(|name| !is_too_deep(name)) {
            _ if policy.ignored.has(name.unwrap_or(pair.name)) => {}
            Some(name) => {
                let text = pair.decoded_text(&mut space).map_or(Given::NotUtf8, Given::Text);
                all.push(Param::new(Name::Whole(name), pair.text.map_or(Given::Bare, |_| text)));
            }
            None if policy.dialect.ignores_unknown => {}
            None if name.is_none() => return Err(Fault::not_utf8().under(pair.name)),
            None => {
                let fault =
                    Fault::new(OptionsErrorKind::TooLarge, "expected a name of at most 128 parts");
                return Err(fault.under(pair.name));
            }
        }
    }
    Ok(all)
}
