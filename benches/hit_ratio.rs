//! Hit ratios on a folder of traces and on generated loads: cold start, one thread, insert on a miss.

#[path = "../tests/support/loads.rs"]
mod loads;
#[path = "../tests/support/sized_loads.rs"]
mod sized_loads;

use loads::{CAPACITY, hit_ratio};
use support::{caches, keys, record, traces};

const CACHES: [&str; 4] = ["frostmap", "quick_cache", "moka", "LRU"];

fn main() {
    let mut cells = Vec::new();
    for trace in traces::all() {
        for capacity in trace.capacities {
            cells.push(replay(
                &format!("Trace {}, capacity {capacity}", trace.name),
                &trace.keys,
                capacity,
            ));
        }
    }
    if !cells.is_empty() {
        let mean =
            |at| cells.iter().map(|cell: &[f64; 4]| cell[at]).sum::<f64>() / cells.len() as f64;
        show(&format!("Trace mean of {}", cells.len()), std::array::from_fn(mean));
    }

    for len in [1_200, 2_000, 5_000] {
        let name =
            format!("Load: a loop of {len} (best possible {:.1})", loads::best_for_loop(len, 50));
        replay(&name, &loads::round_and_round(len, 50), CAPACITY);
    }
    replay("Load: scans through a hot set", &loads::scans_through_a_hot_set(), CAPACITY);
    replay("Load: a hot set that jumps", &loads::a_hot_set_that_jumps(), CAPACITY);
    replay("Load: a hot set that slides", &loads::a_hot_set_that_slides(), CAPACITY);
    for gap in [20, 400] {
        replay(
            &format!("Load: reused once, after {gap} newer keys"),
            &loads::reused_once(gap),
            CAPACITY,
        );
    }
    let zipf = Vec::from_iter(keys::zipf(50_000, 200_000, 1).into_iter().map(|rank| rank as u64));
    replay("Load: Zipf over 50,000 keys", &zipf, CAPACITY);

    replay_sized("log-uniform in 64 MB", sized_loads::log_uniform, 64 << 20);
    replay_sized("log-uniform in 2 GB", sized_loads::log_uniform, 2_000 << 20);
    replay_sized("heavy-tailed in 16 MB", sized_loads::heavy_tailed, 16 << 20);
}

/// A few large objects decide the share of bytes, so this gives the mean of several draws of the sizes.
fn replay_sized(name: &str, size: fn(&mut fastrand::Rng) -> u32, capacity: usize) {
    const DRAWS: u64 = 8;
    let mut means = [[0.0; 2]; 3];
    for seed in 1..=DRAWS {
        let requests = sized_loads::requests(size, 500_000, seed);
        let moka = caches::moka_with(capacity, |builder| builder.weigher(|_, &size: &u32| size));
        let insert_in_moka = |key, size| {
            moka.insert(key, size);
            moka.run_pending_tasks();
        };
        let ratios = [
            sized_loads::of_memo(&requests, capacity, true),
            sized_loads::of_memo(&requests, capacity, false),
            sized_loads::hit_ratios(&requests, |key, size| {
                moka.get(&key).ok_or_else(|| insert_in_moka(key, size)).is_ok()
            }),
        ];
        for (mean, ratio) in means.as_flattened_mut().iter_mut().zip(ratios.as_flattened()) {
            *mean += ratio / DRAWS as f64;
        }
    }
    for (at, what) in ["objects", "bytes"].into_iter().enumerate() {
        let caches = ["frostmap", "without admit_by_size", "moka"].into_iter();
        let figures = Vec::from_iter(caches.zip(means.map(|mean| mean[at])));
        record(&format!("Sizes {name}, {what}"), "% hits", &figures);
    }
}

fn replay(name: &str, keys: &[u64], capacity: usize) -> [f64; 4] {
    let (quick, moka) = (caches::quick(capacity), caches::moka(capacity));
    let insert_in_moka = |key| {
        moka.insert(key, 0);
        moka.run_pending_tasks();
    };
    let ratios = [
        loads::of_memo(keys, capacity),
        hit_ratio(keys, |key| quick.get(&key).ok_or_else(|| quick.insert(key, 0)).is_ok()),
        hit_ratio(keys, |key| moka.get(&key).ok_or_else(|| insert_in_moka(key)).is_ok()),
        loads::of_lru(keys, capacity),
    ];
    show(name, ratios);
    ratios
}

fn show(name: &str, ratios: [f64; 4]) {
    record(name, "% hits", &Vec::from_iter(CACHES.into_iter().zip(ratios)));
}
