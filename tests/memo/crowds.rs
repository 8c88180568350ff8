//! Many callers of one key cost linear time, and keep their turns.

use std::cell::Cell;
use std::hash::{Hash, Hasher};
use std::task::Poll::{Pending, Ready};

use frostmap::Memo;
use frostmap::memo::Update;
use tokio::sync::oneshot;

use crate::calls::{Call, finish, private};

#[test]
fn each_update_wakes_only_the_next_one() {
    type Ending = fn(u32) -> Update<u32>;
    let endings: [Ending; 4] =
        [Update::Insert, Update::Modify, |_| Update::Keep, |_| Update::Remove];
    for (ending, is_overwritten) in
        endings.into_iter().flat_map(|ending| [(ending, false), (ending, true)])
    {
        let memo = &Memo::<u32, u32>::new(10);
        let start = |_| {
            let (sender, number) = oneshot::channel();
            (
                Call::start(
                    memo.entry(&1).update_async(async move |_| ending(number.await.unwrap())),
                ),
                sender,
            )
        };
        let (mut calls, senders): (Vec<_>, Vec<_>) = (0..100).map(start).unzip();
        for (turn, sender) in senders.into_iter().enumerate() {
            assert_eq!(
                calls[turn + 1..].iter().map(Call::wake_ups).sum::<usize>(),
                0,
                "turn {turn}"
            );
            assert_eq!(
                (calls[turn].wake_ups(), calls[turn].poll()),
                (usize::from(turn > 0), Pending)
            );
            if is_overwritten {
                memo.insert(1, 0);
            }
            sender.send(turn as u32).unwrap();
            assert!(calls[turn].poll().is_ready());
        }
        assert_eq!(memo.get_or_insert_with(&1, || 7), memo.get(&1).unwrap());
    }
}

#[test]
fn an_update_that_is_dropped_passes_its_turn_on() {
    let memo = &Memo::<u32, u32>::new(10);
    let hung = || Call::start(memo.entry(&1).update_async(|_| std::future::pending()));
    let (running, woken) = (hung(), hung());
    let mut last = Call::start(memo.entry(&1).update_async(async |_| Update::Insert(7)));
    drop(running);
    assert_eq!((woken.wake_ups(), last.wake_ups()), (1, 0));
    drop(woken);
    assert_eq!((last.wake_ups(), last.poll()), (1, Ready(Some(7))));
}

#[test]
fn a_new_caller_waits_behind_the_one_that_was_woken() {
    let memo = Memo::new(10);
    let [(mut leader, fail), second] = [(); 2].map(|()| private(&memo, &1));
    drop(fail);
    assert!(leader.poll().is_ready());
    let (mut newcomer, _unused) = private(&memo, &1);
    assert_eq!(memo.stats().loads, 1);
    assert_eq!((finish(second, 7), newcomer.poll()), (Ready(Ok(7)), Ready(Ok(7))));
}

#[test]
fn a_woken_caller_that_is_never_polled_loses_its_turn_after_a_second() {
    let memo = Memo::new(10);
    let [(mut leader, fail), _second] = [(); 2].map(|()| private(&memo, &1));
    drop(fail);
    assert!(leader.poll().is_ready());
    std::thread::sleep(std::time::Duration::from_millis(1_010));
    assert_eq!(finish(private(&memo, &1), 7), Ready(Ok(7)));
}

#[test]
fn many_hung_loads_of_one_key_can_each_be_invalidated() {
    thread_local!(static COMPARISONS: Cell<usize> = const { Cell::new(0) });
    #[derive(Clone)]
    struct Key;
    impl PartialEq for Key {
        fn eq(&self, _: &Self) -> bool {
            COMPARISONS.set(COMPARISONS.get() + 1);
            true
        }
    }
    impl Eq for Key {}
    impl Hash for Key {
        fn hash<H: Hasher>(&self, _: &mut H) {}
    }
    // If each load were searched for among the others, so many would take minutes in a debug build.
    const LOADS: usize = 40_000;
    let memo = Memo::<Key, u8>::new(10);
    let hang = |_| {
        (
            Call::start(memo.get_or_insert_with_async(&Key, std::future::pending)),
            memo.invalidate(&Key),
        )
    };
    drop(Vec::from_iter((0..LOADS).map(hang)));
    assert!(memo.get_or_insert_with(&Key, || 7) == 7 && COMPARISONS.get() <= 2 * LOADS);
    assert_eq!((memo.len(), memo.stats().loads), (1, LOADS as u64 + 1));
}

#[test]
fn a_loader_that_keeps_panicking_wakes_one_waiter_each_time() {
    const CALLS: usize = 100;
    let memo = frostmap::Memo::<u32, u32>::new(10);
    let load = async || {
        let mut has_waited = false;
        std::future::poll_fn(|context| {
            context.waker().wake_by_ref();
            if std::mem::replace(&mut has_waited, true) {
                crate::support::fail()
            } else {
                std::task::Poll::Pending
            }
        })
        .await
    };
    let start = |_| {
        (crate::support::Task::new(), None, Box::pin(memo.entry(&1).or_insert_with_async(load)))
    };
    let (mut calls, mut polls) = (Vec::from_iter((0..CALLS).map(start)), 0);
    while !calls.is_empty() {
        calls.retain_mut(|(task, seen, call)| {
            let is_woken = seen.replace(task.wake_ups()) != Some(task.wake_ups());
            polls += usize::from(is_woken);
            !(is_woken && crate::support::panics(|| task.poll(call)))
        });
    }
    assert!(polls <= 4 * CALLS, "{polls}");
}
