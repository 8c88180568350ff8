//! Which key a variable sets where serde does not list the fields, and which variables are left out.

use std::collections::BTreeMap;

use frostmap::config::Layers;
use frostmap::dict;
use serde::Deserialize;
use serde::de::DeserializeOwned;

use crate::typed::{Only, a, layers};

fn unused<T: DeserializeOwned>(layers: &Layers) -> Vec<String> {
    layers
        .load_with_unused::<T>()
        .unwrap()
        .1
        .iter()
        .map(|unused| unused.path().to_owned())
        .collect()
}

#[derive(Debug, PartialEq, Deserialize)]
struct Flat<T> {
    #[serde(flatten)]
    inner: T,
}

#[test]
fn two_keys_of_a_map_are_never_taken_for_one() {
    for (key, name, len) in [
        ("shard_1_12", "SHARD_11_2", 2),
        ("shard112", "SHARD_1_12", 2),
        ("ab_c", "A_BC", 2),
        ("username", "USER_NAME", 2),
        ("shard-1-12", "SHARD_1_12", 1),
        ("myAPIKey", "MY_API_KEY", 1),
        ("Größe", "GRÖßE", 1),
    ] {
        let (yaml, variable) = (format!("a: {{{key}: x}}"), format!("APP_A__{name}"));
        let layers = layers(&[&yaml], &[(&variable, "y")]);
        assert_eq!(
            layers.load_as::<Only<BTreeMap<String, String>>>().unwrap().a.len(),
            len,
            "{key}"
        );
        assert_eq!(
            layers.load_as::<Only<Flat<BTreeMap<String, String>>>>().unwrap().a.inner.len(),
            len,
            "{key}"
        );
        assert!(
            key == "username" || layers.load().unwrap()["a"].as_dict().unwrap().len() == len,
            "{key}"
        );
    }
}

