//! `admit_by_size`.

use frostmap::Memo;

use crate::sized_loads::{heavy_tailed, log_uniform, of_memo, requests};

fn by_size() -> Memo<u32, usize> {
    Memo::builder().capacity(10_000).weigher(|_, &size| size).admit_by_size().build()
}

#[test]
fn many_more_objects_hit_where_sizes_differ_widely() {
    for (size, capacity) in [(log_uniform as fn(&mut _) -> _, 64 << 20), (heavy_tailed, 16 << 20)] {
        let requests = requests(size, 100_000, 1);
        let [[objects, _], [with_filter, _]] =
            [false, true].map(|admits| of_memo(&requests, capacity, admits));
        assert!(with_filter > 1.4 * objects, "{with_filter} against {objects}");
    }
}

#[test]
fn a_large_entry_gets_in_if_it_fits_replaces_a_value_or_keeps_coming() {
    let memo = by_size();
    (0..100).for_each(|key| memo.insert(key, 10));
    memo.insert(100, 9_000);
    assert_eq!(memo.remove(&100), Some(9_000));
    (100..1_000).for_each(|key| memo.insert(key, 10));
    assert_eq!((memo.get_or_insert_with(&1_000, || 5_000), memo.len()), (5_000, 1_000));
    assert!(
        (0..100).all(|_| memo.get_or_insert_with(&1_000, || 5_000) == 5_000)
            && memo.contains_key(&1_000)
    );
    let (present, _) = memo.iter().find(|&(_, size)| size == 10).unwrap();
    memo.insert(present, 6_000);
    assert_eq!(memo.get(&present), Some(6_000));
}

#[test]
fn equal_weights_are_never_turned_away_even_after_lighter_ones() {
    let memo = by_size();
    let is_stored = |key, size| {
        memo.insert(key, size);
        memo.contains_key(&key)
    };
    assert!((0..5_000).all(|key| is_stored(key, 10)));
    (5_000..8_000).for_each(|key| memo.insert(key, 1_000));
    assert!((8_000..9_000).all(|key| is_stored(key, 1_000)));
}
