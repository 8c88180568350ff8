//! Async loads, polled by hand so that each step of a race is in a known order.

use std::pin::Pin;
use std::sync::Arc;
use std::task::Poll::{Pending, Ready};

use frostmap::Memo;
use tokio::sync::oneshot;

use crate::support::{Task, eventually};

type Cache = Memo<u8, &'static str>;
type Call<'a> =
    Pin<Box<dyn Future<Output = Result<&'static str, oneshot::error::RecvError>> + Send + 'a>>;

/// A call for key 1 that has been polled once, and the way to end its loader.
fn started<'a>(memo: &'a Cache, task: &Arc<Task>) -> (Call<'a>, oneshot::Sender<&'static str>) {
    let (sender, result) = oneshot::channel();
    let mut call: Call<'a> = Box::pin(memo.try_get_or_insert_with_async(&1, || result));
    assert_eq!(task.poll(&mut call), Pending);
    (call, sender)
}

#[test]
fn a_waiter_is_woken_with_the_leaders_value_even_if_nothing_is_stored() {
    for capacity in [0, 10] {
        let (memo, task, waiting) = (Memo::new(capacity), Task::new(), Task::new());
        let ((mut leader, finish), (mut waiter, _unused)) =
            (started(&memo, &task), started(&memo, &waiting));
        finish.send("loaded").unwrap();
        assert_eq!(task.poll(&mut leader), Ready(Ok("loaded")));
        assert_eq!((waiting.wake_ups(), waiting.poll(&mut waiter)), (1, Ready(Ok("loaded"))));
        assert_eq!(memo.stats().loads, 1);
    }
}

#[test]
fn a_waiter_takes_over_from_each_cancelled_or_failed_leader() {
    let (memo, task) = (Memo::new(10), Task::new());
    let (mut leader, mut finish) = started(&memo, &task);
    for round in 1..=20 {
        let waiting = Task::new();
        let (mut waiter, next) = started(&memo, &waiting);
        if round % 2 == 0 {
            drop(finish);
            assert!(matches!(task.poll(&mut leader), Ready(Err(_))));
        }
        drop(leader);
        assert_eq!((waiting.wake_ups(), task.poll(&mut waiter)), (1, Pending));
        assert_eq!((memo.len(), memo.stats().loads), (0, round + 1));
        (leader, finish) = (waiter, next);
    }
    finish.send("at last").unwrap();
    assert_eq!((task.poll(&mut leader), memo.get(&1)), (Ready(Ok("at last")), Some("at last")));
}

#[test]
fn an_invalidated_load_reaches_its_waiters_and_nobody_later() {
    let invalidations: [fn(&Cache); 3] =
        [|memo| _ = memo.invalidate(&1), Memo::clear, |memo| memo.invalidate_if(|_, _| true)];
    for invalidate in invalidations {
        let (memo, task) = (Memo::new(10), Task::new());
        let ((mut leader, finish), (mut waiter, _unused)) =
            (started(&memo, &task), started(&memo, &task));
        invalidate(&memo);
        let (mut later, finish_later) = started(&memo, &task);
        finish.send("stale").unwrap();
        assert_eq!(
            [task.poll(&mut leader), task.poll(&mut waiter)],
            [Ready(Ok("stale")), Ready(Ok("stale"))]
        );
        assert_eq!((memo.get(&1), task.poll(&mut later)), (None, Pending));
        finish_later.send("fresh").unwrap();
        assert_eq!((task.poll(&mut later), memo.get(&1)), (Ready(Ok("fresh")), Some("fresh")));
    }
}

#[test]
fn an_insert_during_a_load_wins() {
    let (memo, task) = (Memo::new(10), Task::new());
    let (mut leader, finish) = started(&memo, &task);
    memo.insert(1, "inserted");
    finish.send("loaded").unwrap();
    assert_eq!((task.poll(&mut leader), memo.get(&1)), (Ready(Ok("loaded")), Some("inserted")));
}

#[test]
fn a_blocking_caller_waits_for_a_task_unless_it_would_block_the_tasks_thread() {
    let (memo, task) = (Memo::new(10), Task::new());
    let (mut leader, finish) = started(&memo, &task);
    assert_eq!(memo.get_or_insert_with(&1, || "own"), "own");
    std::thread::scope(|scope| {
        let blocked = scope.spawn(|| memo.get_or_insert_with(&1, || "own"));
        eventually(|| memo.stats().misses == 3);
        finish.send("loaded").unwrap();
        assert_eq!(task.poll(&mut leader), Ready(Ok("loaded")));
        assert_eq!(blocked.join().unwrap(), "loaded");
    });
}

