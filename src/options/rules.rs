//! `RequestRules`: what one endpoint lets a client say.

use std::fmt;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::error::OptionsError;
use super::frozen::Frozen;
use super::handle::Miss;
use super::ignored::Ignored;
use super::permissions::{Path, Permissions};
use super::reader::{Dialect, Endpoint, names, query};
use super::request::Input;
use super::size::check_dict_size;
use super::typed_options::Options;
use crate::value::{Dict, Text};

type Check<T> = Arc<dyn Fn(&mut T) -> Result<(), OptionsError> + Send + Sync>;

/// What one endpoint lets a client say. Make it once, and apply it to any [`Options<T>`], such as each tenant's.
///
/// ```
/// use frostmap::{Options, OptionsError, OptionsErrorKind, RequestRules};
/// use serde::{Deserialize, Serialize};
///
/// #[derive(Debug, Serialize, Deserialize, PartialEq)]
/// struct Image { width: u32, max_width: u32 }
///
/// let rules = RequestRules::new().ignore(["utm_*"]).deny(["max_width"]).check(|image: &mut Image| {
///     match image.width <= image.max_width {
///         true => Ok(()),
///         false => Err(OptionsError::invalid("width", "it is too large")),
///     }
/// });
/// let defaults = Options::new(Image { width: 640, max_width: 2_000 })?;
///
/// assert_eq!(rules.query(&defaults, "width=200&utm_source=mail")?.width, 200);
/// assert_eq!(rules.query(&defaults, "width=9000").unwrap_err().to_string(), "option `width`: it is too large");
/// assert_eq!(rules.query(&defaults, "max_width=9000").unwrap_err().kind(), OptionsErrorKind::Denied);
/// # Ok::<(), OptionsError>(())
/// ```
///
/// Results are remembered for each set of rules and its clones. Rules that are made anew for each request give the same
/// answers, but never find one remembered.
#[must_use]
pub struct RequestRules<T> {
    /// Other rules have another number, unless they are a clone.
    id: u64,
    dialect: Dialect,
    ignored: Ignored,
    allowed: Option<Vec<Text>>,
    denied: Vec<Text>,
    required: Vec<Text>,
    checks: Vec<Check<T>>,
    is_remembered: bool,
    /// The options that the names stand for. They are found on first use, since that takes a value of `T`.
    permissions: OnceLock<Arc<Permissions>>,
}

fn new_id() -> u64 {
    static NEXT: AtomicU64 = AtomicU64::new(1);
    NEXT.fetch_add(1, Relaxed)
}

fn texts(names: impl IntoIterator<Item: AsRef<str>>) -> impl Iterator<Item = Text> {
    names.into_iter().map(|name| name.as_ref().into())
}

impl<T> RequestRules<T> {
    /// Rules that let a client set every option, and refuse unknown names.
    pub fn new() -> Self {
        Self {
            id: new_id(),
            dialect: Dialect::PLAIN,
            ignored: Ignored::default(),
            allowed: None,
            denied: Vec::new(),
            required: Vec::new(),
            checks: Vec::new(),
            is_remembered: true,
            permissions: OnceLock::new(),
        }
    }

    fn with(mut self, change: impl FnOnce(&mut Self)) -> Self {
        change(&mut self);
        Self { id: new_id(), permissions: OnceLock::new(), ..self }
    }

    /// Drops these names unread, with all below them. A trailing `*` stands for any ending, as in `utm_*`.
    ///
    /// Queries that differ only in these names share one remembered result.
    pub fn ignore(self, names: impl IntoIterator<Item: AsRef<str>>) -> Self {
        self.with(|rules| texts(names).for_each(|name| rules.ignored.add(&name)))
    }

    /// Drops every name that `T` lacks, where it would be an error. For `Dict`, that is every name that the defaults lack.
    ///
    /// A query with such a name is parsed each time, so [`ignore`](Self::ignore) the common ones too.
    pub fn ignore_unknown(self) -> Self {
        self.with(|rules| rules.dialect.ignores_unknown = true)
    }

    /// Lets a client set only these options and those below them. Further calls add to them.
    pub fn allow(self, names: impl IntoIterator<Item: AsRef<str>>) -> Self {
        self.with(|rules| rules.allowed.get_or_insert_default().extend(texts(names)))
    }

    /// Keeps a client from changing these options and those below them, even if they are allowed.
    ///
    /// A request that names one is refused whatever its value, also under an alias. So is one that replaces the group or
    /// the list around it, or that would change it by choosing another variant of an enum. No error suggests its name.
    pub fn deny(self, names: impl IntoIterator<Item: AsRef<str>>) -> Self {
        self.with(|rules| rules.denied.extend(texts(names)))
    }

    /// Refuses a request that does not give these options a value, although they have defaults. Empty text is a value.
    pub fn require(self, names: impl IntoIterator<Item: AsRef<str>>) -> Self {
        self.with(|rules| rules.required.extend(texts(names)))
    }

    /// Lets `check` refuse or normalise each finished value before it becomes a key. Several checks run in order.
    ///
    /// It sees the result of every request, even an empty one. A remembered result is not checked again, so a check that
    /// reads a clock or other changing state needs [`parse_each_time`](Self::parse_each_time).
    pub fn check(
        self,
        check: impl Fn(&mut T) -> Result<(), OptionsError> + Send + Sync + 'static,
    ) -> Self {
        self.with(|rules| rules.checks.push(Arc::new(check)))
    }

    /// What splits one text into the items of a list. The default is a comma. With `None`, a text is always one item.
    ///
    /// A repeated name makes a list in any case.
    pub fn list_separator(self, separator: Option<char>) -> Self {
        self.with(|rules| rules.dialect.list_separator = separator)
    }

