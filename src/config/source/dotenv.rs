//! A `.env` file, read as the environment would be.

use std::path::PathBuf;

use super::env::with_prefix;
use super::{Content, Reading, Source};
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

    fn read(&self, reading: &mut Reading<'_>) -> Result<Content, Error> {
        let file = reading.locate(&self.path);
        let (bytes, origin) = (reading.file(&file, self.is_optional)?, Origin::File(file.clone()));
        let in_file = |error: Error| error.in_layer(origin.clone());
        let text = bytes.as_deref().map(decode).transpose().map_err(in_file)?;
        let variables = dotenv::parse(text.as_deref().unwrap_or_default()).map_err(in_file)?;
        let variables =
            variables.into_iter().map(|(name, value)| (name.into(), value.into())).collect();

        let mut content = with_prefix(
            &self.prefix,
            variables,
            |name| Origin::Dotenv { file: file.clone(), name },
            reading,
        )?;
        if !content.environment.is_empty() {
            content.filled.push(origin);
        } else if text.is_some_and(|text| is_blank(&text)) {
            content.add_blank(origin, "a comment");
        }
        Ok(content)
    }
}
