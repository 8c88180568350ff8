//! Making dicts: freezing pairs, overriding a few values, and laying one out as a record.

use std::hash::Hash;
use std::hint::black_box;
use std::time::Instant;

use foldhash::fast::RandomState;
use frostmap::{Dict, FrozenDict, Text, Value};
use support::{Row, keys, rows};

fn main() {
    overriding();
    recording();
    [0, 2, 3].into_iter().for_each(options);
    for len in [4, 16, 17, 100, 256, 10_000, 1_000_000] {
        freezing(&format!("Freeze, {len} u64 keys"), keys::numbers(len));
    }
    for len in [4, 16, 256] {
        freezing(&format!("Freeze, {len} String keys"), keys::settings(len));
    }
    let mut repeated = keys::numbers(1_000);
    repeated[700] = repeated[300];
    freezing("Freeze, 1000 u64 keys, one repeated", repeated);
    freezing("Freeze, 1000 URLs", keys::urls(1_000));
    for len in [1_000, 100_000] {
        freezing(&format!("Freeze, {len} words"), keys::words(len));
    }
    [8, 100, 10_000].into_iter().for_each(editing);
}

/// The time includes dropping the result. The key differs from one call to the next.
fn editing(len: usize) {
    let all = keys::numbers(len + 64);
    let (present, absent) = all.split_at(len);
    let dict = FrozenDict::from_iter(present.iter().copied().zip(0_u64..));
    let map = hashbrown::HashMap::<_, _>::from_iter(present.iter().copied().zip(0_u64..));
    let picked = Vec::from_iter(keys::picks(present, 64));
    let edited = |edit: &dyn Fn(&mut hashbrown::HashMap<u64, u64>)| {
        let mut copy = black_box(&map).clone();
        edit(&mut copy);
        black_box(copy);
    };

    let mut row = Row::new(format!("With a new key, {len} u64 keys"), 64);
    row.add("frostmap", || {
        absent.iter().for_each(|&key| drop(black_box(black_box(&dict).with(key, 0))))
    });
    row.add("hashbrown", || absent.iter().for_each(|&key| edited(&|map| _ = map.insert(key, 0))));
    drop(row);
    let mut row = Row::new(format!("Without a key, {len} u64 keys"), 64);
    row.add("frostmap", || {
        picked.iter().for_each(|key| drop(black_box(black_box(&dict).without(*key))))
    });
    row.add("hashbrown", || picked.iter().for_each(|key| edited(&|map| _ = map.remove(*key))));
}

/// The time includes dropping the result, as a request would.
fn overriding() {
    type Imbl = imbl::GenericHashMap<String, u64, RandomState, imbl::shared_ptr::DefaultSharedPtr>;
    fn time<M: FromIterator<(String, u64)> + 'static>(
        row: &mut Row<'_>,
        name: &'static str,
        merge: fn(&M, &M) -> M,
    ) {
        let keys = keys::settings(32);
        let defaults = keys.iter().cloned().zip(0..).collect();
        let request = [(keys[5].clone(), 50), (keys[20].clone(), 200)].into_iter().collect();
        row.add(name, move || merge(black_box(&defaults), black_box(&request)));
    }
    fn clone_and_extend<M: Clone + Extend<(String, u64)>>(defaults: &M, request: &M) -> M
    where
        for<'a> &'a M: IntoIterator<Item = (&'a String, &'a u64)>,
    {
        let mut merged = defaults.clone();
        merged.extend(request.into_iter().map(|(key, value)| (key.clone(), *value)));
        merged
    }
    let row = &mut Row::new("Override 2 of 32 String keys", 1);
    time(row, "frostmap", |defaults: &FrozenDict<_, _>, request| defaults | request);
    time(row, "hashbrown", clone_and_extend::<hashbrown::HashMap<_, _>>);
    time(row, "imbl", clone_and_extend::<Imbl>);
}

/// The time includes dropping the result.
fn recording() {
    let (schema, data) = (rows::schema(), rows::row(7));
    let row = &mut Row::new("Make a record of 8 fields", 1);
    row.add("frostmap", || schema.record(black_box(&data).clone(), ()));
    row.add("HashMap", || rows::as_map(black_box(&data)));
}

/// A request's options, from its text to their drop.
fn options(len: usize) {
    let given = &[("timeout_ms", 50), ("retries", 0), ("page_size", 20)][..len];
    let pairs = || black_box(given).iter().map(|&(key, n)| (Text::from(key), Value::from(n)));
    let row = &mut Row::new(format!("Freeze and drop {len} Text and Value pairs"), 1);
    row.add("frostmap", || pairs().collect::<Dict>());
    row.add("hashbrown", || pairs().collect::<hashbrown::HashMap<_, _>>());
}

/// From a vector of pairs to a map. Making the pairs and dropping the map are not timed.
fn freezing<K: Hash + Eq + Clone>(name: &str, keys: Vec<K>) {
    fn time<'a, K: Clone, M: FromIterator<(K, u64)>>(
        row: &mut Row<'a>,
        name: &'static str,
        keys: &'a [K],
    ) {
        row.timed(name, move || {
            let pairs = |_| Vec::from_iter(keys.iter().cloned().zip(0..));
            let inputs = Vec::from_iter((0..batch(keys)).map(pairs));
            let mut maps = Vec::with_capacity(inputs.len());
            let start = Instant::now();
            maps.extend(black_box(inputs).into_iter().map(M::from_iter));
            black_box(&maps);
            start.elapsed()
        });
    }
    fn batch<K>(keys: &[K]) -> usize {
        1 + 1024 / keys.len()
    }
    let row = &mut Row::new(name, batch(&keys));
    time::<K, FrozenDict<_, _>>(row, "frostmap", &keys);
    time::<K, indexmap::IndexMap<_, _, RandomState>>(row, "indexmap", &keys);
}
