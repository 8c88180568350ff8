//! `Layers`: the list of sources.

use std::ffi::OsString;
use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;

use serde::de::DeserializeOwned;

use super::merge::Merge;
use super::traced::Traced;
use super::unused::Unused;
use crate::config::parse::MAX_BYTES;
use crate::config::source::directory::Directory;
use crate::config::source::dotenv::Dotenv;
use crate::config::source::env::Env;
use crate::config::source::file::File;
use crate::config::source::fixed::{FixedDict, FixedText};
use crate::config::source::secrets::Secrets;
use crate::config::source::{Source, SourceOptions, SourceReader};
use crate::config::{Error, Format, Origin};
use crate::value::{Dict, Text};

/// Sources of settings. They are merged in the order in which they were added, and the last wins.
///
/// [The manual](crate::docs::config) has a page on this.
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
#[doc(alias("ConfigBuilder", "Figment"))]
pub struct Layers {
    pub(in crate::config) sources: Vec<Arc<dyn Source>>,
    pub(in crate::config) options: SourceOptions,
    #[cfg(feature = "reload")]
    pub(in crate::config) timing: Timing,
}

#[cfg(feature = "reload")]
#[derive(Clone, Copy)]
pub(in crate::config) struct Timing {
    pub(in crate::config) settle: std::time::Duration,
    /// Set in polling mode.
    pub(in crate::config) poll: Option<std::time::Duration>,
}

#[cfg(feature = "reload")]
impl Default for Timing {
    fn default() -> Self {
        Self { settle: std::time::Duration::from_millis(100), poll: None }
    }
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

    fn push(mut self, source: impl Source + 'static) -> Self {
        self.sources.push(Arc::new(source));
        self
    }

    /// Adds the program's own defaults. Add them first. See [`Layers`] for an example.
    pub fn defaults(self, defaults: Dict) -> Self {
        self.push(FixedDict(Origin::Defaults, defaults))
    }

    /// Adds a file that must exist. Its extension gives its [`Format`].
    ///
    /// ```
    /// assert!(frostmap::config::Layers::new().file("no-such-file.toml").load().is_err());
    /// ```
    pub fn file(self, path: impl Into<PathBuf>) -> Self {
        self.push(File { path: path.into(), format: None, is_optional: false })
    }

    /// Adds a file that must exist, in `format` whatever its name.
    ///
    /// ```
    /// use frostmap::config::{Format, Layers};
    ///
    /// let layers = Layers::new().file_as(".apprc", Format::Json);
    /// ```
    pub fn file_as(self, path: impl Into<PathBuf>, format: Format) -> Self {
        self.push(File { path: path.into(), format: Some(format), is_optional: false })
    }

    /// Adds a file that may be absent. If it exists, it must be valid. See [`Layers`] for an example.
    pub fn optional_file(self, path: impl Into<PathBuf>) -> Self {
        self.push(File { path: path.into(), format: None, is_optional: true })
    }

    /// Adds every file of a known [`Format`] in a folder that must exist, in the order of their names.
    ///
    /// Hidden files, backups and folders inside it are left out.
    ///
    /// ```
    /// let layers = frostmap::config::Layers::new().file("/etc/app.toml").directory("/etc/app/conf.d");
    /// ```
    pub fn directory(self, path: impl Into<PathBuf>) -> Self {
        self.push(Directory { path: path.into(), is_optional: false })
    }

    /// Like [`directory`](Self::directory), for a folder that may be absent.
    pub fn optional_directory(self, path: impl Into<PathBuf>) -> Self {
        self.push(Directory { path: path.into(), is_optional: true })
    }

    /// Adds a folder that must exist, with one file for each key, as Docker and Kubernetes mount secrets.
    ///
    /// The file `db__password` is read as a [variable](Self::env) of that name would be. A byte-order mark and one
    /// final line end are dropped. A `Vec<u8>` gets the bytes, and so does any type if they are not UTF-8. Hidden files
    /// are left out.
    ///
    /// The file `db/password` is read too, if the type has that path, or else without a type another layer. Any other
    /// file in a subfolder is [unused](Unused), and never fails a load.
    ///
    /// ```
    /// let layers = frostmap::config::Layers::new().secrets("/run/secrets");
    /// ```
    pub fn secrets(self, path: impl Into<PathBuf>) -> Self {
        self.push(Secrets { path: path.into(), is_optional: false })
    }

