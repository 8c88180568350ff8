//! Reading a published map of 16 entries: getting the current version, then one look-up.

mod support;

use std::hint::black_box;

use arc_swap::{ArcSwap, Cache};
use frostmap::{FrozenDict, Published};
use support::keys::{self, QUERIES};
use support::{Row, on_threads, row};

fn main() {
    let keys = keys::numbers(16);
    let queries = &Vec::from_iter(keys::picks(&keys, QUERIES).copied());
    let dict: &FrozenDict<u64, u64> = &keys.iter().copied().zip(0..).collect();
    let map: hashbrown::HashMap<u64, u64> = keys.iter().copied().zip(0..).collect();
    let published = &Published::new(dict.clone());
    let swap = &ArcSwap::from_pointee(map.clone());
    let lock = &parking_lot::RwLock::new(map);

    support::run(|criterion| {
        for (threads, name) in [(1, "Published read, 1 thread"), (2, "Published read, 2 threads")] {
            let on = &mut (row(criterion, name, QUERIES), threads, &queries[..]);
            time(on, "frostmap", || published.reader(), |reader, key| reader.get()[key]);
            time(on, "bare look-up", || dict, |dict, key| dict[key]);
            time(on, "Published::load", || published, |published, key| published.load()[key]);
            time(on, "ArcSwap::load", || swap, |swap, key| swap.load()[key]);
            time(on, "arc_swap::Cache", || Cache::new(swap), |cache, key| cache.load()[key]);
            time(on, "RwLock", || lock, |lock, key| lock.read()[key]);
        }
    });
}

/// Each read starts from a handle that the compiler cannot see through, as in a request's handler.
fn time<H>(
    (row, threads, queries): &mut (Row<'_>, usize, &[u64]),
    name: &str,
    handle: impl Fn() -> H + Sync,
    read: impl Fn(&mut H, &u64) -> u64 + Sync,
) {
    let (queries, read) = (*queries, &read);
    on_threads(row, name, *threads, |_| {
        let mut handle = handle();
        move || {
            black_box(queries.iter().map(|key| read(black_box(&mut handle), key)).sum::<u64>());
        }
    });
}
