//! `Overrides`: what a request sets, and the value that this makes over the defaults.

use std::borrow::Cow;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::error::OptionsError;
use super::names::{self, Name};
use crate::typed::error::Field;
use crate::typed::{
    Data, Error, Ignored, Inquiry, Notes, Origin, Piece, Rules, Stack, Variable, Want, to_value,
};
use crate::value::path::Step;
use crate::value::{Dict, Text};

static DEFAULTS: Origin = Origin::Defaults;
static OVERRIDES: Origin = Origin::Overrides;

/// The most names of one request for which the type is read again, to learn whether it knows them.
const MAX_PROBES: usize = 64;

/// There is at least one.
#[derive(Clone, Copy)]
pub(super) enum Overrides<'a> {
    Text(&'a [Variable]),
    Dict(&'a Dict),
}

impl<'a> Overrides<'a> {
    /// The merge for options with no type, where the value that text replaces decides what it means.
    pub(super) fn merge(self, defaults: &'a Dict) -> Result<Dict, OptionsError> {
        if let Self::Text(variables) = self {
            if let Some(variable) =
                variables.iter().find(|variable| !names::is_known(defaults, &variable.parts))
            {
                return Err(names::unknown(&variable.parts, 0, &[], defaults));
            }
        }
        let merged = to_value(&self.over(defaults), Want::Untyped)
            .map_err(|error| OptionsError::of(&error))?;
        Ok(merged.as_dict().cloned().unwrap_or_default())
    }

    /// The `T` that these make over `defaults`, which is what a `T` serialised to.
    pub(super) fn apply<T>(self, defaults: &Dict) -> Result<T, OptionsError>
    where
        T: Serialize + DeserializeOwned + PartialEq,
    {
        let mut defaults = Cow::Borrowed(defaults);
        loop {
            let error = {
                let inquiry = &mut self.inquiry(&defaults);
                let result = inquiry.read::<T>();
                // A misspelt name is the likelier cause of any other error, such as a missing field.
                refuse_ignored(inquiry.notes(), &defaults)?;
                match result {
                    Ok(value) if inquiry.notes().is_buffered => {
                        return self.refuse_unread(&value, &defaults).map(|()| value);
                    }
                    Ok(value) => return Ok(value),
                    Err(error) => error,
                }
            };
            defaults = Cow::Owned(
                without_aliased(&defaults, &error)
                    .ok_or_else(|| self.explain(&error, &defaults))?,
            );
        }
    }

    #[inline]
    fn over(self, defaults: &'a Dict) -> Stack<'a> {
        let mut stack = Stack::of(Piece::Typed(Data::Table(defaults), &DEFAULTS, None));
        stack.push(match self {
            Self::Text(variables) => Piece::of_request(variables),
            Self::Dict(dict) => Piece::Typed(Data::Table(dict), &OVERRIDES, None),
        });
        stack
    }

    #[inline]
    fn inquiry(self, defaults: &'a Dict) -> Inquiry<'a> {
        let rules = Rules { takes_notes: true, suspect: Some(&OVERRIDES), ..Rules::default() };
        Inquiry::new(self.over(defaults), rules)
    }

    fn names(self) -> Vec<Name> {
        match self {
            Self::Text(variables) => {
                let mut names =
                    Vec::from_iter(variables.iter().map(|variable| variable.parts.to_vec()));
                names.sort();
                names.dedup();
                names
            }
            Self::Dict(dict) => names::given_by(dict),
        }
    }

    /// Fails if the type has copied any of these overrides on its way to `value`, and then ignored it.
    fn refuse_unread<T: Serialize + DeserializeOwned>(
        self,
        value: &T,
        defaults: &Dict,
    ) -> Result<(), OptionsError> {
        // Under `flatten` and in tagged enums, serde does not say what it ignores. A name that the result has was
        // read. Any other may still be an alias, or a field that is left out when it is empty.
        let result = Dict::from_serialize(value).unwrap_or_default();
        let mut doubtful = self.names();
        doubtful.retain(|name| names::find(&result, name).is_none());
        if doubtful.is_empty() {
            return Ok(());
        }
        let mut inquiry = self.inquiry(defaults);
        _ = inquiry.read::<T>();
        for (count, name) in doubtful.iter().enumerate() {
            if count == MAX_PROBES {
                return Err(OptionsError::named(
                    &name.join("."),
                    "too many names that may be unknown",
                ));
            }
            let Some((key, table)) = name.split_last() else { continue };
            if inquiry.ignores(&Vec::from_iter(table.iter().map(|part| Step::Key(part))), key) {
                return Err(names::unknown(name, 0, &[], &defaults.merge_deep(&result)));
            }
        }
        Ok(())
    }

    /// A type that denies unknown fields quotes the client's name, so that error is told in our own words.
    #[cold]
    fn explain(self, error: &Error, defaults: &Dict) -> OptionsError {
        let Some(quoted) = error.message().strip_prefix("unknown field `") else {
            return OptionsError::of(error);
        };
        let fields = if let Some(Field::NotAmong(fields)) = error.field() { fields } else { &[] };
        let is_quoted = |part: &Text| {
            quoted.strip_prefix(part.as_str()).is_some_and(|rest| rest.starts_with('`'))
        };
        let new_names =
            self.names().into_iter().filter(|name| names::find(defaults, name).is_none());
        let suspects = new_names.map(|name| (name.iter().position(is_quoted), name));
        match suspects.min_by_key(|(unknown, _)| unknown.is_none()) {
            Some((unknown, name)) => names::unknown(&name, unknown.unwrap_or(0), fields, defaults),
            None => OptionsError::of(error),
        }
    }
}

#[inline]
fn refuse_ignored(notes: &Notes<'_>, defaults: &Dict) -> Result<(), OptionsError> {
    let Some(Ignored { path, unknown, fields, .. }) =
        notes.ignored.iter().find(|ignored| *ignored.origin == OVERRIDES)
    else {
        return Ok(());
    };
    let name = Name::from_iter(path.iter().map(|step| match *step {
        Step::Key(key) | Step::Quoted(key) => key.into(),
        Step::Position(position) => position.to_string().into(),
    }));
    Err(names::unknown(&name, *unknown, fields, defaults))
}

/// The defaults without the field that `error` says was given twice, once by them and once under an alias. A table
/// stays, since the alias may set only a part of it.
#[cold]
fn without_aliased(defaults: &Dict, error: &Error) -> Option<Dict> {
    let Some(Field::Duplicate(field)) = error.field() else { return None };
    let field = Step::join(&[Step::Key(field)]);
    let path = error.path().map_or(field.clone(), |parent| format!("{parent}.{field}"));
    defaults.get_path(&path)?.as_dict().is_none().then(|| defaults.without_path(&path))
}
