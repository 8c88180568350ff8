//! Generated kinds of load for a cache of [`CAPACITY`] entries, and plain LRU to compare with.

use std::num::NonZero;

pub const CAPACITY: usize = 1_000;

/// `laps` times round `len` keys, in a cache that is already full of others.
pub fn round_and_round(len: u64, laps: u64) -> Vec<u64> {
    (len..len + 3_000).chain((0..len * laps).map(|n| n % len)).collect()
}

/// The best hit ratio, in percent, that any cache can have on [`round_and_round`].
pub fn best_for_loop(len: u64, laps: u64) -> f64 {
    100.0 * (CAPACITY as u64 * (laps - 1)) as f64 / (len * laps + 3_000) as f64
}

/// A hot set of 700 keys, in turns with scans of three times the capacity.
pub fn scans_through_a_hot_set() -> Vec<u64> {
    let mut random = fastrand::Rng::with_seed(1);
    (0..60_000).map(|n| if n / 3_000 % 2 == 0 { random.u64(..700) } else { n }).collect()
}

/// A hot set of 800 keys that is replaced at a stroke every 20,000 requests.
pub fn a_hot_set_that_jumps() -> Vec<u64> {
    let mut random = fastrand::Rng::with_seed(2);
    (0..100_000).map(|n| n / 20_000 * 800 + random.u64(..800)).collect()
}

/// A hot set of 800 keys that moves on by one every 20 requests.
pub fn a_hot_set_that_slides() -> Vec<u64> {
    let mut random = fastrand::Rng::with_seed(3);
    (0..100_000).map(|n| n / 20 + random.u64(..800)).collect()
}

/// Each key twice, the second time after `gap` newer keys.
pub fn reused_once(gap: u64) -> Vec<u64> {
    (0..60_000).flat_map(|n| [n + gap, n]).collect()
}

/// The percentage of `keys` for which `request` reports a hit.
pub fn hit_ratio(keys: &[u64], mut request: impl FnMut(u64) -> bool) -> f64 {
    100.0 * keys.iter().filter(|&&key| request(key)).count() as f64 / keys.len() as f64
}

pub fn of_lru(keys: &[u64], capacity: usize) -> f64 {
    let mut cache = lru::LruCache::new(NonZero::new(capacity).unwrap());
    hit_ratio(keys, |key| cache.put(key, ()).is_some())
}

pub fn of_memo(keys: &[u64], capacity: usize) -> f64 {
    let memo = frostmap::Memo::new(capacity);
    hit_ratio(keys, |key| memo.get(&key).ok_or_else(|| memo.insert(key, ())).is_ok())
}
