//! Random requests, against a plain merge of JSON and against what their rules protect.

use std::collections::{BTreeMap, HashMap};

use fastrand::Rng;
use frostmap::{Dict, Fields, Options, RequestRules};
use serde::{Deserialize, Serialize};
use serde_json::{Value as Json, json};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, Fields)]
#[serde(default, deny_unknown_fields)]
struct Part {
    #[serde(alias = "m")]
    n: u8,
    flag: bool,
    tags: Vec<u8>,
}

/// The same fields, without the derive.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Opaque {
    n: u8,
    flag: bool,
    tags: Vec<u8>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, Fields)]
struct Flat {
    depth: i8,
    title: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, Fields)]
#[serde(tag = "kind")]
enum Mode {
    A {
        #[serde(default)]
        n: u8,
    },
    B {
        #[serde(default)]
        flag: bool,
    },
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, Fields)]
struct Everything {
    #[serde(alias = "p")]
    part: Part,
    maybe: Option<Part>,
    opaque: Opaque,
    by_name: HashMap<String, Part>,
    by_id: BTreeMap<u8, Part>,
    mode: Mode,
    #[serde(flatten)]
    flat: Flat,
}

fn start() -> Options<Everything> {
    let part = json!({ "n": 9, "flag": true, "tags": [9] });
    let (by_name, by_id, mode) =
        (json!({ "a": part }), json!({ "1": part }), json!({ "kind": "A", "n": 9 }));
    let all = json!({
        "part": part, "maybe": part, "opaque": part, "by_name": by_name, "by_id": by_id, "mode": mode, "depth": 9,
    });
    Options::new(serde_json::from_str(&all.to_string()).unwrap()).unwrap()
}

const GROUPS: [&str; 7] =
    ["part", "maybe", "opaque", "by_name.a", "by_name.b", "by_id.1", "by_id.2"];

/// A name and a value, which does not always fit.
fn assignment(random: &mut Rng) -> (String, Json) {
    let group = GROUPS[random.usize(..GROUPS.len())];
    let number = if random.u8(..20) == 0 { 300 } else { random.i32(0..3) };
    match random.u8(..8) {
        0 | 1 => (format!("{group}.n"), json!(number)),
        2 => (format!("{group}.flag"), json!(random.bool())),
        3 => (format!("{group}.tags"), json!(vec![number; random.usize(..3)])),
        4 => ("depth".into(), json!(-number)),
        5 => ("title".into(), json!(["a b", "1", "é&"][random.usize(..3)])),
        6 => ("maybe".into(), Json::Null),
        _ => ("mode.kind".into(), json!(["A", "B"][random.usize(..2)])),
    }
}

/// A few assignments, of which none is to a part of another.
fn request(random: &mut Rng) -> Vec<(String, Json)> {
    let mut all = Vec::<(String, Json)>::new();
    for (name, value) in (0..random.usize(..5)).map(|_| assignment(random)) {
        if !all.iter().any(|(other, _)| name.starts_with(other) || other.starts_with(&name)) {
            all.push((name, value));
        }
    }
    all
}

fn set(json: &mut Json, name: &str, value: &Json) {
    *name.split('.').fold(json, |table, key| &mut table[key]) = value.clone();
}

fn as_dict(request: &[(String, Json)]) -> Dict {
    let mut body = json!({});
    request.iter().for_each(|(name, value)| set(&mut body, name, value));
    serde_json::from_value(body).unwrap()
}

fn as_pairs(request: &[(String, Json)]) -> impl Iterator<Item = (&str, String)> {
    request.iter().map(|(name, value)| match value {
        Json::Null => (name.as_str(), String::new()),
        Json::String(text) => (name.as_str(), text.clone()),
        other => (name.as_str(), other.to_string().replace(['[', ']'], "")),
    })
}

#[test]
fn a_request_is_a_plain_merge_of_json() {
    let (mut random, mut options) = (Rng::with_seed(1), start());
    for _ in 0..2_000 {
        let (request, mut merged) = (request(&mut random), serde_json::to_value(&options).unwrap());
        request.iter().for_each(|(name, value)| set(&mut merged, name, value));
        let expected = serde_json::from_str::<Everything>(&merged.to_string()).ok();
        let results = [options.with(&as_dict(&request)), options.with_pairs(as_pairs(&request))];
        for result in &results {
            assert_eq!(result.as_deref().ok(), expected.as_ref(), "{request:?}");
        }
        let (Some(expected), [Ok(by_dict), Ok(by_query)]) = (expected, results) else { continue };
        assert_eq!(by_query.fingerprint(), Dict::from_serialize(&expected).unwrap().fingerprint());
        assert!(by_dict == by_query && by_dict == Options::new(expected).unwrap());
        assert_eq!(options.with_query(&by_query.to_query(&options).unwrap()).unwrap(), by_query);
        options = if random.u8(..20) == 0 { start() } else { by_query };
    }
}

#[test]
fn no_request_changes_what_its_rules_protect() {
    const RULED: [&str; 11] = [
        "part.n",
        "part",
        "maybe.n",
        "opaque",
        "by_name.a.n",
        "by_name.b",
        "by_id.1.flag",
        "by_id.2.n",
        "mode.n",
        "mode.kind",
        "depth",
    ];
    let mut random = Rng::with_seed(2);
    let at = |options: &Options<Everything>, name: &str| {
        serde_json::to_value(options)
            .unwrap()
            .pointer(&format!("/{}", name.replace('.', "/")))
            .cloned()
    };
    let (mut accepted, defaults) = (0, start());
    for _ in 0..150 {
        let name = RULED[random.usize(..RULED.len())];
        let [denying, allowing] =
            [RequestRules::new().deny([name]), RequestRules::new().allow([name])];
        for _ in 0..30 {
            let mut request = request(&mut random);
            for (name, value) in &mut request {
                let respellings = [("part", "p"), (".n", ".m"), (".1", ".01"), (".2", ".0x2")];
                let (usual, other) = respellings[random.usize(..respellings.len())];
                *name = name.replace(usual, other);
                if let (Some((group, _)), 0) = (name.rsplit_once('.'), random.u8(..10)) {
                    (*name, *value) = (group.into(), Json::Null);
                }
            }
            let results = |rules: &RequestRules<Everything>| {
                let last = &request[request.len().saturating_sub(1)..];
                [rules.dict(&defaults, &as_dict(last)), rules.pairs(&defaults, as_pairs(&request))]
                    .into_iter()
                    .flatten()
            };
            for options in results(&denying) {
                assert_eq!(at(&options, name), at(&defaults, name), "deny {name}: {request:?}");
                accepted += 1;
            }
            let is_apart = |other: &&str| !name.starts_with(other) && !other.starts_with(name);
            let is_kept = |other: &&str| {
                at(&defaults, other).is_some() && (name, *other) != ("mode.kind", "mode.n")
            };
            for options in results(&allowing) {
                for other in RULED.into_iter().filter(is_apart).filter(is_kept) {
                    assert_eq!(
                        at(&options, other),
                        at(&defaults, other),
                        "allow {name}: {request:?}"
                    );
                }
            }
        }
    }
    assert!(accepted > 2_000, "{accepted}");
}
