//! The speed of a cache's hits, and of whole traces, beside other caches and concurrent maps.

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::hint::black_box;
use std::sync::Arc;
use std::time::Duration;

use foldhash::fast::RandomState;
use frostmap::{FrozenDict, Memo};
use support::keys::{self, QUERIES};
use support::{Row, caches, together, traces};

/// Caches get twice this capacity, so that even a sharded one keeps every key.
const ENTRIES: usize = 10_000;

const ARGUMENTS: [&str; 8] = ["user", "page", "size", "sort", "lang", "depth", "region", "format"];

fn main() {
    hits();
    arguments();
    pinning();
    let zipf = keys::zipf(1_000_000, 1_000_000, 1).into_iter().map(|rank| rank as u64);
    replay("Zipf", &Vec::from_iter(zipf), ENTRIES);
    for trace in traces::all() {
        replay(&trace.name, &trace.keys, trace.capacities[1]);
    }
}

/// Each thread asks for its own Zipf sample of `keys`. `read` sums the values of a batch.
fn time<'a, K: Clone + Sync>(
    row: &mut Row<'a>,
    name: &'static str,
    threads: usize,
    keys: &'a [K],
    read: impl Fn(&[K]) -> u64 + Copy + Sync + 'a,
) {
    let ranks =
        Vec::from_iter((0..threads).map(|seed| keys::zipf(keys.len(), QUERIES, seed as u64)));
    row.on_threads(name, threads, move |thread| {
        let sample = Vec::from_iter(ranks[thread].iter().map(|&rank| keys[rank].clone()));
        move || read(black_box(&sample))
    });
}

/// Every look-up must hit.
fn sum<K>(keys: &[K], get: impl Fn(&K) -> Option<u64>) -> u64 {
    keys.iter().map(|key| get(key).unwrap()).sum()
}

fn hits() {
    let (memo, quick, moka) =
        (Memo::new(2 * ENTRIES), caches::quick(2 * ENTRIES), caches::moka(2 * ENTRIES));
    let papaya = papaya::HashMap::with_hasher(RandomState::default());
    let dashmap = dashmap::DashMap::with_hasher(RandomState::default());
    let mut keys = keys::numbers(ENTRIES);
    for &key in &keys {
        memo.insert(key, 1);
        quick.insert(key, 1);
        moka.insert(key, 1);
        papaya.pin().insert(key, 1);
        dashmap.insert(key, 1);
    }
    moka.run_pending_tasks();
    // The popular keys are not the first to have come.
    fastrand::Rng::with_seed(1).shuffle(&mut keys);

    for (threads, name) in [(1, "Memo hit, 1 thread"), (2, "Memo hit, 2 threads")] {
        let row = &mut Row::new(name, QUERIES);
        time(row, "frostmap", threads, &keys, |keys| sum(keys, |key| memo.get(key)));
        time(row, "quick_cache", threads, &keys, |keys| sum(keys, |key| quick.get(key)));
        time(row, "moka", threads, &keys, |keys| sum(keys, |key| moka.get(key)));
        time(row, "papaya", threads, &keys, |keys| sum(keys, |key| papaya.pin().get(key).copied()));
        time(row, "dashmap", threads, &keys, |keys| sum(keys, |key| dashmap.get(key).map(|v| *v)));
    }
    let row = &mut Row::new("Memo hit through a held pin", QUERIES);
    time(row, "frostmap", 1, &keys, |keys| {
        let pinned = memo.pin();
        sum(keys, |key| pinned.get(key).copied())
    });
    time(row, "quick_cache", 1, &keys, |keys| sum(keys, |key| quick.get(key)));
    time(row, "papaya", 1, &keys, |keys| {
        let pinned = papaya.pin();
        sum(keys, |key| pinned.get(key).copied())
    });
}

/// The reason that the cache has epochs of its own.
fn pinning() {
    let memo = Memo::<u64, u64>::new(1);
    let papaya = papaya::HashMap::<u64, u64>::new();
    let row = &mut Row::new("Memo pin and unpin, 2 threads", 1);
    row.on_threads("frostmap", 2, |_| || drop(black_box(&memo).pin()));
    row.on_threads("crossbeam-epoch", 2, |_| || drop(crossbeam_epoch::pin()));
    row.on_threads("seize", 2, |_| || drop(black_box(&papaya).guard()));
}

fn arguments() {
    let pairs =
        |&call: &u64| std::array::from_fn::<_, 8, _>(|at| (black_box(&ARGUMENTS)[at], call >> at));
    let calls = Vec::from_iter(0..1_000);
    let dicts = Vec::from_iter(calls.iter().map(pairs).map(FrozenDict::from));
    let trees = Vec::from_iter(calls.iter().map(pairs).map(BTreeMap::from).map(Arc::new));
    let (memo, quick) = (Memo::new(2 * ENTRIES), caches::quick(2 * ENTRIES));
    dicts.iter().for_each(|dict| memo.insert(dict.clone(), 1));
    trees.iter().for_each(|tree| quick.insert(Arc::clone(tree), 1));

    let mut reused = Row::new("Memo hit keyed by a reused 8-entry dict", QUERIES);
    time(&mut reused, "frostmap", 1, &dicts, |dicts| sum(dicts, |dict| memo.get(dict)));
    time(&mut reused, "quick_cache", 1, &trees, |trees| sum(trees, |tree| quick.get(tree)));
    drop(reused);

    let row = &mut Row::new("Memo hit after building 8 arguments", QUERIES);
    time(row, "frostmap", 1, &calls, |calls| {
        sum(calls, |call| memo.get(&FrozenDict::from(pairs(call))))
    });
    time(row, "quick_cache", 1, &calls, |calls| {
        sum(calls, |call| quick.get(&BTreeMap::from(pairs(call))))
    });
}

/// From a cold cache, two threads take every other request, with one load per missing key.
fn replay(name: &str, keys: &[u64], capacity: usize) {
    fn time<C: Sync>(keys: &[u64], cache: C, request: impl Fn(&C, u64) -> u64 + Sync) -> Duration {
        let share = |thread| keys[thread..].iter().step_by(2);
        together(2, share, |keys| keys.for_each(|&key| _ = black_box(request(&cache, key))))
    }
    let row = &mut Row::new(format!("Memo replay of {name}, 2 threads"), keys.len() / 2);
    row.timed("frostmap", || {
        time(keys, Memo::new(capacity), |memo, key| memo.get_or_insert_with(&key, || key))
    });
    row.timed("quick_cache", || {
        time(keys, caches::quick(capacity), |quick, key| {
            quick.get_or_insert_with(&key, || Ok::<_, Infallible>(key)).unwrap()
        })
    });
    row.timed("moka", || {
        time(keys, caches::moka(capacity), |moka, key| moka.get_with(key, || key))
    });
}
