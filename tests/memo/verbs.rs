//! What a cache has in common with a map.

use std::collections::HashSet;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread;

use frostmap::Memo;
use frostmap::memo::Stats;

use crate::clock::{MINUTE, on_mock_clock};
use crate::support::{fail, panics};

#[test]
fn looking_without_using_leaves_no_trace() {
    let look = |memo: &Memo<u32, ()>| {
        let is_listed =
            memo.iter().any(|(key, ())| key == 0) && memo.pin().iter().any(|(&key, ())| key == 0);
        [memo.contains_key(&0), memo.peek(&0).is_some(), memo.expires_in(&0).is_some(), is_listed]
    };
    let (memo, set_time) = on_mock_clock(Memo::builder().time_to_idle(MINUTE));
    memo.insert(0, ());
    set_time(59);
    assert_eq!(look(&memo), [true; 4]);
    set_time(60);
    assert_eq!((look(&memo), memo.stats()), ([false; 4], Stats::default()));

    for is_used in [false, true] {
        let memo = Memo::new(100);
        for key in (1..200).chain(0..1).chain(200..300) {
            memo.insert(key, ());
            look(&memo);
            is_used.then(|| memo.read(&0, |()| ()));
        }
        assert_eq!(memo.contains_key(&0), is_used);
    }
}

#[test]
fn iterating_yields_each_lasting_entry_once_while_the_tables_grow_and_shrink() {
    let (memo, is_done) = (Memo::new(usize::MAX), AtomicBool::new(false));
    (0..500).for_each(|key| memo.insert(key, ()));
    let has_each_once = |keys: Vec<u32>| {
        let lasting = Vec::from_iter(keys.into_iter().filter(|&key| key < 500));
        lasting.len() == 500 && HashSet::<u32>::from_iter(lasting).len() == 500
    };
    thread::scope(|scope| {
        scope.spawn(|| {
            for _ in 0..5 {
                (0..8_000).for_each(|key| memo.insert(key, ()));
                memo.invalidate_keys_if(|&key| key >= 500);
            }
            is_done.store(true, SeqCst);
        });
        while !is_done.load(SeqCst) {
            assert!(has_each_once(memo.iter().map(|(key, ())| key).collect()));
            assert!(has_each_once(memo.pin().iter().map(|(&key, ())| key).collect()));
        }
    });
}

#[test]
fn an_iterator_blocks_no_writer_and_yields_nothing_that_has_gone() {
    let (memo, set_time) = on_mock_clock(Memo::builder());
    (0..300).for_each(|key| memo.insert_for(key, (), (1 + key % 2) * MINUTE));
    let mut entries = memo.iter();
    let (first, ()) = entries.next().unwrap();
    set_time(60);
    (0..150).for_each(|key| _ = memo.invalidate(&key));
    assert!(memo.flush());
    assert_eq!(
        HashSet::<u32>::from_iter(entries.map(|(key, ())| key)),
        (151..300).step_by(2).filter(|&key| key != first).collect()
    );
}

#[test]
fn a_new_capacity_holds_at_once_and_is_wholly_usable() {
    let memo = Memo::new(usize::MAX);
    (0..5_000).for_each(|key| memo.insert(key, ()));
    for (capacity, len) in [(1_000, 1_000), (3_000, 1_000), (0, 0), (2, 0)] {
        memo.set_capacity(capacity);
        assert_eq!((memo.capacity(), memo.len()), (capacity, len));
        (0..5_000).for_each(|key| memo.insert(key, ()));
        assert_eq!(memo.len(), capacity);
    }
}

#[test]
fn no_increment_is_lost_to_computes_loads_or_removals() {
    let memo = &Memo::<u32, u32>::new(10);
    let count = move || {
        let step = |step| {
            memo.get_or_insert_with(&1, || 0);
            memo.compute(1, |old| {
                (step % 16 == 0).then(thread::yield_now);
                Some(old.unwrap_or(&0) + 1)
            });
            memo.invalidate_if(|_, _| false);
            (step % 7 == 0).then(|| memo.remove(&1)).flatten().unwrap_or(0)
        };
        (0..2_000).map(step).sum::<u32>()
    };
    let drained: u32 = thread::scope(|scope| {
        [(); 4].map(|()| scope.spawn(count)).map(|thread| thread.join().unwrap()).iter().sum()
    });
    assert_eq!(drained + memo.get(&1).unwrap_or(0), 8_000);
}

#[test]
fn a_computes_closure_holds_no_lock_and_may_panic() {
    let memo = Memo::new(1_000);
    memo.insert(0, 1);
    let change = |old: Option<&u32>| {
        thread::scope(|scope| {
            _ = scope.spawn(|| (1..200).for_each(|key| _ = memo.compute(key, |_| Some(key))))
        });
        Some(old? + memo.get_or_insert_with(&0, || 0))
    };
    assert_eq!((memo.compute(0, change), memo.len()), (Some(2), 200));
    assert!(panics(|| memo.compute(0, |_| fail())));
    assert_eq!(memo.compute(0, |old| old.copied()), Some(2));
    assert_eq!(
        (memo.compute(0, |_| memo.compute(0, |_| Some(5)).and(Some(6))), memo.get(&0)),
        (Some(6), Some(5))
    );
}

#[test]
fn nothing_computed_from_a_condemned_value_stays() {
    let memo = Memo::new(10);
    memo.insert(1, 10);
    memo.compute(1, |old| {
        memo.invalidate_if(|_, &value| value == 10);
        Some(old? + 1)
    });
    assert_eq!(memo.get(&1), None);

    memo.insert(1, 10);
    memo.invalidate_if(|_, _| memo.compute(1, |old| Some(old? + 1)).is_some());
    assert_eq!(memo.get(&1), None);
}

#[test]
fn invalidating_by_key_spares_the_loads_of_other_keys() {
    let memo = Memo::<String, u8>::new(10);
    let inner = || {
        memo.invalidate_keys_if(|key| memo.get(key).is_none() && key == "stale");
        1
    };
    memo.get_or_insert_with("spared", || memo.get_or_insert_with("stale", inner));
    assert_eq!((memo.get("spared"), memo.get("stale")), (Some(1), None));
}

#[test]
fn a_load_that_lands_while_its_key_is_judged_gets_the_verdict() {
    for is_condemned in [false, true] {
        let (memo, task, (finish, result)) =
            (Memo::new(10), crate::support::Task::new(), tokio::sync::oneshot::channel());
        let mut load = Box::pin(memo.try_get_or_insert_with_async(&1, || result));
        assert!(task.poll(&mut load).is_pending());
        finish.send(7).unwrap();
        memo.invalidate_keys_if(|_| {
            (memo.contains_key(&1) || task.poll(&mut load).is_ready()) && is_condemned
        });
        assert_eq!(memo.get(&1), (!is_condemned).then_some(7));
    }
}
