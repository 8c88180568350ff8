//! What is refused, and in what words.

use frostmap::{Options, dict};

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
        ("width", ""),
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
        ("size.width=hunter2", "size.width", "u32"),
        ("size.width=-7777", "size.width", "u32"),
        ("size.width=7777.5", "size.width", "u32"),
        ("limit=7777", "limit", "u8"),
        ("crop=hunter2", "crop", "bool"),
        ("format=hunter2", "format", "webp"),
        ("scale=7777e99", "scale", "f32"),
        ("scale=NaN", "scale", "f32"),
        ("size=hunter2", "size", ""),
        ("title=hunter2&title=hunter2", "title", ""),
        ("title=hunter2%FF", "title", "UTF-8"),
        ("headers.a=hunter2", "headers.a", "u16"),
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
    assert!(Options::new(7).is_err());
}