#[test]
fn an_async_loader_that_needs_its_own_key_computes_it() {
    let memo = Memo::new(10);
    let inner = async || memo.get_or_insert_with_async(&1, async || 10).await + 1;
    assert_eq!(
        Task::new().poll(&mut Box::pin(memo.get_or_insert_with_async(&1, inner))),
        Ready(11)
    );
}

#[tokio::test(flavor = "multi_thread", worker_threads = 3)]
async fn tasks_on_a_real_runtime_load_each_key_once() {
    let memo = Arc::new(Memo::new(1_000));
    let spawn = |call: u32| {
        let (memo, key) = (Arc::clone(&memo), call / 10);
        let load = async move || {
            tokio::task::yield_now().await;
            key
        };
        tokio::spawn(async move { memo.get_or_insert_with_async(&key, load).await == key })
    };
    for task in Vec::from_iter((0..2_000).map(spawn)) {
        assert!(task.await.unwrap());
    }
    assert_eq!(memo.stats().loads, 200);
}

#[tokio::test(start_paused = true)]
async fn after_a_hung_load_the_latest_waiter_takes_over() {
    use std::time::Duration;
    use tokio::time::{sleep, timeout};

    let (memo, mut requests) = (Arc::new(Memo::new(10)), Vec::new());
    for request in 0..2_000 {
        let memo = Arc::clone(&memo);
        let load = move || sleep(Duration::from_millis(if request == 0 { 1 << 30 } else { 100 }));
        requests.push(tokio::spawn(async move {
            timeout(Duration::from_secs(1), memo.get_or_insert_with_async(&1, load)).await.is_ok()
        }));
        sleep(Duration::from_millis(30)).await;
    }
    let mut failures = 0;
    for request in requests {
        failures += u32::from(!request.await.unwrap());
    }
    assert!(failures <= 5 && memo.stats().loads == 2, "{failures} failures");
}

#[test]
fn an_earlier_waiter_gives_way_once_and_then_waits_for_nobody() {
    let (memo, task) = (Memo::new(10), Task::new());
    let [leader, (mut earlier, _unused), _never_polled_again] =
        [(); 3].map(|()| started(&memo, &task));
    drop(leader);
    assert_eq!((task.poll(&mut earlier), memo.stats().loads), (Pending, 1));
    assert_eq!((task.poll(&mut earlier), memo.stats().loads), (Pending, 2));
}

#[test]
fn a_cycle_through_an_async_load_and_a_blocking_one_ends() {
    for is_task_last in [false, true] {
        let (memo, task, step) = (Memo::new(10), Task::new(), std::sync::Barrier::new(2));
        let (go, wait) = oneshot::channel();
        let mut first = Box::pin(memo.get_or_insert_with_async(&1, async || {
            wait.await.unwrap();
            memo.get_or_insert_with_async(&2, async || 0).await + 1
        }));
        assert_eq!(task.poll(&mut first), Pending);
        go.send(()).unwrap();
        let depths = std::thread::scope(|scope| {
            let second = scope.spawn(|| {
                memo.get_or_insert_with(&2, || {
                    (0..2).for_each(|_| _ = step.wait());
                    memo.get_or_insert_with(&1, || 0) + 1
                })
            });
            step.wait();
            assert!(is_task_last || task.poll(&mut first).is_pending());
            step.wait();
            eventually(|| memo.stats().misses >= 3);
            let mut depth = Pending;
            eventually(|| {
                depth = task.poll(&mut first);
                depth.is_ready()
            });
            (depth, second.join().unwrap())
        });
        assert!(matches!(depths, (Ready(1), 2) | (Ready(2), 1)));
    }
}

#[test]
fn async_loads_that_need_each_other_end() {
    let (memo, task) = (&Memo::new(10), Task::new());
    let needing = |key: &'static u8, other: &'static u8| {
        let (go, wait) = oneshot::channel();
        // The wait is inside a third load, which is inside the first.
        let inner = async move || memo.get_or_insert_with_async(other, async || 0).await + 1;
        let mut call = Box::pin(memo.get_or_insert_with_async(key, async move || {
            wait.await.unwrap();
            memo.get_or_insert_with_async(&(key + 10), inner).await
        }));
        assert_eq!(task.poll(&mut call), Pending);
        go.send(()).unwrap();
        call
    };
    let (mut a, mut b) = (needing(&1, &2), needing(&2, &1));
    assert_eq!(
        [task.poll(&mut a), task.poll(&mut b), task.poll(&mut a)],
        [Pending, Ready(1), Ready(2)]
    );
}

#[test]
fn a_blocking_loader_that_drives_a_future_for_its_own_key_computes_it() {
    let memo = Memo::new(10);
    let inner = || {
        Task::new()
            .poll(&mut Box::pin(memo.get_or_insert_with_async(&1, async || false)))
            .is_ready()
    };
    assert!(memo.get_or_insert_with(&1, inner));
}
