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
