//! A `.env` file, read as the environment would be.

use std::collections::BTreeMap;
use std::ffi::{OsStr, OsString};
use std::path::PathBuf;

use super::env::with_prefix;
use super::{Content, Source, SourceOptions, SourceReader};
use crate::config::parse::dotenv::Assignment;
use crate::config::parse::{decode, dotenv, is_blank};
use crate::config::{Error, Origin};

pub(in crate::config) struct Dotenv {
    pub(in crate::config) path: PathBuf,
    pub(in crate::config) prefix: String,
    pub(in crate::config) is_optional: bool,
}

impl Source for Dotenv {
    fn origin(&self) -> Origin {
        Origin::File(self.path.clone())
    }

    fn read(&self, reader: &mut SourceReader<'_>) -> Result<Content, Error> {
        let file = reader.locate(&self.path);
        let (bytes, origin) = (reader.file(&file, self.is_optional)?, Origin::File(file.clone()));
        let in_file = |error: Error| error.in_layer(origin.clone());
        let text = bytes.as_deref().map(decode).transpose().map_err(in_file)?;
        let SourceOptions { expands, max_bytes, .. } = *reader.options;
        let assignments = dotenv::parse(text.as_deref().unwrap_or_default(), expands, max_bytes)
            .map_err(in_file)?;
        let variables = values(&assignments, reader.options).map_err(in_file)?;

        let mut content = with_prefix(
            &self.prefix,
            variables,
            |name| Origin::Dotenv { file: file.clone(), name },
            reader,
        )?;
        if reader.options.expands && assignments.iter().any(Assignment::has_placeholder) {
            content.assignments = assignments;
        }
        if !content.environment.is_empty() {
            content.filled.push(origin);
        } else if text.is_some_and(|text| is_blank(&text)) {
            content.add_blank(origin, "a comment");
        }
        Ok(content)
    }
}

/// Placeholders are filled in when the layers are merged. But the path of a secret's file is needed now, so it can use
/// only the plain values of earlier lines, and the process's variables.
fn values(
    assignments: &[Assignment],
    options: &SourceOptions,
) -> Result<BTreeMap<OsString, OsString>, Error> {
    let mut values = BTreeMap::<OsString, OsString>::new();
    for assignment in assignments {
        let variable = |name: &str| {
            Ok(values.get(OsStr::new(name)).cloned().or_else(|| std::env::var_os(name)))
        };
        let value = match options.expands
            && options.secret_files.iter().any(|name| *name == *assignment.name)
        {
            true => assignment
                .expand(options.max_bytes, variable)
                .map_err(|error| error.under_key(&assignment.name))?,
            false => assignment.value(),
        };
        values.insert(assignment.name.as_str().into(), value.into());
    }
    Ok(values)
}
