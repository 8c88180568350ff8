//! A cache's loads, refreshes and computes, against each other and against writes.

use std::sync::Arc;
use std::time::Duration;

use loom::sync::atomic::{AtomicU32, Ordering::SeqCst};

use crate::memo::{Memo, get, holding, insert, timed};
use crate::{Watched, model_with, overlapped, race};

fn model(body: impl Fn() -> bool + Send + Sync + 'static) {
    model_with(2, body);
}

fn load(memo: &Memo, key: u32, loader: impl FnOnce() -> u32) -> u32 {
    memo.get_or_insert_with(&Watched::new(key), || Watched::new(loader())).get()
}

#[test]
fn two_callers_share_one_load() {
    model(|| {
        let memo = holding(4, 0..0);
        let (a, b) = race(&memo, |memo| load(memo, 1, || 10), |memo| load(memo, 1, || 20));
        assert_eq!((a, get(&memo, 1), memo.stats().loads), (b, Some(b), 1));
        a == 10
    });
}

#[test]
fn a_task_takes_over_from_a_failed_load() {
    model(|| {
        let fail = |memo: &Memo| memo.try_get_or_insert_with(&Watched::new(1), || Err(())).is_ok();
        let succeed = |memo: &Memo| {
            let key = Watched::new(1);
            loom::future::block_on(memo.get_or_insert_with_async(&key, async || Watched::new(7)))
                .get()
        };
        let (has_shared, value) = race(&holding(4, 0..0), fail, succeed);
        assert_eq!(value, 7);
        has_shared
    });
}

#[test]
fn loaders_that_need_each_other_both_end() {
    model(|| {
        let needing =
            |key, other| move |memo: &Memo| load(memo, key, || load(memo, other, || 0) + 1);
        let (a, b) = race(&holding(4, 0..0), needing(1, 2), needing(2, 1));
        assert!(a.max(b) >= 1);
        a > b
    });
}

#[test]
fn a_value_from_before_a_write_is_not_stored() {
    let writes: [fn(&Memo); 5] = [
        |memo| _ = memo.invalidate(&Watched::new(1)),
        |memo| insert(memo, 1, 1),
        |memo| memo.invalidate_if(|_, _| true),
        |memo| memo.invalidate_keys_if(|key| key.get() == 1),
        Memo::clear,
    ];
    for write in writes {
        model(move || {
            let (memo, source) = (holding(4, 0..0), Arc::new(AtomicU32::new(0)));
            let changed = Arc::clone(&source);
            let change = move |memo: &Memo| {
                changed.store(1, SeqCst);
                write(memo);
            };
            let ((), loaded) =
                race(&memo, change, move |memo| load(memo, 1, || source.load(SeqCst)));
            assert_ne!(get(&memo, 1), Some(0));
            loaded == 0
        });
    }
}

#[test]
fn a_load_outlasts_the_invalidation_of_other_keys() {
    model(|| {
        let memo = holding(4, 0..0);
        race(
            &memo,
            |memo| memo.invalidate_keys_if(|key| key.get() != 1),
            |memo| load(memo, 1, || 7),
        );
        assert_eq!(get(&memo, 1), Some(7));
        overlapped()
    });
}

#[test]
fn a_waiter_gets_the_error_of_the_one_load() {
    model(|| {
        let fail = |error| {
            move |memo: &Memo| {
                *memo.entry(&Watched::new(1)).or_try_insert_with(|| Err(error)).err().unwrap()
            }
        };
        let memo = holding(4, 0..0);
        let (a, b) = race(&memo, fail(1), fail(2));
        assert_eq!((memo.stats().loads, memo.len()), (if a == b { 1 } else { 2 }, 0));
        assert_ne!((a, b), (2, 1));
        a == b
    });
}

/// Key 1 is 0, and due for a refresh.
fn stale() -> Arc<Memo> {
    let (memo, set_time) = timed(Memo::builder().refresh_after(Duration::from_secs(10)));
    insert(&memo, 1, 0);
    set_time(10);
    memo
}

#[test]
fn one_of_two_callers_refreshes() {
    model(|| {
        let memo = stale();
        let seen = race(&memo, |memo| load(memo, 1, || 1), |memo| load(memo, 1, || 2));
        assert!(matches!(seen, (1, 0 | 1) | (0 | 2, 2)), "{seen:?}");
        assert_eq!((get(&memo, 1), memo.stats().loads), (Some(seen.0.max(seen.1)), 1));
        seen.0 == 1
    });
}

#[test]
fn a_write_wins_over_a_refresh() {
    model(|| {
        let memo = stale();
        let (loaded, ()) = race(&memo, |memo| load(memo, 1, || 1), |memo| insert(memo, 1, 2));
        assert_eq!(get(&memo, 1), Some(2));
        loaded == 1
    });
}

#[test]
fn a_refresh_that_is_discarded_leaves_its_entry_to_the_next() {
    model(|| {
        let memo = stale();
        let discard = |memo: &Memo| memo.invalidate_if(|_, _| false);
        race(&memo, |memo| load(memo, 1, || 1), discard);
        assert_eq!(load(&memo, 1, || 1), 1);
        overlapped()
    });
}

fn add_one(memo: &Memo) -> u32 {
    memo.compute(Watched::new(1), |old| Some(Watched::new(old.map_or(0, Watched::get) + 1)))
        .unwrap()
        .get()
}

#[test]
fn a_compute_comes_before_or_after_a_compute_a_load_or_a_removal() {
    type Case = (std::ops::Range<u32>, fn(&Memo) -> u32, [((u32, u32), Option<u32>); 2]);
    let cases: [Case; 3] = [
        (0..0, add_one, [((1, 2), Some(2)), ((2, 1), Some(2))]),
        (0..0, |memo| load(memo, 1, || 10), [((1, 1), Some(1)), ((11, 10), Some(11))]),
        (
            1..2,
            |memo| memo.remove(&Watched::new(1)).unwrap().get(),
            [((2, 2), None), ((1, 1), Some(1))],
        ),
    ];
    for (keys, other, outcomes) in cases {
        model(move || {
            let memo = holding(4, keys.clone());
            let outcome = (race(&memo, add_one, other), get(&memo, 1));
            assert!(outcomes.contains(&outcome), "{outcome:?}");
            outcome == outcomes[0]
        });
    }
}

#[test]
fn a_compute_comes_before_or_after_an_insert() {
    model(|| {
        let memo = holding(4, 1..2);
        let outcome = (race(&memo, add_one, |memo| insert(memo, 1, 100)).0, get(&memo, 1));
        assert!(matches!(outcome, (2, Some(100)) | (101, Some(101))), "{outcome:?}");
        outcome.0 == 2
    });
}

#[test]
fn a_compute_is_not_undone_by_a_refresh() {
    model(|| {
        let memo = stale();
        let (count, _) = race(&memo, add_one, |memo| load(memo, 1, || 10));
        assert_eq!(get(&memo, 1), Some(count));
        count == 1
    });
}
