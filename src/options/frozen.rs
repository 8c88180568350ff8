//! `Frozen`: the value of some options, with what makes it a key and lets it be overridden.

use std::any::Any;
use std::sync::OnceLock;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::error::OptionsError;
use super::names;
use super::overrides::Overrides;
use super::summary::Summary;
use crate::table::Equivalence;
use crate::value::{Dict, ValueError};

pub(super) struct Frozen<T> {
    pub(super) value: T,
    pub(super) summary: Summary,
    /// No other value has had this number.
    pub(super) id: u64,
    equivalence: Equivalence,
    /// What the value serialises to, over which overrides are laid. Most values are never overridden.
    source: OnceLock<Result<Dict, OptionsError>>,
}

impl<T: PartialEq> PartialEq for Frozen<T> {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        let compare = || self.summary.hash == other.summary.hash && self.value == other.value;
        self.equivalence.is_equal(&other.equivalence, compare)
    }
}

impl<T: Serialize + DeserializeOwned + PartialEq + 'static> Frozen<T> {
    /// Fails unless the value can be overridden.
    pub(super) fn new(value: T) -> Result<Self, OptionsError> {
        let summary = summarise(&value, &Dict::EMPTY)?;
        let frozen = Self::with_summary(value, summary);
        frozen.source()?;
        Ok(frozen)
    }

    #[inline]
    fn with_summary(value: T, summary: Summary) -> Self {
        let equivalence = Equivalence::new();
        Self { value, summary, id: equivalence.class(), equivalence, source: OnceLock::new() }
    }

    /// The value that `overrides` make over this one, or `None` if they change nothing.
    pub(super) fn overridden(
        &self,
        overrides: Overrides<'_>,
    ) -> Result<Option<Self>, OptionsError> {
        let source = self.source()?;
        let value = match as_dict(&self.value) {
            Some(_) => from_dict(overrides.merge(source)?),
            None => overrides.apply(source)?,
        };
        let summary = summarise(&value, source)?;
        let is_same = summary.hash == self.summary.hash && value == self.value;
        Ok((!is_same).then(|| Self::with_summary(value, summary)))
    }

    #[inline]
    fn source(&self) -> Result<&Dict, OptionsError> {
        if let Some(dict) = as_dict(&self.value) {
            return Ok(dict);
        }
        // The value's own `Serialize` and `Deserialize` must not run under the cell's lock.
        let source = self.source.get().unwrap_or_else(|| {
            let source = serialise_whole(&self.value);
            self.source.get_or_init(|| source)
        });
        source.as_ref().map_err(OptionsError::clone)
    }
}

fn as_dict<T: 'static>(value: &T) -> Option<&Dict> {
    (value as &dyn Any).downcast_ref()
}

fn from_dict<T: 'static>(dict: Dict) -> T {
    (&mut Some(dict) as &mut dyn Any).downcast_mut().and_then(Option::take).expect("`T` is `Dict`")
}

/// Fails if `value` cannot be a key. A dict's size leaves out what it shares with `base`.
#[inline]
fn summarise<T: Serialize + PartialEq + 'static>(
    value: &T,
    base: &Dict,
) -> Result<Summary, OptionsError> {
    if let Some(dict) = as_dict(value) {
        return Ok(Summary::of_dict(dict, base));
    }
    #[allow(clippy::eq_op, reason = "a value with a NaN in it differs from itself")]
    if value != value {
        names::refuse_nan(&Dict::from_serialize(value).unwrap_or_default())?;
        return Err(OptionsError::new(
            "the options are not equal to themselves, as if they held a NaN",
        ));
    }
    Summary::of(value).ok_or_else(|| OptionsError::new("the options cannot be serialised"))
}

/// Fails if anything of `value` would be lost on the way through its dict.
#[cold]
fn serialise_whole<T: Serialize + DeserializeOwned + PartialEq>(
    value: &T,
) -> Result<Dict, OptionsError> {
    let refuse = |failure: &str, error: ValueError| {
        let (trail, cause) = error.into_parts();
        OptionsError::at(trail.as_str(), &format!("the defaults cannot be {failure}: {cause}"))
    };
    let dict = Dict::from_serialize(value).map_err(|error| refuse("serialised", error))?;
    if dict.extract::<T>().map_err(|error| refuse("read back from their serialised form", error))?
        != *value
    {
        return Err(OptionsError::new(
            "the defaults change when they are serialised and read back, so an override would reset a field; \
             a field that serde skips must have its default value",
        ));
    }
    Ok(dict)
}