    /// Like [`secrets`](Self::secrets), for a folder that may be absent.
    pub fn optional_secrets(self, path: impl Into<PathBuf>) -> Self {
        self.push(Secrets { path: path.into(), is_optional: true })
    }

    /// Adds text from memory, which errors call `name`. See [`Format`] for an example.
    pub fn text(self, name: impl Into<String>, format: Format, text: impl Into<Text>) -> Self {
        self.push(FixedText { name: name.into(), format, text: text.into() })
    }

    /// Adds the environment variables that start with `prefix` and `_`.
    ///
    /// With the prefix `APP`, `APP_POOL__MAX_SIZE` sets `pool.max_size`, or the `pool.maxSize` or
    /// `pool.max-size` of the type or of an earlier layer. See [`Layers`] for an example.
    pub fn env(self, prefix: impl Into<String>) -> Self {
        self.push(Env { prefix: prefix.into(), variables: None })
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
        self.push(Env { prefix: prefix.into(), variables: Some(variables.collect()) })
    }

    /// Like [`env`](Self::env), with the variables of a `.env` file that must exist. The process's own are
    /// neither read nor changed. With an empty `prefix` every line counts, so `DATABASE_URL` sets `database_url`.
    ///
    /// ```
    /// let layers = frostmap::config::Layers::new().optional_dotenv(".env", "").env("APP");
    /// ```
    pub fn dotenv(self, path: impl Into<PathBuf>, prefix: impl Into<String>) -> Self {
        self.push(Dotenv { path: path.into(), prefix: prefix.into(), is_optional: false })
    }

    /// Like [`dotenv`](Self::dotenv), for a file that may be absent. See there for an example.
    pub fn optional_dotenv(self, path: impl Into<PathBuf>, prefix: impl Into<String>) -> Self {
        self.push(Dotenv { path: path.into(), prefix: prefix.into(), is_optional: true })
    }

    /// Treats a variable that is empty as unset, in the environment, in `.env` files and for placeholders. Compose and
    /// Helm pass an unset variable as an empty one.
    ///
    /// ```
    /// use frostmap::{config::Layers, dict};
    ///
    /// let layers = Layers::new().defaults(dict! { "port" => 80 }).env_from("APP", [("APP_PORT", "")]);
    /// assert_eq!(layers.ignore_empty_variables().load()?, dict! { "port" => 80 });
    /// # Ok::<(), frostmap::config::Error>(())
    /// ```
    pub fn ignore_empty_variables(mut self) -> Self {
        self.options.ignores_empty = true;
        self
    }

    /// Only lists as [unused](Unused) a key or a variable that looks like a misspelling of a field, where that would be
    /// an error.
    ///
    /// ```
    /// #[derive(serde::Deserialize)]
    /// struct Settings { port: Option<u16> }
    ///
    /// let layers = frostmap::config::Layers::new().env_from("APP", [("APP_PORTS", "80,443")]);
    /// assert!(layers.load_as::<Settings>().is_err());
    /// assert!(layers.allow_misspelt().load_as::<Settings>().is_ok());
    /// ```
    pub fn allow_misspelt(mut self) -> Self {
        self.options.allows_misspelt = true;
        self
    }

    /// Lets each of these variables, where it is set and not empty, name a file that is read as a
    /// [secret](Self::secrets) is.
    ///
    /// `APP_TOKEN_FILE` then sets `token`. They are listed, since `APP_LOG_FILE` may well mean `log_file`.
    ///
    /// ```
    /// let layers = frostmap::config::Layers::new().env("APP").secret_files(["APP_TOKEN_FILE"]);
    /// ```
    pub fn secret_files(mut self, names: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.options.secret_files.extend(names.into_iter().map(Into::into));
        self
    }

