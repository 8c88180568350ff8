//! Refusals: each names its cause and its place, and never a value.

use std::error::Error as _;

use frostmap::config::ErrorKind::{self, Ambiguous, Encoding, Limit, Syntax, UnknownFormat};
use frostmap::config::{Format, Layers};
use proptest::prelude::*;

use crate::load;
use crate::support::seeded;

#[track_caller]
fn assert_refused(name: &str, bytes: impl AsRef<[u8]>, kind: ErrorKind, place: &str, cause: &str) {
    let error = load(name, bytes).unwrap_err();
    let shown = format!("{error} {error:?} {:?}", error.source());
    assert_eq!(error.kind(), kind, "{shown}");
    assert!(shown.contains(&format!("{name}{place}")) && shown.contains(cause), "{shown}");
    assert!(!shown.contains("hunter") && !shown.contains("551616"), "{shown}");
}

#[test]
fn what_is_ambiguous_is_refused() {
    assert_refused("a.toml", b"\na = 'hunter\xe9'", Encoding, ":2:12: ", "legacy code page");
    assert_refused("a.toml", b"\xff\xfea\0=", Encoding, ":1:", "UTF-16");
    assert_refused("a.toml", b"a = 1\n\0\0", Encoding, ":2:1: ", "NUL");
    for unmarked in [&b"a\0=\x001\0"[..], b"\0a\0=\x001", b"\xe9\0", b"\xff\xfe\0\0a\0\0\0"] {
        assert_refused("a.toml", unmarked, Encoding, ":1:", "save it as UTF-8");
    }
    assert_refused("a.ini", "a = 1", UnknownFormat, ": ", "unknown file extension");
    assert_refused("a.yaml", "a: 1\n---\nb: hunter", Ambiguous, ":3:1: ", "several YAML documents");
    assert_refused("a.yaml", "- hunter", Ambiguous, ":1:1: ", "root must be a map");
    assert_refused("a.json", "\"hunter\"", Ambiguous, ":1:1: ", "root must be a map");
    assert_refused("a.yaml", "a: !hunter x", Ambiguous, ":1:", "tag");
}

#[test]
fn what_came_along_with_pasted_text_is_named() {
    for text in ["a:\n  b:\u{a0}hunter", "a:\n\u{a0}\u{a0}b: hunter", "a:\n  -\u{3000}hunter"] {
        assert_refused("a.yaml", text, Ambiguous, ":2:", "no-break");
    }
    assert_refused("a.toml", "a =\u{a0}'hunter'", Syntax, ":1:", "no-break");
    assert_refused("a.json", "{\"a\": NaN}", Syntax, ":1:7", "finite");
    let kept = load("a.yaml", "a: 1\u{a0}km\nb: '\u{a0}'").unwrap();
    assert_eq!(kept, frostmap::dict! { "a" => "1\u{a0}km", "b" => "\u{a0}" });
}

#[test]
fn a_duplicate_key_is_refused_where_it_repeats() {
    let json = "{\"a\": {\"b\": 1,\n\"b\": \"hunter\"}}";
    assert_refused("a.json", json, Ambiguous, ":2:1: at `a.b`", "duplicate key");
    assert_refused("a.yaml", "a:\n  1: x\n  '1': y", Ambiguous, ":3:3: at `a.1`", "duplicate key");
    assert_refused("a.toml", "a = 1\na = 'hunter'", Ambiguous, ":2:1: ", "duplicate key");
}

