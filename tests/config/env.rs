//! Environment variables.

use frostmap::config::{Error, ErrorKind, Layers};
use frostmap::{Dict, Value, dict};

fn over(defaults: Dict, variables: &[(&str, &str)]) -> Result<Dict, Error> {
    Layers::new().defaults(defaults).env_from("APP", variables.iter().copied()).load()
}

#[test]
fn a_variable_reaches_a_key_however_it_is_spelled() {
    for key in ["max_size", "maxSize", "max-size", "MaxSize", "maxsize"] {
        let pool = |size| dict! { "pool" => dict! { key => size } };
        assert_eq!(over(pool(1), &[("APP_POOL__MAX_SIZE", "2")]).unwrap(), pool(2));
    }
}

#[test]
fn a_variable_may_add_a_key_and_others_are_ignored() {
    let variables = [("APP_POOL__MAX_SIZE", "2"), ("APPLE", "1"), ("APP", "1"), ("MY_APP_A", "1")];
    let added = dict! { "pool" => dict! { "max_size" => "2" } };
    assert_eq!(over(Dict::EMPTY, &variables).unwrap(), added);
}

#[test]
fn the_real_environment_is_read() {
    let settings = Layers::new().env("CARGO_PKG").load().unwrap();
    assert_eq!(settings["name"], "frostmap".into());
}

#[test]
fn two_candidates_or_two_variables_for_one_key_are_an_error() {
    let error = over(dict! { "maxSize" => 1, "max-size" => 1 }, &[("APP_MAX_SIZE", "2")]);
    assert_eq!(
        error.unwrap_err().to_string(),
        "environment variable APP_MAX_SIZE: it could mean `maxSize` or `max-size`; rename one of those keys"
    );
    let error = over(Dict::EMPTY, &[("APP_A", "1"), ("APP_A__B", "2")]).unwrap_err();
    assert_eq!((error.kind(), error.path()), (ErrorKind::Ambiguous, Some("a.b")));
}

#[test]
fn text_takes_the_type_of_what_it_replaces() {
    let cases: [(Value, &str, Value); _] = [
        (1.into(), "18446744073709551615", u64::MAX.into()),
        (1.into(), "-007", (-7).into()),
        (0.5.into(), "2", 2.0.into()),
        (true.into(), "false", false.into()),
        ("text".into(), "007", "007".into()),
        (Value::Null, "true", "true".into()),
    ];
    for (old, text, new) in cases {
        assert_eq!(over(dict! { "a" => old }, &[("APP_A", text)]).unwrap()["a"], new);
    }
    for (old, text) in [(Value::from(1), "18446744073709551616"), (true.into(), "hunter2")] {
        let error = over(dict! { "a" => old }, &[("APP_A", text)]).unwrap_err();
        assert_eq!((error.kind(), error.path()), (ErrorKind::Invalid, Some("a")));
        assert!(!format!("{error} {error:?}").contains(text));
    }
}

#[test]
fn text_takes_the_type_that_a_struct_asks_for() {
    #[derive(Debug, PartialEq, serde::Deserialize)]
    struct Settings {
        port: u16,
        debug: Option<bool>,
        agent: String,
        pin: String,
    }
    let variables = |port| {
        [("APP_PORT", port), ("APP_DEBUG", "true"), ("APP_AGENT", "007"), ("APP_PIN", "123")]
    };
    let load = |port| Layers::new().env_from("APP", variables(port)).load_as::<Settings>();
    let (agent, pin) = ("007".into(), "123".into());
    assert_eq!(load("80").unwrap(), Settings { port: 80, debug: Some(true), agent, pin });
    let message = load("65536").unwrap_err().to_string();
    assert!(message.starts_with("environment variable APP_PORT: at `port`: "), "{message}");
    assert!(!message.contains("65536"));
}

#[cfg(unix)]
#[test]
fn only_our_own_variables_must_be_utf8() {
    use std::ffi::OsStr;
    use std::os::unix::ffi::OsStrExt;

    let load = |name: &[u8]| {
        let variable = (OsStr::from_bytes(name), OsStr::from_bytes(b"\xff"));
        Layers::new().env_from("APP", [variable]).load().map_err(|error| error.kind())
    };
    assert_eq!([load(b"OTHER\xff"), load(b"APP_A")], [Ok(Dict::EMPTY), Err(ErrorKind::Encoding)]);
}
