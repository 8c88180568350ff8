//! `Layers`: the list of sources, and their merge.

use std::ffi::OsString;
use std::fmt;
use std::path::PathBuf;

use serde::de::DeserializeOwned;

use super::env::Env;
use super::file::{Content, File};
use super::parse::{MAX_BYTES, too_large};
use super::{Error, Format, Origin, Traced};
use crate::value::{Dict, Text};

/// Sources of settings. They are merged in the order in which they were added, and the last wins.
///
/// Nothing is read until [`load`](Self::load) or one of its kin is called.
///
/// ```
/// use frostmap::{config::Layers, dict};
///
/// let settings = Layers::new()
///     .defaults(dict! { "port" => 8080 })
///     .optional_file("app.toml")
///     .env("APP")
///     .load()?;
/// assert!(settings.contains_key("port"));
/// # Ok::<(), frostmap::config::Error>(())
/// ```
#[derive(Clone, Default)]
#[must_use = "layers do nothing until they are loaded"]
pub struct Layers {
    pub(super) layers: Vec<Layer>,
    #[cfg(feature = "reload")]
    pub(super) timing: super::live::Timing,
}

#[derive(Clone)]
pub(super) enum Layer {
    Fixed(Origin, Dict),
    Text {
        name: String,
        format: Format,
        text: Text,
    },
    File(File),
    Env(Env),
    #[cfg(feature = "redis")]
    Redis(super::redis::Source),
}

impl Layer {
    pub(super) fn origin(&self) -> Origin {
        match self {
            Self::Fixed(origin, _) => origin.clone(),
            Self::Text { name, .. } => Origin::Text(name.clone()),
            Self::File(file) => file.origin(),
            Self::Env(env) => Origin::Env(format!("{}_*", env.prefix)),
            #[cfg(feature = "redis")]
            Self::Redis(source) => source.redis.origin(),
        }
    }

    /// What the layer holds now. The environment depends on the layers below, so `merge` reads it.
    pub(super) fn read(&self) -> Result<Content, Error> {
        match self {
            Self::Fixed(_, dict) => Ok(Content::Settings(dict.clone())),
            Self::Text { format, text, .. } => {
                let parsed =
                    if text.len() > MAX_BYTES { Err(too_large()) } else { format.parse(text) };
                parsed.map(Content::Settings).map_err(|error| error.in_layer(self.origin()))
            }
            Self::File(file) => file.parse(file.read()?.as_deref()),
            Self::Env(_) => Ok(Content::Absent),
            #[cfg(feature = "redis")]
            Self::Redis(source) => source.read(),
        }
    }

    /// Whether a program may start without this layer, despite `error`.
    pub(super) fn may_start_despite(&self, error: &Error) -> bool {
        let is_optional_redis = match self {
            #[cfg(feature = "redis")]
            Self::Redis(source) => source.is_optional,
            _ => false,
        };
        is_optional_redis && error.kind() == super::ErrorKind::Io
    }
}

/// Merges `layers`, given the dict that each one held.
pub(super) fn merge(layers: &[Layer], dicts: Vec<Dict>) -> Result<Traced, Error> {
    let mut settings = Traced::default();
    for (layer, dict) in layers.iter().zip(dicts) {
        match layer {
            Layer::Env(env) => env.apply(&mut settings)?,
            _ => settings.push(layer.origin(), dict),
        }
    }
    Ok(settings)
}

impl Layers {
    /// No layers yet.
    ///
    /// ```
    /// assert!(frostmap::config::Layers::new().load().unwrap().is_empty());
    /// ```
    pub fn new() -> Self {
        Self::default()
    }

    pub(super) fn push(mut self, layer: Layer) -> Self {
        self.layers.push(layer);
        self
    }

    /// Adds the program's own defaults. Add them first. See [`Layers`] for an example.
    pub fn defaults(self, defaults: Dict) -> Self {
        self.push(Layer::Fixed(Origin::Defaults, defaults))
    }

    /// Adds a file that must exist. Its extension gives its [`Format`].
    ///
    /// ```
    /// assert!(frostmap::config::Layers::new().file("no-such-file.toml").load().is_err());
    /// ```
    pub fn file(self, path: impl Into<PathBuf>) -> Self {
        self.push(Layer::File(File { path: path.into(), format: None, is_optional: false }))
    }

