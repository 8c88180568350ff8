//! Files as people save them.

use frostmap::{Dict, Value, dict};

use crate::load;

const SAMPLES: [(&str, &str); 3] = [
    ("jsonc", "// é\n{\"name\": \"é\\nb\", /* a */\n \"big\": [18446744073709551615, 1.0,],\n}\n"),
    ("toml", "# é\nname = '''\né\nb'''\nbig = [18446744073709551615, 1.0]\n"),
    ("yml", "---\n# é\nname: |-\n  é\n  b\nbig: [18446744073709551615, 1.0]\n"),
];

fn saved_in_every_way(text: &str) -> Vec<Vec<u8>> {
    let texts = [text.to_owned(), text.replace('\n', "\r\n"), format!("\u{feff}{text}")];
    let encodings = texts.iter().flat_map(|text| {
        let marked = format!("\u{feff}{text}");
        let utf16 = |unit: fn(u16) -> [u8; 2]| marked.encode_utf16().flat_map(unit).collect();
        [text.clone().into_bytes(), utf16(u16::to_le_bytes), utf16(u16::to_be_bytes)]
    });
    encodings.collect()
}

#[test]
fn the_way_a_file_was_saved_does_not_matter() {
    let expected = dict! { "name" => "é\nb", "big" => [Value::from(u64::MAX), 1.0.into()] };
    for (extension, text) in SAMPLES {
        for bytes in saved_in_every_way(text) {
            assert_eq!(load(&format!("a.{extension}"), &bytes).unwrap(), expected, "{bytes:?}");
        }
        assert!(
            load(&format!("A.{}", extension.to_uppercase()), text).unwrap().iter().eq(&expected)
        );
    }
}

#[test]
fn every_json_escape_and_form_of_number_is_read() {
    let text = r#"{"\u00e9": "\"\\\/\b\f\n\r\t\u0000\uD83D\ude00//", "n": [0, -1, 0.5e1, 1E-2]}"#;
    let numbers = [Value::from(0), (-1).into(), 5.0.into(), 0.01.into()];
    let expected = dict! { "é" => "\"\\/\u{8}\u{c}\n\r\t\0😀//", "n" => numbers };
    assert_eq!(load("a.json", text).unwrap(), expected);
}

#[test]
fn an_empty_file_is_an_empty_layer() {
    for (name, comment) in [("a.json", "// a"), ("a.toml", "# a"), ("a.yaml", "# a\n---\n")] {
        for bytes in ["", " \n", comment].into_iter().flat_map(saved_in_every_way) {
            assert_eq!(load(name, bytes).unwrap(), Dict::EMPTY);
        }
    }
}

#[test]
fn yaml_anchors_and_merges_are_followed() {
    let text = "a: &a {x: 1, y: 1}\nb: &b {y: 2, z: 2}\nc: {x: 3, <<: [*a, *b]}\nd: *a\n'<<': 4";
    let settings = load("a.yaml", text).unwrap();
    assert_eq!(settings["c"], dict! { "x" => 3, "y" => 1, "z" => 2 }.into());
    assert_eq!((&settings["d"], &settings["<<"]), (&settings["a"], &4.into()));
}

#[test]
fn yaml_scalars_are_not_guessed_at() {
    let text = "no: no\n404: on\n1.10: 0755\ntrue: 2001-01-01\nt: !!str 1\nn: ~\nh: 0x10\nq: '1'";
    let expected = dict! {
        "no" => "no", "404" => "on", "1.10" => "0755", "true" => "2001-01-01", "t" => "1",
        "n" => Value::Null, "h" => 16, "q" => "1"
    };
    assert_eq!(load("a.yaml", text).unwrap(), expected);
}

#[test]
fn toml_dates_are_text_and_its_numbers_are_exact() {
    let text =
        "a = 1979-05-27T07:32:00Z\nb = -9_223_372_036_854_775_808\nc = 0xff\nd = -inf\ne = 1_0e1";
    let expected = dict! {
        "a" => "1979-05-27T07:32:00Z", "b" => i64::MIN, "c" => 255, "d" => -f64::INFINITY, "e" => 100.0
    };
    assert_eq!(load("a.toml", text).unwrap(), expected);
}

#[test]
#[ignore = "slow; .ci/run runs it"]
fn a_file_of_many_entries_meets_no_hidden_budget() {
    let text = String::from_iter((0..300_000).map(|n| format!("k{n}: {n}\n")));
    assert_eq!(load("a.yaml", text).unwrap().len(), 300_000);
}

#[test]
fn yaml_has_bytes_and_an_empty_key() {
    let text =
        ": a\n~: b\nc: !!binary |\n  AP\n  8=\nd: {? : 1}\ne: !<tag:yaml.org,2002:binary> ''";
    let expected = dict! { "" => "a", "~" => "b", "c" => Value::bytes([0, 255]), "d" => dict! { "" => 1 }, "e" => Value::bytes([]) };
    assert_eq!(load("a.yaml", text).unwrap(), expected);
    assert!(
        load("a.yaml", "a: !!binary '*'").is_err() && load("a.yaml", "a: !binary AP8=").is_err()
    );
}
