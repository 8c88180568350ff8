//! Where layers, variables and a type meet.

use std::collections::BTreeMap;

use frostmap::config::{Error, Format, Layers, Origin};
use serde::Deserialize;
use serde::de::DeserializeOwned;

pub fn layers(yaml: &[&str], variables: &[(&str, &str)]) -> Layers {
    let add = |layers: Layers, (at, text): (usize, &&str)| {
        layers.text(format!("file {at}"), Format::Yaml, *text)
    };
    yaml.iter().enumerate().fold(Layers::new(), add).env_from("APP", variables.iter().copied())
}

#[derive(Deserialize)]
pub struct Only<T> {
    pub a: T,
}

/// The key `a`, as a `T`.
pub fn a<T: DeserializeOwned>(yaml: &[&str], variables: &[(&str, &str)]) -> Result<T, Error> {
    layers(yaml, variables).load_as::<Only<T>>().map(|only| only.a)
}

#[track_caller]
fn refusal<T: DeserializeOwned>(yaml: &[&str], variables: &[(&str, &str)]) -> String {
    let error = a::<T>(yaml, variables).err().unwrap();
    assert!(!format!("{error} {error:?}").contains("hunter"), "{error:?}");
    error.to_string()
}

#[derive(Debug, Default, PartialEq, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct Peer {
    require_tls: bool,
    #[serde(rename = "MAX-SIZE", alias = "max_size")]
    max_size: u8,
}

#[derive(Debug, PartialEq, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Store {
    InMemory,
    Disk(String),
    #[expect(clippy::enum_variant_names, reason = "the test needs a name of two words")]
    ObjectStore {
        region: String,
        bucket: Option<String>,
    },
}

#[test]
fn a_variable_finds_its_field_however_that_is_spelled() {
    let variables = [("APP_A__REQUIRE_TLS", "true"), ("APP_A__MAX_SIZE", "2")];
    for yaml in ["", "a: {MAX-SIZE: 1}", "a: {max_size: 1, require_tls: false}"] {
        assert_eq!(
            a::<Peer>(&[yaml], &variables).unwrap(),
            Peer { require_tls: true, max_size: 2 }
        );
    }
    assert!(
        a::<Vec<Option<Peer>>>(&[], &[("APP_A__0__REQUIRETLS", "1")]).unwrap()[0]
            .as_ref()
            .unwrap()
            .require_tls
    );
    let later = layers(&[], &variables).text("later", Format::Yaml, "a: {requireTls: false}");
    assert!(!later.load_as::<Only<Peer>>().unwrap().a.require_tls);
    assert!(
        refusal::<Peer>(&[], &[("APP_A__REQUIRE_TLS", "1"), ("APP_A__REQUIRETLS", "1")])
            .contains("sets this too")
    );
}

#[test]
fn a_list_is_made_wherever_the_type_has_one() {
    for variables in
        [&[("APP_A", "1, 2")][..], &[("APP_A", "[1, 2]")], &[("APP_A__0", "1"), ("APP_A__1", "2")]]
    {
        assert_eq!(a::<Vec<u8>>(&[], variables).unwrap(), [1, 2]);
        assert_eq!(a::<Option<(u8, u8)>>(&["a: ~"], variables).unwrap(), Some((1, 2)));
    }
    assert_eq!(a::<Vec<String>>(&["a: [1]"], &[("APP_A", "007,x")]).unwrap(), ["007", "x"]);
    assert_eq!(a::<String>(&["a: [1]"], &[("APP_A", "b,c")]).unwrap(), "b,c");
    assert_eq!(
        a::<BTreeMap<u8, u8>>(&[], &[("APP_A__0", "1"), ("APP_A__5", "2")]).unwrap(),
        BTreeMap::from([(0, 1), (5, 2)])
    );
    let later = layers(&[], &[("APP_A", "1,2")]).env_from("APP", [("APP_A__1", "3")]);
    assert_eq!(later.load_as::<Only<Vec<u8>>>().unwrap().a, [1, 3]);
    assert!(refusal::<Vec<u8>>(&[], &[("APP_A__1", "2")]).contains("gap"));
    assert!(
        refusal::<Vec<u8>>(&[], &[("APP_A", "1,hunter")])
            .starts_with("environment variable APP_A: at `a[1]`: ")
    );
    assert!(
        refusal::<Peer>(&["a: {max_size: 1}"], &[("APP_A", "hunter")])
            .starts_with("environment variable APP_A: at `a`: ")
    );
}

