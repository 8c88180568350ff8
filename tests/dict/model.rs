//! Every operation, against indexmap as the model.

use std::collections::{BTreeMap, HashMap};
use std::fmt::Debug;
use std::hash::Hash;

use frostmap::FrozenDict;
use frostmap::dict::{Builder, Change};
use indexmap::{IndexMap, IndexSet};
use proptest::collection::vec;
use proptest::prelude::*;

use crate::support::seeded;

type Pairs = Vec<(u16, u8)>;

fn pairs() -> impl Strategy<Value = Pairs> {
    prop_oneof![vec((0..8_u16, 0..3_u8), 0..6), vec((0..90_u16, 0..3_u8), 0..80)]
}

fn both(pairs: &Pairs) -> (FrozenDict<u16, u8>, IndexMap<u16, u8>) {
    (pairs.clone().into(), pairs.iter().copied().collect())
}

#[track_caller]
fn assert_same<K: Hash + Eq + Debug>(dict: &FrozenDict<K, u8>, model: &IndexMap<K, u8>) {
    assert_eq!(format!("{dict:?}"), format!("{model:?}"));
    assert_eq!((dict.len(), dict.is_empty()), (model.len(), model.is_empty()));
    for (position, (key, value)) in model.iter().enumerate() {
        assert_eq!((dict.get(key), dict.get_index_of(key)), (Some(value), Some(position)));
    }
}

fn assert_reads_agree<K: Hash + Eq + Clone + Debug>(pairs: &Pairs, key: impl Fn(u16) -> K) {
    let pairs = pairs.iter().map(|&(number, value)| (key(number), value));
    let (dict, model): (FrozenDict<_, _>, IndexMap<_, _>) =
        (pairs.clone().collect(), pairs.collect());
    assert_same(&dict, &model);
    let queries = Vec::from_iter((0..100).map(key));
    assert!(dict.get_many(&queries).eq(queries.iter().map(|query| model.get(query))));
    for (position, query) in queries.iter().enumerate() {
        assert_eq!(dict.get(query), model.get(query));
        assert_eq!(dict.contains_key(query), model.contains_key(query));
        assert_eq!(dict.get_key_value(query), model.get_key_value(query));
        assert_eq!(dict.get_index(position), model.get_index(position));
    }
}