macro_rules! in_each_style {
    ($($style:literal)*) => {$({
        #[derive(Debug, PartialEq, Deserialize)]
        #[serde(rename_all = $style)]
        struct Log { log_level: Option<String>, max_size: u8 }
        #[derive(Debug, PartialEq, Deserialize)]
        #[serde(tag = "kind")]
        enum Tagged { Log(Log) }
        #[derive(Debug, PartialEq, Deserialize)]
        #[serde(untagged)]
        enum Untagged { Path { path: String }, Log(Log) }
        #[derive(Debug, PartialEq, Deserialize)]
        struct WithRest { #[serde(flatten)] log: Log, #[serde(flatten)] rest: BTreeMap<String, String> }

        let variables = [("APP_A__LOG_LEVEL", "warn"), ("APP_A__MAX_SIZE", "2")];
        let log = || Log { log_level: Some("warn".into()), max_size: 2 };
        assert_eq!(a::<Flat<Log>>(&[], &variables).unwrap().inner, log(), $style);
        assert_eq!(a::<Tagged>(&["a: {kind: Log}"], &variables).unwrap(), Tagged::Log(log()), $style);
        assert_eq!(a::<Untagged>(&[], &variables).unwrap(), Untagged::Log(log()), $style);
        assert_eq!(a::<WithRest>(&[], &variables).unwrap(), WithRest { log: log(), rest: BTreeMap::new() }, $style);
        let in_list = [("APP_A__1__LOG_LEVEL", "warn"), ("APP_A__1__MAX_SIZE", "2")];
        assert_eq!(a::<Vec<Untagged>>(&["a: [{path: x}]"], &in_list).unwrap()[1], Untagged::Log(log()), $style);
    })*};
}

#[test]
fn a_variable_finds_a_field_that_serde_has_copied() {
    in_each_style!("snake_case" "kebab-case" "camelCase" "PascalCase" "UPPERCASE" "SCREAMING-KEBAB-CASE");
}

#[test]
fn a_name_of_no_style_is_found_if_the_type_or_a_layer_gives_it_and_is_otherwise_listed() {
    #[derive(Debug, PartialEq, Deserialize)]
    struct Odd<T> {
        #[serde(rename = "useTLS")]
        tls: T,
    }
    let variables = [("APP_A__USETLS", "true")];
    assert!(a::<Flat<Odd<bool>>>(&[], &variables).unwrap().inner.tls);
    assert_eq!(
        a::<Flat<Odd<Option<bool>>>>(&["a: {useTLS: false}"], &variables).unwrap().inner.tls,
        Some(true)
    );
    #[derive(Deserialize)]
    struct Optional {
        #[serde(rename = "useTLS", default)]
        _tls: bool,
    }
    assert_eq!(unused::<Only<Flat<Optional>>>(&layers(&[], &variables)), ["a.usetls"]);
}

#[test]
fn a_variable_finds_the_variant_that_is_a_maps_key() {
    #[derive(Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
    enum Plan {
        Free,
        #[serde(rename = "PRO-plus")]
        ProPlus,
    }
    type Limits = BTreeMap<Plan, u8>;
    let (variables, limits) = (
        [("APP_A__FREE", "1"), ("APP_A__PRO_PLUS", "2")],
        Limits::from([(Plan::Free, 1), (Plan::ProPlus, 2)]),
    );
    assert_eq!(a::<Limits>(&[], &variables).unwrap(), limits);
    assert_eq!(layers(&[], &variables).load_as::<Flat<Only<Limits>>>().unwrap().inner.a, limits);
    assert!(a::<Limits>(&[], &[("APP_A__GOLD", "1")]).is_err());
}

#[test]
fn a_list_of_one_item_or_more_is_found_under_flatten() {
    for (text, list) in [("7", &[7][..]), ("7,8", &[7, 8]), ("[7]", &[7])] {
        assert_eq!(
            layers(&[], &[("APP_A", text)]).load_as::<Flat<Only<Vec<u8>>>>().unwrap().inner.a,
            list
        );
    }
}

#[test]
fn many_numbers_are_found_under_flatten() {
    let layers = Layers::new()
        .env_from("APP", (0..200).map(|n| (format!("APP_K{n}"), (n % 50).to_string())));
    assert_eq!(layers.load_as::<Flat<BTreeMap<String, u8>>>().unwrap().inner.len(), 200);
}

#[test]
fn the_key_of_a_variant_that_lost_is_listed() {
    #[derive(Deserialize)]
    #[serde(untagged)]
    #[allow(dead_code)]
    enum Store {
        Disk { path: String },
        Cloud { bucket: String },
    }
    assert_eq!(
        unused::<Only<Store>>(&layers(&["a: {path: x}", "a: {bucket: y}"], &[])),
        ["a.bucket"]
    );
    assert_eq!(
        unused::<Only<Vec<Store>>>(&layers(&["a: [{bucket: y}, {path: x, typo: {b: 1}}]"], &[])),
        ["a[1].typo"]
    );
}

#[test]
fn a_prefix_in_another_case_is_listed() {
    for prefix in ["my_app", "My-App"] {
        let layers = Layers::new().env_from(prefix, [("MY_APP_A__B", "1"), ("MY_APPLE", "1")]);
        assert_eq!(
            (unused::<BTreeMap<String, u8>>(&layers), layers.live().unwrap().unused().len()),
            (vec!["a.b".into()], 1)
        );
    }
}

#[test]
fn the_variables_of_a_kubernetes_service_do_no_harm() {
    #[derive(Debug, PartialEq, Deserialize)]
    #[serde(deny_unknown_fields)]
    struct Settings {
        port: String,
        service_port: u16,
    }
    let load = |host, port| {
        let variables = [
            ("APP_SERVICE_HOST", host),
            ("APP_PORT", port),
            ("APP_SERVICE_PORT", "80"),
            ("APP_PORT_80_TCP_PROTO", "tcp"),
        ];
        Layers::new().defaults(dict! { "port" => "8080" }).env_from("APP", variables)
    };
    for (host, address) in [("10.0.0.7", "tcp://10.0.0.7:80"), ("fd00::7", "udp://[fd00::7]:53")] {
        assert_eq!(
            load(host, address).load_as::<Settings>().unwrap(),
            Settings { port: "8080".into(), service_port: 80 }
        );
        assert_eq!(
            unused::<Settings>(&load(host, address)),
            ["port_80_tcp_proto", "service_host", "port"]
        );
    }
    for port in ["9090", "tcp://0.0.0.0:80"] {
        assert_eq!(load("10.0.0.7", port).load().unwrap()["port"], port.into());
    }
    let of_database = [("APP_DB_SERVICE_HOST", "10.0.0.8"), ("APP_DB_PORT", "tcp://10.0.0.8:5432")];
    assert!(!Layers::new().env_from("APP", of_database).load().unwrap().contains_key("db_port"));
}
