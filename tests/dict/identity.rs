//! Equality and hashing.

use std::cell::Cell;
use std::collections::HashSet;
use std::hash::{Hash, Hasher};

use frostmap::{FrozenDict, frozendict};

use crate::support::hash_of;

#[test]
fn equal_dicts_hash_equally_however_they_were_made() {
    for len in [2, 16, 17, 300] {
        let dict = FrozenDict::from_iter((0..len).map(|n| (n, n * 2)));
        for twin in [
            dict.clone().into_iter().rev().collect(),
            dict.with(0, 7).with(0, 0),
            dict.with(-1, 0).without(&-1),
            dict.without(&0).with(0, 0),
            dict.to_builder().freeze(),
        ] {
            assert_eq!((&twin, hash_of(&twin)), (&dict, hash_of(&dict)));
        }
        assert_ne!(dict, dict.with(0, 7));
        assert_ne!(dict, dict.without(&0).with(-1, 0));
        assert_ne!(hash_of(&dict), hash_of(&dict.with(0, 7)));
    }
}

#[test]
fn the_hash_ties_each_value_to_its_key() {
    assert_ne!(
        hash_of(&frozendict! { 'a' => 0, 'b' => 1 }),
        hash_of(&frozendict! { 'a' => 1, 'b' => 0 })
    );
    let flags = FrozenDict::from_keys(0..16, false);
    let with_bits = |bits: u32| flags.merge_pairs((0..16).map(|bit| (bit, bits >> bit & 1 == 1)));
    let hashes: HashSet<u64> = (0..1 << 16).map(|bits| hash_of(&with_bits(bits))).collect();
    assert_eq!(hashes.len(), 1 << 16);
}

#[test]
fn the_hash_reads_the_whole_of_a_long_key() {
    let with_middle = |middle| frozendict! { format!("{0}{middle}{0}{0}{0}", "-".repeat(30)) => 1 };
    assert_ne!(hash_of(&with_middle('a')), hash_of(&with_middle('b')));
}

#[test]
fn the_hash_is_computed_once_for_all_clones() {
    struct Counted<'a>(&'a Cell<u32>);
    impl Hash for Counted<'_> {
        fn hash<H: Hasher>(&self, _: &mut H) {
            self.0.update(|calls| calls + 1);
        }
    }
    let calls = Cell::new(0);
    let dict = frozendict! { 1 => Counted(&calls) };
    assert_eq!(hash_of(&dict.clone()), hash_of(&dict));
    assert_eq!(calls.get(), 1);
}

#[test]
fn a_dict_with_a_nan_equals_its_clone_only() {
    let dict = frozendict! { 1 => f64::NAN };
    assert_eq!(dict, dict.clone());
    assert_ne!(dict, frozendict! { 1 => f64::NAN });
}

#[test]
fn dicts_nest_as_keys_and_values() {
    let outer = frozendict! { frozendict! { 1 => 2, 3 => 4 } => frozendict! { 5 => 6 } };
    assert_eq!(outer[&frozendict! { 3 => 4, 1 => 2 }][&5], 6);
    assert_eq!(outer.get(&FrozenDict::EMPTY), None);
}
