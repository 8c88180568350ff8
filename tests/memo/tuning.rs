//! Jitter, and times that change while a cache is in use.

use std::time::Duration;

use frostmap::Memo;

use crate::clock::{MINUTE, on_mock_clock};
use crate::support::panics;

#[test]
fn jitter_spreads_lifetimes_and_refreshes_evenly() {
    let builder = Memo::builder()
        .time_to_live(Duration::from_secs(400))
        .refresh_after(Duration::from_secs(200));
    let (memo, set_time) = on_mock_clock(builder.jitter(0.25));
    (0..2_000).for_each(|key| {
        if key % 2 == 0 { memo.insert(key, 0) } else { _ = memo.get_or_insert_with(&key, || 0) }
    });
    let mut quarters = [0; 4];
    for key in 0..2_000 {
        quarters[(memo.expires_in(&key).unwrap().as_secs() - 300) as usize / 25] += 1;
    }
    assert!(quarters.iter().all(|count| (350..650).contains(count)), "{quarters:?}");
    let refreshed = [149, 175, 200].map(|second| {
        set_time(second);
        (0..2_000).map(|key| memo.get_or_insert_with(&key, || 1)).sum::<u32>()
    });
    assert!(matches!(refreshed, [0, 800..1_200, 2_000]), "{refreshed:?}");
    memo.insert_for(0, 0, Duration::MAX);
    assert_eq!(memo.expires_in(&0), Some(Duration::MAX));
}

#[test]
fn jitter_must_be_a_fraction() {
    let is_refused = |fraction| panics(|| Memo::<u8, u8>::builder().jitter(fraction));
    assert_eq!([0.0, 1.0, -0.1, 25.0, f64::NAN].map(is_refused), [false, false, true, true, true]);
}

#[test]
fn new_times_apply_to_what_is_stored_afterwards() {
    let (memo, set_time) = on_mock_clock(Memo::builder());
    memo.insert(1, 0);
    memo.clone().set_time_to_live(2 * MINUTE);
    memo.set_refresh_after(MINUTE);
    memo.insert(2, 0);
    memo.get_or_insert_with(&3, || 0);
    memo.set_time_to_live(Duration::MAX);
    assert_eq!(
        [1, 2, 3].map(|key| memo.expires_in(&key)),
        [Duration::MAX, 2 * MINUTE, 2 * MINUTE].map(Some)
    );
    set_time(60);
    assert_eq!([1, 2].map(|key| memo.get_or_insert_with(&key, || 1)), [0, 1]);
    set_time(120);
    assert_eq!([1, 2, 3].map(|key| memo.get(&key)), [Some(0), Some(1), None]);
}
