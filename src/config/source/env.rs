//! Environment variables.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::path::Path;

use super::kubernetes::{self, ServiceVariable};
use super::secrets::read_secret;
use super::{Content, Source, SourceReader, Sublayer};
use crate::config::{Error, ErrorKind, Origin};
use crate::typed::{Kind, Variable};

pub(in crate::config) struct Env {
    pub(in crate::config) prefix: String,
    /// `None` stands for the process's own.
    pub(in crate::config) variables: Option<BTreeMap<OsString, OsString>>,
}

impl Source for Env {
    fn origin(&self) -> Origin {
        Origin::Env(format!("{}_*", self.prefix))
    }

    fn read(&self, reader: &mut SourceReader<'_>) -> Result<Content, Error> {
        if self.prefix.trim_end_matches('_').is_empty() {
            return Err(Error::new(
                ErrorKind::Invalid,
                "the prefix for environment variables is empty",
            ));
        }
        let environment = self.variables.clone().unwrap_or_else(|| std::env::vars_os().collect());
        with_prefix(&self.prefix, environment, Origin::Env, reader)
    }
}

/// The variables that start with `prefix` and `_`, or all of them if it is empty. Each is named by `origin`.
pub(super) fn with_prefix(
    prefix: &str,
    environment: BTreeMap<OsString, OsString>,
    origin: impl Fn(String) -> Origin,
    reader: &mut SourceReader<'_>,
) -> Result<Content, Error> {
    let prefix = match prefix.trim_end_matches('_') {
        "" => String::new(),
        word => format!("{word}_"),
    };
    let (mut content, mut variables) = (Content::default(), Vec::new());
    let services = kubernetes::services(&environment);
    let ignores_empty = reader.options.ignores_empty;
    for (name, text) in environment.iter().filter(|(_, text)| !(ignores_empty && text.is_empty())) {
        let Some(start) =
            name.as_encoded_bytes().get(..prefix.len()).filter(|start| is_same_as(start, &prefix))
        else {
            continue;
        };
        let whole = name.to_string_lossy();
        let injected = services.iter().filter_map(|service| service.role_of(&whole, text)).max();
        let origin = origin(whole.clone().into_owned());
        if start != prefix.as_bytes() || injected == Some(ServiceVariable::Address) {
            let keys = whole.get(prefix.len()..).unwrap_or_default();
            content
                .skipped
                .push((keys.trim_start_matches('_').to_lowercase().replace("__", "."), origin));
            continue;
        }
        let (Some(name), Some(text)) = (name.to_str(), text.to_str()) else {
            return Err(
                Error::new(ErrorKind::Encoding, "its name or value is not UTF-8").in_layer(origin)
            );
        };
        let keys = &name[prefix.len()..];
        if !reader.options.secret_files.iter().any(|listed| listed == name) {
            let kind = if injected.is_some() { Kind::Injected } else { Kind::Environment };
            variables.push(Variable::new(origin, keys, text.into(), kind)?);
            continue;
        }
        let Some(keys) = keys.strip_suffix("_FILE") else {
            let message =
                "it is listed in `secret_files`, so its name must be a key's and then `_FILE`";
            return Err(Error::new(ErrorKind::Invalid, message).in_layer(origin));
        };
        if !text.is_empty() {
            let secret =
                read_secret(&reader.locate(Path::new(text)), &origin, &mut content, reader)?;
            variables.push(Variable::new(origin, keys, secret, Kind::Secret)?);
        }
    }
    content.sublayers.push(Sublayer::Variables(variables));
    Ok(Content { environment, ..content })
}

/// Whether the start of a name is the prefix, but for its case and its punctuation.
fn is_same_as(start: &[u8], prefix: &str) -> bool {
    let plain =
        |byte: u8| if byte.is_ascii_punctuation() { b'_' } else { byte.to_ascii_uppercase() };
    start.iter().copied().map(plain).eq(prefix.bytes().map(plain))
}
