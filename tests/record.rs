//! Schemas, records and index keys.

#[path = "support/heap.rs"]
mod heap;
mod support;

use std::collections::HashMap;

use frostmap::record::{Record, SchemaBuilder};
use frostmap::{Dict, Memo, Schema, Value, dict};
use proptest::prelude::*;
use support::{any_dict, any_text, any_value, hash_of, seeded};

const NULL: Value = Value::Null;

fn abc() -> SchemaBuilder {
    Schema::builder("Row").fields(["a", "b", "c"])
}

fn record(schema: SchemaBuilder, data: Dict) -> Record {
    schema.build().unwrap().record(data, ()).unwrap()
}

/// The missing fields, the nulls and the unknown keys.
fn problems(schema: SchemaBuilder, data: Dict) -> [String; 3] {
    let error = schema.build().unwrap().record(data, ()).unwrap_err();
    [error.missing(), error.nulls(), error.unknown()].map(|keys| keys.concat())
}

fn key_of(data: Dict) -> Option<String> {
    record(Schema::builder("Row"), data).index_key()
}

#[test]
fn a_schema_that_contradicts_itself_is_refused() {
    for (schema, problem) in [
        (abc().fields(["b"]), "`fields` repeats `b`"),
        (abc().index_fields(["a", "a"]), "`index_fields` repeats `a`"),
        (abc().non_null(["d"]), "`non_null` has `d`, which is not in `fields`"),
        (abc().index_fields(["d"]), "`index_fields` has `d`, which is not in `fields`"),
        (abc().defaults(dict! { "d" => 1 }), "`defaults` has `d`, which is not in `fields`"),
        (
            abc().non_null(["a"]).defaults(dict! { "a" => NULL }),
            "`a` is non-null, but its default is null",
        ),
        (
            Schema::builder("Row").require_all().defaults(dict! { "a" => 1 }),
            "`require_all` needs `fields`; with `require_all`, no default could ever apply",
        ),
    ] {
        let message = schema.build().unwrap_err().to_string();
        assert_eq!(message, format!("the schema Row contradicts itself: {problem}"));
    }
}

#[test]
fn fields_set_the_order_and_omitted_ones_take_their_default_or_null() {
    let schema = || abc().defaults(dict! { "b" => 2, "c" => 3 });
    assert!(
        record(schema(), dict! { "c" => NULL })
            .iter()
            .eq(&dict! { "a" => NULL, "b" => 2, "c" => NULL })
    );
    assert!(record(schema(), dict! { "c" => 0, "b" => 0, "a" => 0 }).keys().eq(["a", "b", "c"]));
    assert_eq!(record(schema().non_null(["b"]), Dict::EMPTY)["b"], 2.into());
}

#[test]
fn a_key_that_stands_in_for_a_field_is_not_dropped() {
    let data = dict! { "a" => 1, "b" => 2, "d" => 4 };
    assert_eq!(problems(abc(), data.clone()), ["", "", "d"]);
    assert_eq!(problems(abc().require_all(), data.clone()), ["c", "", "d"]);
    assert_eq!(problems(Schema::builder("Row").fields([""; 0]), data), ["", "", "abd"]);
}

#[test]
fn require_all_allows_an_explicit_null() {
    let nulls = Dict::from_keys(["a", "b", "c"].map(Into::into), NULL);
    assert_eq!(record(abc().require_all(), nulls.clone()), nulls);
    assert_eq!(problems(abc().require_all(), nulls.without("b")), ["b", "", ""]);
}

#[test]
fn without_fields_any_key_is_allowed_and_the_other_rules_apply() {
    let schema = || Schema::builder("Row").non_null(["a", "b"]).defaults(dict! { "b" => 2 });
    assert_eq!(
        record(schema(), dict! { "z" => 0, "a" => 1 }),
        dict! { "z" => 0, "a" => 1, "b" => 2 }
    );
    assert_eq!(problems(schema(), dict! { "z" => 0, "b" => NULL }), ["a", "b", ""]);
}

#[test]
fn an_error_has_every_problem_and_no_value() {
    let schema = abc().non_null(["a", "b", "c"]).build().unwrap();
    let error = schema.record(dict! { "b" => NULL, "d\n" => "hunter2" }, ()).unwrap_err();
    assert_eq!(
        error.to_string(),
        "invalid Row: required but missing: `a`, `c`; may not be null: `b`; \
         unknown: `d\\n` (allowed: `a`, `b`, `c`)"
    );
    assert!(!format!("{error:?}").contains("hunter2"));
}