proptest! {
    #![proptest_config(seeded(128))]

    #[test]
    fn look_ups_agree_for_every_kind_of_key(pairs in pairs()) {
        assert_reads_agree(&pairs, |n| n);
        assert_reads_agree(&pairs, |n| i64::from(n) - 40);
        assert_reads_agree(&pairs, |n| u64::from(n).wrapping_mul(0x1234_5678_9abc_def1));
        assert_reads_agree(&pairs, |n| (n / 9, n % 9));
        assert_reads_agree(&pairs, |n| "k".repeat(n.into()));
        assert_reads_agree(&pairs, |n| format!("{n:-^0$}", usize::from(n % 7) * 9));
        assert_reads_agree(&pairs, |n| n.to_string().into_bytes());
    }

    #[test]
    fn iterators_agree_from_both_ends(pairs in pairs()) {
        let (dict, model) = both(&pairs);
        assert!(dict.iter().rev().eq(model.iter().rev()));
        assert!(dict.keys().rev().eq(model.keys().rev()));
        assert!(dict.values().eq(model.values()));
        assert!(dict.clone().into_iter().rev().eq(model.clone().into_iter().rev()));
        assert!(dict.clone().into_keys().eq(model.clone().into_keys()));
        assert!(dict.clone().into_values().eq(model.clone().into_values()));
        assert_eq!((dict.first(), dict.last()), (model.first(), model.last()));
        let mut entries = dict.iter();
        assert_eq!(entries.nth(1), model.get_index(1));
        assert_eq!(entries.len(), model.len().saturating_sub(2));
    }

    #[test]
    fn conversions_keep_every_entry(pairs in pairs()) {
        let (dict, model) = both(&pairs);
        let (hashed, sorted) = (HashMap::<_, _>::from(dict.clone()), BTreeMap::from(dict.clone()));
        assert_eq!(sorted, BTreeMap::from_iter(pairs));
        assert_eq!(dict, hashed);
        assert_eq!(sorted, dict);
        assert_ne!(dict.with(999, 0), hashed);
        assert_eq!(FrozenDict::from(hashed), FrozenDict::from(sorted));
        assert_eq!(Vec::from(dict), Vec::from_iter(model));
    }

    #[test]
    fn merges_agree(a in pairs(), b in pairs(), c in pairs()) {
        let (x, y, z) = (both(&a).0, both(&b).0, both(&c).0);
        let model = |parts: &[&[(u16, u8)]]| both(&parts.concat()).1;
        assert_same(&x.merge_with([&y, &z]), &model(&[&a, &b, &c]));
        assert_same(&x.merge_with([&x, &y, &x]), &model(&[&a, &b, &a]));
        for merged in [&x | &y, x.merge_changes(&y), x.merge_pairs(b.clone())] {
            assert_same(&merged, &model(&[&a, &b]));
        }
        assert_same(&x.merge_missing(&y), &model(&[&a, &b, &a]));
        let mut sums = model(&[&a]);
        y.iter().for_each(|(&key, value)| *sums.entry(key).or_default() += value);
        assert_same(&x.merge_by(&y, |_, ours, theirs| ours + theirs), &sums);
    }

    #[test]
    fn single_edits_agree(pairs in pairs(), key in 0..12_u16) {
        let (dict, mut model) = both(&pairs);
        model.insert(key, 9);
        assert_same(&dict.with(key, 9), &model);
        model.shift_remove(&key);
        assert_same(&dict.without(&key), &model);
    }

    #[test]
    fn a_diff_turns_the_old_dict_into_the_new(a in pairs(), b in pairs()) {
        let ((old, mut model), (new, expected)) = (both(&a), both(&b));
        for change in old.diff(&new) {
            match change {
                Change::Added { key, value } => assert_eq!(model.insert(*key, *value), None),
                Change::Deleted { key, value } => assert_eq!(model.shift_remove(key), Some(*value)),
                Change::Modified { key, old, new } => {
                    assert_ne!(old, new);
                    assert_eq!(model.insert(*key, *new), Some(*old));
                }
            }
        }
        assert_eq!(model, expected);
    }

    #[test]
    fn set_operations_agree(a in pairs(), b in pairs()) {
        let (a, b) = (both(&a).0, both(&b).0);
        macro_rules! check {
            ($view:ident, $members:ident) => {
                let (x, y) = (a.$view(), b.$view());
                let [p, q] = [&a, &b].map(|dict| dict.$members().collect::<IndexSet<_>>());
                assert!(x.union(y).eq(p.union(&q).copied()));
                assert!(x.intersection(y).eq(p.intersection(&q).copied()));
                assert!(x.difference(y).eq(p.difference(&q).copied()));
                assert!(x.symmetric_difference(y).eq(p.symmetric_difference(&q).copied()));
                assert_eq!((x.is_subset(y), x.is_superset(y)), (p.is_subset(&q), p.is_superset(&q)));
                assert_eq!(x.is_disjoint(y), p.is_disjoint(&q));
            };
        }
        check!(key_set, keys);
        check!(item_set, iter);
    }

    #[test]
    fn a_builder_agrees_after_every_step(steps in vec((0..100, 0..40_u16, 0..3_u8), 0..200)) {
        let (mut builder, mut model) = (Builder::new(), IndexMap::new());
        for (choice, key, value) in steps {
            match choice {
                0 => {
                    builder.clear();
                    model.clear();
                }
                1..30 => assert_eq!(builder.insert(key, value), model.insert(key, value)),
                30..50 => assert_eq!(builder.set_default(key, value), model.entry(key).or_insert(value)),
                _ => assert_eq!(builder.remove(&key), model.shift_remove(&key)),
            }
            assert!(builder.iter().eq(&model));
            assert_eq!((builder.len(), builder.get(&key)), (model.len(), model.get(&key)));
        }
        assert_same(&builder.freeze(), &model);
    }
}
