//! The options that most of these tests override.

use std::collections::BTreeMap;

use frostmap::{Fields, Options};
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, Fields)]
pub struct Render {
    pub size: Size,
    pub format: Format,
    pub title: String,
    pub scale: f32,
    pub crop: bool,
    pub limit: Option<u8>,
    pub tags: Vec<String>,
    pub headers: BTreeMap<String, u16>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, Fields)]
pub struct Size {
    pub width: u32,
    pub height: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, Fields)]
#[serde(rename_all = "lowercase")]
pub enum Format {
    Png,
    Webp,
}

pub fn render() -> Render {
    Render {
        size: Size { width: 640, height: 480 },
        format: Format::Png,
        title: "home".into(),
        scale: 1.0,
        crop: false,
        limit: Some(5),
        tags: vec!["new".into()],
        headers: BTreeMap::new(),
    }
}

pub fn defaults() -> Options<Render> {
    Options::new(render()).unwrap()
}
