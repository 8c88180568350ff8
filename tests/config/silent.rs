//! Mistakes that must not change a setting, or show a secret, in silence.

use frostmap::config::{Format, Layers};
use frostmap::{Dict, Value, dict};
use serde::Deserialize;
use serde::de::DeserializeOwned;

fn yaml(texts: &[&str]) -> Layers {
    let add = |layers: Layers, (at, text)| layers.text(format!("{at}"), Format::Yaml, text);
    texts.iter().copied().enumerate().fold(Layers::new(), add)
}

fn refusal<T: DeserializeOwned>(layers: Layers) -> String {
    layers.load_as::<T>().err().expect("it is refused").to_string()
}

fn dotenv(text: &str) -> Result<Dict, String> {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join(".env"), text).unwrap();
    let layers = Layers::new().dotenv(folder.path().join(".env"), "");
    layers.load().map_err(|error| error.to_string())
}

#[test]
fn a_heading_with_nothing_under_it_keeps_the_table_below() {
    let base = "a: {auth: {required: true}, name: x, list: [1]}";
    let required = |top: &str| {
        let layers = yaml(&[base, top]);
        let merged = layers.load().unwrap();
        assert_eq!(layers.load_as::<Dict>().unwrap(), merged);
        merged.get_path("a.auth.required").is_some()
    };
    for kept in
        ["a:", "a:\n  auth:\n   # required: true", "a: {auth: }", "x: &x\n  auth:\na:\n  <<: *x"]
    {
        assert!(required(kept), "{kept}");
    }
    for cleared in ["a: ~", "a:\n  auth: null", "a:\n  auth: !!null", "a:\n  other:\n  auth: ~"] {
        assert!(!required(cleared), "{cleared}");
    }
    let merged = yaml(&[base, "a:\n  name:\n  list:\n  new:"]).load().unwrap();
    assert_eq!(
        [&merged["a"]["name"], &merged["a"]["list"], &merged["a"]["new"]],
        [&Value::Null; 3]
    );
    assert!(
        yaml(&["x: &x {auth: {on: 1}}\ny:\n  <<: *x\n  auth:"])
            .load()
            .unwrap()
            .get_path("y.auth.on")
            .is_some()
    );
}

#[derive(Debug, Deserialize, PartialEq)]
struct Tls {
    tls_port: u16,
    tls_cert: String,
}

#[derive(Debug, Deserialize, PartialEq)]
struct Server {
    name: Option<String>,
    #[serde(flatten)]
    tls: Option<Tls>,
}

#[test]
fn a_flattened_option_whose_settings_do_not_fit_is_an_error() {
    let error = refusal::<Server>(yaml(&["tls_cert: c", "tls_port: 84430"]));
    assert!(
        error.starts_with("1: at `tls_port`") && error.contains("u16") && !error.contains("84430"),
        "{error}"
    );
    assert!(refusal::<Server>(yaml(&["tls_port: 443"])).contains("missing field `tls_cert`"));
    let variable = yaml(&["tls_cert: c"]).env_from("APP", [("APP_TLS_PORT", "secure")]);
    assert!(refusal::<Server>(variable).contains("APP_TLS_PORT"));
    let nested = refusal::<std::collections::BTreeMap<String, Vec<Server>>>(yaml(&[
        "a: [{}, {tls_port: -1, tls_cert: c}]",
    ]));
    assert!(nested.contains("a[1].tls_port"), "{nested}");

    let off = [
        yaml(&["name: x\nother: 1"]),
        yaml(&["tls_port: 443\ntls_cert: c", "tls_port: null"]),
        Layers::new().defaults(dict! { "tls_port" => 443 }),
    ];
    assert!(off.iter().all(|layers| layers.load_as::<Server>().unwrap().tls.is_none()));
}

#[derive(Debug, Default, Deserialize, PartialEq)]
#[serde(default)]
struct Db {
    host: String,
    #[serde(alias = "size", alias = "limit")]
    max_size: u32,
}

#[derive(Debug, Default, Deserialize, PartialEq)]
#[serde(default)]
struct App {
    require_auth: bool,
    #[serde(alias = "workers")]
    threads: u32,
    #[serde(alias = "database")]
    db: Db,
}

#[derive(Debug, Deserialize)]
struct Flat {
    #[serde(flatten)]
    app: App,
}

