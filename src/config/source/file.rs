//! One file of settings.

use std::path::PathBuf;

use super::{Content, Source, SourceReader};
use crate::config::parse::{decode, is_blank};
use crate::config::{Error, Format, Origin};

pub(in crate::config) struct File {
    pub(in crate::config) path: PathBuf,
    /// `None` leaves it to the extension.
    pub(in crate::config) format: Option<Format>,
    pub(in crate::config) is_optional: bool,
}

impl File {
    pub(super) fn add_to(
        &self,
        content: &mut Content,
        reader: &mut SourceReader<'_>,
    ) -> Result<(), Error> {
        let path = reader.locate(&self.path);
        let (bytes, origin) = (reader.file(&path, self.is_optional)?, Origin::File(path));
        let mut add = || {
            let format = self.format.map_or_else(|| Format::of_path(&self.path), Ok)?;
            match bytes.as_deref().map(decode).transpose()? {
                None => {}
                Some(text) if is_blank(&text) => content.add_blank(origin.clone(), "a comment"),
                Some(text) => content.add(origin.clone(), format.parse(&text)?),
            }
            Ok(())
        };
        add().map_err(|error: Error| error.in_layer(origin.clone()))
    }
}

impl Source for File {
    fn origin(&self) -> Origin {
        Origin::File(self.path.clone())
    }

    fn read(&self, reader: &mut SourceReader<'_>) -> Result<Content, Error> {
        let mut content = Content::default();
        self.add_to(&mut content, reader).map(|()| content)
    }
}
