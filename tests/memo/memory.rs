//! How much memory a cache takes, and when it lets values go.

use std::sync::Arc;

use frostmap::Memo;

use crate::clock::{MINUTE, on_mock_clock};
use crate::heap::{measure, without_allocating};

#[test]
fn an_entry_costs_at_most_64_bytes_beyond_its_key_and_value() {
    for len in [4_000, 5_500, 7_000, 9_000, 12_000] {
        for (capacity, inserts) in [(len, 3 * len), (usize::MAX, len)] {
            let memo = Memo::new(capacity);
            let heap = measure(|| (0..inserts).for_each(|key| memo.insert(key as u64, 0_u64))).1;
            assert!(
                heap.kept.cast_unsigned() <= len * (16 + 64),
                "{heap:?} for {len} of {capacity}"
            );
        }
    }
}

#[test]
fn reads_allocate_nothing() {
    let memo = Memo::builder().time_to_idle(std::time::Duration::from_secs(3_600)).build();
    memo.insert(String::from("a"), 1);
    let read = || (memo.get("a"), memo.get("b"), memo.pin().get("a").copied());
    assert!(without_allocating(|| (0..10_000).all(|_| read() == (Some(1), None, Some(1)))));
}

#[test]
fn a_pin_delays_drops_in_its_own_cache_until_it_goes() {
    let (memo, other, value) = (Memo::new(10), Memo::new(10), Arc::new(()));
    for cache in [&memo, &other] {
        cache.insert(0, Arc::clone(&value));
    }
    // These are more than the first rows of slots hold. The last is kept.
    let pinned = Vec::from_iter((0..2_000).map(|_| memo.pin())).pop().unwrap();
    let borrowed = pinned.get(&0).unwrap();
    assert!(memo.invalidate(&0) && other.invalidate(&0));
    assert_eq!((memo.flush(), other.flush(), Arc::strong_count(borrowed)), (false, true, 2));
    drop(pinned);
    assert_eq!((memo.flush(), Arc::strong_count(&value), memo.stats().hits), (true, 1, 1));
}

#[test]
fn dropping_the_cache_drops_every_value_first() {
    let value = Arc::new(());
    let memo = Memo::new(1_000);
    std::thread::scope(|scope| {
        scope.spawn(|| (0..2_000).for_each(|key| memo.insert(key, Arc::clone(&value))));
    });
    std::mem::forget(memo.pin());
    (0..2_000).for_each(|key| memo.insert(key, Arc::clone(&value)));
    drop(memo);
    assert_eq!(Arc::strong_count(&value), 1);
}

#[test]
fn a_removal_that_was_asked_for_drops_its_value_at_once_or_with_the_next_write() {
    type Cache = Memo<u32, Arc<()>>;
    let removals: [fn(&Cache); 6] = [
        |memo| _ = memo.invalidate(&0),
        |memo| _ = memo.remove(&0),
        |memo| _ = memo.compute(0, |_| None),
        |memo| memo.invalidate_if(|&key, _| key == 0),
        |memo| memo.invalidate_keys_if(|&key| key == 0),
        Memo::clear,
    ];
    for (remove, case) in
        removals.into_iter().flat_map(|remove| (0..4).map(move |case| (remove, case)))
    {
        let (has_listener, is_pinned) = (case & 1 == 1, case & 2 == 2);
        let memo = if has_listener {
            Memo::builder().on_removal(|_, _, _| {}).build()
        } else {
            Memo::new(5_000)
        };
        (1..2_000).for_each(|key| memo.insert(key, Arc::default()));
        let value = Arc::new(());
        (0..2).for_each(|_| memo.insert(0, Arc::clone(&value)));
        let pinned = is_pinned.then(|| memo.pin());
        remove(&memo);
        if let Some(pinned) = pinned {
            assert_eq!(Arc::strong_count(&value), 3);
            drop(pinned);
            std::thread::scope(|scope| _ = scope.spawn(|| memo.insert(2_000, Arc::default())));
        }
        assert_eq!(Arc::strong_count(&value), 1, "case {case}");
    }
}

