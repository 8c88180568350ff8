//! Large configuration files, and how each peer loads one.

use std::path::Path;

use figment::providers::{Format, Json, Toml, Yaml};
use figment::{Figment, value::Value};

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
    let (mut text, mut number) = (head.to_owned(), 0);
    while text.len() < bytes {
        text += &service.replace('N', &number.to_string());
        number += 1;
    }
    text + tail
}

/// Gives `measure` a name such as "JSON, 1 MB", the file and its extension, for each format and size.
pub fn for_each(measure: impl Fn(&str, &Path, &str)) {
    let folder = tempfile::tempdir().unwrap();
    for (extension, parts) in FORMATS {
        for megabytes in [1, 10] {
            let path = folder.path().join("fleet").with_extension(extension);
            std::fs::write(&path, document(parts, megabytes * 1_000_000)).unwrap();
            measure(&format!("{}, {megabytes} MB", extension.to_uppercase()), &path, extension);
        }
    }
}

pub fn with_config_rs(path: &Path) -> config::Config {
    config::Config::builder().add_source(config::File::from(path)).build().unwrap()
}

pub fn with_figment(path: &Path, extension: &str) -> Value {
    let figment = match extension {
        "json" => Figment::from(Json::file_exact(path)),
        "toml" => Figment::from(Toml::file_exact(path)),
        _ => Figment::from(Yaml::file_exact(path)),
    };
    figment.find_value("").unwrap()
}