#[test]
fn a_key_that_is_near_a_field_is_an_error_that_names_it() {
    let variable = |name| Layers::new().env_from("APP", [(name, "1")]);
    for (layers, near) in [
        (yaml(&["requre_auth: true"]), "require_auth"),
        (yaml(&["require_auth: false", "require_atuh: true"]), "require_auth"),
        (yaml(&["requireAuth: true"]), "require_auth"),
        (yaml(&["db: {hots: x}"]), "db.host"),
        (yaml(&["db.host: x"]), "db.host"),
        (variable("APP_THRAEDS"), "threads"),
        (variable("APP_DB_HOST"), "db.host"),
        (variable("APP_DB_MAX_SIZE"), "db.max_size"),
        (variable("APP_DB__MAX__SIZE"), "db.max_size"),
    ] {
        for error in [refusal::<App>(layers.clone()), refusal::<Flat>(layers.clone())] {
            assert!(error.contains(&format!("but `{near}` is")), "{error}");
        }
        assert_eq!(layers.allow_misspelt().load_with_unused::<App>().unwrap().1.len(), 1);
    }
    for far in ["colour: red", "db: {min_size: 1}", "db: {port: 1}", "thread: a\nthreads: 2"] {
        assert_eq!(yaml(&[far]).load_with_unused::<App>().unwrap().1.len(), 1);
        assert_eq!(yaml(&[far]).load_with_unused::<Flat>().unwrap().1.len(), 1);
    }
}

#[test]
fn the_last_layer_wins_whichever_alias_it_uses() {
    let app = |threads, host: &str, max_size| App {
        threads,
        db: Db { host: host.into(), max_size },
        ..App::default()
    };
    for (layers, expected) in [
        (yaml(&["threads: 1", "workers: 2"]), app(2, "", 0)),
        (yaml(&["threads: 1", "workers: 2", "threads: 3"]), app(3, "", 0)),
        (yaml(&["workers: 1"]).env_from("APP", [("APP_THREADS", "2")]), app(2, "", 0)),
        (
            yaml(&["db: {host: h, size: 1}", "database: {max_size: 2}", "db: {limit: 3}"]),
            app(0, "h", 3),
        ),
        (yaml(&["{threads: 1, db: {size: 1}}", "{workers: 2, db: {limit: 2}}"]), app(2, "", 2)),
    ] {
        assert_eq!(layers.load_with_unused::<App>().unwrap().1, []);
        assert_eq!(layers.load_as::<App>().unwrap(), expected);
        assert_eq!(layers.load_as::<Flat>().unwrap().app, expected);
    }
    assert!(refusal::<App>(yaml(&["{threads: 1, workers: 2}"])).contains("duplicate field"));
}

#[test]
fn a_windows_path_is_kept_or_refused() {
    for path in
        [r"C:\Users\tom\reports\new", r"C:\temp\new", r"\\server\share", r".\tmp", r"logs\app\new"]
    {
        assert!(
            dotenv(&format!("DIR=\"{path}\"")).unwrap_err().contains("single quotes"),
            "{path}"
        );
        assert_eq!(
            dotenv(&format!("A='{path}'\nB={path}")),
            Ok(dict! { "a" => path, "b" => path })
        );
    }
    let kept = dotenv(
        r#"A="C:\\temp\\new"
B="C:\Users"
C="one\ntwo""#,
    );
    assert_eq!(kept, Ok(dict! { "a" => r"C:\temp\new", "b" => r"C:\Users", "c" => "one\ntwo" }));
}

#[test]
fn a_line_of_a_dotenv_file_can_name_an_earlier_one() {
    for (typed, value) in [
        ("db://${ROOT}@host", "db:///r@host"),
        ("$ROOT/data", "/r/data"),
        ("\"$ROOT ${ROOT:-x}\"", "/r /r"),
        ("pa$word", "pa$word"),
        ("'$ROOT'", "$ROOT"),
        (r#""\$ROOT""#, "$ROOT"),
        ("$ROOTS ${LATER} $A", "$ROOTS ${LATER} $A"),
    ] {
        assert_eq!(dotenv(&format!("ROOT=/r\nA={typed}\nLATER=1")).unwrap()["a"], value.into());
    }
    let doubling = String::from_iter((1..60).map(|n| format!("V{n}=$V{0}$V{0}\n", n - 1)));
    assert!(dotenv(&format!("V0=x\n{doubling}")).unwrap_err().contains("limit"));
}

#[test]
fn a_secret_that_would_be_read_as_a_key_is_refused_unseen() {
    for text in [
        "{user: ada, password:hunter2}",
        "{password=hunter2}",
        "{password: a,hunter2}",
        "a: [{b: 1, c:hunter2}]",
    ] {
        let error = yaml(&[text]).load().unwrap_err();
        assert!(error.line() == Some(1) && !format!("{error} {error:?}").contains("hunter2"));
    }
    assert!(yaml(&["a: {x, y}\nb: {x: , y: 1}"]).load().is_ok());
    for end in ["aHVudGVyMg==", "aHVudGVyMjM=", "QQ=="] {
        let error = dotenv(&format!("KEY=c2VjcmV0c2VjcmV0\n{end}\n")).unwrap_err();
        assert!(error.contains("needs quotes") && !error.contains(&end[..3]), "{error}");
    }
    assert_eq!(dotenv("KEY=c2VjcmV0c2VjcmV0\nENV=\ndebug=").unwrap().len(), 3);
}
