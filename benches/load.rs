//! Loading a large configuration file, from its path to a tree of values.

use std::path::Path;
use std::time::Instant;

use frostmap::Dict;
use frostmap::config::Layers;
use support::documents::{self, with_config_rs, with_figment};

/// One load takes too long for many samples. Dropping the tree is not timed.
fn best_milliseconds<T>(load: impl Fn() -> T) -> f64 {
    let time = |_| {
        let start = Instant::now();
        let _tree = load();
        start.elapsed().as_secs_f64() * 1e3
    };
    (0..5).map(time).fold(f64::INFINITY, f64::min)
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
    documents::for_each(|name, path, extension| {
        let ours = || Layers::new().file(path).load().unwrap();
        assert_eq!(ours(), with_serde(path, extension));
        let figures = [
            ("frostmap", best_milliseconds(ours)),
            ("config-rs", best_milliseconds(|| with_config_rs(path))),
            ("figment", best_milliseconds(|| with_figment(path, extension))),
            ("serde into a Dict", best_milliseconds(|| with_serde(path, extension))),
        ];
        support::record(&format!("Load {name}"), "ms", &figures);
    });
}
