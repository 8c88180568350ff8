//! `RequestRules`: what one endpoint lets a client say.

use std::fmt;
use std::sync::{Arc, OnceLock};

use super::error::OptionsError;
use super::plan::{Declared, Plan};
use super::query::encode_pairs;
use super::request::{Check, Endpoint, Request};
use super::shape::Fields;
use super::size::count_values;
use super::typed_options::Options;
use crate::value::{Dict, Text};

/// What one endpoint lets a client say. Make it once, and apply it to any [`Options<T>`], such as each tenant's.
///
/// ```
/// use frostmap::{Fields, Options, OptionsError, OptionsErrorKind, RequestRules};
/// use serde::{Deserialize, Serialize};
///
/// #[derive(Clone, Debug, PartialEq, Serialize, Deserialize, Fields)]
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
#[must_use]
pub struct RequestRules<T> {
    policy: Declared,
    checks: Vec<Check<T>>,
    /// The plan of these rules, and that of none. They are made on first use, when every rule has been added.
    plans: OnceLock<(Result<Arc<Plan>, OptionsError>, &'static Plan)>,
}

fn texts(names: impl IntoIterator<Item: AsRef<str>>) -> impl Iterator<Item = Text> {
    names.into_iter().map(|name| name.as_ref().into())
}

impl<T> RequestRules<T> {
    /// Rules that let a client set every option, and refuse unknown names.
    pub fn new() -> Self {
        Self { policy: Declared::TRUSTED, checks: Vec::new(), plans: OnceLock::new() }
    }

    fn with(mut self, change: impl FnOnce(&mut Declared)) -> Self {
        change(&mut self.policy);
        Self { plans: OnceLock::new(), ..self }
    }

    /// Drops these names unread, with all below them. A trailing `*` stands for any ending, as in `utm_*`.
    pub fn ignore(self, names: impl IntoIterator<Item: AsRef<str>>) -> Self {
        self.with(|policy| texts(names).for_each(|name| policy.ignored.add(&name)))
    }

    /// Drops every name that `T` lacks, where it would be an error. For `Dict`, that is every name that the defaults lack.
    pub fn ignore_unknown(self) -> Self {
        self.with(|policy| policy.dialect.ignores_unknown = true)
    }

    /// Lets a client set only these options and those below them. Further calls add to them.
    pub fn allow(self, names: impl IntoIterator<Item: AsRef<str>>) -> Self {
        self.with(|policy| policy.allowed.get_or_insert_default().extend(texts(names)))
    }

    /// Keeps a client from changing these options and those below them, even if they are allowed.
    ///
    /// A request that names one is refused whatever its value, also under an alias. So is one that replaces the group or
    /// the list around it, or that would change it by choosing another variant of an enum. No error suggests its name.
    pub fn deny(self, names: impl IntoIterator<Item: AsRef<str>>) -> Self {
        self.with(|policy| policy.denied.extend(texts(names)))
    }

    /// Refuses a request that does not give these options a value, although they have defaults. Empty text is a value.
    pub fn require(self, names: impl IntoIterator<Item: AsRef<str>>) -> Self {
        self.with(|policy| policy.required.extend(texts(names)))
    }

    /// Lets `check` refuse or normalise each finished value before it becomes a key. Several checks run in order.
    ///
    /// It sees the result of every request, even an empty one, and runs once for each. So it may read a clock.
    pub fn check(
        mut self,
        check: impl Fn(&mut T) -> Result<(), OptionsError> + Send + Sync + 'static,
    ) -> Self {
        self.checks.push(Arc::new(check));
        self
    }

    /// What splits one text into the items of a list. The default is a comma. With `None`, a text is always one item.
    ///
    /// A repeated name makes a list in any case.
    pub fn list_separator(self, separator: Option<char>) -> Self {
        self.with(|policy| policy.dialect.list_separator = separator)
    }

