//! `Traced`: merged settings, and which layer set what.

use std::fmt;

use super::merge::Merge;
use crate::config::Origin;
use crate::value::Dict;

/// Merged settings that remember their layers, from [`Layers::trace`](crate::config::Layers::trace).
///
/// ```
/// let traced = frostmap::config::Layers::new().defaults(frostmap::dict! { "port" => 80 }).trace()?;
/// assert_eq!(traced.dict()["port"], 80.into());
/// # Ok::<(), frostmap::config::Error>(())
/// ```
#[derive(Clone, Default)]
pub struct Traced {
    pub(super) merged: Dict,
    pub(super) merge: Merge,
}

impl Traced {
    /// The merged settings. See [`Traced`] for an example.
    pub fn dict(&self) -> &Dict {
        &self.merged
    }

    /// The last layer to set `path` or anything under it, or `None` if the settings lack the path.
    ///
    /// ```
    /// use frostmap::config::{Layers, Origin};
    ///
    /// let traced = Layers::new().env_from("APP", [("APP_POOL__SIZE", "8")]).trace()?;
    /// assert_eq!(traced.origin("pool.size"), Some(&Origin::Env("APP_POOL__SIZE".into())));
    /// # Ok::<(), frostmap::config::Error>(())
    /// ```
    pub fn origin(&self, path: &str) -> Option<&Origin> {
        self.merged.get_path(path).and_then(|_| self.merge.origin(path))
    }
}

/// Shows the layers but no values, which may be secrets.
impl fmt::Debug for Traced {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Traced ")?;
        f.debug_list().entries(self.merge.origins()).finish()
    }
}
