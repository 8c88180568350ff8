//! Refreshing, on a mock clock.

use std::sync::Arc;
use std::task::Poll::{Pending, Ready};

use frostmap::Memo;
use frostmap::memo::Refresh;
use tokio::sync::oneshot;

use crate::clock::{MINUTE, on_mock_clock};
use crate::support::{Task, fail, panics};

type Cache = Memo<u32, &'static str>;
type Action = fn(&Cache);

/// Key 1 is "old", due for a refresh, and has nine minutes to live.
fn stale() -> (Cache, impl Fn(u64)) {
    let (memo, set_time) =
        on_mock_clock(Memo::builder().refresh_after(MINUTE).time_to_live(10 * MINUTE));
    memo.insert(1, "old");
    set_time(59);
    assert_eq!(memo.get_or_insert_with(&1, || "early"), "old");
    set_time(60);
    (memo, set_time)
}

fn hand_off(memo: &Cache) -> Option<Refresh<u32, &'static str>> {
    let mut taken = None;
    assert_eq!(
        memo.entry(&1).refresh_with(|refresh| taken = Some(refresh)).or_insert_with(|| "own"),
        "old"
    );
    taken
}

#[test]
fn the_first_loading_call_reloads_and_all_others_get_the_old_value() {
    let (memo, set_time) = stale();
    assert_eq!(
        (memo.get(&1), memo.entry(&1).get(), memo.stats().loads),
        (Some("old"), Some("old"), 0)
    );
    let load = || {
        let other = std::thread::scope(|scope| {
            scope.spawn(|| memo.get_or_insert_with(&1, || "twice")).join()
        });
        assert_eq!(other.unwrap(), "old");
        "new"
    };
    assert_eq!(memo.entry(&1).or_insert_with(load), "new");
    assert_eq!(
        (memo.expires_in(&1), memo.stats().refreshes, memo.stats().misses),
        (Some(10 * MINUTE), 1, 0)
    );
    set_time(120);
    assert_eq!(memo.get_or_insert_with(&1, || "newer"), "newer");
}

#[test]
fn a_refresh_that_comes_to_nothing_keeps_the_old_value_and_pauses() {
    let endings: [(Action, u64); 5] = [
        (|memo| assert_eq!(memo.entry(&1).or_try_insert_with(|| Err(())), Ok("old")), 1),
        (|memo| assert_eq!(memo.try_get_or_insert_with(&1, || Err(())), Ok("old")), 1),
        (|memo| assert!(panics(|| memo.get_or_insert_with(&1, || fail()))), 1),
        (|memo| drop(hand_off(memo)), 1),
        (
            |memo| {
                _ = Task::new()
                    .poll(&mut Box::pin(memo.get_or_insert_with_async(&1, std::future::pending)))
            },
            0,
        ),
    ];
    for (end, failures) in endings {
        let (memo, set_time) = stale();
        end(&memo);
        assert_eq!(memo.get_or_insert_with(&1, || "too soon"), "old");
        assert_eq!((memo.stats().refreshes, memo.stats().failed_loads), (1, failures));
        set_time(61);
        assert_eq!(memo.get_or_insert_with(&1, || "new"), "new");
    }
}

#[test]
fn a_value_that_expires_during_its_refresh_is_given_to_nobody() {
    let ((memo, set_time), task, (sender, result)) = (stale(), Task::new(), oneshot::channel());
    let mut refresher = Box::pin(memo.entry(&1).or_try_insert_with_async(|| result));
    assert_eq!(task.poll(&mut refresher), Pending);
    set_time(600);
    let mut later = Box::pin(memo.entry(&1).or_try_insert_with_async(|| oneshot::channel().1));
    assert_eq!(task.poll(&mut later), Pending);
    drop(sender);
    assert!(matches!(
        [task.poll(&mut refresher), task.poll(&mut later)],
        [Ready(Err(_)), Ready(Err(_))]
    ));
    assert_eq!(memo.stats().loads, 1);
}

