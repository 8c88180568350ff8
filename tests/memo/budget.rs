//! Capacity and weight.

use frostmap::Memo;

use crate::heap::measure;

#[test]
fn the_whole_capacity_is_used_and_never_passed() {
    let memo = Memo::new(1_000);
    (0..1_000).for_each(|key| memo.insert(key, ()));
    assert!((0..1_000).all(|key| memo.get(&key).is_some()));
    for key in 1_000..5_000 {
        memo.insert(key, ());
        assert_eq!((memo.len(), memo.get(&key)), (1_000, Some(())));
    }
    assert_eq!((0..5_000).filter_map(|key| memo.get(&key)).count(), 1_000);
    assert_eq!(memo.stats().evictions, 4_000);
}

#[test]
fn one_entry_may_weigh_the_whole_budget_but_no_more() {
    for budget in [100, usize::MAX - 1] {
        let memo = Memo::builder().capacity(budget).weigher(|_, &weight| weight).build();
        (0..10).for_each(|key| memo.insert(key, budget / 10));
        memo.insert(10, budget + 1);
        assert_eq!((memo.len(), memo.get(&10)), (10, None));
        memo.insert(10, budget);
        assert_eq!((memo.len(), memo.weight(), memo.get(&10)), (1, budget, Some(budget)));
        memo.insert(10, budget + 1);
        assert_eq!(memo.get(&10), None, "the old value must not outlast its replacement");
    }
}

#[test]
fn weightless_entries_are_still_bounded() {
    let memo = Memo::builder().capacity(10).weigher(|_, ()| 0).build();
    (0..100).for_each(|key| memo.insert(key, ()));
    assert_eq!(memo.len(), 10);
}

#[test]
fn capacity_zero_stores_nothing_and_still_answers() {
    let memo = Memo::new(0);
    memo.insert(1, 1);
    assert_eq!([memo.get_or_insert_with(&1, || 2), memo.get_or_insert_with(&1, || 3)], [2, 3]);
    assert_eq!((memo.len(), memo.get(&1)), (0, None));
}

#[test]
fn no_capacity_is_reserved_up_front() {
    let with_one_entry =
        |capacity| measure(|| Some(Memo::new(capacity)).inspect(|memo| memo.insert(1, 1))).1.kept;
    with_one_entry(10);
    assert_eq!(with_one_entry(usize::MAX), with_one_entry(10));
}
