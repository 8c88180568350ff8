//! What allocates nothing, and how much the rest allocates.

use std::collections::{BTreeMap, HashMap};

use frostmap::dict::Builder;
use frostmap::{FrozenDict, frozendict};

use crate::heap::{measure, without_allocating};
use crate::support::hash_of;

type Options = FrozenDict<String, u64>;

static EMPTY: Options = Options::EMPTY;

fn options(len: u64) -> Options {
    (0..len).map(|n| (format!("option {n}"), n)).collect()
}

#[test]
fn a_dict_is_one_word_even_in_an_option() {
    assert_eq!(size_of::<Option<Options>>(), size_of::<usize>());
}

#[test]
fn every_empty_dict_is_the_constant() {
    let one = options(1);
    let empties = without_allocating(|| {
        [
            Options::default(),
            frozendict! {},
            [].into(),
            Vec::new().into(),
            HashMap::new().into(),
            BTreeMap::new().into(),
            std::iter::empty().collect(),
            Options::from_keys([], 0),
            Builder::new().freeze(),
            one.without("option 0"),
            EMPTY.merge_with([&EMPTY]),
            EMPTY.merge_pairs([]),
            EMPTY.clone(),
        ]
    });
    assert!(empties.iter().all(|empty| empty.ptr_eq(&EMPTY)));
    let mut builder = one.to_builder();
    builder.remove("option 0");
    assert!(builder.freeze().ptr_eq(&EMPTY));
}

#[test]
fn merges_with_nothing_to_do_return_an_operand() {
    let (dict, equal, part) = (options(20), options(20), options(3));
    let results = without_allocating(|| {
        let (mut from_full, mut from_empty) = (dict.clone(), EMPTY.clone());
        from_full |= &EMPTY;
        from_empty |= &dict;
        [
            dict.merge_with([]),
            dict.merge_with([&EMPTY, &EMPTY]),
            EMPTY.merge_with([&EMPTY, &dict, &EMPTY]),
            dict.merge_with([&dict, &EMPTY, &dict]),
            &dict | &EMPTY,
            &EMPTY | &dict,
            &dict | &dict,
            dict.without("absent"),
            dict.merge_changes(&equal),
            dict.merge_missing(&part),
            dict.merge_pairs([]),
            from_full,
            from_empty,
        ]
    });
    assert!(results.iter().all(|result| result.ptr_eq(&dict)));
}

#[test]
fn merging_needs_no_comparison_of_values() {
    #[derive(Clone)]
    struct Opaque(u8);
    assert_eq!((frozendict! { 1 => Opaque(1) } | frozendict! { 1 => Opaque(2) })[&1].0, 2);
}

#[test]
fn overriding_allocates_once_however_many_layers() {
    let (dict, layers) = (options(100), [options(2), options(9), options(5)]);
    assert_eq!(measure(|| dict.merge_with(&layers)).1.allocations, 1);
}

#[test]
fn an_empty_value_is_still_written() {
    assert_eq!(FrozenDict::EMPTY.with("a", EMPTY.clone()).len(), 1);
}

#[test]
fn reading_allocates_nothing() {
    for dict in [options(3), options(40_000)] {
        let found = without_allocating(|| {
            assert_eq!(hash_of(&dict), hash_of(&dict.clone()));
            (
                dict["option 2"],
                dict.get("absent"),
                dict.get_many(["option 1", "x"]).flatten().count(),
            )
        });
        assert_eq!(found, (2, None, 1));
    }
}

#[test]
fn a_dict_takes_no_more_heap_than_indexmap() {
    for len in (4..300).chain([1_000, 1_792, 3_584, 50_000]) {
        let pairs = || (0..len).map(|n: u64| (n * n * 977, n));
        let ours = measure(|| FrozenDict::from_iter(pairs())).1.kept;
        let theirs = measure(|| indexmap::IndexMap::<_, _>::from_iter(pairs())).1.kept;
        let most = match len {
            // Without SSE2, indexmap's table has eight bytes less of padding.
            4 if !cfg!(target_feature = "sse2") => theirs + 8,
            // Narrow pointers halve indexmap's table, and leave our cells as they are.
            17.. if usize::BITS < 64 => theirs + theirs / 3,
            _ => theirs,
        };
        assert!(ours <= most, "{len} entries: {ours} bytes against {theirs}");
    }
}