    /// Adds a file that must exist, in `format` whatever its name.
    ///
    /// ```
    /// use frostmap::config::{Format, Layers};
    ///
    /// let layers = Layers::new().file_as(".apprc", Format::Json);
    /// ```
    pub fn file_as(self, path: impl Into<PathBuf>, format: Format) -> Self {
        self.push(Layer::File(File { path: path.into(), format: Some(format), is_optional: false }))
    }

    /// Adds a file that may be absent. If it exists, it must be valid. See [`Layers`] for an example.
    pub fn optional_file(self, path: impl Into<PathBuf>) -> Self {
        self.push(Layer::File(File { path: path.into(), format: None, is_optional: true }))
    }

    /// Adds text from memory, which errors call `name`. See [`Format`] for an example.
    pub fn text(self, name: impl Into<String>, format: Format, text: impl Into<Text>) -> Self {
        self.push(Layer::Text { name: name.into(), format, text: text.into() })
    }

    /// Adds the environment variables that start with `prefix` and `_`.
    ///
    /// With the prefix `APP`, `APP_POOL__MAX_SIZE` sets `pool.max_size`, or the `pool.maxSize` or
    /// `pool.max-size` of an earlier layer. See [`Layers`] for an example.
    pub fn env(self, prefix: impl Into<String>) -> Self {
        self.push(Layer::Env(Env { prefix: prefix.into(), variables: None }))
    }

    /// Like [`env`](Self::env), with these variables in place of the process's own.
    ///
    /// ```
    /// use frostmap::{config::Layers, dict};
    ///
    /// let layers = Layers::new().defaults(dict! { "maxSize" => 8 });
    /// assert_eq!(layers.env_from("APP", [("APP_MAX_SIZE", "2")]).load()?, dict! { "maxSize" => 2 });
    /// # Ok::<(), frostmap::config::Error>(())
    /// ```
    pub fn env_from(
        self,
        prefix: impl Into<String>,
        variables: impl IntoIterator<Item = (impl Into<OsString>, impl Into<OsString>)>,
    ) -> Self {
        let variables = variables.into_iter().map(|(name, value)| (name.into(), value.into()));
        self.push(Layer::Env(Env { prefix: prefix.into(), variables: Some(variables.collect()) }))
    }

    /// Adds settings that win over those before, such as command-line flags. Add them last.
    ///
    /// A null overrides like any value, so drop the unset options of a struct first:
    ///
    /// ```
    /// use frostmap::{Dict, config::Layers, dict};
    ///
    /// #[derive(serde::Serialize)]
    /// struct Flags { port: Option<u16> }
    ///
    /// let flags = Dict::from_serialize(&Flags { port: None })?.without_nulls();
    /// let settings = Layers::new().defaults(dict! { "port" => 80 }).overrides(flags).load()?;
    /// assert_eq!(settings["port"], 80.into());
    /// # Ok::<(), frostmap::config::Error>(())
    /// ```
    pub fn overrides(self, overrides: Dict) -> Self {
        self.push(Layer::Fixed(Origin::Overrides, overrides))
    }

    /// Reads and merges the layers. See [`Layers`] for an example.
    ///
    /// # Errors
    /// That of the first layer that cannot be read.
    pub fn load(&self) -> Result<Dict, Error> {
        self.trace().map(|settings| settings.dict().clone())
    }

    /// Loads, and then [extracts](Dict::extract) a type.
    ///
    /// # Errors
    /// As [`load`](Self::load). For a value that does not fit, the error names the layer that set it.
    ///
    /// ```
    /// #[derive(serde::Deserialize)]
    /// struct Settings { port: u16 }
    ///
    /// let layers = frostmap::config::Layers::new().env_from("APP", [("APP_PORT", "80")]);
    /// assert_eq!(layers.load_as::<Settings>()?.port, 80);
    /// # Ok::<(), frostmap::config::Error>(())
    /// ```
    pub fn load_as<T: DeserializeOwned>(&self) -> Result<T, Error> {
        self.trace()?.extract()
    }

    /// Loads, and remembers which layer set what. See [`Traced::origin`] for an example.
    ///
    /// # Errors
    /// As [`load`](Self::load).
    pub fn trace(&self) -> Result<Traced, Error> {
        let dicts = self.layers.iter().map(|layer| match layer.read() {
            Err(error) if layer.may_start_despite(&error) => Ok(Dict::EMPTY),
            content => content.map(Content::into_dict),
        });
        merge(&self.layers, dicts.collect::<Result<_, _>>()?)
    }
}

/// Shows the sources but no values, which may be secrets.
impl fmt::Debug for Layers {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Layers ")?;
        f.debug_list().entries(self.layers.iter().map(Layer::origin)).finish()
    }
}