#[test]
fn each_flaw_in_a_json_token_is_named() {
    for (value, column, cause) in [
        (r#""\ud83d""#, 8, "surrogate"),
        (r#""\ude00\ud83d""#, 8, "surrogate"),
        (r#""\ud83d\u0041""#, 8, "surrogate"),
        (r#""a\u12é""#, 9, "four hexadecimal digits"),
        (r#""C:\Users""#, 10, "backslash as two"),
        (r#""a\"#, 7, "unterminated string"),
        ("/* 1", 7, "unterminated comment"),
        ("\"a\tb\"", 9, "needs an escape"),
        ("0644", 8, "no leading zero"),
        ("0x1f", 7, "decimal"),
        ("1.", 7, "digits around its point"),
        ("1e+", 10, "in its exponent"),
        ("-Infinity", 7, "finite"),
        ("'hunter'", 7, "double quotes"),
        ("truest", 7, "double quotes"),
    ] {
        assert_refused(
            "a.json",
            format!("{{\"a\": {value}"),
            Syntax,
            &format!(":1:{column}"),
            cause,
        );
    }
}

#[test]
fn a_syntax_error_shows_no_source() {
    for text in
        ["{\n\"a\": hunter}", "{\n\"a\": \"\\uhunter\"}", "{\n\"a\": 1} hunter", "{\n\"hunter"]
    {
        assert_refused("a.json", text, Syntax, ":2:", "JSON");
    }
    for text in ["\na = hunter", "\na = 'hunter", "\na = \"\\qhunter\"", "\na = 1 hunter"] {
        assert_refused("a.toml", text, Syntax, ":2:", "TOML");
    }
    for text in
        ["\na: *hunter", "\na: 'hunter", "\na: @hunter", "\na: hunter: 2", "\na: !!int hunter"]
    {
        assert_refused("a.yaml", text, Syntax, ":2:", "YAML");
    }
    assert_refused("a.yaml", "\na: !hunter!2 x", Syntax, ":2:", "YAML");
}

#[test]
fn an_integer_past_u64_max_is_not_rounded() {
    for (name, start, end) in
        [("a.json", "{\"a\":", "}"), ("a.toml", "a =  ", ""), ("a.yaml", "a:   ", "")]
    {
        let text = format!("{start}18446744073709551616{end}");
        assert_refused(name, text, Limit, ":1:6: at `a`", "u64::MAX");
    }
}

#[test]
fn nesting_stops_after_128_levels() {
    let flow =
        |levels: usize| format!("{{\"a\": {}{}}}", "[".repeat(levels - 1), "]".repeat(levels - 1));
    let tables =
        |levels: usize| format!("[{}a]\n{}a = 1", "a.".repeat(63), "a.".repeat(levels - 65));
    let texts = [("a.json", flow as fn(_) -> _), ("a.yaml", flow), ("a.toml", tables)];
    for (name, text) in texts {
        assert!(load(name, text(128)).is_ok());
        assert_refused(name, text(129), Limit, ":", "levels");
        assert_refused(name, text(100_000), Limit, ":", "levels");
    }
    let chain = (1..200).map(|n| format!("k{n}: &a{n} [*a{}]\n", n - 1));
    assert_refused(
        "a.yaml",
        format!("k: &a0 1\n{}", String::from_iter(chain)),
        Limit,
        ":129:",
        "levels",
    );
}

#[test]
fn aliases_may_not_expand_without_bound() {
    let doubling = (1..60).map(|n| format!("k{n}: &a{n} [*a{0}, *a{0}]\n", n - 1));
    let text = format!("k: &a0 hunter\n{}", String::from_iter(doubling));
    assert_refused("a.yaml", text, Limit, ":19:", "aliases expand");
}

#[test]
fn a_file_past_64_mib_is_refused_unread() {
    let file = tempfile::NamedTempFile::new().unwrap();
    file.as_file().set_len((64 << 20) + 1).unwrap();
    let error = Layers::new().file_as(file.path(), Format::Json).load().unwrap_err();
    assert!(error.kind() == Limit && error.to_string().contains("64 MiB"));
}

#[test]
fn a_program_may_lower_the_size_limit() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("a.toml");
    std::fs::write(&file, "a = 1\n").unwrap();
    let new = Layers::new;
    for layers in [
        new().file(&file),
        new().directory(folder.path()),
        new().secrets(folder.path()),
        new().dotenv(&file, "A"),
        new().text("t", Format::Toml, "a = 1\n"),
    ] {
        assert!(layers.clone().max_size(6).load().is_ok());
        assert!(
            layers
                .max_size(5)
                .load()
                .unwrap_err()
                .to_string()
                .ends_with("larger than the limit of 5 bytes")
        );
    }
}

#[test]
fn a_flood_of_punctuation_is_refused_in_proportional_memory() {
    for (start, piece) in [
        ("", "["),
        ("a = ", "["),
        ("a = ", "{b="),
        ("", "]"),
        ("", "a."),
        ("a = [", ","),
        ("", "= "),
    ] {
        let [small, large] = [10_000, 100_000].map(|count| {
            let text = start.to_owned() + &piece.repeat(count);
            let layers = Layers::new().text("text", Format::Toml, text);
            let (outcome, heap) = crate::heap::measure(|| layers.load());
            assert!(outcome.is_err(), "{piece}");
            heap.peak
        });
        assert!(large < 20 * small, "{piece}: {small} bytes, and then {large}");
    }
}

proptest! {
    #![proptest_config(seeded(3_000))]

    #[test]
    fn no_mistake_around_a_value_makes_an_error_show_it(
        pieces in proptest::collection::vec(proptest::sample::select(&[
            "ZQ", "ZQ", "\"", "'", "\\", "\\u", "\\x", "!", "!!", "&", "*", "%", "@", "[", "]", "|", ">",
            "#", " ", "0", "0x", "-", ".", "e", "\t", "é", "<", "`",
        ][..]), 1..6),
    ) {
        let value = pieces.concat();
        for (format, start) in [(Format::Json, "{\"a\": "), (Format::Toml, "a = "), (Format::Yaml, "a: ")] {
            if let Err(error) = Layers::new().text("text", format, format!("{start}{value}")).load() {
                let shown = format!("{error} {error:?}");
                prop_assert!(error.line().is_some() && !shown.contains(['Z', 'Q']) && !shown.contains("zq"), "{}", shown);
            }
        }
    }
}