#[test]
fn identity_is_the_data_and_the_schemas_name() {
    struct Opaque;
    let data = dict! { "c" => 3, "b" => 2, "a" => 1 };
    let one = abc().build().unwrap().record(data.clone(), "one").unwrap();
    let other = Schema::builder("Other").build().unwrap().record(data.clone(), "other").unwrap();
    assert_eq!([one != other, one == data, data == one, one == one.with_meta(Opaque)], [true; 4]);
    assert_eq!([hash_of(&one), hash_of(&other.with_meta(Opaque))], [hash_of(&data); 2]);
    assert_ne!(one, one.with("a", 0).unwrap());

    let memo = Memo::new(10);
    assert_eq!(
        [&one, &other].map(|key| memo.get_or_insert_with(key, || *key.meta())),
        ["one", "other"]
    );
    assert_eq!(HashMap::from([(other, 7)]).get(&data), Some(&7));
}

#[test]
fn a_changed_copy_is_validated_and_keeps_its_metadata() {
    let old = abc().non_null(["a"]).build().unwrap().record(dict! { "a" => 1 }, "meta").unwrap();
    let new = old.with_changes(&dict! { "c" => 3 }).unwrap();
    assert_eq!((new.dict(), *new.meta()), (&dict! { "a" => 1, "b" => NULL, "c" => 3 }, "meta"));
    assert_eq!(old.with("a", NULL).unwrap_err().nulls(), ["a"]);
    assert_eq!(old.with("d", 4).unwrap_err().unknown(), ["d"]);
    assert!(heap::without_allocating(|| old.with_meta(7)).ptr_eq(&old));
}

#[test]
fn records_of_one_schema_share_their_keys() {
    let (schema, data) = (abc().build().unwrap(), dict! { "c" => 3, "a" => 1 });
    let (record, usage) = heap::measure(|| schema.record(data.clone(), ()).unwrap());
    assert_eq!(usage.allocations, 1);
    let other = schema.record(Dict::EMPTY, ()).unwrap();
    assert!(record.keys().zip(other.keys()).all(|(a, b)| std::ptr::eq(a, b)));
}