#[test]
fn a_write_or_an_invalidation_during_a_refresh_wins() {
    let writes: [(Action, _); 6] = [
        (|memo| memo.insert(1, "written"), Some("written")),
        (|memo| _ = memo.compute(1, |_| Some("written")), Some("written")),
        (|memo| _ = memo.invalidate(&1), None),
        (|memo| _ = memo.remove(&1), None),
        (|memo| memo.invalidate_keys_if(|_| true), None),
        (Memo::clear, None),
    ];
    for (write, expected) in writes {
        let (memo, _) = stale();
        let load = || {
            write(&memo);
            "loaded"
        };
        assert_eq!((memo.get_or_insert_with(&1, load), memo.get(&1)), ("loaded", expected));

        let (memo, _) = stale();
        let refresh = hand_off(&memo).unwrap();
        write(&memo);
        refresh.complete("loaded");
        assert_eq!(memo.get(&1), expected);
    }
}

#[test]
fn an_entry_whose_refresh_was_discarded_is_refreshed_again() {
    let (memo, _) = stale();
    let refresh = hand_off(&memo).unwrap();
    memo.invalidate_if(|_, _| false);
    refresh.complete("unjudged");
    assert_eq!((memo.get(&1), memo.get_or_insert_with(&1, || "new")), (Some("old"), "new"));
}

#[test]
fn a_refresh_is_handed_off_once_and_completed_anywhere() {
    let (memo, _) = stale();
    let refresh = hand_off(&memo).unwrap();
    assert!(hand_off(&memo).is_none() && *refresh.key() == 1);
    std::thread::spawn(move || refresh.complete("new")).join().unwrap();
    assert_eq!((memo.get(&1), memo.stats().failed_loads), (Some("new"), 0));
}

#[test]
fn nobody_waits_for_a_handed_off_refresh_nor_does_it_keep_the_cache() {
    let (memo, set_time) = stale();
    let refresh = hand_off(&memo).unwrap();
    set_time(600);
    assert_eq!(memo.get_or_insert_with(&1, || "own"), "own");
    refresh.complete("late");
    assert_eq!(memo.get(&1), Some("own"));

    let (memo, value) =
        (Memo::builder().refresh_after(std::time::Duration::ZERO).build(), Arc::new(()));
    let mut taken = None;
    memo.insert(1, Arc::clone(&value));
    memo.entry(&1).refresh_with(|refresh| taken = Some(refresh)).get();
    drop(memo);
    taken.unwrap().complete(Arc::clone(&value));
    assert_eq!(Arc::strong_count(&value), 1);
}

#[test]
fn no_refresh_begins_beside_a_compute() {
    let (memo, _) = stale();
    memo.compute(1, |_| {
        assert!(hand_off(&memo).is_none());
        Some("computed")
    });
    assert_eq!((memo.get(&1), memo.stats().refreshes), (Some("computed"), 0));
}

#[test]
fn a_refresh_that_begins_while_its_value_is_judged_goes_with_it() {
    for ends_first in [false, true] {
        let ((memo, _), mut running) = (stale(), None);
        memo.invalidate_if(|_, _| {
            running = hand_off(&memo);
            running
                .take_if(|_| ends_first)
                .into_iter()
                .for_each(|refresh| refresh.complete("revoked"));
            true
        });
        running.into_iter().for_each(|refresh| refresh.complete("revoked"));
        assert_eq!((memo.get(&1), memo.stats().refreshes), (None, 1));
    }
}

#[test]
fn a_panic_in_the_clock_does_not_end_an_entrys_refreshes() {
    use std::time::Duration;

    use crate::support::fragile::{FUSE, burn};
    for calls in 0..8 {
        let memo =
            Memo::builder().refresh_after(Duration::ZERO).abandon_loads_after(Duration::MAX / 2);
        let readings = std::sync::atomic::AtomicU64::new(0);
        let clock = move || {
            burn();
            Duration::from_secs(readings.fetch_add(1, std::sync::atomic::Ordering::Relaxed))
        };
        let memo = memo.remember_errors_for(Duration::from_nanos(1)).clock(clock).build();
        memo.insert(1, 1);
        FUSE.set(calls);
        crate::support::panics(|| memo.try_get_or_insert_with(&1, || Err(())));
        FUSE.set(-1);
        assert_eq!(memo.get_or_insert_with(&1, || 2), 2, "a panic at call {calls}");
    }
}
