//! A folder of files of settings, such as `conf.d`.

use std::path::{Path, PathBuf};

use super::file::File;
use super::{Content, Source, SourceReader};
use crate::config::{Error, Format, Origin};

pub(in crate::config) struct Directory {
    pub(in crate::config) path: PathBuf,
    pub(in crate::config) is_optional: bool,
}

impl Source for Directory {
    fn origin(&self) -> Origin {
        Origin::File(self.path.clone())
    }

    fn read(&self, reader: &mut SourceReader<'_>) -> Result<Content, Error> {
        let (folder, mut content) = (reader.locate(&self.path), Content::default());
        for path in reader
            .folder(&folder, self.is_optional)?
            .files
            .into_iter()
            .map(|name| folder.join(name))
        {
            if Format::is_known(&path) && !is_backup(&path) {
                File { path, format: None, is_optional: false }.add_to(&mut content, reader)?;
            }
        }
        Ok(content)
    }
}

/// Most backups have an extension of their own. These keep the format's.
fn is_backup(path: &Path) -> bool {
    let stem = path.file_stem().unwrap_or_default().to_string_lossy().to_lowercase();
    [".bak", ".backup", ".old", ".orig", "~"].iter().any(|ending| stem.ends_with(ending))
}
