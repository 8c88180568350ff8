//! The heap that dicts, cache entries and records keep, and that a load needs, as bytes asked of the allocator.

#[path = "../tests/support/heap.rs"]
mod heap;

use foldhash::fast::RandomState;
use frostmap::config::Layers;
use frostmap::{FrozenDict, Memo, Published};
use support::documents::{self, with_config_rs, with_figment};
use support::{caches, keys, record, rows};

fn kept<T>(make: impl FnOnce() -> T) -> f64 {
    heap::measure(make).1.kept as f64
}

fn peak<T>(make: impl FnOnce() -> T) -> f64 {
    heap::measure(make).1.peak as f64
}

fn main() {
    for len in [4, 16, 17, 28, 256, 4096, 7168, 1_000_000] {
        let keys = keys::numbers(len);
        let pairs = || keys.iter().map(|&key| (key, key));
        let figures = [
            ("frostmap", kept(|| FrozenDict::from_iter(pairs()))),
            ("indexmap", kept(|| indexmap::IndexMap::<_, _, RandomState>::from_iter(pairs()))),
        ];
        record(&format!("Heap, dict of {len} u64 pairs"), "bytes", &figures);
    }

    const ENTRIES: usize = 100_000;
    fn overhead<C>(new: fn(usize) -> C, insert: fn(&C, u64, u64)) -> f64 {
        let fill = |cache: &C| (0..3 * ENTRIES as u64).for_each(|key| insert(cache, key, key));
        kept(|| Some(new(ENTRIES)).inspect(fill)) / ENTRIES as f64 - size_of::<(u64, u64)>() as f64
    }
    let figures = [
        ("frostmap", overhead(Memo::new, Memo::insert)),
        ("quick_cache", overhead(caches::quick, |cache, key, value| cache.insert(key, value))),
        ("moka", overhead(caches::moka, |cache, key, value| cache.insert(key, value))),
    ];
    record("Heap, cache entry beyond its key and value", "bytes", &figures);

    let figures = [
        ("frostmap", kept(|| Memo::<u64, u64>::new(ENTRIES))),
        ("quick_cache", kept(|| caches::quick::<u64, u64>(ENTRIES))),
    ];
    record("Heap, empty cache", "bytes", &figures);

    let figures = [
        ("frostmap", kept(|| Published::new(0_u64))),
        ("arc-swap", kept(|| arc_swap::ArcSwap::from_pointee(0_u64))),
    ];
    record("Heap, a published u64", "bytes", &figures);

    let (schema, all) = (rows::schema(), || (0..1_000_000).map(rows::row));
    let figures = [
        ("frostmap", kept(|| Vec::from_iter(all().map(|row| schema.record(row, ()).unwrap())))),
        ("HashMap", kept(|| Vec::from_iter(all().map(|row| rows::as_map(&row))))),
    ];
    record("Heap, a million records of 8 fields", "bytes", &figures);

    documents::for_each(|name, path, extension| {
        let figures = [
            ("frostmap", peak(|| Layers::new().file(path).load().unwrap())),
            ("config-rs", peak(|| with_config_rs(path))),
            ("figment", peak(|| with_figment(path, extension))),
        ];
        record(&format!("Heap, peak of loading {name}"), "bytes", &figures);
    });
}
