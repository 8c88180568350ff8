//! Variables as deployments pass them.

use frostmap::config::{ErrorKind, Format, Layers};
use frostmap::{Dict, dict};
use serde::Deserialize;

#[derive(Debug, PartialEq, Deserialize)]
#[serde(rename_all = "camelCase")]
struct Tls {
    cert: String,
    port: u16,
    #[serde(default)]
    must_verify: bool,
    #[serde(default)]
    versions: Vec<u8>,
}

#[derive(Debug, PartialEq, Deserialize)]
#[serde(untagged)]
enum Id {
    Number(u32),
    Name(String),
}

#[derive(Debug, PartialEq, Deserialize)]
struct Server {
    id: Option<Id>,
    #[serde(flatten)]
    tls: Option<Tls>,
}

fn env(variables: &[(&str, &str)]) -> Layers {
    Layers::new()
        .env_from("APP", variables.iter().map(|(name, text)| (format!("APP_{name}"), *text)))
}

#[test]
fn variables_reach_a_flattened_option() {
    let tls = |cert: &str, must_verify, versions| {
        Some(Tls { cert: cert.into(), port: 443, must_verify, versions })
    };
    for (variables, expected) in [
        (&[("CERT", "a.pem"), ("PORT", "443")][..], tls("a.pem", false, vec![])),
        (&[("CERT", "443"), ("PORT", "443")], tls("443", false, vec![])),
        (
            &[("CERT", "on"), ("PORT", "443"), ("MUST_VERIFY", "on"), ("VERSIONS", "2,3")],
            tls("on", true, vec![2, 3]),
        ),
        (&[], None),
    ] {
        let (server, unused) = env(variables).load_with_unused::<Server>().unwrap();
        assert_eq!((server.tls, unused.len()), (expected, 0));
    }

    #[derive(Deserialize)]
    struct Outer {
        servers: Vec<Server>,
    }
    let nested = env(&[
        ("SERVERS__0__CERT", "a.pem"),
        ("SERVERS__0__PORT", "443"),
        ("SERVERS__0__ID", "443"),
    ]);
    let expected = Server { id: Some(Id::Name("443".into())), tls: tls("a.pem", false, vec![]) };
    assert_eq!(nested.load_as::<Outer>().unwrap().servers, [expected]);

    let error = env(&[("CERT", "a.pem"), ("PORT", "https")]).load_as::<Server>().unwrap_err();
    assert_eq!(error.path(), Some("port"));
}

#[test]
fn on_off_yes_and_no_are_bools_only_where_a_bool_is_wanted() {
    for (text, flag) in [("on", true), ("OFF", false), ("Yes", true), ("no", false)] {
        let layers = env(&[("CERT", text), ("PORT", "1"), ("MUST_VERIFY", text)]);
        let tls = layers.load_as::<Tls>().unwrap();
        assert_eq!((tls.cert.as_str(), tls.must_verify), (text, flag));
        assert_eq!(layers.load().unwrap()["must_verify"], text.into());

        let over_a_bool =
            Layers::new().defaults(dict! { "a" => !flag }).env_from("APP", [("APP_A", text)]);
        assert_eq!(over_a_bool.load().unwrap(), dict! { "a" => flag });
        let yaml =
            Layers::new().text("t", Format::Yaml, format!("cert: a\nport: 1\nmustVerify: {text}"));
        assert_eq!(yaml.load_as::<Tls>().unwrap().must_verify, flag);
    }
}

fn with_dotenv(text: &str, load: impl FnOnce(Layers) -> Layers) -> Dict {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join(".env"), text).unwrap();
    load(Layers::new().defaults(dict! { "port" => 80 }).dotenv(folder.path().join(".env"), ""))
        .load()
        .unwrap()
}

#[test]
fn only_a_file_may_have_an_empty_prefix() {
    let settings = with_dotenv("DATABASE_URL=db\nPORT=81\nPOOL__SIZE=2", |layers| layers);
    assert_eq!(
        settings,
        dict! { "port" => 81, "database_url" => "db", "pool" => dict! { "size" => "2" } }
    );
    assert_eq!(Layers::new().env("").load().unwrap_err().kind(), ErrorKind::Invalid);
}

#[test]
fn an_empty_variable_can_count_as_unset() {
    let settings =
        with_dotenv("HOST=db\nNAME=\nPORT=${NAME:-}\nURL=${APP_HOST:-none}/${HOST}", |layers| {
            layers
                .env_from("APP", [("APP_HOST", ""), ("APP_PORT", ""), ("HOST", "")])
                .expand_env()
                .ignore_empty_variables()
        });
    assert_eq!(settings, dict! { "port" => 80, "host" => "db", "url" => "none/db" });
    assert_eq!(env(&[("NAME", "")]).load().unwrap(), dict! { "name" => "" });
}

#[test]
fn an_unset_variable_is_named_only_in_its_usual_form() {
    let is_named = |name: &str| {
        let error = Layers::new()
            .defaults(dict! { "url" => format!("${{{name}}}") })
            .expand_env()
            .load()
            .unwrap_err();
        error.to_string().contains(name)
    };
    assert!(
        ["FROSTMAP_DATABASE_URL", "FROSTMAP_S3_K8S_2", "FROSTMAP__POOL"].into_iter().all(is_named)
    );
    assert!(
        !["hunter2", "Hunter_Two", "X9K2Q", "_X_", "QWERTYUIOPASDFGHJKLZXCV"]
            .into_iter()
            .any(is_named)
    );
}
