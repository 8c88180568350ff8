//! Time to live and time to idle, on a mock clock.

use std::sync::Arc;
use std::time::Duration;

use frostmap::Memo;

use crate::clock::{MINUTE, on_mock_clock};
use crate::support::eventually;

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

#[test]
fn the_real_clock_never_gives_a_value_late() {
    // The longer life starts far enough from its end for the coarse clock.
    for life in [3, 300].map(Duration::from_millis) {
        let memo = Memo::builder().time_to_live(life).build();
        memo.insert(1, ());
        let stored_by = std::time::Instant::now();
        while let (age, Some(())) = (stored_by.elapsed(), memo.get(&1)) {
            assert!(age < life);
        }
    }
}

#[test]
fn an_entry_ends_at_the_earliest_of_its_deadlines() {
    let builder = Memo::builder().time_to_live(5 * MINUTE).time_to_idle(10 * MINUTE);
    let (memo, set_time) = on_mock_clock(builder.expire_after(|_, &lifetime| lifetime));
    memo.insert(1, 2 * MINUTE);
    memo.get_or_insert_with(&2, || Duration::MAX);
    memo.insert_for(3, Duration::MAX, MINUTE / 2);
    memo.insert(4, Duration::ZERO);
    let left = || [1, 2, 3, 4].map(|key| memo.expires_in(&key).map(|left| left.as_secs()));
    assert_eq!(left(), [Some(120), Some(300), Some(30), None]);
    set_time(119);
    assert_eq!(left(), [Some(1), Some(181), None, None]);
    set_time(300);
    assert_eq!(left(), [None; 4]);
}

#[test]
fn any_cache_takes_a_lifetime_and_zero_evicts_nothing() {
    let (memo, set_time) = on_mock_clock(Memo::builder().capacity(2));
    memo.insert_for(1, (), Duration::MAX);
    memo.insert_for(2, (), MINUTE);
    memo.insert_for(3, (), Duration::ZERO);
    assert_eq!(
        [1, 2, 3].map(|key| memo.expires_in(&key)),
        [Some(Duration::MAX), Some(MINUTE), None]
    );
    set_time(60);
    assert_eq!((memo.get(&1), memo.get(&2)), (Some(()), None));
}

#[test]
fn expired_entries_go_before_live_ones_however_lifetimes_are_mixed() {
    const LEN: u32 = 20_000;
    let (memo, set_time) = on_mock_clock(Memo::builder().capacity(LEN as usize));
    let mut seconds = Vec::from_iter((0..LEN).map(|n| 1 + u64::from(n / 500)));
    fastrand::Rng::with_seed(1).shuffle(&mut seconds);
    (0..LEN)
        .zip(seconds)
        .for_each(|(key, seconds)| memo.insert_for(key, (), Duration::from_secs(seconds)));
    for key in 0..LEN {
        set_time(1 + u64::from(key / 500));
        memo.insert(LEN + key, ());
    }
    assert_eq!(
        (memo.stats().evictions, memo.stats().expirations, memo.len()),
        (0, LEN.into(), LEN as usize)
    );
}

#[test]
fn expired_values_are_dropped_before_a_loader_needs_what_they_hold() {
    // The key that is loaded has an expired value or none, and the cache has few other entries or many.
    for (key, others) in [(7, 0), (99, 0), (7, 5_000), (99, 5_000)] {
        let (memo, set_time) = on_mock_clock(Memo::builder());
        let database = Arc::new(());
        (100..100 + others).for_each(|key| memo.insert(key, None));
        (0..50).for_each(|key| memo.insert_for(key, Some(Arc::clone(&database)), MINUTE));
        set_time(60);
        let open_connections =
            memo.try_get_or_insert_with(&key, || Err(Arc::strong_count(&database) - 1));
        assert_eq!(open_connections, Err(0));
    }
}

#[test]
fn a_loading_call_drops_its_own_expired_value_however_many_others_wait() {
    let (memo, set_time) = on_mock_clock(Memo::builder().time_to_live(MINUTE));
    (1..2_000).for_each(|key| memo.insert(key, None));
    let connection = Arc::new(());
    set_time(1);
    memo.insert(0, Some(Arc::clone(&connection)));
    set_time(61);
    assert_eq!(memo.try_get_or_insert_with(&0, || Err(Arc::strong_count(&connection))), Err(1));
}

#[test]
fn the_earlier_of_two_lifetimes_wins() {
    let own = |_: &u32, &seconds: &u64| Duration::from_secs(seconds);
    let (memo, _) = on_mock_clock(Memo::builder().time_to_live(MINUTE).expire_after(own));
    let lifetime = |seconds| {
        memo.insert(1, seconds);
        memo.expires_in(&1).unwrap().as_secs()
    };
    assert_eq!([5, 600].map(lifetime), [5, 60]);
    memo.set_time_to_live(Duration::from_secs(2));
    assert_eq!(lifetime(5), 2);
}
