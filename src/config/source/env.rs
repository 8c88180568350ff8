//! Environment variables.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::path::Path;

use super::secrets::read_secret;
use super::{Content, Reading, Sheet, Source, Variable};
use crate::config::{Error, ErrorKind, Origin};

pub(in crate::config) struct Env {
    pub(in crate::config) prefix: String,
    /// `None` stands for the process's own.
    pub(in crate::config) variables: Option<BTreeMap<OsString, OsString>>,
}

impl Source for Env {
    fn origin(&self) -> Origin {
        Origin::Env(format!("{}_*", self.prefix))
    }

    fn read(&self, reading: &mut Reading<'_>) -> Result<Content, Error> {
        let environment = self.variables.clone().unwrap_or_else(|| std::env::vars_os().collect());
        with_prefix(&self.prefix, environment, Origin::Env, reading)
    }
}

/// The variables that start with `prefix` and `_`, each named by `origin`.
pub(super) fn with_prefix(
    prefix: &str,
    environment: BTreeMap<OsString, OsString>,
    origin: impl Fn(String) -> Origin,
    reading: &mut Reading<'_>,
) -> Result<Content, Error> {
    let prefix = format!("{}_", prefix.trim_end_matches('_'));
    if prefix == "_" {
        return Err(Error::new(
            ErrorKind::Invalid,
            "the prefix for environment variables is empty",
        ));
    }
    let (mut content, mut variables) = (Content::default(), Vec::new());
    for (name, text) in environment
        .iter()
        .filter(|(name, _)| name.as_encoded_bytes().starts_with(prefix.as_bytes()))
    {
        let origin = origin(name.to_string_lossy().into_owned());
        let (Some(name), Some(text)) = (name.to_str(), text.to_str()) else {
            return Err(
                Error::new(ErrorKind::Encoding, "its name or value is not UTF-8").in_layer(origin)
            );
        };
        let keys = &name[prefix.len()..];
        if !reading.options.secret_files.iter().any(|listed| listed == name) {
            variables.push(Variable::new(origin, keys, text.into())?);
            continue;
        }
        let Some(keys) = keys.strip_suffix("_FILE") else {
            let message =
                "it is listed in `secret_files`, so its name must be a key's and then `_FILE`";
            return Err(Error::new(ErrorKind::Invalid, message).in_layer(origin));
        };
        let secret = read_secret(&reading.locate(Path::new(text)), &origin, &mut content, reading)?;
        variables.push(Variable::new(origin, keys, secret)?);
    }
    content.sheets.push(Sheet::Variables(variables));
    Ok(Content { environment, ..content })
}
