//! `Options<T>`: typed defaults, a request's overrides of them, and the cache key that the two make.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::ops::Deref;
use std::sync::Arc;

use serde::de::Error as _;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::error::OptionsError;
use super::frozen::{Author, Frozen, Shared};
use super::plan::Plan;
use super::query::encode_pairs;
use super::request::{Endpoint, Request, unless_same};
use super::shape::Fields;
use super::size::MAX_VALUES;
use crate::value::Dict;

/// A frozen value of your struct, which a request can override and a cache can use as a key.
///
/// It dereferences to `T`. Cloning and hashing are O(1). Two are equal if their values are, however those were
/// spelled or stacked. It deserialises as `T` does, so it can be the one section of your settings that a request
/// may override. [The manual](crate::docs::options) has the rules and the limits.
///
/// ```
/// use frostmap::{Fields, Memo, Options};
/// use serde::{Deserialize, Serialize};
///
/// #[derive(Clone, PartialEq, Serialize, Deserialize, Fields)]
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
pub struct Options<T>(pub(super) Shared<T>);

impl<T: Fields + PartialEq + Send + Sync> Options<T> {
    /// Freezes the defaults. O(n). See [`Options`] for an example.
    ///
    /// # Errors
    /// If `value` holds a NaN, or is not equal to itself for another reason.
    pub fn new(value: T) -> Result<Self, OptionsError> {
        let mut frozen = Frozen::unsealed(value, Plan::trusted::<T>());
        Frozen::unique(&mut frozen).seal(Author::Defaults)?;
        Ok(Self(Shared::new(frozen)))
    }

    /// These options, overridden by a URL's query string, with or without its `?`.
    ///
    /// `a.b=1` and `a[b]=1` both nest, and a repeated name makes a list. The type decides what each text means.
    /// A client may set every option this way, so put [`RequestRules`](crate::RequestRules) on a public endpoint.
    ///
    /// It copies the options and sets the fields that the query names, in O(n) and under no lock.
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
        self.apply(Request::query(query)?)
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
        self.apply(Request::Query(&encode_pairs(pairs)?))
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
        self.apply(Request::Dict(overrides, MAX_VALUES))
    }

    /// These options, changed by your code: to clear a map, say, or to leave a token out of a cache's key. O(n).
    ///
    /// # Errors
    /// If the result holds a NaN.
    ///
    /// ```
    /// use std::collections::BTreeMap;
    ///
    /// let options = frostmap::Options::new(BTreeMap::from([("token".to_owned(), 7)]))?;
    /// assert!(options.edit(|map| map.clear())?.is_empty());
    /// # Ok::<(), frostmap::OptionsError>(())
    /// ```
    pub fn edit(&self, change: impl FnOnce(&mut T)) -> Result<Self, OptionsError> {
        let mut copy = None;
        let frozen = self.0.copy_into(&mut copy);
        change(&mut frozen.value);
        frozen.seal(Author::Edit)?;
        Ok(Self(unless_same(copy, &self.0)))
    }

    /// The query, with no `?`, that makes these options of `defaults`. It names only what differs. O(n).
    ///
    /// Equal options give the same text, so it suits links and redirects. For an endpoint with rules, use
    /// [`RequestRules::to_query`](crate::RequestRules::to_query).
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
        self.endpoint().to_query(&self.0, &defaults.0)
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
        self.0.describer().fingerprint(T::SHAPE, &self.0.value)
    }

    fn endpoint(&self) -> Endpoint<'static, T> {
        Endpoint { plan: self.0.plan, checks: &[] }
    }

    #[inline]
    fn apply(&self, request: Request<'_>) -> Result<Self, OptionsError> {
        self.endpoint().apply(&self.0, request).map(Self)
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
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl<T> Deref for Options<T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        &self.0.value
    }
}

impl<T> Clone for Options<T> {
    #[inline]
    fn clone(&self) -> Self {
        Self(Shared::new(Arc::clone(&self.0)))
    }
}

/// Two equal values are compared once. After that, comparing them is O(1).
impl<T: PartialEq> PartialEq for Options<T> {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        **self.0 == **other.0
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
impl<T: Default + Fields + PartialEq + Send + Sync> Default for Options<T> {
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

impl<'de, T: Deserialize<'de> + Fields + PartialEq + Send + Sync> Deserialize<'de> for Options<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Self::new(T::deserialize(deserializer)?).map_err(D::Error::custom)
    }
}
