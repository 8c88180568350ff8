//! Loads that run as tasks of their own.

use std::pin::Pin;
use std::sync::{Arc, mpsc};
use std::task::Poll::{Pending, Ready};
use std::time::Duration;

use frostmap::Memo;
use tokio::sync::oneshot::{self, Sender};
use tokio::time::{sleep, timeout};

use crate::calls::{Call, finish, sharing};
use crate::clock::{MINUTE, on_mock_clock};
use crate::support::{Task, fail, panics};

type Spawned = Pin<Box<dyn Future<Output = ()> + Send>>;

/// A call for key 1 that leads its load, with its task and the way to end its loader. A value of 0 makes that panic.
fn spawning(memo: &Memo<u32, u32>) -> (Call<'_>, Spawned, Sender<u32>) {
    let ((spawner, tasks), (sender, result)) = (mpsc::channel(), oneshot::channel());
    let load = async || result.await.map(|value| if value == 0 { fail() } else { value });
    let call = Call::start(
        memo.entry(&1).or_try_insert_spawned(move |task| spawner.send(task).unwrap(), load),
    );
    let mut task = tasks.try_recv().unwrap();
    assert_eq!(Task::new().poll(&mut task), Pending);
    (call, task, sender)
}

#[tokio::test(start_paused = true)]
async fn a_load_outlasts_callers_that_time_out() {
    let (memo, mut requests) = (Memo::<u32, u32>::new(10), Vec::new());
    for _ in 0..600 {
        let memo = memo.clone();
        let load = async || {
            sleep(Duration::from_millis(1_200)).await;
            Ok::<_, ()>(7)
        };
        requests.push(tokio::spawn(async move {
            let call = memo.entry(&1).or_try_insert_spawned(|task| _ = tokio::spawn(task), load);
            timeout(Duration::from_secs(1), call).await.is_ok()
        }));
        sleep(Duration::from_millis(90)).await;
    }
    let mut answered = 0;
    for request in requests {
        answered += u32::from(request.await.unwrap());
    }
    assert_eq!((answered, memo.stats().loads), (597, 1));
}

#[test]
fn the_caller_gets_its_tasks_value_or_error_whether_or_not_it_is_stored() {
    for (value, is_invalidated) in [(Some(7), false), (Some(7), true), (None, false), (None, true)]
    {
        let memo = Memo::new(10);
        let (mut call, mut task, sender) = spawning(&memo);
        assert!(!is_invalidated || !memo.invalidate(&1));
        value.into_iter().zip(Some(sender)).for_each(|(value, sender)| sender.send(value).unwrap());
        assert_eq!(
            (Task::new().poll(&mut task), call.poll().map(Result::ok)),
            (Ready(()), Ready(value))
        );
        assert_eq!(memo.get(&1), value.filter(|_| !is_invalidated));
    }
}

#[test]
fn a_waiter_takes_over_from_a_task_that_is_dropped_or_panics() {
    for is_panic in [false, true] {
        let memo = Memo::new(10);
        let ((mut call, mut task, sender), waiter) = (spawning(&memo), sharing(&memo, &1));
        if is_panic {
            sender.send(0).unwrap();
            assert!(panics(|| Task::new().poll(&mut task)));
        }
        drop(task);
        assert_eq!(
            (call.poll(), finish(waiter, 7), call.poll()),
            (Pending, Ready(Ok(7)), Ready(Ok(7)))
        );
    }
}

#[test]
fn a_caller_that_is_alone_finishes_a_dropped_task_and_shares_a_panic() {
    let memo = Memo::new(10);
    let (call, task, sender) = spawning(&memo);
    drop(task);
    assert_eq!((finish((call, sender), 7), memo.remove(&1)), (Ready(Ok(7)), Some(7)));

    let (mut call, mut task, sender) = spawning(&memo);
    sender.send(0).unwrap();
    assert!(panics(|| Task::new().poll(&mut task)) && panics(|| call.poll()));
    assert_eq!(memo.get_or_insert_with(&1, || 8), 8);
}

#[test]
fn the_caller_of_an_abandoned_task_gets_the_next_result_or_else_its_own() {
    for is_next_cancelled in [false, true] {
        let (memo, set_time) = on_mock_clock(Memo::builder().abandon_loads_after(MINUTE));
        let (mut call, mut task, sender) = spawning(&memo);
        set_time(61);
        let next = sharing(&memo, &1);
        sender.send(1).unwrap();
        assert_eq!((Task::new().poll(&mut task), call.poll()), (Ready(()), Pending));
        if is_next_cancelled {
            drop(next);
            assert_eq!((call.poll(), memo.get(&1)), (Ready(Ok(1)), None));
        } else {
            assert_eq!([finish(next, 2), call.poll()], [Ready(Ok(2)), Ready(Ok(2))]);
        }
    }
}

#[test]
fn a_refresh_is_spawned_and_keeps_no_cache_alive() {
    let (memo, value) = (Memo::builder().refresh_after(Duration::ZERO).build(), Arc::new(1));
    memo.insert(1, Arc::new(0));
    let refresh = |new: Arc<u8>| {
        let mut task = None;
        let call = memo
            .entry(&1)
            .or_try_insert_spawned(|spawned| task = Some(spawned), async move || Ok::<_, ()>(new));
        let old = Task::new().poll(&mut Box::pin(call)).map(|old| *old.unwrap());
        (old, task.unwrap())
    };
    let (old, mut task) = refresh(Arc::clone(&value));
    assert_eq!((old, Task::new().poll(&mut task)), (Ready(0), Ready(())));
    let (old, mut task) = refresh(Arc::new(2));
    drop(memo);
    assert_eq!(
        (old, Arc::strong_count(&value), Task::new().poll(&mut task)),
        (Ready(1), 1, Ready(()))
    );
}

#[tokio::test]
async fn a_task_that_needs_the_key_of_the_load_that_spawned_it_ends() {
    let memo = Memo::<u32, u32>::new(10);
    let other = memo.clone();
    let inner =
        async move || Ok::<_, ()>(other.get_or_insert_with_async(&1, async || 10).await + 1);
    let outer = async || {
        memo.entry(&2).or_try_insert_spawned(|task| _ = tokio::spawn(task), inner).await.unwrap()
            + 1
    };
    assert_eq!(timeout(MINUTE, memo.get_or_insert_with_async(&1, outer)).await, Ok(12));
}

#[test]
fn the_value_of_an_abandoned_load_still_says_when_it_expires() {
    let builder = Memo::builder().time_to_live(MINUTE).abandon_loads_after(MINUTE);
    let ((memo, set_time), served) = (on_mock_clock(builder), std::sync::Mutex::new(None));
    let ((spawner, tasks), (sender, result)) = (mpsc::channel(), oneshot::channel::<u32>());
    let entry = memo.entry(&1).inspect(|how| *served.lock().unwrap() = Some(how));
    let mut call =
        Box::pin(entry.or_try_insert_spawned(move |task| spawner.send(task).unwrap(), || result));
    assert!(Task::new().poll(&mut call).is_pending());
    set_time(61);
    assert_eq!(memo.try_get_or_insert_with(&1, || Err(())), Err(()));
    sender.send(7).unwrap();
    assert_eq!(Task::new().poll(&mut tasks.recv().unwrap()), Ready(()));
    assert_eq!(Task::new().poll(&mut call), Ready(Ok(7)));
    assert_eq!(served.lock().unwrap().unwrap().expires_in(), Some(MINUTE));
}