#[test]
fn a_leading_zero_is_refused_just_where_it_has_two_readings() {
    for text in ["0644", "010", "-0755", "'00644'"] {
        assert!(
            refusal::<i32>(&[&format!("a: {text}")], &[]).ends_with("like `0o644` or like `644`")
        );
        assert!(
            layers(&[&format!("a: {text}")], &[]).load().unwrap().extract::<Only<f64>>().is_err()
        );
    }
    for (text, number) in
        [("0o644", 420), ("644", 644), ("007", 7), ("089", 89), ("0", 0), ("0x10", 16)]
    {
        assert_eq!(
            [a::<u32>(&[&format!("a: {text}")], &[]).unwrap(), a(&[], &[("APP_A", text)]).unwrap()],
            [number; 2]
        );
    }
    assert_eq!(a::<String>(&["a: 0644"], &[]).unwrap(), "0644");
}

#[test]
fn a_number_becomes_text_only_as_it_was_written() {
    assert_eq!(
        a::<(String, Box<str>)>(&["a: [4711, -1]"], &[]).unwrap(),
        ("4711".into(), "-1".into())
    );
    assert_eq!(frostmap::Value::from(4711).extract(), Ok(String::from("4711")));
    for text in ["1.10", "1e3", "0x10", "0o17", "+1", "-0", "true"] {
        assert!(refusal::<String>(&[&format!("a: {text}")], &[]).starts_with("file 0: at `a`: "));
    }
    assert!(Layers::new().text("t", Format::Toml, "a = 1_000").load_as::<Only<String>>().is_err());
    assert_eq!(a::<String>(&["a: 1.5"], &[("APP_A", "1.10")]).unwrap(), "1.10");
}

#[test]
fn the_type_decides_and_not_the_value_replaced() {
    #[derive(Debug, PartialEq, Deserialize)]
    #[serde(untagged)]
    enum Workers {
        Count(u8),
        Word(String),
    }
    assert_eq!(
        a::<Workers>(&["a: 4"], &[("APP_A", "auto")]).unwrap(),
        Workers::Word("auto".into())
    );
    assert_eq!(a::<Workers>(&["a: 4"], &[("APP_A", "8")]).unwrap(), Workers::Count(8));
    assert_eq!(a::<u8>(&["a: true"], &[("APP_A", "8")]).unwrap(), 8);
}

#[test]
fn an_empty_variable_is_none_unless_the_option_takes_empty_text() {
    type All = (
        Option<u32>,
        Option<bool>,
        Option<std::net::IpAddr>,
        Option<Peer>,
        Option<String>,
        Option<u32>,
    );
    let empty = ["0", "1", "2", "3", "4"].map(|at| format!("APP_A__{at}"));
    let all =
        a::<All>(&["a: [5, true, '::1', {}, x, 6]"], &empty.each_ref().map(|name| (&**name, "")));
    assert_eq!(all.unwrap(), (None, None, None, None, Some(String::new()), Some(6)));
    assert!(
        refusal::<u32>(&["a: 5"], &[("APP_A", "")]).starts_with("environment variable APP_A: ")
    );
    assert_eq!(
        layers(&["a: ${A:-}"], &[("A", "")]).expand_env().load_as::<Only<Option<u8>>>().unwrap().a,
        None
    );
}

