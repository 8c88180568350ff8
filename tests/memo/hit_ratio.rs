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