#[cfg(feature = "serde")]
#[test]
fn serde_sees_the_data_in_field_order() {
    let schema = abc().build().unwrap();
    let from_toml =
        |text| schema.deserialize_record(toml::Deserializer::parse(text).unwrap(), "meta");
    let json = serde_json::to_string(&from_toml("c = 3\na = [1]").unwrap()).unwrap();
    assert_eq!(json, r#"{"a":[1],"b":null,"c":3}"#);
    assert!(from_toml("d = 4").unwrap_err().message().contains("unknown: `d`"));
}

/// Users store these. No line here may change.
#[test]
fn golden_index_keys() {
    let values: [(Value, &str); _] = [
        ("Spoons".into(), "Spoons"),
        ("Our Spoons (1950) é's a@b".into(), "Our+Spoons+(1950)+é's+a@b"),
        ("@%+:,=\"[]{}\n\x7f".into(), "%40%25%2B%3A%2C%3D%22%5B%5D%7B%7D%0A%7F"),
        ("1:b:2".into(), "\"1%3Ab%3A2\""),
        ("".into(), "\"\""),
        (0.into(), "0"),
        (false.into(), "false"),
        (i64::MIN.into(), "-9223372036854775808"),
        (u64::MAX.into(), "18446744073709551615"),
        ([1.0, -0.0, 0.1, 1e-5, 1e15].into(), "[1.0,-0.0,0.1,0.00001,1000000000000000.0]"),
        ([1e16, -2.5e-6, 5e-324, f64::MAX].into(), "[1e16,-2.5e-6,5e-324,1.7976931348623157e308]"),
        ([f64::NAN, -f64::NAN, f64::INFINITY, -f64::INFINITY].into(), "[NaN,NaN,inf,-inf]"),
        (["null", "true", "false", "NaN", "inf"].into(), r#"["null","true","false","NaN","inf"]"#),
        (["-inf", "0x", "1"].into(), r#"["-inf","0x","1"]"#),
        (
            [Value::bytes([0, 255]), Value::bytes([]), NULL, true.into()].into(),
            "[0x00ff,0x,null,true]",
        ),
        (dict! { "b" => dict! {}, "a:" => NULL, "B" => [0; 0] }.into(), "{B=[],a%3A=null,b={}}"),
    ];
    for (value, written) in values {
        assert_eq!(key_of(dict! { "a" => value }).unwrap(), format!("Row:a:{written}"));
    }

    let data = || dict! { "c" => 3, "b" => NULL, "a" => 1 };
    assert_eq!(key_of(data()).unwrap(), "Row:a:1:c:3");
    let reversed = Schema::builder("My: Row").fields(["c", "b", "a"]);
    assert_eq!(record(reversed, data()).index_key().unwrap(), "My%3A+Row:c:3:a:1");
    let indexed = record(abc().index_fields(["c", "b"]), data());
    let key = indexed.index_key_builder().part("z", 0).part("y", NULL).part("c", "x").id("7");
    assert_eq!(key.build().unwrap(), "Row:\"7\":c:3:@c:x:@z:0");
}

#[test]
fn with_nothing_but_nulls_there_is_no_key() {
    let blank = record(abc().index_fields(["a"]), dict! { "b" => 2 });
    assert_eq!((blank.index_key(), key_of(Dict::EMPTY)), (None, None));
    assert_eq!(blank.index_key_builder().id(None::<u8>).part("p", NULL).build(), None);
    assert_eq!(blank.index_key_builder().id(0).build().unwrap(), "Row:0");
}

/// Reads a key by the rules in `docs/formats.md`. What can be read back is one-to-one.
mod reader {
    use frostmap::{Dict, Text, Value};

    fn unescape(text: &str) -> Text {
        let text = text.replace('+', " ");
        let mut pieces = text.split('%');
        let first = pieces.next().unwrap().to_owned();
        let decode = |piece: &str| char::from(u8::from_str_radix(&piece[..2], 16).unwrap());
        pieces.fold(first, |done, piece| format!("{done}{}{}", decode(piece), &piece[2..])).into()
    }

    fn items(inside: &str) -> impl Iterator<Item = &str> {
        let mut depth = 0;
        inside.split_terminator(move |c| {
            depth += i32::from("[{".contains(c)) - i32::from("]}".contains(c));
            c == ',' && depth == 0
        })
    }

    fn value(text: &str) -> Value {
        let inside = || &text[1..text.len() - 1];
        let entry = |(key, rest)| (unescape(key), value(rest));
        match text.as_bytes() {
            b"null" => Value::Null,
            b"true" | b"false" => (text == "true").into(),
            [b'"', ..] => unescape(inside()).into(),
            [b'[', ..] => items(inside()).map(value).collect(),
            [b'{', ..] => {
                Dict::from_iter(items(inside()).map(|item| entry(item.split_once('=').unwrap())))
                    .into()
            }
            [b'0'..=b'9' | b'-', ..] => (text.parse::<i64>().map(Value::from))
                .or(text.parse::<u64>().map(Value::from))
                .unwrap_or_else(|_| text.parse::<f64>().unwrap().into()),
            _ => unescape(text).into(),
        }
    }

    /// The name, the id, the fields and the parts.
    pub fn read(key: &str) -> (Text, Value, Dict, Dict) {
        let segments = Vec::from_iter(key.split(':'));
        let (head, pairs) = segments.split_at(2 - segments.len() % 2);
        let entries = |are_parts| {
            let pairs = pairs.chunks(2).filter(move |pair| pair[0].starts_with('@') == are_parts);
            pairs.map(move |pair| (unescape(&pair[0][usize::from(are_parts)..]), value(pair[1])))
        };
        let id = head.get(1).map_or(Value::Null, |id| value(id));
        (unescape(head[0]), id, entries(false).collect(), entries(true).collect())
    }
}

proptest! {
    #![proptest_config(seeded(512))]

    #[test]
    fn an_index_key_reads_back_as_all_that_went_into_it(
        name in any_text(), id in any_value(), data in any_dict(), parts in any_dict(),
    ) {
        let data = data.with("@a".into(), "+,=[]{}".into());
        let record = record(Schema::builder(&name), data.clone());
        let key = record.index_key_builder().id(id.clone());
        let key = parts.iter().fold(key, |key, (name, part)| key.part(name, part.clone()));
        let set = |dict: Dict| dict.into_iter().filter(|(_, value)| !value.is_null()).collect();
        prop_assert_eq!(reader::read(&key.build().unwrap()), (name, id, set(data), set(parts)));
    }
}
