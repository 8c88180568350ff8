//! Generated requests for objects whose sizes differ widely, and have nothing to do with their popularity.

use fastrand::Rng;

const KEYS: usize = 50_000;
const ZIPF_EXPONENT: f64 = 0.9;

/// A key, and the size of its object in bytes.
pub type Request = (u64, u32);

/// From 100 B to 10 MB, with as many in each power of ten.
pub fn log_uniform(random: &mut Rng) -> u32 {
    (100.0 * 1e5_f64.powf(random.f64())) as u32
}

/// A Pareto distribution from 200 B, cut off at 10 MB.
pub fn heavy_tailed(random: &mut Rng) -> u32 {
    (200.0 * (1.0 - random.f64()).powf(-1.0 / 0.5)).min(1e7) as u32
}

pub fn requests(size: fn(&mut Rng) -> u32, len: usize, seed: u64) -> Vec<Request> {
    let (mut random, mut total) = (Rng::with_seed(seed), 0.0);
    let sizes = Vec::from_iter((0..KEYS).map(|_| size(&mut random)));
    let bounds = Vec::from_iter((1..=KEYS).map(|rank| {
        total += (rank as f64).powf(-ZIPF_EXPONENT);
        total
    }));
    let points = std::iter::repeat_with(|| random.f64() * total).take(len);
    let ranks = points.map(|point| bounds.partition_point(|&bound| bound < point));
    ranks.map(|rank| (rank as u64, sizes[rank])).collect()
}

/// The percentages of the objects and of the bytes for which `request` reports a hit.
pub fn hit_ratios(requests: &[Request], mut request: impl FnMut(u64, u32) -> bool) -> [f64; 2] {
    let hits = Vec::from_iter(requests.iter().copied().filter(|&(key, size)| request(key, size)));
    let bytes =
        |requests: &[Request]| requests.iter().map(|&(_, size)| f64::from(size)).sum::<f64>();
    [100.0 * hits.len() as f64 / requests.len() as f64, 100.0 * bytes(&hits) / bytes(requests)]
}

pub fn of_memo(requests: &[Request], capacity: usize, admits_by_size: bool) -> [f64; 2] {
    let builder =
        frostmap::Memo::builder().capacity(capacity).weigher(|_, &size: &u32| size as usize);
    let memo = if admits_by_size { builder.admit_by_size() } else { builder }.build();
    hit_ratios(requests, |key, size| memo.get(&key).ok_or_else(|| memo.insert(key, size)).is_ok())
}
