//! How much memory a cache takes, and when it lets values go.

use std::sync::Arc;

use frostmap::Memo;

use crate::heap::{measure, without_allocating};

fn assert_flat_over(keys: u64) {
    let peak = |keys| {
        let memo = Memo::new(1_000);
        measure(|| (0..keys).for_each(|key| _ = memo.get_or_insert_with(&key, || key))).1.peak
    };
    assert!(peak(keys) <= peak(5_000));
}

#[test]
fn memory_stays_flat() {
    assert_flat_over(200_000);
}

#[test]
#[cfg_attr(debug_assertions, ignore = "slow without optimisation; run with --release")]
fn memory_stays_flat_over_100_million_keys() {
    assert_flat_over(100_000_000);
}

#[test]
fn an_entry_costs_at_most_64_bytes_beyond_its_key_and_value() {
    for len in [4_000, 5_500, 7_000, 9_000, 12_000] {
        for (capacity, inserts) in [(len, 3 * len), (usize::MAX, len)] {
            let memo = Memo::new(capacity);
            let heap = measure(|| (0..inserts).for_each(|key| memo.insert(key as u64, 0_u64))).1;
            assert!(
                heap.kept.cast_unsigned() <= len * (16 + 64),
                "{heap:?} for {len} of {capacity}"
            );
        }
    }
}

#[test]
fn reads_allocate_nothing() {
    let memo = Memo::builder().time_to_idle(std::time::Duration::from_secs(3_600)).build();
    memo.insert(String::from("a"), 1);
    let read = || (memo.get("a"), memo.get("b"), memo.pin().get("a").copied());
    assert!(without_allocating(|| (0..10_000).all(|_| read() == (Some(1), None, Some(1)))));
}

#[test]
fn a_pin_delays_drops_in_its_own_cache_until_it_goes() {
    let (memo, other, value) = (Memo::new(10), Memo::new(10), Arc::new(()));
    for cache in [&memo, &other] {
        cache.insert(0, Arc::clone(&value));
    }
    // More than a row of seats holds. The last is kept.
    let pinned = Vec::from_iter((0..2_000).map(|_| memo.pin())).pop().unwrap();
    let borrowed = pinned.get(&0).unwrap();
    assert!(memo.invalidate(&0) && other.invalidate(&0));
    assert_eq!((memo.flush(), other.flush(), Arc::strong_count(borrowed)), (false, true, 2));
    drop(pinned);
    assert_eq!((memo.flush(), Arc::strong_count(&value), memo.stats().hits), (true, 1, 1));
}

#[test]
fn dropping_the_cache_drops_every_value_first() {
    let value = Arc::new(());
    let memo = Memo::new(1_000);
    std::thread::scope(|scope| {
        scope.spawn(|| (0..2_000).for_each(|key| memo.insert(key, Arc::clone(&value))));
    });
    std::mem::forget(memo.pin());
    (0..2_000).for_each(|key| memo.insert(key, Arc::clone(&value)));
    drop(memo);
    assert_eq!(Arc::strong_count(&value), 1);
}
