//! One load per key, among blocking callers.

use std::sync::Barrier;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};
use std::thread;

use frostmap::Memo;

use crate::support::{eventually, fail, panics};

#[test]
fn callers_of_one_key_load_it_once_whenever_they_arrive() {
    let (memo, loads, start) = (Memo::new(usize::MAX), AtomicU32::new(0), Barrier::new(6));
    let call_all = || {
        start.wait();
        let load = |key| {
            loads.fetch_add(1, SeqCst);
            (0..key % 3).for_each(|_| thread::yield_now());
            key
        };
        (0..2_000).all(|key| memo.get_or_insert_with(&key, || load(key)) == key)
    };
    thread::scope(|scope| {
        assert!([(); 6].map(|()| scope.spawn(call_all)).into_iter().all(|t| t.join().unwrap()));
    });
    assert_eq!((loads.load(SeqCst), memo.stats().loads), (2_000, 2_000));
}

#[test]
fn different_keys_load_at_the_same_time() {
    let (memo, both_inside) = (Memo::new(10), Barrier::new(2));
    let load = |key| memo.get_or_insert_with(&key, || both_inside.wait().is_leader());
    thread::scope(|scope| {
        let other = scope.spawn(|| load(1));
        assert_ne!(load(2), other.join().unwrap());
    });
}

#[test]
fn a_loader_that_needs_its_own_key_computes_it() {
    let memo = Memo::new(10);
    assert_eq!(memo.get_or_insert_with(&1, || memo.get_or_insert_with(&1, || 10) + 1), 11);
    assert_eq!(memo.get(&1), Some(11));
}

#[test]
fn a_cycle_of_loaders_across_threads_and_caches_ends() {
    for (threads, caches) in [(2, 1), (2, 2), (3, 2)] {
        let (memos, all_inside) = (&[Memo::new(10), Memo::new(10)], &Barrier::new(threads));
        let needing_the_next = move |key: usize| {
            memos[key % caches].get_or_insert_with(&key, || {
                all_inside.wait();
                let next = (key + 1) % threads;
                memos[next % caches].get_or_insert_with(&next, || 0) + 1
            })
        };
        let mut depths = thread::scope(|scope| {
            let spawned =
                Vec::from_iter((0..threads).map(|key| scope.spawn(move || needing_the_next(key))));
            Vec::from_iter(spawned.into_iter().map(|thread| thread.join().unwrap()))
        });
        depths.sort_unstable();
        assert!(depths.into_iter().eq(1..=threads), "just one caller breaks the cycle");
    }
}

#[test]
fn waiters_take_over_from_failed_loaders_again_and_again() {
    let (memo, attempts) = (Memo::new(10), AtomicU32::new(0));
    let load = || {
        eventually(|| memo.stats().misses == 8);
        match attempts.fetch_add(1, SeqCst) {
            0 | 2 => fail(),
            1 | 3 => Err("failed"),
            attempt => Ok(attempt),
        }
    };
    let mut outcomes = thread::scope(|scope| {
        let callers = [(); 8].map(|()| scope.spawn(|| memo.try_get_or_insert_with(&1, load)));
        callers.map(|caller| caller.join().unwrap_or(Err("panicked")))
    });
    outcomes.sort_unstable();
    assert_eq!(outcomes[..4], [Ok(4); 4]);
    assert_eq!(outcomes[4..], ["failed", "failed", "panicked", "panicked"].map(Err));
}

#[test]
fn a_failed_load_stores_nothing() {
    let memo = Memo::<u8, u8>::new(10);
    assert!(panics(|| memo.get_or_insert_with(&1, || fail())));
    assert_eq!(memo.try_get_or_insert_with(&1, || Err("no")), Err("no"));
    assert_eq!((memo.len(), memo.get_or_insert_with(&1, || 7)), (0, 7));
}

#[test]
fn a_key_is_cloned_once_on_a_miss_and_never_on_a_hit() {
    let memo = Memo::<String, u8>::new(10);
    memo.get_or_insert_with("warm", || 0);
    let miss = crate::heap::measure(|| memo.get_or_insert_with("key", || 1)).1;
    assert_eq!(miss.allocations, 2, "the key and the entry");
    assert_eq!(crate::heap::without_allocating(|| memo.get_or_insert_with("key", || 2)), 1);
}
