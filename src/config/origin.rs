//! Which layer a setting came from.

use std::fmt;
use std::path::PathBuf;

use crate::value::Dict;

/// A source of settings. See [`Traced::origin`] for an example.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Origin {
    /// A dict given to [`Layers::defaults`](super::Layers::defaults).
    Defaults,
    /// The file at this path.
    File(PathBuf),
    /// The text given this name in [`Layers::text`](super::Layers::text).
    Text(String),
    /// The environment variable of this name.
    Env(String),
    /// The Redis key of this name.
    Redis(String),
    /// A dict given to [`Layers::overrides`](super::Layers::overrides).
    Overrides,
}

impl fmt::Display for Origin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Defaults => f.write_str("the defaults"),
            Self::File(path) => path.display().fmt(f),
            Self::Text(name) => f.write_str(name),
            Self::Env(name) => write!(f, "environment variable {name}"),
            Self::Redis(key) => write!(f, "Redis key `{key}`"),
            Self::Overrides => f.write_str("the overrides"),
        }
    }
}

/// Merged settings that remember their layers, from [`Layers::trace`](super::Layers::trace).
///
/// ```
/// let traced = frostmap::config::Layers::new().defaults(frostmap::dict! { "port" => 80 }).trace()?;
/// assert_eq!(traced.dict()["port"], 80.into());
/// # Ok::<(), frostmap::config::Error>(())
/// ```
#[derive(Clone, Default)]
pub struct Traced {
    merged: Dict,
    layers: Vec<(Origin, Dict)>,
}

impl Traced {
    pub(super) fn push(&mut self, origin: Origin, layer: Dict) {
        self.merged = self.merged.merge_deep(&layer);
        self.layers.push((origin, layer));
    }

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
        self.merged.get_path(path)?;
        let mut layers = self.layers.iter().rev();
        layers.find_map(|(origin, layer)| layer.get_path(path).map(|_| origin))
    }

    /// Extracts a type, and on failure names the layer that gave the bad value.
    pub(super) fn extract<T: serde::de::DeserializeOwned>(&self) -> Result<T, super::Error> {
        self.merged.extract().map_err(|error| match self.origin(error.path()) {
            Some(origin) => super::Error::from(error).in_layer(origin.clone()),
            None => error.into(),
        })
    }
}

/// Shows the layers but no values, which may be secrets.
impl fmt::Debug for Traced {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Traced ")?;
        f.debug_list().entries(self.layers.iter().map(|(origin, _)| origin)).finish()
    }
}
