//! `Options<T>`: typed defaults, a request's overrides of them, and the cache key that the two make.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::ops::Deref;

use serde::de::{DeserializeOwned, Error as _};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::error::OptionsError;
use super::frozen::Frozen;
use super::handle::{Handle, Lookup, Miss};
use super::link;
use super::reader::{Endpoint, Outcome, query};
use super::request::{Input, Request};
use crate::sync::padded_arc::{CompactArc, PaddedArc};
use crate::value::Dict;

/// A frozen value of your struct, which a request can override and a cache can use as a key.
///
/// It dereferences to `T`. Cloning and hashing are O(1). Two are equal if their values are, however those were
/// spelled or stacked. It deserialises as `T` does, so it can be the one section of your settings that a request
/// may override. [The manual](crate::docs::options) has the rules and the limits.
///
/// ```
/// use frostmap::{Memo, Options};
/// use serde::{Deserialize, Serialize};
///
/// #[derive(Serialize, Deserialize, PartialEq)]
/// struct Render { width: u32, format: String }
///
/// let defaults = Options::new(Render { width: 640, format: "png".into() })?;
/// let pages = Memo::<Options<Render>, String>::new(1_000);
///
/// let options = defaults.with_query("width=200")?;
/// let page = pages.entry(&options).or_insert_with(|| format!("{} at {}", options.format, options.width));
/// assert_eq!(page, "png at 200");
/// assert!(pages.contains_key(&defaults.with_query("?format=png&width=%2B200")?));
/// # Ok::<(), frostmap::OptionsError>(())
/// ```
pub struct Options<T>(PaddedArc<Handle<T>>);

impl<T: Serialize + DeserializeOwned + PartialEq + Send + Sync + 'static> Options<T> {
    /// Freezes the defaults. O(n). See [`Options`] for an example.
    ///
    /// # Errors
    /// If `value` is not a struct or a map, holds a NaN, or changes when it is serialised and read back. That is so
    /// of a field that serde skips, unless it has its default value: an override would reset it.
    pub fn new(value: T) -> Result<Self, OptionsError> {
        Frozen::new(value).map(|frozen| Self(Handle::root(frozen)))
    }

    /// These options, overridden by a URL's query string, with or without its `?`.
    ///
    /// `a.b=1` and `a[b]=1` both nest, and a repeated name makes a list. The type decides what each text means.
    /// A client may set every option this way, so put [`RequestRules`](crate::RequestRules) on a public endpoint.
    ///
    /// The first call with a query is O(n). A repeat is one look-up, which takes no lock and allocates nothing.
    ///
    /// # Errors
    /// For an unknown name, a value that does not fit its field, or a query of more than 64 KiB.
    ///
    /// ```
    /// use frostmap::{Options, dict};
    ///
    /// let defaults = Options::new(dict! { "size" => dict! { "width" => 640 }, "tags" => ["new"] })?;
    /// let options = defaults.with_query("size.width=200&tags=a&tags=b")?;
    /// assert_eq!(*options, dict! { "size" => dict! { "width" => 200 }, "tags" => ["a", "b"] });
    /// # Ok::<(), frostmap::OptionsError>(())
    /// ```
    #[inline]
    pub fn with_query(&self, query: &str) -> Result<Self, OptionsError> {
        query::check_size(query.len())?;
        self.overridden(Input::Query(query.strip_prefix('?').unwrap_or(query)))
    }

    /// Like [`with_query`](Self::with_query), for names and texts that are already decoded.
    ///
    /// # Errors
    /// As `with_query`.
    ///
    /// ```
    /// let defaults = frostmap::Options::new(frostmap::dict! { "title" => "" })?;
    /// assert_eq!(defaults.with_pairs([("title", "a+b")])?["title"], "a+b".into());
    /// # Ok::<(), frostmap::OptionsError>(())
    /// ```
    pub fn with_pairs(
        &self,
        pairs: impl IntoIterator<Item = (impl AsRef<str>, impl AsRef<str>)>,
    ) -> Result<Self, OptionsError> {
        query::with_buffer(|text| {
            query::encode_pairs(pairs, text).and_then(|()| self.overridden(Input::Query(text)))
        })
    }

    /// These options, overridden by a dict such as a JSON body or a tenant's settings. Tables are merged as by
    /// [`merge_deep`](Dict::merge_deep). The cost is that of [`with_query`](Self::with_query).
    ///
    /// # Errors
    /// For a NaN, a value that does not fit its field, or a name that `T` does not know. `Dict` knows every name.
    ///
    /// ```
    /// use frostmap::{Options, dict};
    ///
    /// let defaults = Options::new(dict! { "width" => 640, "format" => "png" })?;
    /// let options = defaults.with(&dict! { "format" => "webp" })?.with_query("width=200")?;
    /// assert_eq!(*options, dict! { "width" => 200, "format" => "webp" });
    /// # Ok::<(), frostmap::OptionsError>(())
    /// ```
    #[inline]
    pub fn with(&self, overrides: &Dict) -> Result<Self, OptionsError> {
        self.overridden(Input::Dict(overrides))
    }

    /// The query, with no `?`, that makes these options of `defaults`. It names only what differs. O(n).
    ///
    /// Equal options give the same text, so it suits links and redirects. The exception is a map that keeps its order,
    /// such as an `IndexMap`, whose order the query keeps too.
    ///
    /// # Errors
    /// If no query reads back as these options. For example, none can remove a key of a map.
    ///
    /// ```
    /// let defaults = frostmap::Options::new(frostmap::dict! { "page" => 1, "q" => "" })?;
    /// assert_eq!(defaults.with_query("page=01&q=green%20tea")?.to_query(&defaults)?, "q=green+tea");
    /// # Ok::<(), frostmap::OptionsError>(())
    /// ```
    pub fn to_query(&self, defaults: &Self) -> Result<String, OptionsError> {
        link::to_query(self.frozen(), defaults.frozen())
    }

    /// A hash that is the same for equal options in every process and release, as an `ETag` needs. O(n).
    ///
    /// [The manual](crate::docs::formats) specifies it. It is not cryptographic, so a client can make two options with
    /// one fingerprint: key a cache by the options themselves.
    ///
    /// ```
    /// let defaults = frostmap::Options::new(frostmap::dict! { "page" => 1 })?;
    /// assert_eq!(defaults.with_query("page=2")?.fingerprint(), defaults.with_query("page=02")?.fingerprint());
    /// # Ok::<(), frostmap::OptionsError>(())
    /// ```
    pub fn fingerprint(&self) -> u64 {
        link::fingerprint(self.frozen())
    }

    pub(super) fn frozen(&self) -> &Frozen<T> {
        &self.0.frozen
    }

    #[inline(always)]
    fn overridden(&self, input: Input<'_>) -> Result<Self, OptionsError> {
        self.remembered(0, input).or_else(move |miss| self.compute(Some((0, miss)), input, None))
    }

    /// The result of an earlier call with this input, under the rules with this id.
    #[inline(always)]
    pub(super) fn remembered(&self, rules: u64, input: Input<'_>) -> Result<Self, Miss> {
        let request = Request { base: self.0.frozen.id, rules, input };
        match self.0.lookup(request) {
            Lookup::Hit(handle) => Ok(Self(handle)),
            Lookup::OfOthers => self.0.join(request).map(Self).ok_or(Miss::UNHASHED),
            Lookup::Miss(miss) => Err(miss),
        }
    }

    /// Reads a request. Its result is remembered if it was `missed` under the rules with some id.
    #[inline(never)]
    pub(super) fn compute(
        &self,
        missed: Option<(u64, Miss)>,
        input: Input<'_>,
        endpoint: Option<&Endpoint<'_, T>>,
    ) -> Result<Self, OptionsError> {
        let outcome = &mut Outcome::default();
        let result = self.0.frozen.overridden(input, endpoint, outcome)?;
        Ok(match (missed, &outcome.kept_pairs, input) {
            (Some((rules, miss)), None, _) => Self(
                self.0.remember((Request { base: self.0.frozen.id, rules, input }, miss), result),
            ),
            (Some((rules, _)), Some(kept), Input::Query(query)) => {
                self.remember_pairs(rules, (query, kept), result)
            }
            _ => Self(self.0.unremembered(result)),
        })
    }

    /// Remembers a result under only the `kept` pairs of its query. Requests that differ in ignored names so share one
    /// entry, and do not crowd out others.
    #[inline(never)]
    fn remember_pairs(
        &self,
        rules: u64,
        (query, kept): (&str, &[u32]),
        result: Option<CompactArc<Frozen<T>>>,
    ) -> Self {
        query::with_buffer(|text| {
            let numbered = (0..).zip(query::pairs(query));
            let pairs = numbered.filter(|(number, _)| kept.binary_search(number).is_ok());
            query::join(pairs.map(|(_, pair)| pair), text);
            let request = Request { base: self.0.frozen.id, rules, input: Input::Query(text) };
            match self.remembered(rules, request.input) {
                Ok(earlier) => {
                    drop(result);
                    earlier
                }
                Err(miss) => Self(self.0.remember((request, miss), result)),
            }
        })
    }
}

