//! Overlays, against the merges that they stand for.

#[path = "support/heap.rs"]
mod heap;
mod support;

use std::cell::Cell;
use std::hash::{Hash, Hasher};

use frostmap::{Dict, FrozenDict, Memo, Published, Text, Value, dict, frozendict};
use heap::without_allocating;
use proptest::collection::vec;
use proptest::prelude::*;
use support::{hash_of, seeded};

const KEYS: [&str; 3] = ["a", "b", "c"];

/// From so few keys and values that layers often meet, and different ones often merge alike.
fn layer() -> impl Strategy<Value = Dict> {
    let key = || proptest::sample::select(&KEYS[..]).prop_map(Text::from);
    let leaf = prop_oneof![4 => Just(Value::from(0)), 1 => Just(Value::Null), 1 => Just([dict! { "a" => 0 }].into())];
    let value = leaf.prop_recursive(2, 8, 3, move |inner| {
        vec((key(), inner), 0..3).prop_map(|entries| Dict::from(entries).into())
    });
    vec((key(), value), 0..4).prop_map(Dict::from)
}

fn paths() -> impl Iterator<Item = String> {
    let ends = ["", ".a", ".b", ".a.a", ".b.c", "[0].a", ".'c'", "..", ".a.b.c"];
    KEYS.into_iter().flat_map(move |key| ends.map(|end| format!("{key}{end}")))
}

/// Both kinds of overlay have the same methods.
macro_rules! agree_with_merges {
    ($($test:ident: $overlay:ident, $merge:expr;)*) => {proptest! {
        #![proptest_config(seeded(2_000))]
        $(
            #[test]
            fn $test(base in layer(), top in layer(), other_base in layer(), other_top in layer()) {
                let merge: fn(&Dict, &Dict) -> Dict = $merge;
                let (view, merged) = (base.$overlay(&top), merge(&base, &top));
                assert_eq!((view.freeze(), view.len(), view.is_empty()), (merged.clone(), merged.len(), merged.is_empty()));
                assert_eq!([format!("{view:?}"), format!("{:?}", view.iter().collect::<FrozenDict<_, _>>())], [(); 2].map(|()| format!("{merged:?}")));
                for key in KEYS {
                    assert_eq!(format!("{:?}", view.get(key)), format!("{:?}", merged.get(key)));
                    assert_eq!(view.contains_key(key), merged.contains_key(key));
                }
                for path in paths() {
                    assert_eq!(format!("{:?}", view.get_path(&path)), format!("{:?}", merged.get_path(&path)));
                }
                #[cfg(feature = "serde")]
                {
                    assert_eq!(serde_json::to_string(&view).unwrap(), merged.to_string());
                    assert_eq!(view.extract::<Dict>().unwrap().to_string(), merged.to_string());
                }

                let (reversed, nothing) = (Dict::from_iter(top.clone().into_iter().rev()), Dict::EMPTY);
                for (base, top) in [(&base, &other_top), (&other_base, &top), (&other_base, &other_top), (&base, &reversed), (&base, &merged), (&merged, &nothing), (&nothing, &merged)] {
                    let (other, same) = (base.$overlay(top), merge(base, top) == merged);
                    assert_eq!([view == other, other == view, hash_of(&view) == hash_of(&other)], [same; 3]);
                    // Storing a key changes how its base is hashed.
                    let (key, other_key) = (view.to_owned(), other.to_owned());
                    assert_eq!([key == other_key, hash_of(&view) == hash_of(&other_key)], [same; 2]);
                    assert_eq!(hash_of(&key), hash_of(&merged));
                }
            }
        )*
    }};
}

agree_with_merges! {
    an_overlay_is_the_shallow_merge: overlay, |base, top| base | top;
    a_deep_overlay_is_the_deep_merge: overlay_deep, Dict::merge_deep;
}

#[test]
fn making_reading_and_hitting_allocate_nothing() {
    let defaults =
        dict! { "name" => "api", "pool" => dict! { "size" => 8, "tls" => dict! { "on" => true } } };
    let request = || dict! { "new" => 1, "pool" => dict! { "tls" => dict! { "on" => false } } };
    let (shallow, deep) = (Memo::new(10), Memo::new(10));
    shallow.get_or_insert_with(&defaults.overlay(&request()), || 1);
    deep.get_or_insert_with(&defaults.overlay_deep(&request()), || 2);

    let request = request();
    without_allocating(|| {
        let options = defaults.overlay(&request);
        assert_eq!((options["name"].as_str(), options.get_path("pool.size")), (Some("api"), None));
        assert_eq!((options.iter().count(), shallow.get_or_insert_with(&options, || 0)), (3, 1));

        let options = defaults.overlay_deep(&request);
        assert_eq!(options.get_path("pool.size").unwrap().as_u64(), Some(8));
        assert_eq!(options.get_path("pool.tls.on").unwrap().as_bool(), Some(false));
        assert_eq!((options.len(), deep.get_or_insert_with(&options, || 0)), (3, 2));
    });
}

