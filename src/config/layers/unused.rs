//! `Unused`: a key or a variable that the type never read.

use std::fmt;

use crate::config::Origin;
use crate::typed::Ignored;
use crate::value::path::Step;

/// A key or a variable that the settings' type never read.
///
/// So is a variable whose prefix is in the wrong case, one that Kubernetes has set, and a secret in a subfolder that
/// the type has no place for.
///
/// ```
/// #[derive(serde::Deserialize)]
/// struct Settings { port: Option<u16> }
///
/// let layers = frostmap::config::Layers::new().env_from("APP", [("APP_COLOUR", "red")]);
/// let (_settings, unused) = layers.load_with_unused::<Settings>()?;
/// assert_eq!(unused[0].to_string(), "environment variable APP_COLOUR: `colour` is not used");
/// # Ok::<(), frostmap::config::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Unused {
    path: String,
    origin: Origin,
}

impl Unused {
    pub(super) fn of(ignored: &Ignored<'_>) -> Self {
        Self { path: Step::join(&ignored.path), origin: ignored.origin.clone() }
    }

    pub(super) fn new(path: &str, origin: &Origin) -> Self {
        Self { path: path.into(), origin: origin.clone() }
    }

    /// Where it is, in the syntax of [`get_path`](crate::FrozenDict::get_path).
    pub fn path(&self) -> &str {
        &self.path
    }

    /// The layer that set it.
    pub fn origin(&self) -> &Origin {
        &self.origin
    }
}

impl fmt::Display for Unused {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: `{}` is not used", self.origin, self.path)
    }
}
