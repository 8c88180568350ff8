//! Everything at once, on more threads than cores. `.ci/run` repeats it under AddressSanitizer.

use std::sync::{Arc, mpsc};
use std::thread;
use std::time::Duration;

use frostmap::Memo;

fn threads() -> u64 {
    (4 * thread::available_parallelism().unwrap().get() as u64).min(64)
}

#[test]
fn values_stay_whole_and_the_budget_holds() {
    let alive = Arc::new(());
    for time_to_idle in [Duration::MAX, Duration::from_micros(300)] {
        // The cache catches a listener's panic, so what it saw is asserted afterwards.
        let (sender, were_whole) = mpsc::channel();
        let memo = Memo::builder()
            .capacity(64)
            .time_to_idle(time_to_idle)
            .refresh_after(time_to_idle / 3)
            .on_removal(move |key: &u32, (text, _): &(String, _), _| {
                sender.send(*text == key.to_string()).unwrap();
            })
            .build();
        let value = |key: u32| (key.to_string(), Arc::clone(&alive));
        let work = |seed| {
            let mut random = fastrand::Rng::with_seed(seed);
            for _ in 0..10_000 {
                let key = random.u32(..200);
                match random.u32(..1_000) {
                    0 => memo.clear(),
                    1 => memo.invalidate_if(|key, (text, _)| text.len() == 2 && key % 2 == 0),
                    2..5 => _ = memo.flush(),
                    5..50 => _ = memo.invalidate(&key),
                    50..200 => memo.insert(key, value(key)),
                    200..220 => {
                        let pinned = memo.pin();
                        let found = pinned.get(&key);
                        thread::yield_now();
                        assert!(found.is_none_or(|(text, _)| *text == key.to_string()));
                    }
                    220 => memo.invalidate_keys_if(|key| key % 3 == 0),
                    221 => memo.set_capacity(random.usize(..=64)),
                    222..225 => {
                        assert!(memo.iter().all(|(key, (text, _))| text == key.to_string()))
                    }
                    225..250 => {
                        assert!(memo.remove(&key).is_none_or(|(text, _)| text == key.to_string()))
                    }
                    250..280 => {
                        memo.insert_for(key, value(key), Duration::from_micros(random.u64(..500)))
                    }
                    280..330 => _ = memo.compute(key, |old| old.is_none().then(|| value(key))),
                    330..400 => {
                        let entry =
                            memo.entry(&key).refresh_with(|refresh| refresh.complete(value(key)));
                        let result = entry
                            .or_try_insert_with(|| random.bool().then(|| value(key)).ok_or(key));
                        assert_eq!(
                            result.map_or_else(|key| key.to_string(), |(text, _)| text),
                            key.to_string()
                        );
                    }
                    _ => {
                        assert_eq!(memo.get_or_insert_with(&key, || value(key)).0, key.to_string())
                    }
                }
                assert!(memo.len() <= 64);
            }
        };
        thread::scope(|scope| (0..threads()).for_each(|seed| _ = scope.spawn(move || work(seed))));
        assert!(memo.flush());
        assert_eq!(were_whole.try_iter().min(), Some(true));
        assert_eq!(Arc::strong_count(&alive), 1 + memo.len());
    }
}

#[test]
fn a_key_that_stays_is_never_missed_and_every_hit_is_counted() {
    let memo = Memo::new(usize::MAX);
    memo.insert(0, 0);
    thread::scope(|scope| {
        for _ in 0..threads() {
            scope.spawn(|| assert!((0..20_000).map(|_| memo.get(&0).unwrap()).is_sorted()));
        }
        for n in 1..20_000 {
            memo.insert(n, n);
            memo.insert(0, n);
        }
    });
    assert_eq!(memo.stats().hits, threads() * 20_000);
}

#[test]
fn racing_writers_fill_the_budget_exactly() {
    for (capacity, keys) in [(1, 50), (3, 50), (1_000, 1_000), (1_000, 20_000)] {
        let memo = &Memo::new(capacity);
        thread::scope(|scope| {
            (0..threads()).for_each(|_| {
                _ = scope.spawn(move || (0..keys).for_each(|key| memo.insert(key, ())))
            });
        });
        // Two writers of one new key may both have made room for it.
        assert!(keys > capacity || memo.stats().evictions == 0);
        (keys..keys + threads() as usize).for_each(|key| memo.insert(key, ()));
        assert_eq!((memo.len(), memo.iter().count()), (capacity, capacity));
    }
}

#[test]
fn racing_writers_may_each_want_the_whole_budget() {
    let memo = &Memo::builder().capacity(100).weigher(|_, &weight| weight).build();
    let write = move |seed| {
        let mut random = fastrand::Rng::with_seed(seed);
        for _ in 0..3_000 {
            memo.insert(random.u8(..20), [1, 7, 60, 100][random.usize(..4)]);
            assert!(memo.weight() <= 100);
        }
    };
    thread::scope(|scope| (0..threads()).for_each(|seed| _ = scope.spawn(move || write(seed))));
    assert_eq!(memo.weight(), memo.iter().map(|(_, weight)| weight).sum());
}