thread_local!(static READS: Cell<usize> = const { Cell::new(0) });

/// A value that counts each time that a default is hashed or compared.
struct Counted {
    is_default: bool,
}

impl Counted {
    fn read(&self) -> bool {
        READS.set(READS.get() + usize::from(self.is_default));
        self.is_default
    }
}

impl Hash for Counted {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.read().hash(state);
    }
}

impl PartialEq for Counted {
    fn eq(&self, other: &Self) -> bool {
        self.read() == other.read()
    }
}

impl Eq for Counted {}

#[test]
fn a_hit_reads_no_default_but_those_that_the_request_repeats() {
    let defaults = FrozenDict::from_iter((0..2_000).map(|key| (key, Counted { is_default: true })));
    let (given, memo) = (|| Counted { is_default: false }, Memo::new(10));
    memo.get_or_insert_with(&defaults.overlay(&frozendict! { 1 => given(), 7 => given() }), || 1);
    READS.set(0);
    let request = frozendict! { 7 => given(), 1 => given() };
    assert_eq!((memo.get(&defaults.overlay(&request)), READS.get()), (Some(1), 0));
    let request = frozendict! { 7 => given(), 1 => given(), 9 => Counted { is_default: true } };
    assert_eq!((memo.get(&defaults.overlay(&request)), READS.get()), (Some(1), 3));
}

#[test]
fn equal_defaults_are_compared_once() {
    let version = |keys: &mut dyn Iterator<Item = u32>| {
        FrozenDict::from_iter(keys.map(|key| (key, Counted { is_default: true })))
    };
    let (request, memo) = (frozendict! { 1 => Counted { is_default: false } }, Memo::new(10));
    memo.get_or_insert_with(&version(&mut (0..2_000)).overlay(&request), || 1);
    for reloaded in [version(&mut (0..2_000)), version(&mut (0..2_000).rev())] {
        assert_eq!(memo.get(&reloaded.overlay(&request)), Some(1));
        READS.set(0);
        let hit = without_allocating(|| memo.get(&reloaded.overlay(&request)));
        assert_eq!((hit, READS.get()), (Some(1), 0));
    }
    assert_eq!(memo.get(&version(&mut (0..2_001)).overlay(&request)), None);
}

#[test]
fn a_new_version_never_gets_a_result_of_the_old_one() {
    let (settings, memo) = (Published::new(dict! {}), Memo::new(1_000));
    let (mut reader, request) = (settings.reader(), dict! { "pool" => dict! { "lazy" => true } });
    for size in 0..200 {
        settings.update(|old| old.with_path("pool.size", size).unwrap());
        let options = reader.get().overlay_deep(&request);
        assert_eq!(memo.get_or_insert_with(&options, || size), size);
    }
}

#[test]
fn a_key_outlives_the_dicts_that_it_was_made_from() {
    let key = dict! { "a" => "x".repeat(40) }.overlay(&dict! { "b" => [1] }).to_owned();
    assert_eq!(key.freeze(), dict! { "a" => "x".repeat(40), "b" => [1] });
    assert_eq!(key["b"][0], 1.into());
}

#[test]
fn overlays_print_as_their_merges() {
    let (base, top) = (dict! { "a" => dict! { "b" => 1 } }, dict! { "a" => dict! { "c" => "x" } });
    assert_eq!(base.overlay(&top).to_string(), r#"{"a":{"c":"x"}}"#);
    assert_eq!(base.overlay_deep(&top).to_string(), r#"{"a":{"b":1,"c":"x"}}"#);
    assert_eq!(format!("{:#}", base.overlay_deep(&top)), format!("{:#}", base.merge_deep(&top)));
}

#[cfg(feature = "serde")]
#[test]
fn extracting_borrows_from_both_layers_and_hides_their_values() {
    #[derive(Debug, PartialEq, serde::Deserialize)]
    #[serde(rename_all = "lowercase")]
    enum Store<'a> {
        Disk { path: &'a str, size: u8 },
    }
    let defaults = dict! { "disk" => dict! { "path" => "/tmp", "size" => 1 } };
    let request = dict! { "disk" => dict! { "size" => 2 } };
    let options = defaults.overlay_deep(&request);
    assert_eq!(without_allocating(|| options.extract()), Ok(Store::Disk { path: "/tmp", size: 2 }));

    let error =
        |options: Result<Store, frostmap::value::ValueError>| options.unwrap_err().to_string();
    assert_eq!(error(defaults.overlay(&request).extract()), "at `disk.path`: missing field `path`");
    let request = dict! { "disk" => dict! { "size" => "hunter2" } };
    assert_eq!(
        error(defaults.overlay_deep(&request).extract()),
        "at `disk.size`: expected u8, found text"
    );
}
