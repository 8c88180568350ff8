//! Time to live and time to idle, on a mock clock.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use frostmap::{Memo, MemoBuilder};

use crate::support::eventually;

const MINUTE: Duration = Duration::from_secs(60);

/// The cache, and a function that sets its clock in seconds.
fn on_mock_clock<V>(builder: MemoBuilder<u32, V>) -> (Memo<u32, V>, impl Fn(u64)) {
    let now = Arc::new(Mutex::new(Duration::ZERO));
    let seen = Arc::clone(&now);
    let set = move |seconds| *now.lock().unwrap() = Duration::from_secs(seconds);
    (builder.clock(move || *seen.lock().unwrap()).build(), set)
}

#[test]
fn reads_do_not_prolong_a_life_but_a_new_value_has_its_own() {
    let (memo, set_time) = on_mock_clock(Memo::builder().time_to_live(MINUTE));
    memo.insert(1, "old");
    set_time(59);
    assert_eq!(memo.get(&1), Some("old"));
    set_time(60);
    assert_eq!((memo.get(&1), memo.pin().get(&1)), (None, None));
    assert_eq!(memo.get_or_insert_with(&1, || "new"), "new");
    set_time(119);
    assert_eq!(memo.get(&1), Some("new"));
}

#[test]
fn reads_put_off_idling_up_to_the_end_of_life() {
    let (memo, set_time) =
        on_mock_clock(Memo::builder().time_to_idle(MINUTE).time_to_live(3 * MINUTE));
    (1..=2).for_each(|key| memo.insert(key, ()));
    for time in [50, 100, 150] {
        set_time(time);
        memo.flush();
        assert_eq!(memo.get(&1), Some(()));
    }
    assert_eq!(memo.len(), 1);
    set_time(180);
    assert_eq!(memo.get(&1), None);
}

#[test]
fn the_longest_duration_means_never_and_zero_at_once() {
    let never = Memo::builder().time_to_live(Duration::MAX).time_to_idle(Duration::MAX);
    let (memo, set_time) = on_mock_clock(never);
    memo.insert(1, ());
    set_time(u64::MAX);
    assert_eq!(memo.get(&1), Some(()));

    let (memo, _) = on_mock_clock(Memo::builder().time_to_live(Duration::ZERO));
    assert_eq!([memo.get_or_insert_with(&1, || 1), memo.get_or_insert_with(&1, || 2)], [1, 2]);
}

#[test]
fn expired_values_are_dropped_by_writes_to_other_keys() {
    let (memo, set_time) = on_mock_clock(Memo::builder().time_to_live(MINUTE));
    let value = Arc::new(());
    (0..1_000).for_each(|key| memo.insert(key, Arc::clone(&value)));
    set_time(60);
    (1_000..1_004).for_each(|key| memo.insert(key, Arc::new(())));
    assert_eq!((memo.len(), Arc::strong_count(&value)), (4, 1));
}

#[test]
fn the_real_clock_runs() {
    let memo = Memo::builder().time_to_live(Duration::from_millis(2)).build();
    memo.insert(1, ());
    eventually(|| memo.get(&1).is_none());
}
