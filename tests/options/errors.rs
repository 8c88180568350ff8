//! What is refused, and in what words.

use frostmap::{Fields, Options, OptionsErrorKind, dict};
use serde::{Deserialize, Serialize};

use crate::render::{Render, defaults, render};

fn error(query: &str) -> String {
    defaults().with_query(query).unwrap_err().to_string()
}

#[test]
fn an_unknown_name_is_refused_with_the_nearest_known_one() {
    for (name, nearest) in [
        ("size.widht", "size.width"),
        ("Title", "title"),
        ("sise.height", "size.height"),
        ("width", "size.width"),
    ] {
        let start = format!("option `{name}`: unknown name; the nearest known one is `{nearest}");
        let error = error(&format!("{name}=1"));
        assert!(error.starts_with(&start), "{error}");
    }
    let body = dict! { "size" => dict! { "widht" => 1 } };
    assert_eq!(defaults().with(&body).unwrap_err().name(), Some("size.widht"));
}

#[test]
fn a_value_that_does_not_fit_is_refused_without_being_quoted() {
    for (query, name, expected) in [
        ("size.width=hunter2", "size.width", "a whole number from 0 to 4294967295"),
        ("size.width=-7777", "size.width", "a whole number from 0 to 4294967295"),
        ("size.width=7777.5", "size.width", "a whole number from 0 to 4294967295"),
        ("limit=7777", "limit", "a whole number from 0 to 255"),
        ("crop=hunter2", "crop", "true or false"),
        ("format=hunter2", "format", "webp"),
        ("scale=7777e99", "scale", "a smaller number"),
        ("scale=NaN", "scale", "a number"),
        ("size=hunter2", "size", ""),
        ("title=hunter2&title=hunter2", "title", ""),
        ("title=hunter2%FF", "title", "UTF-8"),
        ("headers.a=hunter2", "headers.a", "a whole number from 0 to 65535"),
    ] {
        let error = defaults().with_query(query).unwrap_err();
        let text = format!("{error} {error:?}");
        assert!(error.name() == Some(name) && text.contains(expected), "{query}: {text}");
        assert!(!text.contains("hunter2") && !text.contains("7777"), "{query}: {text}");
    }
    for body in [dict! { "scale" => f64::NAN }, dict! { "scale" => "hunter2" }] {
        let error = defaults().with(&body).unwrap_err();
        assert!(error.name() == Some("scale") && !error.to_string().contains("hunter2"), "{error}");
    }
}

#[test]
fn a_malformed_name_is_refused() {
    for query in
        ["=1", "size.=1", ".size=1", "size[width=1", "size[width]x=1", "title.a=1", "tags[5]=a"]
    {
        assert!(defaults().with_query(query).is_err(), "{query}");
    }
    assert!(error(&format!("{}a=1", "a.".repeat(20_000))).contains("at most 128 parts"));
}

#[test]
fn a_clients_name_is_escaped_and_cut_short() {
    assert!(error("%3Ca%0A%60=1").starts_with(r"option `\u{3c}a\u{a}\u{60}`: unknown name"));
    assert!(error(&format!("{}=1", "é".repeat(10_000))).len() < 300);
}

#[test]
fn text_over_64_kib_is_refused() {
    let title = |bytes: usize| "a".repeat(bytes - "title=".len());
    assert!(defaults().with_query(&format!("title={}", title(65_536))).is_ok());
    assert!(error(&format!("title={}", title(65_537))).contains("64 KiB"));
    assert!(defaults().with_pairs([("title", title(65_536))]).is_ok());
    assert!(defaults().with_pairs([("title", title(65_537))]).is_err());
    assert!(defaults().with_pairs(std::iter::repeat(("tags", "a"))).is_err());
}

#[test]
fn defaults_that_cannot_be_a_key_are_refused() {
    let error = Options::new(Render { scale: f32::NAN, ..render() }).unwrap_err();
    assert_eq!(error.name(), Some("scale"));
}

#[test]
fn a_name_that_is_far_from_all_others_gets_no_suggestion() {
    for name in ["utm_source", "x", "size.depth", "colour", "title.a"] {
        assert_eq!(error(&format!("{name}=1")), format!("option `{name}`: unknown name"));
    }
}

#[test]
fn each_mistake_has_its_kind() {
    use OptionsErrorKind::*;
    let long = "a".repeat(70_000);
    for (query, kind) in
        [("nope=1", Unknown), ("crop=2", Invalid), ("size[=1", Invalid), (&long, TooLarge)]
    {
        assert_eq!(defaults().with_query(query).unwrap_err().kind(), kind);
    }
    assert_eq!(Options::new(Render { scale: f32::NAN, ..render() }).unwrap_err().kind(), Setup);
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, Fields)]
#[serde(try_from = "u32")]
struct Percent(u32);

impl TryFrom<u32> for Percent {
    type Error = &'static str;

    fn try_from(number: u32) -> Result<Self, Self::Error> {
        if number <= 100 { Ok(Self(number)) } else { Err("must be from 0 to 100") }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, Fields)]
struct Flattened<T> {
    #[serde(flatten)]
    inner: T,
}

#[test]
fn a_types_own_message_arrives_whole_with_its_options_name() {
    #[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, Fields)]
    struct Image {
        width: u32,
        quality: Percent,
        blur: u8,
    }
    let query = "width=300&quality=1000&blur=1";
    let direct = Options::<Image>::default().with_query(query).unwrap_err();
    assert_eq!(direct.to_string(), "option `quality`: must be from 0 to 100");
    let flattened = Options::<Flattened<Image>>::default();
    assert_eq!(flattened.with_query(query).unwrap_err(), direct);
    let error = flattened.with_query("width=300&blur=300").unwrap_err();
    assert_eq!(error.to_string(), "option `blur`: expected a whole number from 0 to 255");
}