    /// Reads requests as an HTML form sends them. A blank input keeps its default, unless the option is text. A checkbox
    /// beside its hidden twin, as in `x=0&x=1`, is true.
    pub fn html_form(self) -> Self {
        self.with(|rules| rules.dialect.is_html_form = true)
    }

    /// Remembers no result. Use it if a `Deserialize`, a serde default or a check gives other answers as time passes.
    pub fn parse_each_time(self) -> Self {
        self.with(|rules| rules.is_remembered = false)
    }
}

impl<T: Serialize + DeserializeOwned + PartialEq + Send + Sync + 'static> RequestRules<T> {
    /// Like [`Options::with_query`], under these rules. See [`RequestRules`] for an example.
    ///
    /// # Errors
    /// As `with_query`, and for a request that breaks a rule. If a rule names an option that `T` does not have, every
    /// call gives an error of kind [`Setup`](crate::OptionsErrorKind::Setup).
    #[inline]
    pub fn query(&self, defaults: &Options<T>, query: &str) -> Result<Options<T>, OptionsError> {
        query::check_size(query.len())?;
        self.read_query(defaults, query.strip_prefix('?').unwrap_or(query))
    }

    /// Like [`Options::with_pairs`], under these rules.
    ///
    /// # Errors
    /// As [`query`](Self::query).
    pub fn pairs(
        &self,
        defaults: &Options<T>,
        pairs: impl IntoIterator<Item = (impl AsRef<str>, impl AsRef<str>)>,
    ) -> Result<Options<T>, OptionsError> {
        query::with_buffer(|text| {
            query::encode_pairs(pairs, text).and_then(|()| self.read_query(defaults, text))
        })
    }

    /// Like [`Options::with`], under these rules.
    ///
    /// # Errors
    /// As [`query`](Self::query). The limit of size is 200,000 values, 4 MiB of keys and text, and 128 levels.
    pub fn dict(&self, defaults: &Options<T>, body: &Dict) -> Result<Options<T>, OptionsError> {
        check_dict_size(body)?;
        let input = Input::Dict(body);
        self.remembered(defaults, input).or_else(|miss| self.compute(defaults, input, miss))
    }

    #[inline(always)]
    fn remembered(&self, defaults: &Options<T>, input: Input<'_>) -> Result<Options<T>, Miss> {
        if self.is_remembered { defaults.remembered(self.id, input) } else { Err(Miss::UNHASHED) }
    }

    #[inline(always)]
    fn read_query(&self, defaults: &Options<T>, query: &str) -> Result<Options<T>, OptionsError> {
        self.remembered(defaults, Input::Query(query))
            .or_else(move |miss| self.read_new_query(defaults, query, miss))
    }

    #[inline(never)]
    fn read_new_query(
        &self,
        defaults: &Options<T>,
        query: &str,
        miss: Miss,
    ) -> Result<Options<T>, OptionsError> {
        if !self.ignored.may_be_in(query) {
            return self.compute(defaults, Input::Query(query), miss);
        }
        query::with_buffer(|kept| {
            self.ignored.strip(query, kept);
            let input = Input::Query(kept);
            let remembered =
                if kept.len() < query.len() { self.remembered(defaults, input) } else { Err(miss) };
            remembered.or_else(|miss| self.compute(defaults, input, miss))
        })
    }

    #[inline]
    fn compute(
        &self,
        defaults: &Options<T>,
        input: Input<'_>,
        miss: Miss,
    ) -> Result<Options<T>, OptionsError> {
        let found;
        let permissions = match self.permissions.get() {
            Some(permissions) => permissions,
            None => {
                found = Arc::new(self.find_permissions(defaults.frozen())?);
                // Each dict has names of its own, whereas a type's are the same in all its values.
                if defaults.frozen().as_dict().is_none() {
                    self.permissions.get_or_init(|| found)
                } else {
                    &found
                }
            }
        };
        let check = |value: &mut T| self.checks.iter().try_for_each(|check| check(value));
        let endpoint = Endpoint {
            dialect: self.dialect,
            permissions,
            is_ignored: &|path| self.ignored.has_path(path),
            check: if self.checks.is_empty() { None } else { Some(&check) },
        };
        defaults.compute(self.is_remembered.then_some((self.id, miss)), input, Some(&endpoint))
    }

    #[cold]
    fn find_permissions(&self, options: &Frozen<T>) -> Result<Permissions, OptionsError> {
        let defaults = &options.source()?.defaults;
        let find = |rule: &str, names: &[Text]| -> Result<Vec<Path>, OptionsError> {
            let find = |name: &Text| {
                let path = match options.as_dict() {
                    Some(_) => names::find_among_defaults(defaults, name),
                    None => names::find(&options.value, defaults, name),
                };
                path.ok_or_else(|| {
                    OptionsError::setup(
                        name,
                        &format!("`{rule}` names it, but there is no such option"),
                    )
                })
            };
            names.iter().map(find).collect()
        };
        Ok(Permissions {
            allowed: self.allowed.as_ref().map(|names| find("allow", names)).transpose()?,
            denied: find("deny", &self.denied)?,
            required: find("require", &self.required)?,
        })
    }
}

impl<T> Default for RequestRules<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T> Clone for RequestRules<T> {
    fn clone(&self) -> Self {
        Self {
            ignored: self.ignored.clone(),
            allowed: self.allowed.clone(),
            denied: self.denied.clone(),
            required: self.required.clone(),
            checks: self.checks.clone(),
            permissions: self.permissions.clone(),
            ..*self
        }
    }
}

impl<T> fmt::Debug for RequestRules<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RequestRules")
            .field("allowed", &self.allowed)
            .field("denied", &self.denied)
            .field("required", &self.required)
            .finish_non_exhaustive()
    }
}
