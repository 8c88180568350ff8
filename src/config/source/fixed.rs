//! Settings that are in the program: a dict, or text.

use super::{Content, Source, SourceReader};
use crate::config::parse::too_large;
use crate::config::{Error, Format, Origin};
use crate::value::{Dict, Text};

pub(in crate::config) struct FixedDict(pub(in crate::config) Origin, pub(in crate::config) Dict);

impl Source for FixedDict {
    fn origin(&self) -> Origin {
        self.0.clone()
    }

    fn read(&self, _: &mut SourceReader<'_>) -> Result<Content, Error> {
        Ok(Content::of(self.origin(), self.1.clone()))
    }
}

pub(in crate::config) struct FixedText {
    pub(in crate::config) name: String,
    pub(in crate::config) format: Format,
    pub(in crate::config) text: Text,
}

impl Source for FixedText {
    fn origin(&self) -> Origin {
        Origin::Text(self.name.clone())
    }

    fn read(&self, reader: &mut SourceReader<'_>) -> Result<Content, Error> {
        let limit = reader.options.max_bytes;
        let parsed = if self.text.len() > limit {
            Err(too_large(limit))
        } else {
            self.format.parse(&self.text)
        };
        Ok(Content::of(self.origin(), parsed.map_err(|error| error.in_layer(self.origin()))?))
    }
}
