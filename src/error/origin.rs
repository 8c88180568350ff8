//! Which layer a setting came from.

use std::fmt;
use std::path::PathBuf;

/// A source of settings. See [`Traced::origin`](crate::config::Traced::origin) for an example.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Origin {
    /// A dict given to [`Layers::defaults`](crate::config::Layers::defaults).
    Defaults,
    /// The file at this path.
    File(PathBuf),
    /// The text given this name in [`Layers::text`](crate::config::Layers::text).
    Text(String),
    /// The environment variable of this name.
    Env(String),
    /// A variable of a `.env` file.
    Dotenv {
        /// The file's path.
        file: PathBuf,
        /// The variable's name.
        name: String,
    },
    /// The Redis key of this name.
    Redis(String),
    /// A dict given to [`Layers::overrides`](crate::config::Layers::overrides).
    Overrides,
}

impl fmt::Display for Origin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Defaults => f.write_str("the defaults"),
            Self::File(path) => path.display().fmt(f),
            Self::Text(name) => f.write_str(name),
            Self::Env(name) => write!(f, "environment variable {name}"),
            Self::Dotenv { file, name } => write!(f, "variable {name} of {}", file.display()),
            Self::Redis(key) => write!(f, "Redis key `{key}`"),
            Self::Overrides => f.write_str("the overrides"),
        }
    }
}
