//! A folder with one file for each key, as Docker and Kubernetes mount secrets.

use std::collections::VecDeque;
use std::ffi::{OsStr, OsString};
use std::path::{Path, PathBuf};

use super::{Content, Source, SourceReader, Sublayer};
use crate::config::{Error, ErrorKind, Origin};
use crate::typed::{Kind, Variable};
use crate::value::Value;

/// These bound the work where a subfolder is a link to a large tree, or to its own parent.
const DEEPEST_SUBFOLDER: usize = 4;
const MOST_NESTED_ENTRIES: usize = 1_000;

pub(in crate::config) struct Secrets {
    pub(in crate::config) path: PathBuf,
    pub(in crate::config) is_optional: bool,
}

impl Source for Secrets {
    fn origin(&self) -> Origin {
        Origin::File(self.path.clone())
    }

    fn read(&self, reader: &mut SourceReader<'_>) -> Result<Content, Error> {
        let (folder, mut content) = (reader.locate(&self.path), Content::default());
        let mut variables = Vec::new();
        let listing = reader.folder(&folder, self.is_optional)?;
        for name in listing.files {
            let (path, origin) = (folder.join(&name), Origin::File(folder.join(&name)));
            let not_text = || {
                Error::new(ErrorKind::Encoding, "its name is not UTF-8").in_layer(origin.clone())
            };
            let name = name.to_str().ok_or_else(not_text)?;
            let value = read_secret(&path, &origin, &mut content, reader)?;
            variables.push(Variable::new(origin, name, value, Kind::Secret)?);
        }
        variables.extend(read_subfolders(&folder, listing.folders, &mut content, reader));
        content.sublayers.push(Sublayer::Variables(variables));
        Ok(content)
    }
}

/// A subfolder may be another program's, so nothing in it is an error here. The shallowest entries are read first.
fn read_subfolders(
    root: &Path,
    folders: Vec<OsString>,
    content: &mut Content,
    reader: &mut SourceReader<'_>,
) -> Vec<Variable> {
    let (mut waiting, mut variables) =
        (VecDeque::from_iter(folders.into_iter().map(PathBuf::from)), Vec::new());
    let keys = |path: &Path, separator| {
        Vec::from_iter(path.iter().map(OsStr::to_string_lossy)).join(separator)
    };
    let skip = |content: &mut Content, path: &Path| {
        content.skipped.push((keys(path, "."), Origin::File(root.join(path))))
    };
    let mut allowance = MOST_NESTED_ENTRIES;
    while let Some(folder) = waiting.pop_front() {
        let is_too_deep = folder.components().count() > DEEPEST_SUBFOLDER;
        let listing =
            (!is_too_deep).then(|| reader.folder(&root.join(&folder), true).ok()).flatten();
        let Some(listing) =
            listing.filter(|listing| listing.files.len() + listing.folders.len() <= allowance)
        else {
            skip(content, &folder);
            continue;
        };
        allowance -= listing.files.len() + listing.folders.len();
        waiting.extend(listing.folders.iter().map(|name| folder.join(name)));
        for path in listing.files.iter().map(|name| folder.join(name)) {
            let origin = Origin::File(root.join(&path));
            let Ok(mut variable) =
                Variable::new(origin, &keys(&path, "__"), "".into(), Kind::NestedSecret)
            else {
                skip(content, &path);
                continue;
            };
            match read_secret(&root.join(&path), &variable.origin, content, reader) {
                Ok(value) => variable.value = value,
                Err(error) => variable.failure = Some(error),
            }
            variables.push(variable);
        }
    }
    variables
}

/// Text without a byte-order mark and one final line end, or else the bytes as they are.
pub(super) fn read_secret(
    path: &Path,
    origin: &Origin,
    content: &mut Content,
    reader: &mut SourceReader<'_>,
) -> Result<Value, Error> {
    let bytes = reader
        .file(path, false)
        .map_err(|error| error.in_layer(origin.clone()))?
        .unwrap_or_default();
    match bytes.is_empty() {
        true => content.add_blank(origin.clone(), "a line end"),
        false => content.filled.push(origin.clone()),
    }
    let Ok(text) = std::str::from_utf8(&bytes) else { return Ok(Value::bytes(bytes)) };
    let text = text.strip_prefix('\u{feff}').unwrap_or(text);
    Ok(text.strip_suffix("\r\n").or_else(|| text.strip_suffix('\n')).unwrap_or(text).into())
}
