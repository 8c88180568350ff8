//! Whatever any layer sets reaches the value, causes an error, or is listed as unused.
#![allow(dead_code, reason = "the fields are read through `Debug`")]

use std::collections::BTreeMap;
use std::fmt::Debug;

use fastrand::Rng;
use frostmap::Dict;
use frostmap::config::{Format, Layers, Origin};
use serde::Deserialize;
use serde::de::DeserializeOwned;

#[derive(Debug, Default, Deserialize)]
#[serde(default, rename_all = "kebab-case")]
struct Kebab {
    log_level: Option<String>,
    #[serde(alias = "old_count")]
    max_count: u32,
    #[serde(skip)]
    never_read: u32,
}

#[derive(Debug, Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct Camel {
    ssl_mode: Option<String>,
    #[serde(rename = "TTLSeconds")]
    time_to_live: u32,
    inner: Kebab,
}

#[derive(Debug, Deserialize)]
struct Flat<T> {
    name: Option<String>,
    #[serde(flatten)]
    first: Kebab,
    #[serde(flatten)]
    second: T,
}

#[derive(Debug, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum External {
    LocalDisk(Camel),
    Remote { log_level: Option<String> },
}

#[derive(Debug, Deserialize)]
#[serde(tag = "kind")]
enum Internal {
    One(Camel),
    #[serde(rename_all = "SCREAMING-KEBAB-CASE")]
    Two {
        log_level: Option<String>,
    },
    Three,
}

#[derive(Debug, Deserialize)]
#[serde(tag = "kind", content = "inner")]
enum Adjacent {
    One(Kebab),
    #[serde(rename_all = "PascalCase")]
    Two {
        log_level: Option<String>,
    },
}

#[derive(Debug, Deserialize)]
#[serde(untagged)]
enum Untagged {
    Both { name: String, ssl_mode: String },
    Named { name: String },
    Counted { max_count: u32 },
    Other(Camel),
}

#[derive(Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
enum Key {
    Name,
    LogLevel,
}

const TABLES: [&[&str]; 7] = [&[], &[], &[], &["inner"], &["local_disk"], &["remote"], &["7"]];
const KEYS: [&str; 9] = [
    "name",
    "log_level",
    "max_count",
    "old_count",
    "never_read",
    "ssl_mode",
    "ttl_seconds",
    "7",
    "stray",
];

/// A key as a file might spell it.
fn spelled(key: &str, random: &mut Rng) -> String {
    match (key, random.u8(..3)) {
        (_, 0) => key.into(),
        ("ssl_mode", _) => "sslMode".into(),
        ("ttl_seconds", _) => "TTLSeconds".into(),
        _ => key.replace('_', "-"),
    }
}

fn unaliased(key: &str) -> &str {
    if key == "old_count" { "max_count" } else { key }
}

/// Each setting has a path of its own and a number of its own, which shows in the value if it got there.
fn check<T: DeserializeOwned + Debug>(kinds: &[&str]) {
    let (mut random, mut outcomes) = (Rng::with_seed(21), [0; 2]);
    for _ in 0..400 {
        let kind = random.choice(kinds).map(|kind| format!("{{\"a\": {{\"kind\": \"{kind}\"}}}}"));
        let tag = kind.unwrap_or("{\"a\": {}}".into());
        let (mut layers, mut settings) = (Layers::new(), BTreeMap::new());
        let (count, tag_at) = (random.usize(1..5), random.usize(..2));
        for number in 0..count {
            let (table, key) = (random.choice(TABLES).unwrap(), random.choice(KEYS).unwrap());
            let (path, value) = ([&["a"], table, &[key]].concat(), 71_000 + number);
            if number == tag_at.min(count - 1) {
                layers = layers.text("tag", Format::Json, tag.as_str());
            }
            if settings.contains_key(&path) {
                continue;
            }
            let name = format!("APP_{}", path.join("__").to_uppercase());
            let origin = if random.bool() {
                layers = layers.env_from("APP", [(&name, value.to_string())]);
                Origin::Env(name)
            } else {
                let is_number = key.ends_with("count") || key == "ttl_seconds";
                let value = if is_number { value.to_string() } else { format!("\"{value}\"") };
                let text = path.iter().rfold(value, |inner, key| {
                    format!("{{\"{}\": {inner}}}", spelled(key, &mut random))
                });
                layers = layers.text(&name, Format::Json, text);
                Origin::Text(name)
            };
            settings.insert(path, (value, origin));
        }
        let Ok((value, unused)) = layers.load_with_unused::<crate::typed::Only<T>>() else {
            continue;
        };
        let shown = format!("{:?}", value.a);
        for (path, (value, origin)) in &settings {
            // A later layer may replace a table with a value, choose another variant, or set a field through its alias.
            let is_rival = |other: &&Vec<&str>| {
                other.len() != path.len() && other[1] == path[1]
                    || settings[*other].0 > *value
                        && other.len() == path.len()
                        && other.iter().zip(path).all(|(one, two)| unaliased(one) == unaliased(two))
                    || [path[1], other[1]].contains(&"remote")
                        && [path[1], other[1]].contains(&"local_disk")
            };
            let (has_reached, is_listed) = (
                shown.contains(&value.to_string()),
                unused.iter().any(|unused| unused.origin() == origin),
            );
            let may_be_replaced = settings.keys().any(|other| is_rival(&other))
                || shown.starts_with(['L', 'R']) && settings.len() > 1;
            assert!(
                has_reached != is_listed || may_be_replaced && !has_reached,
                "{path:?} of {settings:?}\n{shown}\n{unused:?}"
            );
            outcomes[usize::from(has_reached)] += 1;
        }
    }
    assert!(outcomes[1] > 0, "no setting reached a {}", std::any::type_name::<T>());
}

#[test]
fn structs_and_maps() {
    check::<Camel>(&[]);
    check::<BTreeMap<String, String>>(&[]);
    check::<BTreeMap<Key, String>>(&[]);
    check::<BTreeMap<u8, Kebab>>(&[]);
    check::<Dict>(&[]);
}

#[test]
#[ignore = "slow; .ci/run runs it"]
fn flattened_structs_and_maps() {
    check::<Flat<Camel>>(&[]);
    check::<Flat<Option<Camel>>>(&[]);
    check::<Flat<BTreeMap<String, serde_json::Value>>>(&[]);
}

#[test]
fn each_kind_of_enum() {
    check::<External>(&[]);
    check::<Internal>(&["One", "Two", "Three"]);
    check::<Adjacent>(&["One", "Two"]);
    check::<Untagged>(&[]);
}

#[test]
#[ignore = "slow; .ci/run runs it"]
fn flattened_enums() {
    check::<Flat<External>>(&[]);
    check::<Flat<Internal>>(&["One", "Two", "Three"]);
    check::<Flat<Adjacent>>(&["One", "Two"]);
    check::<Flat<Untagged>>(&[]);
}
