//! `update`, and `reload_if`.

use std::sync::Arc;
use std::task::Poll::Ready;
use std::time::Duration;

use frostmap::Memo;
use frostmap::memo::Update;

use crate::calls::Call;
use crate::clock::{MINUTE, on_mock_clock};

#[test]
fn a_limiter_lets_through_what_is_under_its_rate() {
    let (memo, set_time) = on_mock_clock(Memo::builder().time_to_live(MINUTE).jitter(0.0));
    let is_allowed = |second| {
        set_time(second);
        let mut is_allowed = true;
        memo.entry(&1).update(|count| {
            is_allowed = count != Some(&5);
            if is_allowed {
                Update::Modify(count.map_or(1, |count| count + 1))
            } else {
                Update::Keep
            }
        });
        is_allowed
    };
    assert_eq!((0..120).filter(|step| is_allowed(30 * step)).count(), 120);
    assert_eq!((4_000..4_120).filter(|&second| is_allowed(second)).count(), 10);
}

#[test]
fn modify_keeps_both_times_and_insert_restarts_them() {
    let builder = || Memo::builder().expire_after(|_, _| 2 * MINUTE).refresh_after(MINUTE);
    for (update, left, loaded) in
        [(Update::Keep, 70, 9), (Update::Modify(2), 70, 9), (Update::Insert(2), 120, 2)]
    {
        let (memo, set_time) = on_mock_clock(builder());
        memo.insert(1, 1);
        set_time(50);
        assert_eq!(
            memo.entry(&1).update(|_| update),
            Some(if update == Update::Keep { 1 } else { 2 })
        );
        assert_eq!(memo.expires_in(&1), Some(Duration::from_secs(left)));
        set_time(60);
        assert_eq!(memo.get_or_insert_with(&1, || 9), loaded);
    }
}

#[test]
fn a_value_that_expires_during_modify_does_not_come_back() {
    let (memo, set_time) = on_mock_clock(Memo::builder().time_to_live(MINUTE));
    memo.insert(1, 1);
    let modified = memo.entry(&1).update(|_| {
        set_time(60);
        Update::Modify(2)
    });
    assert_eq!((modified, memo.get(&1)), (Some(2), None));
}

#[test]
fn a_refresh_outlasts_only_an_update_that_changes_nothing() {
    for (update, is_cleared, stored) in
        [(Update::Keep, false, 7), (Update::Modify(2), false, 2), (Update::Keep, true, 1)]
    {
        let (memo, mut refresh) = (Memo::builder().refresh_after(Duration::ZERO).build(), None);
        memo.insert(1, 1);
        memo.entry(&1).refresh_with(|handed| refresh = Some(handed)).get();
        memo.entry(&1).update(|_| {
            is_cleared.then(|| memo.invalidate_if(|_, _| false));
            update
        });
        refresh.unwrap().complete(7);
        assert_eq!(memo.get(&1), Some(stored));
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 3)]
async fn async_updates_lose_no_increment() {
    let memo = Memo::<(String, u8), u32>::new(10);
    let count = |memo: Memo<_, _>| async move {
        for _ in 0..50 {
            let add_one = async |old: Option<u32>| {
                tokio::task::yield_now().await;
                Update::Modify(old.unwrap_or(0) + 1)
            };
            memo.entry(("a", &1)).update_async(add_one).await;
        }
    };
    for task in Vec::from_iter((0..20).map(|_| tokio::spawn(count(memo.clone())))) {
        task.await.unwrap();
    }
    assert_eq!(memo.entry(("a", &1)).remove(), Some(1_000));
}

#[test]
fn a_cancelled_update_changes_nothing_and_lets_the_next_begin() {
    let memo = Memo::new(10);
    memo.insert(1, 1);
    let cancelled = Call::start(memo.entry(&1).update_async(|_| std::future::pending()));
    let mut next =
        Call::start(memo.entry(&1).update_async(async |old| Update::Insert(old.unwrap() + 1)));
    drop(cancelled);
    assert_eq!(next.poll(), Ready(Some(2)));
}

#[test]
fn a_bad_value_is_reloaded_once_for_all_callers() {
    let (memo, all_have_judged) = (Memo::new(10), std::sync::Barrier::new(4));
    memo.insert(1, 0);
    let is_bad = |_: &u32| all_have_judged.wait().is_leader() | true;
    let reload = || assert_eq!(memo.entry(&1).reload_if(is_bad).or_insert_with(|| 7), 7);
    std::thread::scope(|scope| (0..4).for_each(|_| _ = scope.spawn(reload)));
    assert_eq!(memo.stats().loads, 1);
}

#[test]
fn a_bad_value_is_not_served_when_its_reload_fails() {
    let memo = Memo::builder().refresh_after(MINUTE).build();
    memo.insert(1, 0);
    let failing =
        |is_bad| memo.entry(&1).reload_if(move |_| is_bad).or_try_insert_with(|| Err("down"));
    assert_eq!([failing(false), failing(true)], [Ok(0), Err(Arc::new("down"))]);
}