    /// Reads requests as an HTML form sends them. A blank input keeps its default, unless the option is text; an
    /// `Option` of text is then `None`. A checkbox beside its hidden twin, as in `x=0&x=1`, is true.
    pub fn html_form(self) -> Self {
        self.with(|policy| policy.dialect.is_html_form = true)
    }
}

impl<T: Fields + PartialEq + Send + Sync> RequestRules<T> {
    /// Like [`Options::with_query`], under these rules. See [`RequestRules`] for an example.
    ///
    /// # Errors
    /// As `with_query`, and for a request that breaks a rule. If a rule names an option that `T` does not have, every
    /// call gives an error of kind [`Setup`](crate::OptionsErrorKind::Setup).
    #[inline]
    pub fn query(&self, defaults: &Options<T>, query: &str) -> Result<Options<T>, OptionsError> {
        self.endpoint()?.apply(&defaults.0, Request::query(query)?).map(Options)
    }

    /// Reads a query over serde's own defaults, as axum's `Query` does. A field that has none is required, and a
    /// `default = "function"` runs for each call.
    ///
    /// # Errors
    /// As [`query`](Self::query).
    ///
    /// ```
    /// #[derive(Clone, PartialEq, serde::Deserialize, frostmap::Fields)]
    /// struct Search { q: String, #[serde(default)] page: u32 }
    ///
    /// let rules = frostmap::RequestRules::<Search>::new();
    /// assert_eq!(rules.parse("q=tea")?.page, 0);
    /// assert_eq!(rules.parse("page=2").err().unwrap().to_string(), "option `q`: it is required");
    /// # Ok::<(), frostmap::OptionsError>(())
    /// ```
    pub fn parse(&self, query: &str) -> Result<Options<T>, OptionsError> {
        self.endpoint()?.parse(self.plans().1, Request::query(query)?).map(Options)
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
        self.endpoint()?.apply(&defaults.0, Request::Query(&encode_pairs(pairs)?)).map(Options)
    }

    /// Like [`Options::with`], under these rules.
    ///
    /// # Errors
    /// As [`query`](Self::query). The limit of size is 200,000 values, 4 MiB of keys and text, and 128 levels.
    pub fn dict(&self, defaults: &Options<T>, body: &Dict) -> Result<Options<T>, OptionsError> {
        self.endpoint()?.apply(&defaults.0, Request::Dict(body, count_values(body)?)).map(Options)
    }

    /// Like [`Options::to_query`], for a link that these rules accept. It names each required option, and none that is
    /// denied. The link is read back, so the checks run.
    ///
    /// # Errors
    /// If no query gives these options under these rules.
    ///
    /// ```
    /// let defaults = frostmap::Options::new(frostmap::dict! { "page" => 1, "q" => "tea" })?;
    /// let rules = frostmap::RequestRules::new().require(["q"]);
    /// assert_eq!(rules.to_query(&defaults.with_query("page=2")?, &defaults)?, "page=2&q=tea");
    /// # Ok::<(), frostmap::OptionsError>(())
    /// ```
    pub fn to_query(
        &self,
        options: &Options<T>,
        defaults: &Options<T>,
    ) -> Result<String, OptionsError> {
        self.endpoint()?.to_query(&options.0, &defaults.0)
    }

    #[inline]
    fn plans(&self) -> &(Result<Arc<Plan>, OptionsError>, &'static Plan) {
        self.plans.get().unwrap_or_else(|| {
            // A map's keys are read by the user's own code, which must not run under the cell's lock.
            let plans =
                (Plan::new(T::SHAPE, self.policy.clone()).map(Arc::new), Plan::trusted::<T>());
            self.plans.get_or_init(|| plans)
        })
    }

    #[inline]
    fn endpoint(&self) -> Result<Endpoint<'_, T>, OptionsError> {
        let plan = self.plans().0.as_deref().map_err(OptionsError::clone)?;
        Ok(Endpoint { plan, checks: &self.checks })
    }
}

impl<T> Default for RequestRules<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T> Clone for RequestRules<T> {
    fn clone(&self) -> Self {
        Self { policy: self.policy.clone(), checks: self.checks.clone(), plans: self.plans.clone() }
    }
}

impl<T> fmt::Debug for RequestRules<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RequestRules")
            .field("allowed", &self.policy.allowed)
            .field("denied", &self.policy.denied)
            .field("required", &self.policy.required)
            .finish_non_exhaustive()
    }
}
