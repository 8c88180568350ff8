//! What eviction achieves on kinds of load that defeat simpler policies.

use crate::loads::{self, CAPACITY, of_lru, of_memo};

#[test]
fn a_loop_larger_than_the_cache_gets_four_fifths_of_the_best() {
    for len in [1_200, 1_500, 2_000, 5_000] {
        let ratio = of_memo(&loads::round_and_round(len, 50), CAPACITY);
        assert!(ratio >= 0.8 * loads::best_for_loop(len, 50), "{ratio} for a loop of {len}");
    }
}

#[test]
fn a_loop_is_learnt_after_a_load_that_favoured_recency() {
    let memo = frostmap::Memo::new(CAPACITY);
    let request = |key| memo.get(&key).ok_or_else(|| memo.insert(key, ())).is_ok();
    loads::hit_ratio(&loads::reused_once(400), request);
    loads::hit_ratio(&loads::round_and_round(1_200, 60), request);
    let ratio = loads::hit_ratio(&Vec::from_iter(0..1_200), request);
    assert!(ratio >= 0.8 * 100.0 / 1.2, "{ratio}");
}

#[test]
fn scans_leave_the_hot_set_alone() {
    let ratio = of_memo(&loads::scans_through_a_hot_set(), CAPACITY);
    assert!(ratio >= 48.0, "{ratio}, where half the requests are for the hot set");
}

#[test]
fn loads_that_suit_lru_lose_little() {
    let loads = [
        loads::a_hot_set_that_jumps(),
        loads::a_hot_set_that_slides(),
        loads::reused_once(20),
        loads::reused_once(400),
    ];
    for (keys, allowance) in loads.iter().zip([2.5, 2.0, 0.5, 1.5]) {
        let (ours, lru) = (of_memo(keys, CAPACITY), of_lru(keys, CAPACITY));
        assert!(ours >= lru - allowance, "{ours} against {lru}");
    }
}

#[test]
fn a_batch_of_up_to_a_fifth_is_there_to_be_read_back() {
    type Memo = frostmap::Memo<usize, ()>;
    let writes: [fn(&Memo, usize); 2] =
        [|memo, key| memo.insert(key, ()), |memo, key| memo.get_or_insert_with(&key, || ())];
    for (capacity, batch) in
        [(5, 1), (10, 2), (15, 3), (50, 10), (100, 13), (1_000, 100), (1_000, 200), (5_000, 1_000)]
    {
        // New keys each time, keys that come round again, and new keys beside a hot set.
        for (keys, hot) in [(usize::MAX, 0), (capacity * 3 + 1, 0), (usize::MAX, capacity / 2)] {
            for write in writes {
                let (memo, mut found) = (Memo::new(capacity), 0);
                for round in 0..100 {
                    (1..=hot).for_each(|key| memo.get_or_insert_with(&!key, || ()));
                    let batch = (round * batch..(round + 1) * batch).map(|key| key % keys);
                    batch.clone().for_each(|key| write(&memo, key));
                    found += batch.filter_map(|key| memo.get(&key)).count();
                }
                assert!(
                    found >= 95 * batch,
                    "{found} of 100 times {batch} in {capacity}, with {keys} keys and {hot} hot"
                );
            }
        }
    }
}

#[test]
fn threads_that_take_turns_hit_as_often_as_one() {
    let (memo, keys) = (&frostmap::Memo::new(CAPACITY), loads::a_hot_set_that_slides());
    let request = |key| memo.get(&key).ok_or_else(|| memo.insert(key, ())).is_ok();
    let turn = std::sync::Barrier::new(3);
    let in_turns = |thread| {
        // Writing at once sends each thread to a reader slot of its own.
        turn.wait();
        (0..20_000).for_each(|_| memo.insert(u64::MAX, ()));
        let chunks = keys.chunks(50).enumerate().inspect(|_| _ = turn.wait());
        chunks
            .filter(|(at, _)| at % 3 == thread)
            .map(|(_, keys)| loads::hit_ratio(keys, request))
            .sum::<f64>()
    };
    let total: f64 = std::thread::scope(|scope| {
        [0, 1, 2]
            .map(|thread| scope.spawn(move || in_turns(thread)))
            .map(|thread| thread.join().unwrap())
            .iter()
            .sum()
    });
    let (together, alone) = (total / (keys.len() / 50) as f64, of_memo(&keys, CAPACITY));
    assert!(together >= alone - 1.0, "{together} against {alone}");
}

/// Requests over 50 times as many keys as fit, in which the popularity of a key falls with its number.
fn skewed(capacity: usize, len: usize) -> Vec<u64> {
    let mut random = fastrand::Rng::with_seed(4);
    (0..len).map(|_| (50.0 * capacity as f64).powf(random.f64()) as u64).collect()
}

/// Each value is its own weight, and `store` is called on a miss.
fn of_weighted(
    keys: &[u64],
    capacity: usize,
    store: impl Fn(&frostmap::Memo<u64, usize>, u64),
) -> f64 {
    let memo = frostmap::Memo::builder().capacity(capacity).weigher(|_, &weight| weight).build();
    loads::hit_ratio(keys, |key| memo.get(&key).ok_or_else(|| store(&memo, key)).is_ok())
}

#[test]
fn large_entries_hit_as_often_as_the_same_number_of_plain_ones() {
    for entries in [60, 3_000] {
        let keys = skewed(entries, 60_000);
        let weighted = of_weighted(&keys, entries << 16, |memo, key| memo.insert(key, 1 << 16));
        let plain = of_memo(&keys, entries);
        assert!(weighted >= plain - 0.5, "{weighted} against {plain} for {entries}");
    }
}

#[test]
fn an_entry_that_grows_is_queued_at_its_new_weight() {
    let keys = loads::scans_through_a_hot_set();
    let ratio = of_weighted(&keys, CAPACITY * 10_000, |memo, key| {
        [100, 10_000].into_iter().for_each(|weight| memo.insert(key, weight));
    });
    assert!(ratio >= 45.0, "{ratio}, where half the requests are for the hot set");
}

#[test]
fn setting_the_capacity_keeps_what_the_policy_has_learnt() {
    let keys = loads::reused_once(400);
    for change in [0, 1] {
        let memo = frostmap::Memo::new(CAPACITY);
        let ratio = loads::hit_ratio(&keys, |key| {
            if key % 100 == 0 {
                memo.set_capacity(CAPACITY - change * (key as usize / 100 % 2));
            }
            memo.get(&key).ok_or_else(|| memo.insert(key, ())).is_ok()
        });
        assert!(ratio >= 47.0, "{ratio} with a change of {change}");
    }
}
