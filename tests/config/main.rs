//! Layers of configuration, and their reloading.

#[path = "../support/mod.rs"]
mod support;

#[path = "../support/heap.rs"]
mod heap;

mod env;
mod errors;
mod files;
mod invariant;
mod layers;
mod names;
mod operators;
mod placeholders;
mod reload;
mod scale;
mod secrets;
#[cfg(feature = "yaml")]
mod silent;
mod sources;
mod typed;

use frostmap::Dict;
use frostmap::config::{Error, Layers};

/// Saves `bytes` under `name` and loads that file alone.
fn load(name: &str, bytes: impl AsRef<[u8]>) -> Result<Dict, Error> {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join(name), bytes).unwrap();
    Layers::new().file(folder.path().join(name)).load()
}
