//! Waits that only look like deadlocks. Real ones are in the tests of loading.

use std::task::Poll::{Pending, Ready};
use std::thread;
use std::time::Duration;

use frostmap::Memo;
use tokio::sync::oneshot;

use crate::support::{Task, eventually};

/// A miss is counted just before its caller begins to wait, and nothing announces the wait itself.
fn until_waiting<V>(memo: &Memo<u32, V>, misses: u64) {
    eventually(|| memo.stats().misses == misses);
    thread::sleep(Duration::from_millis(50));
}

#[test]
fn a_thread_waits_for_a_future_that_has_moved_to_another() {
    let (memo, task, (finish, result)) = (Memo::new(10), Task::new(), oneshot::channel());
    let mut load = Box::pin(memo.try_get_or_insert_with_async(&1, || result));
    assert_eq!(task.poll(&mut load), Pending);
    let moved = std::sync::Barrier::new(2);
    thread::scope(|scope| {
        scope.spawn(|| {
            assert_eq!(task.poll(&mut load), Pending);
            moved.wait();
            until_waiting(&memo, 2);
            finish.send("loaded").unwrap();
            assert_eq!(task.poll(&mut load), Ready(Ok("loaded")));
        });
        moved.wait();
        assert_eq!(memo.get_or_insert_with(&1, || "own"), "loaded");
    });
}

#[test]
fn a_wait_for_a_load_that_has_finished_closes_no_cycle() {
    let (memo, task, (finish, result)) = (Memo::new(10), Task::new(), oneshot::channel());
    let mut first = Box::pin(memo.try_get_or_insert_with_async(&1, || result));
    assert_eq!(task.poll(&mut first), Pending);
    let waiting = std::sync::Barrier::new(2);
    thread::scope(|scope| {
        scope.spawn(|| {
            let needing_first = || memo.get_or_insert_with_async(&1, async || "unused");
            let mut second = Box::pin(memo.get_or_insert_with_async(&2, needing_first));
            assert_eq!(task.poll(&mut second), Pending);
            waiting.wait();
            until_waiting(&memo, 4);
            assert_eq!(task.poll(&mut second), Ready("loaded"));
        });
        waiting.wait();
        finish.send("loaded").unwrap();
        assert_eq!(task.poll(&mut first), Ready(Ok("loaded")));
        assert_eq!(memo.get_or_insert_with(&2, || "own"), "loaded");
    });
}

#[test]
fn a_suspected_deadlock_through_a_suspended_load_loses_no_increment() {
    let (memo, task) = (Memo::new(10), Task::new());
    let mut suspended = Box::pin(memo.get_or_insert_with_async(&2, std::future::pending));
    assert_eq!(task.poll(&mut suspended), Pending);
    let add_one = |old: Option<&u32>| Some(old.unwrap_or(&0) + 1);
    let counts = thread::scope(|scope| {
        let first = scope.spawn(|| {
            memo.compute(1, |old| {
                memo.get_or_insert_with(&2, || 0);
                add_one(old)
            })
        });
        until_waiting(&memo, 2);
        let second = memo.compute(1, add_one);
        (first.join().unwrap(), second)
    });
    assert_eq!((counts, memo.get(&1)), ((Some(1), Some(2)), Some(2)));
}

#[test]
fn a_compute_that_supersedes_a_suspended_load_still_waits_for_other_computes() {
    let memo = &Memo::new(10);
    let count = move || {
        for _ in 0..2_000 {
            let mut suspended = Box::pin(memo.get_or_insert_with_async(&1, std::future::pending));
            _ = Task::new().poll(&mut suspended);
            memo.compute(1, |old| {
                thread::yield_now();
                Some(old.unwrap_or(&0) + 1)
            });
            drop(suspended);
            drain(memo);
        }
    };
    /// Moves the count to key 2, so that key 1 has to be loaded again.
    fn drain(memo: &Memo<u32, u32>) {
        let taken = memo.remove(&1).unwrap_or(0);
        memo.compute(2, |total| Some(total.unwrap_or(&0) + taken));
    }
    thread::scope(|scope| (0..4).for_each(|_| _ = scope.spawn(count)));
    assert_eq!(memo.get(&2), Some(8_000));
}
