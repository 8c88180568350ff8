//! Making dicts: freezing pairs, overriding a few values, and laying one out as a record.

mod support;

use std::hash::Hash;
use std::hint::black_box;

use criterion::{BatchSize, Criterion};
use foldhash::fast::RandomState;
use frostmap::FrozenDict;
use support::{Row, keys, row, rows};

fn main() {
    support::run(|criterion| {
        overriding(criterion);
        recording(criterion);
        for len in [4, 16, 17, 256, 4096, 1_000_000] {
            freezing(criterion, &format!("Freeze, {len} u64 keys"), keys::numbers(len));
        }
        for len in [4, 16, 256] {
            freezing(criterion, &format!("Freeze, {len} String keys"), keys::settings(len));
        }
    });
}

/// The time includes dropping the result, as a request would.
fn overriding(criterion: &mut Criterion) {
    type Imbl = imbl::GenericHashMap<String, u64, RandomState, imbl::shared_ptr::DefaultSharedPtr>;
    fn time<M: FromIterator<(String, u64)>>(row: &mut Row<'_>, name: &str, merge: fn(&M, &M) -> M) {
        let keys = keys::settings(32);
        let defaults = keys.iter().cloned().zip(0..).collect();
        let request = [(keys[5].clone(), 50), (keys[20].clone(), 200)].into_iter().collect();
        row.bench_function(name, |b| b.iter(|| merge(black_box(&defaults), black_box(&request))));
    }
    fn clone_and_extend<M: Clone + Extend<(String, u64)>>(defaults: &M, request: &M) -> M
    where
        for<'a> &'a M: IntoIterator<Item = (&'a String, &'a u64)>,
    {
        let mut merged = defaults.clone();
        merged.extend(request.into_iter().map(|(key, value)| (key.clone(), *value)));
        merged
    }
    let row = &mut row(criterion, "Override 2 of 32 String keys", 1);
    time(row, "frostmap", |defaults: &FrozenDict<_, _>, request| defaults | request);
    time(row, "hashbrown", clone_and_extend::<hashbrown::HashMap<_, _>>);
    time(row, "imbl", clone_and_extend::<Imbl>);
}

/// The time includes dropping the result.
fn recording(criterion: &mut Criterion) {
    let (schema, data) = (rows::schema(), rows::row(7));
    let row = &mut row(criterion, "Make a record of 8 fields", 1);
    row.bench_function("frostmap", |b| b.iter(|| schema.record(black_box(&data).clone(), ())));
    row.bench_function("HashMap", |b| b.iter(|| rows::as_map(black_box(&data))));
}

/// From a vector of pairs to a map. Making the pairs and dropping the map are not timed.
fn freezing<K: Hash + Eq + Clone>(criterion: &mut Criterion, name: &str, keys: Vec<K>) {
    fn time<K: Clone, M: FromIterator<(K, u64)>>(row: &mut Row<'_>, name: &str, keys: &[K]) {
        let pairs = || Vec::from_iter(keys.iter().cloned().zip(0..));
        let batch = BatchSize::NumIterations(1 + 1024 / keys.len() as u64);
        row.bench_function(name, |bencher| bencher.iter_batched(pairs, M::from_iter, batch));
    }
    let row = &mut row(criterion, name, 1);
    time::<K, FrozenDict<_, _>>(row, "frostmap", &keys);
    time::<K, indexmap::IndexMap<_, _, RandomState>>(row, "indexmap", &keys);
}
