//! Environment variables.

use frostmap::config::{Error, ErrorKind, Layers, Origin};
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

#[test]
fn a_variable_over_a_list_is_a_list_of_its_kind() {
    let cases: [(Value, &str, Value); _] = [
        (["a"].into(), "b, c", ["b", "c"].into()),
        (["a"].into(), "007", ["007"].into()),
        (["a"].into(), "[::1]:80,[::2]:80", ["[::1]:80", "[::2]:80"].into()),
        (["a"].into(), r#" ["b,c", 1]"#, [Value::from("b,c"), 1.into()].into()),
        ([1].into(), "2,3", [2, 3].into()),
        ([1].into(), "", Value::from([0; 0])),
    ];
    for (old, text, new) in cases {
        assert_eq!(over(dict! { "a" => old }, &[("APP_A", text)]).unwrap()["a"], new);
    }
    for (text, path) in [("2,hunter", "a[1]"), ("[hunter]", "a"), ("[1] hunter", "a")] {
        let error = over(dict! { "a" => [1] }, &[("APP_A", text)]).unwrap_err();
        assert_eq!(
            (error.path(), error.origin()),
            (Some(path), Some(&Origin::Env("APP_A".into())))
        );
        assert!(!format!("{error} {error:?}").contains("hunter"));
    }
}

#[test]
fn positions_set_extend_or_make_a_list_and_leave_no_gap() {
    let peers = || dict! { "peers" => [dict! { "host" => "a", "port" => 1 }] };
    let set = over(peers(), &[("APP_PEERS__0__PORT", "2"), ("APP_PEERS__1__HOST", "b")]).unwrap();
    assert_eq!(set.to_string(), r#"{"peers":[{"host":"a","port":2},{"host":"b"}]}"#);

    let names = Vec::from_iter((0..12).map(|n| (format!("APP_N__{n}"), n.to_string())));
    let made = Layers::new()
        .env_from("APP", names)
        .env_from("APP", [("APP_CODES__404", "x")])
        .load()
        .unwrap();
    assert_eq!(
        made,
        dict! { "n" => Value::from_iter((0..12).map(|n| n.to_string())), "codes" => dict! { "404" => "x" } }
    );

    for (name, cause) in [
        ("APP_PEERS__2__HOST", "gap"),
        ("APP_PEERS__99999999999999999999", "gap"),
        ("APP_PEERS__HOST", "must be a position"),
    ] {
        let message = over(peers(), &[(name, "b")]).unwrap_err().to_string();
        assert!(
            message.starts_with(&format!("environment variable {name}: at `peers`: "))
                && message.contains(cause),
            "{message}"
        );
    }
    assert!(over(Dict::EMPTY, &[("APP_N__0", "a"), ("APP_N__2", "b")]).is_err());
}

#[test]
fn a_variable_does_not_replace_a_table_or_guess_at_octal() {
    for (old, text) in
        [(Value::from(dict! { "port" => 1 }), "x"), (dict! {}.into(), ""), (1.into(), "0755")]
    {
        let error = over(dict! { "a" => old }, &[("APP_A", text)]).unwrap_err();
        assert_eq!((error.kind(), error.path()), (ErrorKind::Invalid, Some("a")));
    }
    assert_eq!(
        over(dict! { "a" => 1, "b" => 1 }, &[("APP_A", "0o17"), ("APP_B", "")]).unwrap(),
        dict! { "a" => 15, "b" => () }
    );
}

#[test]
fn the_work_is_linear_in_variables_and_keys() {
    let allocations = |len: usize| {
        let keys = Dict::from_iter((0..len).map(|n| (format!("someKey{n}").into(), 0.into())));
        let layers = Layers::new()
            .defaults(keys)
            .env_from("APP", (0..len).map(|n| (format!("APP_SOME_KEY{n}"), "1")));
        let (settings, usage) = crate::heap::measure(|| layers.load().unwrap());
        assert!(settings.len() == len && settings.values().all(|value| *value == 1.into()));
        usage.allocations
    };
    assert!(allocations(5_000) < 12 * allocations(500));
}