#[test]
fn null_empties_a_map_or_a_list() {
    assert_eq!(a::<BTreeMap<String, u8>>(&["a: {b: 1}", "a: ~"], &[]).unwrap(), BTreeMap::new());
    assert_eq!(a::<Vec<u8>>(&["a: [1]", "a: null"], &[]).unwrap(), [0; 0]);
    assert_eq!(a::<Peer>(&["a: {max_size: 1}", "a: ~"], &[]).unwrap(), Peer::default());
    assert_eq!(
        frostmap::Value::from([(), ()]).extract(),
        Ok((Vec::<u8>::new(), BTreeMap::<u8, u8>::new()))
    );
}

#[test]
fn an_enum_takes_the_latest_layers_variant() {
    let (disk, remote) = ("a: {disk: /tmp}", "a: {object-store: {region: eu}}");
    let in_bucket = |bucket: Option<&str>| Store::ObjectStore {
        region: "eu".into(),
        bucket: bucket.map(Into::into),
    };
    assert_eq!(a::<Store>(&[disk, remote], &[]).unwrap(), in_bucket(None));
    assert_eq!(a::<Store>(&[disk, remote, disk], &[]).unwrap(), Store::Disk("/tmp".into()));
    assert_eq!(
        a::<Store>(&[remote, disk], &[("APP_A__OBJECT_STORE__BUCKET", "b")]).unwrap(),
        in_bucket(Some("b"))
    );
    assert_eq!(a::<Store>(&[disk], &[("APP_A", "in-memory")]).unwrap(), Store::InMemory);
    assert!(
        refusal::<Store>(&["a: {disk: hunter, in-memory: ~}"], &[])
            .contains("a map of another size")
    );
}

#[test]
fn an_error_under_flatten_names_its_key_or_every_layer_that_it_could_be() {
    #[derive(Deserialize)]
    #[allow(dead_code)]
    struct Inner {
        size: u8,
        address: Option<std::net::IpAddr>,
    }
    #[derive(Deserialize)]
    struct Outer {
        #[serde(flatten)]
        _inner: Inner,
    }
    let refused = |variables| refusal::<Outer>(&["a: {size: 1, name: x}", "b: 1"], variables);
    assert_eq!(
        refused(&[("APP_A__SIZE", "hunter")]),
        "environment variable APP_A__SIZE: at `a.size`: expected u8, found text"
    );
    assert!(
        refused(&[("APP_A__SIZE", "256")])
            .starts_with("environment variable APP_A__SIZE: at `a.size`: ")
    );
    assert!(
        refused(&[("APP_A__ADDRESS", "hunter")])
            .ends_with("from one of: file 0, environment variable APP_A__ADDRESS")
    );
    let error = layers(&["size: 1", "other: hunter"], &[("APP_SIZE", "hunter")])
        .load_as::<Outer>()
        .err()
        .unwrap();
    assert!(
        error.to_string().ends_with("from one of: environment variable APP_SIZE, file 1"),
        "{error}"
    );
}

#[test]
fn what_the_type_never_read_is_listed_with_its_origin() {
    let variables =
        [("APP_A_MAX_SIZE", "1"), ("APP_A__0__OLD__X", "1"), ("APP_A__0__MAX_SIZE", "1")];
    let (_, unused) = layers(&["a: [{tls: 1}]\nb: {c: 1}"], &variables)
        .load_with_unused::<Only<Vec<Peer>>>()
        .unwrap();
    let (file, variable) =
        (Origin::Text("file 0".into()), |at: usize| Origin::Env(variables[at].0.into()));
    assert_eq!(
        Vec::from_iter(unused.iter().map(|unused| (unused.path(), unused.origin().clone()))),
        [
            ("a[0].tls", file.clone()),
            ("a[0].old.x", variable(1)),
            ("b", file),
            ("a_max_size", variable(0))
        ]
    );
}
