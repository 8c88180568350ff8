//! Who is woken, and what is kept, when loads fail.

use std::sync::atomic::{AtomicU32, Ordering::SeqCst};
use std::sync::{Arc, Mutex, mpsc};
use std::task::Poll::{Pending, Ready};
use std::time::Duration;

use frostmap::{Memo, memoize};

use crate::calls::{Call, finish, private, sharing};
use crate::support::{eventually, within_patience};

#[test]
fn each_failure_wakes_only_the_earliest_waiter() {
    let memo = Memo::new(10);
    let (mut calls, senders): (Vec<_>, Vec<_>) = (0..50).map(|_| private(&memo, &1)).unzip();
    for (turn, sender) in senders.into_iter().enumerate() {
        let woken = calls[turn + 1..].iter().map(Call::wake_ups).sum::<usize>();
        assert_eq!((woken, calls[turn].wake_ups()), (0, usize::from(turn > 0)));
        drop(sender);
        assert!(matches!(calls[turn].poll(), Ready(Err(_))));
    }
    assert_eq!((memo.stats().failed_loads, memo.get_or_insert_with(&1, || 7)), (50, 7));
}

#[test]
fn the_waiters_that_stay_get_the_next_value() {
    let memo = Memo::new(0);
    let [(mut leader, fail), second, (mut third, _unused)] = [(); 3].map(|()| private(&memo, &1));
    drop(fail);
    assert!(leader.poll().is_ready());
    assert_eq!((finish(second, 7), third.poll()), (Ready(Ok(7)), Ready(Ok(7))));
}

#[test]
fn a_woken_waiter_that_is_dropped_or_never_polled_holds_up_nobody() {
    for case in 0..3 {
        let memo = Memo::new(10);
        let [(mut leader, fail), second, mut third] = [(); 3].map(|()| private(&memo, &1));
        drop(fail);
        assert!(leader.poll().is_ready() && third.0.wake_ups() == 0);
        match case {
            0 => {
                drop(second);
                assert_eq!((third.0.wake_ups(), finish(third, 7)), (1, Ready(Ok(7))));
            }
            1 => assert_eq!((memo.get_or_insert_with(&1, || 7), third.0.poll()), (7, Ready(Ok(7)))),
            _ => {
                memo.insert(1, 7);
                drop(second);
                assert_eq!(third.0.poll(), Ready(Ok(7)));
            }
        }
    }
}

#[test]
fn a_key_is_dropped_when_its_last_waiter_leaves() {
    let (memo, key) = (Memo::<Arc<u8>, u8>::new(10), Arc::new(1));
    let (sender, result) = tokio::sync::oneshot::channel();
    let mut leader = Call::start(memo.try_get_or_insert_with_async(&key, || result));
    let waiter = Call::start(memo.get_or_insert_with_async(&key, async || 1));
    drop(sender);
    assert!(leader.poll().is_ready());
    drop(waiter);
    assert_eq!(Arc::strong_count(&key), 1);
}

#[test]
fn a_thread_does_not_wait_for_a_task_that_only_it_could_poll() {
    within_patience(|| {
        let (memo, (fail, failure)) = (&Memo::new(10), mpsc::channel::<()>());
        std::thread::scope(|scope| {
            scope.spawn(move || memo.try_get_or_insert_with(&1, || failure.recv().map(|()| 0)));
            eventually(|| memo.stats().loads == 1);
            let _task = private(memo, &1);
            scope.spawn(|| {
                eventually(|| memo.stats().misses == 3);
                drop(fail);
            });
            assert_eq!(memo.get_or_insert_with(&1, || 7), 7);
        });
    });
}

#[test]
fn a_cycle_through_an_inherited_wait_ends() {
    let memo = &Memo::<u32, u32>::new(10);
    let (mut leader, fail) = private(memo, &1);
    let needs_two = async || memo.get_or_insert_with_async(&2, async || 0).await + 1;
    let mut heir = Call::start(memo.get_or_insert_with_async(&1, needs_two));
    let needs_one = async || memo.get_or_insert_with_async(&1, async || 0).await + 1;
    let mut other = Call::start(memo.get_or_insert_with_async(&2, needs_one));
    drop(fail);
    assert!(leader.poll().is_ready());
    assert_eq!([heir.poll(), other.poll()], [Ready(1), Ready(2)]);
}

#[test]
fn a_memoised_function_shares_every_failure_that_can_be_cloned() {
    static CALLS: AtomicU32 = AtomicU32::new(0);
    async fn fail() -> Result<u8, u32> {
        tokio::task::yield_now().await;
        Err(CALLS.fetch_add(1, SeqCst))
    }
    memoize! {
        store = Ok;
        async fn shared() -> Result<u8, u32> { fail().await }
    }
    memoize! {
        async fn whole() -> Result<u8, u32> { fail().await }
    }
    memoize! {
        async fn absent() -> Option<u8> { fail().await.ok() }
    }
    #[derive(Debug, PartialEq)]
    struct Unique(u32);
    memoize! {
        store = Ok;
        async fn own() -> Result<u8, Unique> { fail().await.map_err(Unique) }
    }
    let mut calls = [(); 2].map(|()| Call::start(shared()));
    assert_eq!(calls.each_mut().map(Call::poll), [Ready(Err(0)); 2]);
    let mut calls = [(); 2].map(|()| Call::start(whole()));
    assert_eq!(calls.each_mut().map(Call::poll), [Ready(Err(1)); 2]);
    let mut calls = [(); 2].map(|()| Call::start(async { absent().await.ok_or(0_u32) }));
    assert_eq!((calls.each_mut().map(Call::poll), CALLS.load(SeqCst)), ([Ready(Err(0)); 2], 3));
    let mut calls = [(); 2].map(|()| Call::start(async { own().await.map_err(|error| error.0) }));
    assert_eq!(calls.each_mut().map(Call::poll), [Ready(Err(3)), Pending]);
}

#[test]
fn a_refresh_that_finds_nothing_removes_the_old_value() {
    static ROW: Mutex<Option<u8>> = Mutex::new(Some(1));
    memoize! {
        cache = Memo::builder().refresh_after(Duration::ZERO).build();
        store = Some;
        fn row() -> Option<u8> { *ROW.lock().unwrap() }
    }
    assert_eq!(row(), Some(1));
    *ROW.lock().unwrap() = None;
    assert_eq!((row(), row::cache().len(), row::cache().stats().failed_loads), (None, 0, 0));

    row::cache().insert((), 2);
    assert_eq!(row::cache().entry(()).refresh_with(frostmap::memo::Refresh::remove).get(), Some(2));
    assert!(row::cache().is_empty());
}

#[test]
fn only_a_refreshs_error_goes_to_the_listener() {
    let (sender, errors) = mpsc::channel();
    let memo = Memo::builder()
        .refresh_after(Duration::ZERO)
        .on_refresh_error(move |&key, error| {
            sender.send((key, error.is::<tokio::sync::oneshot::error::RecvError>())).unwrap();
            crate::support::fail();
        })
        .build();
    memo.insert(1, 10);
    let answers = [&1, &2].map(|key| {
        let (mut call, _) = sharing(&memo, key);
        call.poll().map(Result::ok)
    });
    assert_eq!(
        (answers, Vec::from_iter(errors.try_iter())),
        ([Ready(Some(10)), Ready(None)], vec![(1, true)])
    );
}
