//! Loading a large configuration file, from its path to a tree of values.

mod support;

use std::fmt::Write;
use std::path::Path;
use std::time::Instant;

use figment::providers::{Format, Json, Toml, Yaml};
use figment::{Figment, value::Value};
use frostmap::Dict;
use frostmap::config::Layers;

/// A head, one service with `N` for its number, and a tail.
const FORMATS: [(&str, [&str; 3]); 3] = [
    (
        "json",
        [
            "{\n",
            "  \"service_N\": {\"host\": \"node-N.internal.example\", \"port\": N, \"tls\": true,\n    \
             \"tags\": [\"edge\", \"zone-N\"], \"pool\": {\"size\": 16, \"backoff\": 1.5}},\n",
            "  \"name\": \"fleet\"\n}\n",
        ],
    ),
    (
        "toml",
        [
            "name = \"fleet\"\n",
            "[service_N]\nhost = \"node-N.internal.example\"\nport = N\ntls = true\n\
             tags = [\"edge\", \"zone-N\"]\npool = { size = 16, backoff = 1.5 }\n\n",
            "",
        ],
    ),
    (
        "yaml",
        [
            "name: fleet\n",
            "service_N:\n  host: node-N.internal.example\n  port: N\n  tls: true\n  \
             tags: [edge, zone-N]\n  pool:\n    size: 16\n    backoff: 1.5\n",
            "",
        ],
    ),
];

fn document([head, service, tail]: [&str; 3], bytes: usize) -> String {
    let mut text = head.to_owned();
    for number in 0.. {
        if text.len() >= bytes {
            break;
        }
        text.write_str(&service.replace('N', &number.to_string())).unwrap();
    }
    text + tail
}

/// One load takes too long for criterion's many samples. Dropping the tree is not timed.
fn best_milliseconds<T>(load: impl Fn() -> T) -> f64 {
    let time = |_| {
        let start = Instant::now();
        let _tree = load();
        start.elapsed().as_secs_f64() * 1e3
    };
    (0..5).map(time).fold(f64::INFINITY, f64::min)
}

fn with_figment(path: &Path, extension: &str) -> Value {
    let figment = match extension {
        "json" => Figment::from(Json::file_exact(path)),
        "toml" => Figment::from(Toml::file_exact(path)),
        _ => Figment::from(Yaml::file_exact(path)),
    };
    figment.find_value("").unwrap()
}

/// A `Dict` through the format's serde crate, which checks less and places errors less well.
fn with_serde(path: &Path, extension: &str) -> Dict {
    let text = std::fs::read_to_string(path).unwrap();
    match extension {
        "json" => serde_json::from_str(&text).unwrap(),
        "toml" => toml::from_str(&text).unwrap(),
        _ => serde_saphyr::from_str_with_options(&text, serde_saphyr::options! { budget: None })
            .unwrap(),
    }
}

fn main() {
    let folder = tempfile::tempdir().unwrap();
    for (extension, parts) in FORMATS {
        for megabytes in [1, 10] {
            let path = &*folder.path().join("fleet").with_extension(extension);
            std::fs::write(path, document(parts, megabytes * 1_000_000)).unwrap();
            let ours = || Layers::new().file(path).load().unwrap();
            let config_rs =
                || config::Config::builder().add_source(config::File::from(path)).build();
            assert_eq!(ours(), with_serde(path, extension));
            let figures = [
                ("frostmap", best_milliseconds(ours)),
                ("config-rs", best_milliseconds(|| config_rs().unwrap())),
                ("figment", best_milliseconds(|| with_figment(path, extension))),
                ("serde into a Dict", best_milliseconds(|| with_serde(path, extension))),
            ];
            let name = format!("Load {}, {megabytes} MB", extension.to_uppercase());
            support::record(&name, "ms", &figures);
        }
    }
}
