//! The work and the memory of large inputs, counted in allocations and bytes.

use std::collections::BTreeMap;

use frostmap::Dict;
use frostmap::config::{Format, Layers};
use serde::Deserialize;

use crate::heap::measure;
use crate::sources::folder_of;
use crate::typed::Only;

#[test]
fn many_files_are_merged_in_one_pass() {
    let bytes_asked = |count: usize| {
        let files = Vec::from_iter(
            (0..count).map(|n| (format!("{n}.toml"), format!("k{n} = 1\n[shared]\nk{n} = 1"))),
        );
        let folder =
            folder_of(&Vec::from_iter(files.iter().map(|(name, text)| (&**name, text.as_bytes()))));
        let (settings, heap) = measure(|| Layers::new().directory(folder.path()).load().unwrap());
        assert_eq!(
            (settings.len(), settings["shared"].as_dict().unwrap().len()),
            (count + 1, count)
        );
        heap.total
    };
    assert!(bytes_asked(1_000) < 15 * bytes_asked(100));
}

#[test]
fn a_few_variables_allocate_nothing_for_each_key_of_a_large_file() {
    let keys = Dict::from_iter((0..20_000).map(|n| (format!("someKey{n}").into(), 0.into())));
    let layers = Layers::new()
        .defaults(keys)
        .env_from("APP", (0..100).map(|n| (format!("APP_SOME_KEY{n}"), "1")));
    assert!(measure(|| layers.load().unwrap()).1.allocations < 5_000);
}

#[test]
fn a_list_in_a_dotenv_file_peaks_below_100_times_its_size() {
    let text = format!("APP_A={}", ",".repeat(200_000));
    let folder = folder_of(&[(".env", text.as_bytes())]);
    let layers = Layers::new()
        .defaults(frostmap::dict! { "a" => ["x"] })
        .dotenv(folder.path().join(".env"), "APP");
    for layers in [layers.clone(), layers.env_from("APP", [("APP_A__0", "x")])] {
        let peaks = [
            measure(|| layers.load().unwrap()).1.peak,
            measure(|| layers.load_as::<Only<Vec<String>>>().unwrap()).1.peak,
        ];
        assert!(peaks.iter().all(|&peak| (peak as usize) < 100 * text.len()), "{peaks:?}");
    }
}

#[test]
fn finding_unused_keys_is_linear_in_tagged_items_and_in_a_flattened_map() {
    #[derive(Deserialize)]
    #[serde(tag = "kind")]
    enum Route {
        Proxy {},
    }
    #[derive(Deserialize)]
    struct Settings {
        #[serde(rename = "routes")]
        _routes: Vec<Route>,
        #[serde(flatten)]
        _rest: BTreeMap<String, u8>,
    }
    let allocations = |count: usize| {
        let keys = String::from_iter((0..count).map(|n| format!("k{n}: 1\n")));
        let text = format!("{keys}routes:\n{}", "- {kind: Proxy, typo: 1}\n".repeat(count));
        let (loaded, heap) = measure(|| {
            Layers::new().text("large", Format::Yaml, text).load_with_unused::<Settings>()
        });
        assert_eq!(loaded.unwrap().1.len(), count);
        heap.allocations
    };
    assert!(allocations(2_000) < 12 * allocations(200));
}
