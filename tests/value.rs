//! `Value` and the operations on nested dicts.

#[path = "support/heap.rs"]
mod heap;
mod support;

use std::collections::HashSet;

use frostmap::{Dict, Value, dict};
use proptest::prelude::*;
use support::{any_dict, hash_of, panics, seeded};

#[test]
fn numbers_of_different_kinds_are_different_keys() {
    let values = [1.into(), 1.0.into(), true.into(), "1".into(), 0.0.into(), (-0.0).into()];
    assert_eq!(HashSet::<Value>::from(values).len(), 6);
    assert_ne!(Value::from(u64::MAX), Value::from(-1));
    assert_eq!(hash_of(&Value::from(7_u8)), hash_of(&Value::from(7_i64)));
}

#[test]
fn every_nan_is_one_key() {
    let [a, b] = [f64::NAN, -f64::NAN].map(|nan| dict! { "x" => nan });
    assert_eq!((&a, hash_of(&a), a.fingerprint()), (&b, hash_of(&b), b.fingerprint()));
}

#[test]
fn integers_are_exact_at_both_ends() {
    let (least, most) = (Value::from(i64::MIN), Value::from(u64::MAX));
    assert_eq!((least.as_i64(), least.as_u64()), (Some(i64::MIN), None));
    assert_eq!((most.as_i64(), most.as_u64(), most.as_f64()), (None, Some(u64::MAX), None));
}

