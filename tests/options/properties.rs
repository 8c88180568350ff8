//! `Options` against `merge_deep` and `extract`.

use frostmap::{Dict, Options, Value};
use proptest::collection::vec;
use proptest::prelude::*;

use crate::render::{Render, defaults, render};
use crate::support::{any_dict, any_text, hash_of, seeded};

/// A name with a value that may not fit it.
fn any_override() -> impl Strategy<Value = (&'static str, Value)> {
    prop_oneof![
        (-1..4_i32).prop_map(|width| ("size.width", width.into())),
        (0..3_i32).prop_map(|height| ("size.height", height.into())),
        (253..257_i32).prop_map(|limit| ("limit", limit.into())),
        (0..4).prop_map(|halves| ("scale", (f64::from(halves) / 2.0).into())),
        (0..3_i32).prop_map(|size| ("headers.size", size.into())),
        any::<bool>().prop_map(|crop| ("crop", crop.into())),
        any_text().prop_map(|title| ("title", title.into())),
        prop_oneof![Just("png"), Just("webp"), Just("gif")]
            .prop_map(|name| ("format", name.into())),
        vec(any_text(), 2..4).prop_map(|tags| ("tags", tags.into())),
    ]
}

fn query_of(overrides: &[(&str, Value)]) -> String {
    let pair = |name: &str, value: &Value| {
        let text = value.as_str().map_or(value.to_string(), String::from);
        format!("{name}={}&", String::from_iter(text.bytes().map(|byte| format!("%{byte:02X}"))))
    };
    String::from_iter(overrides.iter().map(|(name, value)| match value.as_list() {
        Some(items) => items.iter().map(|item| pair(name, item)).collect(),
        None => pair(name, value),
    }))
}

proptest! {
    #![proptest_config(seeded(500))]

    #[test]
    fn stacked_overrides_are_the_extracted_deep_merge(layers in vec(vec(any_override(), 0..4), 1..4)) {
        let (mut by_dict, mut by_query) = (defaults(), defaults());
        let mut merged = Dict::from_serialize(&render()).unwrap();
        for mut layer in layers {
            layer.sort_by_key(|(name, _)| *name);
            layer.dedup_by_key(|(name, _)| *name);
            let set = |dict: Dict, (name, value): &(&str, Value)| dict.with_path(name, value.clone()).unwrap();
            let dict = layer.iter().fold(Dict::EMPTY, set);
            let results = (by_dict.with(&dict), by_query.with_query(&query_of(&layer)));
            let Ok(expected) = merged.merge_deep(&dict).extract::<Render>() else {
                prop_assert!(results.0.is_err() && results.1.is_err());
                continue;
            };
            let is_unchanged = expected == *by_dict;
            prop_assert_eq!(results.0.as_ref().unwrap().ptr_eq(&by_dict), is_unchanged);
            (by_dict, by_query, merged) = (results.0.unwrap(), results.1.unwrap(), merged.merge_deep(&dict));
            let direct = Options::new(expected).unwrap();
            for options in [&by_dict, &by_query] {
                prop_assert_eq!((&**options, options, hash_of(options)), (&*direct, &direct, hash_of(&direct)));
            }
        }
    }

    #[test]
    fn options_without_a_type_are_the_deep_merge(base in any_dict(), top in any_dict()) {
        let defaults = Options::new(base.clone()).unwrap();
        let (options, merged) = (defaults.with(&top).unwrap(), base.merge_deep(&top));
        prop_assert_eq!(&*options, &merged);
        prop_assert_eq!(options == defaults, merged == base);
        prop_assert_eq!(hash_of(&options), hash_of(&Options::new(merged).unwrap()));
    }

    #[test]
    fn any_query_gives_options_or_a_short_error_on_one_line(
        words in vec(proptest::sample::select(&[
            "size", "width", "tags", "headers", "title", ".", "[", "]", "=", "&", "%", "%0A", "0", "1", ",", "é",
        ][..]), 0..12),
    ) {
        match defaults().with_query(&words.concat()) {
            Ok(options) => prop_assert_eq!(&options, &Options::new(Render::clone(&options)).unwrap()),
            Err(error) => prop_assert!(error.to_string().len() < 400 && !error.to_string().contains('\n')),
        }
    }
}
