//! Key sets and types that break tables.

use std::cell::Cell;
use std::hash::{Hash, Hasher};

use frostmap::{FrozenDict, frozendict};

/// Freezes the first `len` keys, and asks for those and as many others.
#[track_caller]
fn assert_answers<K: Hash + Eq>(len: u64, key: impl Fn(u64) -> K) {
    let dict = FrozenDict::from_iter((0..len).map(|n| (key(n), n)));
    let queries = Vec::from_iter((0..2 * len).map(key));
    let expected = (0..2 * len).map(|n| (n < len).then_some(n));
    assert!(queries.iter().map(|query| dict.get(query).copied()).eq(expected.clone()));
    assert!(dict.get_many(&queries).map(Option::<&u64>::copied).eq(expected));
}

/// Hashes its first field only.
#[derive(Clone, PartialEq, Eq)]
struct Coarse(u64, u64);

impl Hash for Coarse {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.0.hash(state);
    }
}

#[test]
fn keys_that_share_a_hash_keep_their_own_values() {
    for len in [1, 2, 16, 17, 500] {
        assert_answers(len, |n| Coarse(0, n));
        assert_answers(len, |n| Coarse(n / 2, n));
        assert_answers(len, |n| Coarse(n % len, n));
    }
}

#[test]
fn keys_may_differ_in_one_byte_anywhere() {
    for len in [1, 3, 4, 8, 17, 32, 33, 70] {
        for at in 0..len {
            let key = |n| {
                format!("{}{}{}", "-".repeat(at), char::from(n as u8), "-".repeat(len - at - 1))
            };
            assert_answers(3, key);
            assert_answers(60, key);
        }
    }
}

#[test]
fn evenly_spaced_numbers_answer() {
    for len in [1, 16, 1_000, 20_000] {
        assert_answers(len, |n| n << 32);
        assert_answers(len, |n| u128::from(n) << 100);
        assert_answers(len, |n| u64::MAX - n);
        assert_answers(len, |n| n.wrapping_sub(5));
        assert_answers(len, |n| n * 2);
    }
    assert_answers(100, |n| (n as u8).wrapping_add(200).cast_signed());
}

#[test]
fn a_million_duplicates_are_one_entry() {
    assert_eq!(FrozenDict::from_iter((0..1_000_000).map(|n| (7, n))), frozendict! { 7 => 999_999 });
}

#[test]
#[cfg_attr(debug_assertions, ignore = "slow without optimisation; run with --release")]
fn ten_million_entries_answer() {
    assert_answers(10_000_000, |n| n.wrapping_mul(0x2545_f491_4f6c_dd1d));
}

#[test]
fn zero_sized_types_work() {
    assert_eq!(frozendict! { () => (), () => () }.get(&()), Some(&()));
    assert_eq!(frozendict! { () => 1 }.with((), 2)[&()], 2);
    assert_eq!(FrozenDict::from_keys(0..99, ()).with(5, ()).iter().count(), 99);
    assert_eq!(FrozenDict::<(), ()>::EMPTY.get(&()), None);
}

#[test]
fn over_aligned_types_are_aligned() {
    #[derive(Clone, Debug, PartialEq, Eq, Hash)]
    #[repr(align(256))]
    struct Wide(u8);
    for len in [0, 1, 40] {
        let dict = FrozenDict::from_iter((0..len).map(|n| (Wide(n * 3), Wide(n))));
        assert_eq!(dict.get(&Wide(1)), None);
        for (key, value) in dict.iter().chain(&dict.with(Wide(0), Wide(0))) {
            assert!(std::ptr::from_ref(key).is_aligned() && std::ptr::from_ref(value).is_aligned());
            assert_eq!(key.0, value.0 * 3);
        }
    }
    assert_eq!(frozendict! { 1_u8 => Wide(2) }.with(1, Wide(3))[&1], Wide(3));
    assert_eq!(frozendict! { Wide(2) => 1_u8 }.with(Wide(2), 3)[&Wide(2)], 3);
}

#[test]
fn a_look_up_compares_one_key_even_if_their_ends_were_chosen_to_match() {
    thread_local!(static COMPARISONS: Cell<u64> = const { Cell::new(0) });
    struct Counted(String);
    impl Hash for Counted {
        fn hash<H: Hasher>(&self, state: &mut H) {
            self.0.hash(state);
        }
    }
    impl PartialEq for Counted {
        fn eq(&self, other: &Self) -> bool {
            COMPARISONS.set(COMPARISONS.get() + 1);
            self.0 == other.0
        }
    }
    impl Eq for Counted {}

    let key = |n| Counted(format!("{0}{n:05}{0}{0}{0}", "-".repeat(20)));
    let dict = FrozenDict::from_keys((0..5_000).map(key), ());
    assert!((0..5_000).all(|n| dict.contains_key(&key(n))));
    assert!(COMPARISONS.get() < 5_050);
}

#[test]
fn a_batch_of_any_length_is_answered_in_order_by_a_large_dict() {
    let dict = FrozenDict::from_iter((0..300_000).map(|n| ((2 * n).to_string(), n)));
    for len in 0..100 {
        let queries = Vec::from_iter((0..len).map(|n| (n * 1_001).to_string()));
        let mut found = dict.get_many(queries.iter().map(String::as_str));
        for (done, query) in queries.iter().enumerate() {
            assert_eq!(found.size_hint(), (len - done, Some(len - done)));
            assert_eq!(found.next(), Some(dict.get(query)));
        }
        assert_eq!([found.next(), found.next()], [None; 2]);
    }
}

#[test]
fn edits_and_repeats_agree_with_an_ordered_map_on_every_kind_of_index() {
    fn check<K: Hash + Eq + Clone>(key: impl Fn(u64) -> K) {
        let mut random = fastrand::Rng::with_seed(5);
        for (len, range) in [(12, 20), (40, 40), (60, 1_000), (250, 300), (1_000, 30)] {
            let pairs = Vec::from_iter((0..len).map(|value| (key(random.u64(..range)), value)));
            let (mut dict, mut map) =
                (FrozenDict::from(pairs.clone()), indexmap::IndexMap::<_, _>::from_iter(pairs));
            for step in 0..60 {
                assert!(
                    dict.iter().eq(&map)
                        && (0..range + 9).all(|n| dict.get(&key(n)) == map.get(&key(n)))
                );
                let pairs = [0, 1, 2].map(|value| (key(random.u64(..range + 9)), value));
                if step < 20 {
                    dict = dict.merge_pairs(pairs.clone());
                    map.extend(pairs);
                } else if let Some((key, _)) = map.shift_remove_index(random.usize(..=map.len())) {
                    dict = dict.without(&key);
                }
            }
        }
    }
    check(|n| n);
    check(|n| n.wrapping_mul(0x2545_f491_4f6c_dd1d));
    check(|n| format!("{0}{1}{0}{2}{0}", "-".repeat(20), n / 7, n % 7));
    check(|n| (n % 5, format!("{0}{n:04}{0}", "-".repeat(20))));
    check(|n| Coarse(n / 2, n));

    let run = FrozenDict::from_iter((0..20_000).zip(0..));
    for dict in
        [run.with(20_000, 20_000), run.with(20_009, 20_009), run.without(&7), run.with(-1, -1)]
    {
        assert!(
            (-9..20_019)
                .filter_map(|key| Some((key, dict.get(&key)?)))
                .filter(|(key, value)| key == *value)
                .count()
                == dict.len()
        );
    }
}
