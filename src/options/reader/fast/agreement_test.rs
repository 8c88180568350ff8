//! Whatever the fast path answers, the general path answers too.

use std::collections::BTreeMap;
use std::fmt::Debug;

use indexmap::IndexMap;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Deserializer, Serialize};

use super::super::endpoint::{Endpoint, Outcome};
use super::super::general;
use super::super::tree::Dialect;
use super::{Progress, read};
use crate::options::error::OptionsError;
use crate::options::permissions::{Path, Permissions};
use crate::options::request::Input;
use crate::options::source::Source;
use crate::options::summary::Summary;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Sort {
    #[default]
    Price,
    Rating,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
struct Size {
    width: u16,
    scale: f32,
    #[serde(alias = "name")]
    q: String,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
struct Plain {
    q: String,
    #[serde(deserialize_with = "lowercase")]
    lang: String,
    #[serde(deserialize_with = "or_zero")]
    lenient: u8,
    width: i32,
    scale: f64,
    limit: Option<u8>,
    label: Option<String>,
    crop: bool,
    safe: Option<bool>,
    sort: Sort,
    size: Size,
    tags: Vec<String>,
    a_name_of_more_than_sixteen_bytes: u8,
    #[serde(rename = "size[scale]", default, skip_serializing_if = "Option::is_none")]
    own_name: Option<u8>,
}

fn lowercase<'de, D: Deserializer<'de>>(from: D) -> Result<String, D::Error> {
    String::deserialize(from).map(|text| text.to_lowercase())
}

fn or_zero<'de, D: Deserializer<'de>>(from: D) -> Result<u8, D::Error> {
    Ok(u8::deserialize(from).unwrap_or(0))
}

#[derive(Debug, Default, PartialEq, Serialize, Deserialize)]
struct Flattened {
    #[serde(flatten)]
    plain: Plain,
    #[serde(skip_deserializing)]
    unread: u8,
}

/// It reads as its default without any of its entries.
#[derive(Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
struct Implied {
    limit: Option<u8>,
    #[serde(flatten)]
    area: Area,
    crop: bool,
}

/// A width that is left out follows the scale, so leaving it out is not always the same as giving its default.
#[derive(Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(from = "GivenArea")]
struct Area {
    q: String,
    scale: u16,
    width: u16,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct GivenArea {
    q: String,
    scale: u16,
    width: Option<u16>,
}

impl From<GivenArea> for Area {
    fn from(GivenArea { q, scale, width }: GivenArea) -> Self {
        Self { q, scale, width: width.unwrap_or(scale) }
    }
}

/// It tells a null from an entry that is left out, although it serialises both alike.
#[derive(Debug, PartialEq, Serialize, Deserialize)]
struct Patch {
    #[serde(default, deserialize_with = "present")]
    label: Option<Option<String>>,
    #[serde(flatten)]
    size: Size,
}

fn present<'de, D: Deserializer<'de>>(from: D) -> Result<Option<Option<String>>, D::Error> {
    Option::deserialize(from).map(Some)
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "sort", rename_all = "lowercase")]
enum Tagged {
    Price { width: u8, size: Size },
    Rating { width: u8, limit: Option<u8> },
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
struct Maps {
    size: IndexMap<String, u8>,
    #[serde(flatten)]
    rest: IndexMap<String, String>,
}

const NAMES: &str = "q lang lenient width scale limit label crop safe sort size tags unread %71 other size.width \
    size[width] size%5Bwidth%5D size.scale size[scale] size.q size.name width[] a_name_of_more_than_sixteen_bytes \
    a_name_of_less_than_sixteen_bytes";
const TEXTS: &str = "=0 =1 =1 =7 =07 =300 =-1 =0.1 =1e39 =nan =true =Off =price =rating =A+b =%C3%A9 =%FF =a=b,c = ";

fn paths(names: &[&str]) -> Vec<Path> {
    names.iter().map(|name| name.split('.').map(Into::into).collect()).collect()
}

/// Compares the two paths on random queries under several rules, of which at least `least` must take the fast one.
fn compare<T>(defaults: T, least: usize)
where
    T: Debug + Serialize + DeserializeOwned + PartialEq + 'static,
{
    let Source { defaults, scalars, .. } = Source::of(&defaults, None, true).unwrap();
    let (names, texts) =
        (Vec::from_iter(NAMES.split_whitespace()), Vec::from_iter(TEXTS.split(' ')));
    let all_permissions = [
        Permissions::default(),
        Permissions { denied: paths(&["width", "size.q", "limit.below"]), ..Default::default() },
        Permissions { allowed: Some(paths(&["q", "size", "crop.below"])), ..Default::default() },
        Permissions { required: paths(&["size"]), ..Default::default() },
    ];
    let refuse_sevens = |value: &mut T| match format!("{value:?}").contains('7') {
        true => Err(OptionsError::invalid("", "it has a 7")),
        false => Ok(()),
    };
    // It changes given options and others, and one that is denied.
    let normalise = |value: &mut T| {
        let text = serde_json::to_string(value)
            .unwrap()
            .replace("A b", "a b")
            .replace("\"width\":0", "\"width\":2");
        serde_json::from_str(&text).into_iter().for_each(|normal| *value = normal);
        Ok(())
    };
    let (mut random, mut answered) = (fastrand::Rng::with_seed(26), 0);
    for _ in 0..10_000 {
        let pair =
            |_| [random.choice(&names), random.choice(&texts)].map(|part| *part.unwrap()).concat();
        let pairs = Vec::from_iter((0..3).map(pair));
        let query = pairs[..random.usize(..=3)].join("&");
        let endpoint = Endpoint {
            dialect: Dialect {
                is_html_form: random.bool(),
                ignores_unknown: random.bool(),
                ..Dialect::PLAIN
            },
            permissions: random.choice(&all_permissions).unwrap(),
            check: [None, Some(&refuse_sevens as _), Some(&normalise as _)][random.usize(..3)],
            ..Endpoint::TRUSTED
        };
        let (mut fast, mut summary) = (None, Summary::default());
        let known = (&defaults, scalars.get(&defaults.value).unwrap());
        let progress = read(known, &query, &endpoint, &mut summary, &mut fast);
        if matches!(progress, Ok(Progress::GaveUp | Progress::Checked)) {
            continue;
        }
        let (mut value, mut outcome) = (None, Outcome::default());
        let result =
            general::read(&defaults, Input::Query(&query), &endpoint, &mut outcome, &mut value);
        assert_eq!(progress.as_ref().err(), result.as_ref().err(), "{query}");
        // The text shows the order of a map, which equality ignores.
        assert_eq!(format!("{fast:?}"), format!("{value:?}"), "{query}");
        if matches!(progress, Ok(Progress::Done)) {
            let of =
                |summary: &Summary| (summary.hash, summary.order, summary.bytes, summary.has_nan);
            assert_eq!(of(&summary), of(&outcome.summary), "{query}");
            assert!(outcome.input.is_none() && outcome.kept_pairs.is_none(), "{query}");
            answered += usize::from(!query.is_empty());
        }
    }
    assert!(answered >= least, "the fast path answered only {answered} queries");
}

#[test]
fn both_paths_read_a_struct_alike() {
    compare(Plain::default(), 200);
    let (limit, label, safe) = (Some(5), Some("a".into()), Some(false));
    compare(Plain { limit, label, safe, own_name: Some(1), ..Plain::default() }, 150);
}

#[test]
fn both_paths_read_a_type_that_buffers_its_input_alike() {
    compare(Flattened::default(), 200);
    compare(Tagged::Price { width: 1, size: Size::default() }, 50);
}

#[test]
fn leaving_out_the_defaults_that_a_type_implies_changes_no_answer() {
    fn check<T>(defaults: T, implied: u64)
    where
        T: Debug + Serialize + DeserializeOwned + PartialEq + 'static,
    {
        assert_eq!(Source::of(&defaults, None, true).unwrap().defaults.implied, implied);
        compare(defaults, 30);
    }
    check(Implied::default(), 0b11111);
    check(Implied { crop: true, ..Implied::default() }, 0b1);
    check(Patch { label: Some(None), size: Size::default() }, 0);
}

#[test]
fn both_paths_read_maps_alike() {
    let size = IndexMap::from([("width".into(), 1), ("scale".into(), 2), ("q".into(), 3)]);
    let texts = ["q", "lang", "label", "sort", "crop"].map(|key| (key.to_string(), String::new()));
    compare(BTreeMap::from(texts.clone()), 100);
    compare(Maps { size, rest: texts.into() }, 100);
}
