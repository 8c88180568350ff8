//! Values and dicts through serde: formats, freezing and extracting.
#![cfg(feature = "serde")]

mod support;

use std::collections::BTreeMap;
use std::net::SocketAddr;

use frostmap::{Dict, FrozenDict, Value, dict, frozendict};
use proptest::prelude::*;
use serde::{Deserialize, Serialize};
use support::{any_dict, nested, seeded};

/// Users store this form, so it may never change.
#[test]
fn the_serialised_form_is_pinned() {
    let json =
        r#"{"z":null,"b":[true,-9223372036854775808,18446744073709551615,1.0,-0.0],"a":{"t":"x"}}"#;
    let list = [true.into(), i64::MIN.into(), u64::MAX.into(), 1.0.into(), Value::from(-0.0)];
    let dict = dict! { "z" => (), "b" => list, "a" => dict! { "t" => "x" } };
    assert_eq!(serde_json::to_string(&dict).unwrap(), json);
    assert!(serde_json::from_str::<Dict>(json).unwrap().iter().eq(&dict));
    assert_eq!(
        serde_json::to_string(&frozendict! { 2 => 'a', 1 => 'b' }).unwrap(),
        r#"{"2":"a","1":"b"}"#
    );
}

#[test]
fn an_empty_map_deserialises_to_the_constant() {
    assert!(serde_json::from_str::<FrozenDict<u8, u8>>("{}").unwrap().ptr_eq(&FrozenDict::EMPTY));
}

#[test]
fn toml_date_times_become_their_text() {
    let text = "at = 1979-05-27T07:32:00Z\ndays = [2020-01-02]";
    let expected = dict! { "at" => "1979-05-27T07:32:00Z", "days" => ["2020-01-02"] };
    assert_eq!(toml::from_str::<Dict>(text).unwrap(), expected);
    assert_eq!(
        Dict::from_serialize(&toml::from_str::<toml::Table>(text).unwrap()).unwrap(),
        expected
    );
}

#[test]
fn nesting_stops_at_128_levels() {
    assert_eq!(Dict::from_serialize(&nested(128)).unwrap(), nested(128));
    assert_eq!(nested(128).extract::<Dict>().unwrap(), nested(128));
    for error in [Dict::from_serialize(&nested(129)), nested(129).extract::<Dict>()] {
        assert!(error.unwrap_err().to_string().ends_with("nested more than 128 levels deep"));
    }
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
enum Mode {
    Off,
    Fixed(u8),
    Range(u8, u8),
    Timed { seconds: f32 },
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
struct Server {
    address: SocketAddr,
    modes: Vec<Mode>,
    weights: BTreeMap<u16, i128>,
    spare: Option<char>,
}

fn server() -> Server {
    Server {
        address: ([127, 0, 0, 1], 80).into(),
        modes: vec![Mode::Off, Mode::Fixed(1), Mode::Range(1, 2), Mode::Timed { seconds: 0.5 }],
        weights: [(404, -1)].into(),
        spare: None,
    }
}

#[test]
fn a_type_freezes_as_it_would_look_in_json_and_comes_back() {
    let frozen = Dict::from_serialize(&server()).unwrap();
    assert_eq!(serde_json::to_string(&frozen).unwrap(), serde_json::to_string(&server()).unwrap());
    assert_eq!(frozen.extract::<Server>().unwrap(), server());
}

#[test]
fn freezing_refuses_an_integer_that_it_cannot_hold() {
    let error = Value::from_serialize(&[BTreeMap::from([("big", u128::MAX)])]).unwrap_err();
    assert_eq!(error.path(), "[0].big");
}

#[test]
fn errors_give_the_path_and_never_the_value() {
    let good = Dict::from_serialize(&server()).unwrap();
    for (bad, path) in [
        (dict! { "address" => "hunter2" }, "address"),
        (dict! { "modes" => ["Off", "hunter2"] }, "modes[1]"),
        (dict! { "modes" => [dict! { "Fixed" => 31337 }] }, "modes[0].Fixed"),
        (dict! { "weights" => dict! { "404" => "hunter2" } }, "weights.404"),
        (dict! { "spare" => "hunter2" }, "spare"),
    ] {
        let error = good.merge_deep(&bad).extract::<Server>().unwrap_err();
        let shown = format!("{error} {error:?}");
        assert_eq!(error.path(), path);
        assert!(!shown.contains("hunter2") && !shown.contains("31337"), "{shown}");
    }
    assert_eq!(good.without("modes").extract::<Server>().unwrap_err().path(), "modes");
}

#[test]
fn a_value_is_taken_out_of_a_types_own_message() {
    #[derive(Debug, Deserialize)]
    #[serde(try_from = "String")]
    struct Token;
    impl TryFrom<String> for Token {
        type Error = String;
        fn try_from(text: String) -> Result<Self, String> {
            Err(format!("bad token {text} ({text:?})"))
        }
    }
    let error = Value::from("s3cr3t\n+pa55").extract::<Token>().unwrap_err();
    assert_eq!(error.to_string(), "bad token <hidden> (\"<hidden>\")");
}

proptest! {
    #![proptest_config(seeded(256))]

    #[test]
    fn a_dict_survives_each_trip_in_order(dict in any_dict()) {
        let json = serde_json::to_string(&dict).unwrap();
        let (frozen, extracted) = (Dict::from_serialize(&dict).unwrap(), dict.extract().unwrap());
        for back in [serde_json::from_str(&json).unwrap(), frozen, extracted] {
            assert_eq!(format!("{back:?}"), format!("{dict:?}"));
        }
    }
}
