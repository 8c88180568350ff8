//! What placeholders come to, in documents and in `.env` files.

use frostmap::config::{Error, ErrorKind, Format, Layers};
use frostmap::{Dict, Value, dict};

use crate::heap::measure;
use crate::sources::folder_of;
use crate::typed::Only;

fn over(default: Value, text: &str, variable: &str) -> Layers {
    let layers = Layers::new().defaults(dict! { "a" => default }).overrides(dict! { "a" => text });
    layers.env_from("APP", [("V", variable)]).expand_env()
}

#[test]
fn a_placeholder_takes_the_type_that_a_variable_would_but_makes_no_list() {
    let cases: [(Value, &str, &str, Value); _] = [
        (true.into(), "${V}", "false", false.into()),
        (1.into(), "${V:-8}", "", 8.into()),
        (1.into(), "80${V}", "80", 8080.into()),
        (1.into(), "${V}s", "30", "30s".into()),
        ("x".into(), "${V}", "007", "007".into()),
        ([1].into(), "${V}", "2,3", "2,3".into()),
        (dict! {}.into(), "${V}", "x", "x".into()),
    ];
    for (default, text, variable, expected) in cases {
        assert_eq!(over(default, text, variable).load().unwrap()["a"], expected);
    }
    let error = over(true.into(), "${V}", "hunter").load().unwrap_err();
    assert_eq!(
        error.to_string(),
        "the overrides: at `a`: it replaces a bool, so it must be true, false, 1 or 0"
    );

    #[derive(serde::Deserialize)]
    struct Flat {
        #[serde(flatten)]
        inner: Only<u8>,
    }
    assert_eq!(over(Value::Null, "${V}", "7").load_as::<Flat>().unwrap().inner.a, 7);
}

#[test]
fn braces_in_a_default_come_in_pairs() {
    for (text, set, unset) in [
        ("${V:-{level} {msg}}", "json", "{level} {msg}"),
        ("{${V:-{a{b}}}}", "{json}", "{{a{b}}}"),
        ("${V:-{} ${V:-x}", "json json", "{ x"),
    ] {
        let load = |variable| over("".into(), text, variable).load().unwrap()["a"].clone();
        assert_eq!([load("json"), load("")], [set.into(), unset.into()]);
    }
}

fn dotenv(text: &str, variables: &[(&str, &str)]) -> Result<Dict, Error> {
    let folder = folder_of(&[(".env", text.as_bytes())]);
    let layers = Layers::new()
        .defaults(dict! { "copy" => "${APP_URL:-}" })
        .dotenv(folder.path().join(".env"), "APP");
    layers.env_from("APP", variables.iter().copied()).expand_env().load()
}

#[test]
fn a_dotenv_line_sees_earlier_lines_and_the_environment() {
    for (value, variables, expected) in [
        ("db://u:${PW}@h", &[][..], "db://u:p$w@h"),
        ("\"${PW} \\${PW} $${PW} \\$${PW}\"", &[], "p$w ${PW} ${PW} $p$w"),
        ("'${PW}'", &[], "${PW}"),
        ("${PW}", &[("PW", "later")], "later"),
        ("${LATER:-none} ${APP_URL:-itself} ${CARGO_PKG_NAME}", &[], "none itself frostmap"),
        ("${FROSTMAP_UNSET}", &[("APP_URL", "replaced")], "replaced"),
    ] {
        let text =
            format!("P=p\nPW=${{P}}$w\nOTHERS=${{FROSTMAP_UNSET}}\nAPP_URL={value}\nLATER=x");
        assert_eq!(
            dotenv(&text, variables).unwrap(),
            dict! { "copy" => expected, "url" => expected }
        );
    }
    let message = dotenv("APP_KEY=a${hunter2}b", &[]).unwrap_err().to_string();
    assert!(
        message.starts_with("variable APP_KEY of ") && !message.contains("hunter"),
        "{message}"
    );

    let folder = folder_of(&[("token", b"x")]);
    let file = folder.path().join(".env");
    std::fs::write(
        &file,
        format!("DIR='{}'\nAPP_TOKEN_FILE=${{DIR}}/token", folder.path().display()),
    )
    .unwrap();
    let layers = Layers::new().dotenv(&file, "APP");
    assert_eq!(layers.load().unwrap()["token_file"].as_str(), folder.path().join("token").to_str());
    assert_eq!(
        layers.secret_files(["APP_TOKEN_FILE"]).expand_env().load().unwrap(),
        dict! { "token" => "x" }
    );
}

#[test]
fn placeholders_cannot_pass_the_limit_on_size() {
    let ten = |item: String| vec![item; 9].join(",");
    let aliases = String::from_iter(
        (1..6).map(|n| format!("a{n}: &a{n} [{}]\n", ten(format!("*a{}", n - 1)))),
    );
    let doubling = String::from_iter((1..60).map(|n| format!("A{n}=${{A{0}}}${{A{0}}}\n", n - 1)));
    let folder = folder_of(&[(".env", doubling.as_bytes())]);
    for layers in [
        Layers::new().text("aliases", Format::Yaml, format!("a0: &a0 ${{A0}}\n{aliases}")),
        Layers::new().defaults(dict! { "a" => "${A0}".repeat(2_000) }).max_size(1 << 20),
        Layers::new().dotenv(folder.path().join(".env"), "APP").max_size(1 << 20),
    ] {
        let layers = layers.env_from("APP", [("A0", "x".repeat(4_096))]).expand_env();
        let (kinds, heap) = measure(|| {
            [layers.load().err(), layers.load_as::<serde_json::Value>().err()]
                .map(|error| error.unwrap().kind())
        });
        assert!(kinds == [ErrorKind::Limit; 2] && heap.peak < 8 << 20, "{kinds:?} {heap:?}");
    }
}
