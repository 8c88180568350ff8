//! `Frozen`: the value of some options, with what makes it a key and lets it be overridden.

use std::any::Any;
use std::sync::OnceLock;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::error::{OptionsError, OptionsErrorKind};
use super::reader::{self, Endpoint, Outcome};
use super::request::Input;
use super::size::dict_bytes;
use super::source::Source;
use super::summary::Summary;
use crate::sync::padded_arc::CompactArc;
use crate::table::Equivalence;
use crate::value::{Dict, Value};

pub(super) struct Frozen<T> {
    pub(super) value: T,
    pub(super) hash: u64,
    /// See `Summary::order`.
    order: u64,
    /// An estimate of the memory that a value other than a dict takes.
    bytes: usize,
    /// No other value has had this number.
    pub(super) id: u64,
    equivalence: Equivalence,
    /// It is made when it is first needed, since most values are never overridden.
    source: OnceLock<Box<Result<Source, OptionsError>>>,
}

impl<T: PartialEq> PartialEq for Frozen<T> {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        let compare = || self.hash == other.hash && self.value == other.value;
        self.equivalence.is_equal(&other.equivalence, compare)
    }
}

impl<T: 'static> Frozen<T> {
    pub(super) fn as_dict(&self) -> Option<&Dict> {
        (&self.value as &dyn Any).downcast_ref()
    }

    /// An estimate of the memory that it takes. A dict's leaves out what it shares with `kept`.
    pub(super) fn bytes(&self, kept: &Dict) -> usize {
        size_of::<Self>() + self.as_dict().map_or(self.bytes, |dict| dict_bytes(dict, kept))
    }

    #[inline(always)]
    fn with_summary(value: T, summary: &Summary) -> Self {
        let (equivalence, &Summary { hash, order, bytes, .. }) = (Equivalence::new(), summary);
        let hash =
            (&value as &dyn Any).downcast_ref::<Dict>().map_or(hash, |dict| dict.known_hash().0);
        Self {
            value,
            hash,
            order,
            bytes,
            id: equivalence.class(),
            equivalence,
            source: OnceLock::new(),
        }
    }
}

impl<T: Serialize + DeserializeOwned + PartialEq + 'static> Frozen<T> {
    /// Fails unless the value can be overridden.
    pub(super) fn new(value: T) -> Result<Self, OptionsError> {
        if (&value as &dyn Any).is::<Dict>() {
            return Ok(Self::with_summary(value, &Summary::default()));
        }
        Self::with_source(value, None)
    }

    /// Freezes a value that may not serialise to all of the `input` that it was read from.
    #[cold]
    fn with_source(value: T, input: Option<&Dict>) -> Result<Self, OptionsError> {
        let kind_of_nan = input.map_or(OptionsErrorKind::Setup, |_| OptionsErrorKind::Invalid);
        #[allow(clippy::eq_op, reason = "a value with a NaN in it differs from itself")]
        if value != value {
            refuse_nan(&Dict::from_serialize(&value).unwrap_or_default(), kind_of_nan)?;
            return Err(OptionsError::new(
                kind_of_nan,
                "",
                "the options are not equal to themselves, as if they held a NaN",
            ));
        }
        let source = Source::of(&value, input, input.is_none());
        if let (Err(error), None) = (&source, input) {
            return Err(error.clone());
        }
        let mut summary =
            Summary::with_order(source.as_ref().is_ok_and(|source| source.unknown_order_matters));
        summary
            .add(&value)
            .map_err(|_| OptionsError::setup("", "the options cannot be serialised"))?;
        // Values that differ only in what they do not serialise must not all get one hash.
        let unserialised = source.as_ref().map_or(input, |source| Some(&source.unserialised));
        if let Some(parts) = unserialised.filter(|parts| !parts.is_empty()) {
            summary.hash = summary.hash.wrapping_add(parts.known_hash().0);
            summary.bytes += 3 * dict_bytes(parts, &Dict::EMPTY);
        }
        let frozen = Self::with_summary(value, &summary);
        // A result keeps its source only if serialising it again would not give all of it.
        if input.is_none() || unserialised.is_some_and(|parts| !parts.is_empty()) {
            frozen.source.get_or_init(|| Box::new(source));
        }
        Ok(frozen)
    }

    /// The value that `input` makes over this one, or `None` if it changes nothing.
    #[inline]
    pub(super) fn overridden(
        &self,
        input: Input<'_>,
        endpoint: Option<&Endpoint<'_, T>>,
        outcome: &mut Outcome,
    ) -> Result<Option<CompactArc<Self>>, OptionsError> {
        let mut value = None;
        match (self.as_dict(), input, endpoint) {
            (_, Input::Query(""), None) => return Ok(None),
            (Some(base), Input::Dict(top), None) => {
                refuse_nan(top, OptionsErrorKind::Invalid)?;
                *(&mut value as &mut dyn Any).downcast_mut().expect("`T` is `Dict`") =
                    Some(base.merge_deep(top));
            }
            _ => {
                let Source { defaults, scalars, .. } = self.source()?;
                let endpoint = endpoint.unwrap_or(&Endpoint::TRUSTED);
                reader::read((defaults, scalars), input, endpoint, outcome, &mut value)?
            }
        }
        let mut value = || value.take().expect("the request has been read");
        let needs_source = outcome.input.is_some() || outcome.summary.has_nan;
        let result = match needs_source && self.as_dict().is_none() {
            true => {
                let input = outcome.input.take().unwrap_or_default();
                CompactArc::new(Self::with_source(value(), Some(&input))?)
            }
            false => CompactArc::new_with(|| Self::with_summary(value(), &outcome.summary)),
        };
        let is_same =
            result.hash == self.hash && result.order == self.order && result.value == self.value;
        Ok((!is_same).then_some(result))
    }

    #[inline]
    pub(super) fn source(&self) -> Result<&Source, OptionsError> {
        // The value's own `Serialize` and `Deserialize` must not run under the cell's lock.
        let source = self.source.get().unwrap_or_else(|| {
            let source = self.as_dict().map_or_else(
                || Source::of(&self.value, None, false),
                |dict| Ok(Source::of_dict(dict)),
            );
            self.source.get_or_init(|| Box::new(source))
        });
        Result::as_ref(source).map_err(OptionsError::clone)
    }
}

/// Fails if `dict` has a NaN anywhere.
fn refuse_nan(dict: &Dict, kind: OptionsErrorKind) -> Result<(), OptionsError> {
    /// The keys that lead to a NaN, the innermost first.
    fn find(value: &Value) -> Option<Vec<&str>> {
        match value {
            Value::Float(float) if float.is_nan() => Some(Vec::new()),
            Value::List(items) => items.iter().find_map(find),
            Value::Dict(dict) => find_in(dict),
            _ => None,
        }
    }
    fn find_in(dict: &Dict) -> Option<Vec<&str>> {
        dict.iter()
            .find_map(|(key, value)| find(value).map(|keys| [keys, vec![key.as_str()]].concat()))
    }
    let Some(mut keys) = find_in(dict) else { return Ok(()) };
    keys.reverse();
    Err(OptionsError::new(kind, &keys.join("."), "expected a number, found NaN"))
}
