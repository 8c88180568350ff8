//! Loading a large configuration file, from its path to a tree of values.

use std::path::Path;
use std::time::{Duration, Instant};

use frostmap::Dict;
use frostmap::config::Layers;
use support::Row;
use support::documents::{self, with_config_rs, with_figment};

/// Dropping the tree is not timed.
fn time<T>(load: impl Fn() -> T) -> Duration {
    let start = Instant::now();
    let _tree = load();
    start.elapsed()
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

/// A variable's name does not say how its key is spelled, so it has to be matched against the file's keys.
fn with_variables(case: &str, key: &str) {
    let file = tempfile::Builder::new().suffix(".json").tempfile().unwrap();
    let pairs = Vec::from_iter((0..40_000).map(|n| format!("\"{key}{n}\": 0")));
    std::fs::write(&file, format!("{{{}}}", pairs.join(",\n"))).unwrap();
    let alone = Layers::new().file(file.path());
    let variables = (0..100).map(|n| (format!("APP_MAX_SIZE{}", 400 * n), "1"));
    let both = alone.clone().env_from("APP", variables);
    assert_eq!(both.load().unwrap()[format!("{key}400").as_str()], 1.into());

    let mut row = Row::new(format!("Load 100 variables over 40,000 {case} keys"), 1);
    row.timed("frostmap", || time(|| both.load().unwrap()));
    row.timed("the file alone", || time(|| alone.load().unwrap()));
}

fn main() {
    with_variables("snake_case", "max_size");
    with_variables("camelCase", "maxSize");
    documents::for_each(|name, path, extension| {
        let ours = || Layers::new().file(path).load().unwrap();
        assert_eq!(ours(), with_serde(path, extension));
        let mut row = Row::new(format!("Load {name}"), 1);
        row.timed("frostmap", || time(ours));
        row.timed("config-rs", || time(|| with_config_rs(path)));
        row.timed("figment", || time(|| with_figment(path, extension)));
        row.timed("serde into a Dict", || time(|| with_serde(path, extension)));
    });
}