    /// Fills in `${NAME}` and `${NAME:-default}` in the text values of every layer but `env` and `secrets`.
    ///
    /// The default serves if the variable is unset or empty, and `$${` is a plain `${`. It is done once, after
    /// parsing, so a variable's text never becomes structure. A name is looked for, whatever its prefix, in the
    /// layers of variables from the last to the first, and then in the process. One that is not set is an
    /// error, unless a later layer replaces that value.
    ///
    /// The result is a number or a bool where a variable would be. A line of a `.env` file sees only the lines of that
    /// file before it, and single quotes or `\$` keep its text as it is.
    ///
    /// ```
    /// use frostmap::{config::Layers, dict};
    ///
    /// let layers = Layers::new().defaults(dict! { "url" => "https://${HOST}:${TLS_PORT:-443}" });
    /// let settings = layers.env_from("APP", [("HOST", "db")]).expand_env().load()?;
    /// assert_eq!(settings["url"], "https://db:443".into());
    /// # Ok::<(), frostmap::config::Error>(())
    /// ```
    pub fn expand_env(mut self) -> Self {
        self.options.expands = true;
        self
    }

    /// Lowers the limit on each file and text from 64 MiB, and on what its placeholders come to.
    ///
    /// Parsing may take 280 times a file's size.
    ///
    /// ```
    /// let layers = frostmap::config::Layers::new().max_size(1 << 20);
    /// ```
    pub fn max_size(mut self, bytes: usize) -> Self {
        self.options.max_bytes = bytes.min(MAX_BYTES);
        self
    }

    /// Adds settings from Redis, which must be there at the start. See [`Redis`](crate::config::Redis) for an example.
    #[cfg(feature = "redis")]
    pub fn redis(self, redis: crate::config::Redis) -> Self {
        self.push(crate::config::source::redis::Key { redis, is_optional: false })
    }

    /// Adds settings from Redis, and starts without them if the server or the key is not there.
    ///
    /// A wrong password or an invalid entry is still an error.
    ///
    /// ```
    /// use frostmap::config::{Layers, Redis};
    ///
    /// let layers = Layers::new().optional_redis(Redis::new("redis://config.example", "app")?);
    /// # Ok::<(), frostmap::config::Error>(())
    /// ```
    #[cfg(feature = "redis")]
    pub fn optional_redis(self, redis: crate::config::Redis) -> Self {
        self.push(crate::config::source::redis::Key { redis, is_optional: true })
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
        self.push(FixedDict(Origin::Overrides, overrides))
    }

    /// Reads and merges the layers. See [`Layers`] for an example.
    ///
    /// # Errors
    /// That of the first layer that cannot be read.
    pub fn load(&self) -> Result<Dict, Error> {
        self.read()?.load()
    }

    /// Loads a type, which decides what each variable means. Prefer this to [`load`](Self::load) and then
    /// [`extract`](Dict::extract), where a variable can go only by the value that it replaces.
    ///
    /// # Errors
    /// As [`load`](Self::load). For a value that does not fit, the error names the layer that set it. A key that the
    /// type does not read is an error if it is near one of its fields.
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
        self.read()?.load_as().map(|(settings, _)| settings)
    }

    /// Like [`load_as`](Self::load_as), with all that the type did not read. See [`Unused`] for an example.
    ///
    /// # Errors
    /// As `load_as`.
    pub fn load_with_unused<T: DeserializeOwned>(&self) -> Result<(T, Vec<Unused>), Error> {
        let mut merge = self.read()?;
        let (settings, _) = merge.load_as()?;
        Ok((settings, merge.unused_by::<T>()))
    }

    /// Loads, and remembers which layer set what. See [`Traced::origin`] for an example.
    ///
    /// # Errors
    /// As [`load`](Self::load).
    pub fn trace(&self) -> Result<Traced, Error> {
        let mut merge = self.read()?;
        Ok(Traced { merged: merge.load()?, merge })
    }

    fn read(&self) -> Result<Merge, Error> {
        let contents = self.sources.iter().map(|source| {
            match source.read(&mut SourceReader::new(&self.options, true)) {
                Err(error) if source.may_start_despite(&error) => Ok(Arc::default()),
                content => content.map(Arc::new),
            }
        });
        Merge::new(contents.collect::<Result<_, _>>()?, &self.options)
    }
}

/// Shows the sources but no values, which may be secrets.
impl fmt::Debug for Layers {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Layers ")?;
        f.debug_list().entries(self.sources.iter().map(|source| source.origin())).finish()
    }
}
