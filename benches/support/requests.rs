//! Three servers that go from a request's query string to a cache's result: load the current defaults, override two of
//! their eight options, and look the result up.

use std::hash::{Hash, Hasher};

use arc_swap::ArcSwap;
use frostmap::{Fields, Memo, Options, Published, Text};
use quick_cache::Equivalent;
use serde::{Deserialize, Serialize};

use crate::caches::{self, Quick};

#[derive(Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize, Fields)]
#[serde(rename_all = "lowercase")]
enum Format {
    Png,
    Webp,
    Avif,
    Jpeg,
}

/// Its text is short enough to be cloned without allocating, which is the glue's best case.
#[derive(Clone, PartialEq, Eq, Hash, Serialize, Deserialize, Fields)]
struct Render {
    width: u32,
    height: u32,
    quality: u8,
    format: Format,
    crop: bool,
    blur: u16,
    theme: Text,
    locale: Text,
}

fn defaults() -> Render {
    let (format, theme, locale) = (Format::Png, "light".into(), "en-GB".into());
    Render { width: 640, height: 480, quality: 80, format, crop: false, blur: 0, theme, locale }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Query {
    width: Option<u32>,
    height: Option<u32>,
    quality: Option<u8>,
    format: Option<Format>,
    crop: Option<bool>,
    blur: Option<u16>,
    theme: Option<Text>,
    locale: Option<Text>,
}

fn merge(defaults: &Render, query: Query) -> Render {
    Render {
        width: query.width.unwrap_or(defaults.width),
        height: query.height.unwrap_or(defaults.height),
        quality: query.quality.unwrap_or(defaults.quality),
        format: query.format.unwrap_or(defaults.format),
        crop: query.crop.unwrap_or(defaults.crop),
        blur: query.blur.unwrap_or(defaults.blur),
        theme: query.theme.unwrap_or_else(|| defaults.theme.clone()),
        locale: query.locale.unwrap_or_else(|| defaults.locale.clone()),
    }
}

#[derive(PartialEq, Eq)]
struct RawKey(u64, Box<str>);

#[derive(Hash)]
struct RawRef<'a>(u64, &'a str);

impl Hash for RawKey {
    fn hash<H: Hasher>(&self, state: &mut H) {
        RawRef(self.0, &self.1).hash(state);
    }
}

impl Equivalent<RawKey> for RawRef<'_> {
    fn equivalent(&self, key: &RawKey) -> bool {
        self.0 == key.0 && self.1 == &*key.1
    }
}

pub fn query(kind: usize) -> String {
    format!("width={}&format={}", 100 + kind / 4, ["png", "webp", "avif", "jpeg"][kind % 4])
}

pub struct Ours(Published<Options<Render>>, Memo<Options<Render>, u64>);

impl Ours {
    pub fn new(capacity: usize) -> Self {
        Self(Published::new(Options::new(defaults()).unwrap()), Memo::new(capacity))
    }

    #[inline]
    pub fn serve(&self, query: &str) -> u64 {
        let options = self.0.load().with_query(query).unwrap();
        self.1.entry(&options).or_insert_with(|| options.width.into())
    }
}

/// It has `ArcSwap::load`, serde_urlencoded, a struct merged by hand, and quick_cache keyed by that struct.
pub struct TypedGlue(ArcSwap<Render>, Quick<Render>);

impl TypedGlue {
    pub fn new(capacity: usize) -> Self {
        Self(ArcSwap::from_pointee(defaults()), caches::quick(capacity))
    }

    #[inline]
    pub fn serve(&self, query: &str) -> u64 {
        let options = merge(&self.0.load(), serde_urlencoded::from_str(query).unwrap());
        self.1.get(&options).unwrap_or_else(|| {
            let page = u64::from(options.width);
            self.1.insert(options, page);
            page
        })
    }
}

/// It keys quick_cache by the version of the defaults and the text, and so parses and checks nothing.
pub struct RawGlue(ArcSwap<(u64, Render)>, Quick<RawKey>);

impl RawGlue {
    pub fn new(capacity: usize) -> Self {
        Self(ArcSwap::from_pointee((0, defaults())), caches::quick(capacity))
    }

    #[inline]
    pub fn serve(&self, query: &str) -> u64 {
        let version = self.0.load().0;
        self.1.get(&RawRef(version, query)).unwrap_or_else(|| {
            self.1.insert(RawKey(version, query.into()), 1);
            1
        })
    }
}
