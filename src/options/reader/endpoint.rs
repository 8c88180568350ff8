//! What a read is told by its endpoint, and what it tells its caller.

use super::tree::Dialect;
use crate::options::error::OptionsError;
use crate::options::permissions::Permissions;
use crate::options::summary::Summary;
use crate::value::Dict;

type Check<'c, T> = &'c dyn Fn(&mut T) -> Result<(), OptionsError>;

/// How to read the requests of one endpoint.
pub(in crate::options) struct Endpoint<'e, T> {
    pub(in crate::options) dialect: Dialect,
    pub(in crate::options) permissions: &'e Permissions,
    /// Whether the entry of a dict that these keys lead to is dropped unread.
    pub(in crate::options) is_ignored: &'e dyn Fn(&[&str]) -> bool,
    pub(in crate::options) check: Option<Check<'e, T>>,
}

impl<T> Endpoint<'_, T> {
    pub(in crate::options) const TRUSTED: Self = Self {
        dialect: Dialect::PLAIN,
        permissions: Permissions::NONE,
        is_ignored: &|_| false,
        check: None,
    };
}

/// What a request has come to, apart from its value.
#[derive(Default)]
pub(in crate::options) struct Outcome {
    pub(in crate::options) summary: Summary,
    /// The value has every part of the request as it was given.
    pub(super) is_kept: bool,
    /// The defaults merged with the request. It is there only if the value's serialised form may lack some of that.
    pub(in crate::options) input: Option<Dict>,
    /// If names were ignored, this has the numbers of the query's pairs that were not, in rising order.
    pub(in crate::options) kept_pairs: Option<Vec<u32>>,
}
