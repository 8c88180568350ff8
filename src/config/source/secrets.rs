//! A folder with one file for each key, as Docker and Kubernetes mount secrets.

use std::path::{Path, PathBuf};

use super::{Content, Reading, Sheet, Source, Variable};
use crate::config::{Error, ErrorKind, Origin};
use crate::value::Value;

pub(in crate::config) struct Secrets {
    pub(in crate::config) path: PathBuf,
    pub(in crate::config) is_optional: bool,
}

impl Source for Secrets {
    fn origin(&self) -> Origin {
        Origin::File(self.path.clone())
    }

    fn read(&self, reading: &mut Reading<'_>) -> Result<Content, Error> {
        let (folder, mut content) = (reading.locate(&self.path), Content::default());
        let mut variables = Vec::new();
        for name in reading.folder(&folder, self.is_optional)? {
            let path = folder.join(&name);
            let origin = Origin::File(path.clone());
            let not_text = || {
                Error::new(ErrorKind::Encoding, "its name is not UTF-8").in_layer(origin.clone())
            };
            let (name, value) = (
                name.to_str().ok_or_else(not_text)?,
                read_secret(&path, &origin, &mut content, reading)?,
            );
            variables.push(Variable::new(origin, name, value)?);
        }
        content.sheets.push(Sheet::Variables(variables));
        Ok(content)
    }
}

/// Text without one final line end, or else the bytes as they are.
pub(super) fn read_secret(
    path: &Path,
    origin: &Origin,
    content: &mut Content,
    reading: &mut Reading<'_>,
) -> Result<Value, Error> {
    let bytes = reading
        .file(path, false)
        .map_err(|error| error.in_layer(origin.clone()))?
        .unwrap_or_default();
    match bytes.is_empty() {
        true => content.add_blank(origin.clone(), "a line end"),
        false => content.filled.push(origin.clone()),
    }
    let Ok(text) = std::str::from_utf8(&bytes) else { return Ok(Value::bytes(bytes)) };
    Ok(text.strip_suffix("\r\n").or_else(|| text.strip_suffix('\n')).unwrap_or(text).into())
}