#[test]
fn paths_reach_positions_and_quoted_keys() {
    let dict = dict! { "a" => [dict! { "b.c" => 1, "q\"" => 2, "0" => 3, "" => 4 }], "n" => [[5]] };
    let found = [r#"a[0]."b.c""#, r#"a.0."q\"""#, "a[0].0", r#"a[0][""]"#, "n[0][0]"];
    for (path, expected) in found.into_iter().zip(1..) {
        assert_eq!(
            heap::without_allocating(|| dict.get_path(path)),
            Some(&expected.into()),
            "{path}"
        );
    }
    for path in ["", "a.", ".a", "a[1]", "a[-1]", "a[0", "a[0].b.c", "a[0]x", "\"a", "n.0.0.0", "é"]
    {
        assert_eq!(dict.get_path(path), None, "{path}");
    }
}

#[test]
fn keys_of_every_length_end_at_their_dot_or_bracket() {
    for (outer, inner) in (1..20).flat_map(|outer| (1..20).map(move |inner| (outer, inner))) {
        // Each is one bit away from `.` or `[`.
        let (outer, inner) = ("/".repeat(outer), "Z®".repeat(inner));
        let dict = dict! { &outer => dict! { &inner => [7] } };
        for end in ["[0]", ".0"] {
            assert_eq!(dict.get_path(&format!("{outer}.{inner}{end}")), Some(&7.into()));
        }
        assert_eq!(dict.get_path(&format!("{outer}.{inner}.")), None);
    }
}

#[test]
fn indexing_reaches_in_and_panics_where_nothing_is() {
    let dict = dict! { "size" => dict! { "h" => [1, 2] } };
    assert_eq!(
        [&dict["size"]["h"][1], &dict["size"][&String::from("h")][0]],
        [&2.into(), &1.into()]
    );
    assert!(panics(|| &dict["size"]["w"]) && panics(|| &dict["size"][0]));
    assert!(panics(|| &dict["size"]["h"][2]) && panics(|| &dict["size"]["h"]["0"]));
}

#[test]
fn what_json_lacks_is_printed_as_serde_json_would() {
    let dict = dict! { "\0\x08\x1f\n\"é" => [Value::bytes([0, 255]), f64::NAN.into(), f64::INFINITY.into(), 1e300.into()] };
    assert_eq!(dict.to_string(), r#"{"\u0000\b\u001f\n\"é":[[0,255],null,null,1e300]}"#);
    assert_eq!(format!("{:>5}|{:.1}", Value::from([1]), Value::from(0.25)), "  [1]|0.25");
}

#[test]
fn setting_a_path_makes_what_is_missing_and_shares_the_rest() {
    let base = dict! { "kept" => dict! { "a" => 1 }, "list" => [1, 2] };
    for (path, changed) in [
        ("a.b.0", dict! { "a" => dict! { "b" => dict! { "0" => 7 } } }),
        (r#"a."b.\"c""#, dict! { "a" => dict! { "b.\"c" => 7 } }),
        ("a[0].b", dict! { "a" => [dict! { "b" => 7 }] }),
        ("list.0", dict! { "list" => [7, 2] }),
        ("list[2]", dict! { "list" => [1, 2, 7] }),
        ("list", dict! { "list" => 7 }),
    ] {
        let set = base.with_path(path, 7).unwrap();
        assert_eq!((&set, set.get_path(path)), (&(&base | changed), Some(&7.into())));
        assert!(set["kept"].as_dict().unwrap().ptr_eq(base["kept"].as_dict().unwrap()));
    }
}

#[test]
fn a_path_that_cannot_be_set_names_its_step_and_no_value() {
    let base = dict! { "key" => "hunter2", "list" => [1], "null" => () };
    let long = ["a"; 129].join(".");
    for (path, step, cause) in [
        ("", 1, "expected a key"),
        ("a..b", 2, "expected a key"),
        ("a.b[x]", 3, "expected a key"),
        ("a.", 2, "expected a key"),
        ("key.x", 2, "expected a map to hold `x`, found text"),
        ("null.x", 2, "found null"),
        ("key[0]", 2, "expected a list, found text"),
        ("[0]", 1, "expected a list, found a map"),
        ("list.x", 2, "found a list"),
        ("list[2]", 2, "position 2 would leave a gap in a list of 1"),
        ("new[1]", 2, "gap in a list of 0"),
        (&long, 129, "more than 128 levels"),
    ] {
        let error = base.with_path(path, 1).unwrap_err();
        let message = error.to_string();
        assert!(
            error.step() == step && message.contains(cause) && !message.contains("hunter"),
            "{message}"
        );
    }
}

#[test]
fn removing_what_is_absent_returns_the_same_dict() {
    let base = dict! { "a" => dict! { "b" => [dict! { "c" => 1 }, dict! {}] } };
    for path in ["", "x", "a.x", "a.b[2]", "a.b[0].c.d", "a..b", "a.b[0"] {
        assert!(heap::without_allocating(|| base.without_path(path)).ptr_eq(&base), "{path}");
    }
    assert_eq!(base.without_path("a.b[0]").to_string(), r#"{"a":{"b":[{}]}}"#);
    assert_eq!(base.without_path("a.b.0.c").to_string(), r#"{"a":{"b":[{},{}]}}"#);
    assert_eq!(base.without_path("a"), Dict::EMPTY);
}

#[test]
fn collecting_allocates_only_the_dict_for_a_few_pairs() {
    for len in 0..12_usize {
        // A filter hides the length.
        let pairs = (0..len).filter(|_| true).map(|n| (n, n));
        let (dict, usage) = heap::measure(|| frostmap::FrozenDict::from_iter(pairs));
        assert!(dict.values().copied().eq(0..len) && (len > 4 || usage.allocations == len.min(1)));
    }
}

#[test]
fn a_deep_merge_replaces_all_but_dicts_and_shares_the_untouched() {
    let base = dict! { "kept" => dict! { "a" => 1 }, "list" => [1, 2], "gone" => dict! { "a" => 1 }, "n" => 1 };
    let merged = base.merge_deep(&dict! { "list" => [3], "gone" => (), "n" => dict! {} });
    assert_eq!(
        merged,
        dict! { "kept" => dict! { "a" => 1 }, "list" => [3], "gone" => (), "n" => dict! {} }
    );
    assert!(merged["kept"].as_dict().unwrap().ptr_eq(base["kept"].as_dict().unwrap()));
}

#[test]
fn a_deep_merge_that_changes_nothing_returns_the_same_dict() {
    let base = dict! { "pool" => dict! { "size" => 8, "hosts" => ["a"] } };
    for same in [dict! { "pool" => dict! { "hosts" => ["a"] } }, dict! { "pool" => dict! {} }] {
        assert!(heap::without_allocating(|| base.merge_deep(&same)).ptr_eq(&base));
    }
}

/// The bytes are written out from `docs/formats.md`. Neither they nor the numbers may ever change.
#[test]
fn fingerprints_are_pinned() {
    let dict = dict! {
        "z" => [Value::Null, false.into(), true.into(), u64::MAX.into(), (-2).into()],
        "é" => [1.0.into(), (-f64::NAN).into(), Value::bytes([255]), dict! {}.into()],
        "a" => "hi",
    };
    let encoding: &[u8] = b"\x09\x03\0\0\0\0\0\0\0\
        \x06\x01\0\0\0\0\0\0\0a\x06\x02\0\0\0\0\0\0\0hi\
        \x06\x01\0\0\0\0\0\0\0z\x08\x05\0\0\0\0\0\0\0\x00\x01\x02\
            \x03\xff\xff\xff\xff\xff\xff\xff\xff\x04\xfe\xff\xff\xff\xff\xff\xff\xff\
        \x06\x02\0\0\0\0\0\0\0\xc3\xa9\x08\x04\0\0\0\0\0\0\0\x05\0\0\0\0\0\0\xf0\x3f\
            \x05\0\0\0\0\0\0\xf8\x7f\x07\x01\0\0\0\0\0\0\0\xff\x09\0\0\0\0\0\0\0\0";
    assert_eq!(dict.fingerprint(), seahash::hash(encoding));
    assert_eq!(
        [dict.fingerprint(), Dict::EMPTY.fingerprint()],
        [17535705172669178525, 14918333642018635759]
    );
}

proptest! {
    #![proptest_config(seeded(256))]

    #[test]
    fn fingerprints_are_equal_just_when_dicts_are(a in any_dict(), b in any_dict()) {
        assert_eq!(a.fingerprint() == b.fingerprint(), a == b);
        assert_eq!(Dict::from_iter(a.clone().into_iter().rev()).fingerprint(), a.fingerprint());
    }

    #[cfg(feature = "serde")]
    #[test]
    fn printing_agrees_with_serde_json(dict in any_dict()) {
        assert_eq!(dict.to_string(), serde_json::to_string(&dict).unwrap());
        assert_eq!(format!("{dict:#}"), serde_json::to_string_pretty(&dict).unwrap());
    }

    #[test]
    fn merging_a_layer_twice_changes_nothing_more(a in any_dict(), b in any_dict()) {
        let merged = a.merge_deep(&b);
        assert!(merged.merge_deep(&b).ptr_eq(&merged));
        assert_eq!(merged.len(), a.key_set().union(b.key_set()).count());
    }
}