impl<T> Options<T> {
    /// Whether both are the same object, as options are after an override that changes nothing. O(1).
    ///
    /// ```
    /// let defaults = frostmap::Options::new(frostmap::dict! { "width" => 640 })?;
    /// assert!(defaults.with_query("width=640")?.ptr_eq(&defaults));
    /// # Ok::<(), frostmap::OptionsError>(())
    /// ```
    #[inline]
    pub fn ptr_eq(&self, other: &Self) -> bool {
        CompactArc::ptr_eq(&self.0.frozen, &other.0.frozen)
    }
}

impl<T> Deref for Options<T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        &self.0.frozen.value
    }
}

impl<T> Clone for Options<T> {
    #[inline]
    fn clone(&self) -> Self {
        Self(PaddedArc::clone(&self.0))
    }
}

/// Two equal values are compared once. After that, comparing them is O(1).
impl<T: PartialEq> PartialEq for Options<T> {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        self.ptr_eq(other) || *self.0.frozen == *other.0.frozen
    }
}

impl<T: PartialEq> Eq for Options<T> {}

/// The hash is seeded per process.
impl<T> Hash for Options<T> {
    #[inline]
    fn hash<H: Hasher>(&self, state: &mut H) {
        state.write_u64(self.0.hash);
    }
}

/// # Panics
/// If [`Options::new`] refuses `T::default()`.
impl<T: Default + Serialize + DeserializeOwned + PartialEq + Send + Sync + 'static> Default
    for Options<T>
{
    fn default() -> Self {
        Self::new(T::default())
            .unwrap_or_else(|error| panic!("the default options are not valid: {error}"))
    }
}

impl<T: fmt::Debug> fmt::Debug for Options<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        T::fmt(self, f)
    }
}

impl<T: Serialize> Serialize for Options<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        T::serialize(self, serializer)
    }
}

impl<'de, T: Serialize + DeserializeOwned + PartialEq + Send + Sync + 'static> Deserialize<'de>
    for Options<T>
{
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Self::new(T::deserialize(deserializer)?).map_err(D::Error::custom)
    }
}