#[test]
fn what_met_a_pin_goes_with_later_writes_that_remove_nothing() {
    for (weight, writes) in [(60 << 20, 1), (1, 256)] {
        let memo = Memo::builder().capacity(64 << 20).weigher(|_, (weight, _)| *weight).build();
        let value = Arc::new(());
        (1..2_000).for_each(|key| memo.insert(key, (1, Arc::default())));
        memo.insert(0, (weight, Arc::clone(&value)));
        let pinned = memo.pin();
        memo.insert(0, (1, Arc::default()));
        (2_000..2_200).for_each(|key| memo.insert(key, (1, Arc::default())));
        drop(pinned);
        (3_000..3_000 + writes).for_each(|key| memo.insert(key, (1, Arc::default())));
        assert_eq!(Arc::strong_count(&value), 1, "a weight of {weight}");
    }
}

#[test]
fn memory_comes_back_however_the_entries_went() {
    type Cache = Memo<u32, u64>;
    type Ending = fn(&Cache, &dyn Fn(u64));
    let endings: [Ending; 5] = [
        |memo, set_time| {
            set_time(60);
            assert!(memo.flush());
        },
        |memo, set_time| {
            set_time(60);
            (0..1_000).for_each(|_| memo.insert(0, 0));
        },
        |memo, _| (0..70_000).for_each(|key| _ = memo.invalidate(&key)),
        |memo, _| memo.set_capacity(1),
        |memo, _| memo.clear(),
    ];
    for (case, end) in endings.into_iter().enumerate() {
        let (memo, set_time) = on_mock_clock(Memo::builder().capacity(50_000).time_to_live(MINUTE));
        let (_, heap) = measure(|| {
            (0..70_000).for_each(|key| memo.insert(key, 0));
            end(&memo, &set_time);
        });
        assert!(memo.len() <= 1 && heap.kept < 64_000, "case {case}: {heap:?}");
    }
}

#[test]
fn entries_that_come_and_go_without_evictions_leave_nothing_behind() {
    let peak = |rounds: u32, is_invalidated: bool| {
        let (memo, set_time) = on_mock_clock(Memo::builder().time_to_live(MINUTE));
        let work = |round: u32| {
            set_time((round / 10).into());
            memo.insert(round, ());
            memo.insert_for(u32::MAX, (), MINUTE / (1 + round % 7));
            assert!(!is_invalidated || memo.invalidate(&round));
        };
        measure(|| (0..rounds).for_each(work)).1.peak
    };
    for is_invalidated in [false, true] {
        assert!(peak(100_000, is_invalidated) < 2 * peak(5_000, is_invalidated));
    }
}

#[test]
fn an_empty_cache_takes_at_most_2_kb() {
    let plain = measure(|| Memo::<u64, u64>::new(1_000_000)).1;
    let timed = measure(|| Memo::<String, Arc<str>>::builder().time_to_live(MINUTE).build()).1;
    assert!(plain.kept <= 2_000 && timed.kept <= 2_000, "{plain:?} {timed:?}");
}

#[test]
fn invalidating_and_reloading_every_key_in_turn_leaks_nothing() {
    let memo = Memo::new(100_000);
    let round = || {
        for key in 0..65_536_u32 {
            memo.invalidate(&key);
            memo.get_or_insert_with(&key, || key);
        }
    };
    round();
    assert!(measure(|| (0..2).for_each(|_| round())).1.kept < 10_000);
}

#[test]
fn any_number_of_writers_keep_little_more_than_the_capacity_alive() {
    for (capacity, weight) in [(1_000, 1 << 20), (4_000, 1)] {
        let memo = Memo::builder().capacity(capacity * weight).weigher(move |_, _| weight).build();
        let (alive, start) = (Arc::new(()), std::sync::Barrier::new(64));
        let write = |thread: usize| {
            start.wait();
            let peaks = (0..2_000).map(|step| {
                memo.insert((thread * 2_000 + step) % (2 * capacity), Arc::clone(&alive));
                Arc::strong_count(&alive)
            });
            peaks.max()
        };
        let peak = std::thread::scope(|scope| {
            let writers = Vec::from_iter((0..64).map(|thread| scope.spawn(move || write(thread))));
            writers.into_iter().filter_map(|writer| writer.join().unwrap()).max().unwrap()
        });
        assert!(peak <= capacity * 5 / 4, "{peak} in a cache of {capacity}");
    }
}
