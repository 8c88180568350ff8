//! Reading a published map of 16 entries: getting the current version, then one look-up.

use std::hint::black_box;

use arc_swap::{ArcSwap, Cache};
use frostmap::{FrozenDict, Published};
use support::Row;
use support::keys::{self, QUERIES};

fn main() {
    let keys = keys::numbers(16);
    let queries = &Vec::from_iter(keys::picks(&keys, QUERIES).copied());
    let dict: &FrozenDict<u64, u64> = &keys.iter().copied().zip(0..).collect();
    let map: hashbrown::HashMap<u64, u64> = keys.iter().copied().zip(0..).collect();
    let published = &Published::new(dict.clone());
    let swap = &ArcSwap::from_pointee(map.clone());
    let lock = &parking_lot::RwLock::new(map);

    for (threads, label) in [(1, "1 thread"), (2, "2 threads")] {
        let on =
            &mut (Row::new(format!("Published load, {label}"), QUERIES), threads, &queries[..]);
        time(on, "frostmap", || published, |published, key| published.load()[key]);
        time(on, "ArcSwap::load", || swap, |swap, key| swap.load()[key]);
        time(on, "RwLock", || lock, |lock, key| lock.read()[key]);

        let on =
            &mut (Row::new(format!("Published reader, {label}"), QUERIES), threads, &queries[..]);
        time(on, "frostmap", || published.reader(), |reader, key| reader.get()[key]);
        time(on, "bare look-up", || dict, |dict, key| dict[key]);
        time(on, "arc_swap::Cache", || Cache::new(swap), |cache, key| cache.load()[key]);
    }
}

/// Each read starts from a handle that the compiler cannot see through, as in a request's handler.
fn time<'a, H>(
    (row, threads, queries): &mut (Row<'a>, usize, &'a [u64]),
    name: &'static str,
    handle: impl Fn() -> H + Sync + 'a,
    read: impl Fn(&mut H, &u64) -> u64 + Copy + Sync + 'a,
) {
    let queries = *queries;
    row.on_threads(name, *threads, move |_| {
        let mut handle = handle();
        move || queries.iter().map(|key| read(black_box(&mut handle), key)).sum::<u64>()
    });
}
