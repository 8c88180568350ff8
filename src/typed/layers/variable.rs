//! `Variable`: a name and its text, from the environment or a secret's file.

use std::collections::BTreeMap;
use std::sync::OnceLock;

use smallvec::SmallVec;

use super::spelling::conventional;
use crate::error::{Error, ErrorKind, Origin, too_deep};
use crate::json;
use crate::value::nesting::MAX_DEPTH;
use crate::value::{Text, Value};

/// The keys of a name, from the outermost.
pub(crate) type Parts = SmallVec<[Text; 2]>;

/// Text whose keys and type are settled only when it meets the other layers and the program's type.
#[derive(Clone)]
pub(crate) struct Variable {
    pub(crate) origin: Origin,
    pub(crate) parts: Parts,
    /// Text, or the bytes of a secret that is not text.
    pub(crate) value: Value,
    pub(crate) kind: Kind,
    /// Why it has no value. This is an error only if the value is needed.
    pub(crate) failure: Option<Error>,
    /// Each JSON array in the text, parsed. It is kept here so that a type can borrow from it.
    arrays: OnceLock<BTreeMap<Text, Result<Value, Error>>>,
    /// For each part, its spellings in serde's styles. They are kept here so that a type can borrow them too.
    conventional: OnceLock<Box<[Vec<Text>]>>,
}

/// Where a variable is from, as far as that changes how it is read. Each name is in lower case, and
/// matches the keys that have the same words.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    Environment,
    /// Kubernetes has set it for a service, so a struct that lacks such a field does not get it.
    Injected,
    /// A list of bytes gets the bytes of its text.
    Secret,
    /// It is a secret in a subfolder, which may be another program's.
    NestedSecret,
    /// It has no name, and is a document's value that was one placeholder. It is never a list.
    Placeholder,
    /// Like `Placeholder`, but there was other text too. So it may replace a value of any kind.
    Template,
}

impl Kind {
    pub(in crate::typed) fn is_secret(self) -> bool {
        matches!(self, Self::Secret | Self::NestedSecret)
    }

    pub(in crate::typed) fn is_in_document(self) -> bool {
        matches!(self, Self::Placeholder | Self::Template)
    }
}

impl Variable {
    /// `name` has no prefix, and `__` between its keys.
    pub(crate) fn new(origin: Origin, name: &str, value: Value, kind: Kind) -> Result<Self, Error> {
        // `APP__POOL` is as common as `APP_POOL`.
        let parts = name.strip_prefix('_').unwrap_or(name).split("__").take(MAX_DEPTH + 1);
        let parts = Parts::from_iter(parts.map(|part| part.to_lowercase().into()));
        if parts.iter().any(|part| part.is_empty()) {
            let message = "its name has an empty part; `__` goes between two keys";
            return Err(Error::new(ErrorKind::Syntax, message).in_layer(origin));
        }
        if parts.len() > MAX_DEPTH {
            return Err(too_deep().in_layer(origin));
        }
        Ok(Self::of_parts(origin, parts, value, kind))
    }

    #[inline]
    pub(crate) fn of_parts(origin: Origin, parts: Parts, value: Value, kind: Kind) -> Self {
        let (arrays, conventional) = Default::default();
        Self { origin, parts, value, kind, failure: None, arrays, conventional }
    }

    /// Gives it new text, or the reason why it has none.
    pub(crate) fn set(&mut self, text: Result<Text, Error>) {
        match text {
            Ok(text) => self.value = text.into(),
            Err(error) => self.failure = Some(error),
        }
    }

    #[inline]
    pub(in crate::typed) fn check(&self) -> Result<(), Error> {
        self.failure
            .as_ref()
            .map_or(Ok(()), |failure| Err(failure.clone().in_layer(self.origin.clone())))
    }

    /// The part of its name at `depth`, in each of serde's styles.
    pub(in crate::typed) fn conventional(&self, depth: usize) -> &[Text] {
        let all = self
            .conventional
            .get_or_init(|| self.parts.iter().map(|part| conventional(part)).collect());
        all.get(depth).map_or(&[], Vec::as_slice)
    }

    /// The items of `text` if it is written as a JSON array. It is the whole text or one of its
    /// comma-separated items, without the space around it.
    pub(in crate::typed) fn array(&self, text: &str) -> Result<Option<&[Value]>, Error> {
        if !is_array(text) {
            return Ok(None);
        }
        let arrays = self.arrays.get_or_init(|| {
            let whole = self.value.as_str().unwrap_or_default().trim();
            let texts = whole.split(|c| c == ',' && !is_array(whole)).map(str::trim);
            texts
                .filter(|text| is_array(text))
                .map(|text| (text.into(), json::parse_value(text)))
                .collect()
        });
        let hint =
            "a list is a JSON array, or items with commas between them and no brackets around";
        match &arrays[text] {
            Ok(array) => Ok(array.as_list()),
            Err(error) => {
                Err(error.clone().without_position().adding(hint).in_layer(self.origin.clone()))
            }
        }
    }
}

fn is_array(text: &str) -> bool {
    // An address such as `[::1]:80` starts as JSON does, but does not end so.
    let is_address = || text.contains("]:") && !text.ends_with(']') && !text.contains('"');
    text.starts_with('[') && !is_address()
}

impl PartialEq for Variable {
    fn eq(&self, other: &Self) -> bool {
        let failure = |variable: &Self| variable.failure.as_ref().map(Error::kind);
        (&self.origin, &self.parts, &self.value, self.kind, failure(self))
            == (&other.origin, &other.parts, &other.value, other.kind, failure(other))
    }
}
