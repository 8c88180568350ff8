//! Look-ups in a dict, beside other maps with their fastest hashers.

use std::hash::Hash;
use std::hint::black_box;
use std::net::IpAddr;

use frostmap::{Dict, FrozenDict, Value, config::Layers};
use frozen_collections::{FzScalarMap, FzStringMap, MapQuery};
use support::Row;
use support::keys::{self, QUERIES};

type IndexMap<K> = indexmap::IndexMap<K, u64, foldhash::fast::RandomState>;
type Hashbrown<K> = hashbrown::HashMap<K, u64>;
type Std<K> = std::collections::HashMap<K, u64>;

const MILLION: usize = 1_000_000;

fn main() {
    for len in [16, 256] {
        strings(&format!("String hit, {len} setting names"), &keys::settings(len));
        let name = format!("String hit, {len} keys that differ in the middle");
        strings(&name, &keys::alike(len));
        let all = keys::settings(len + 128);
        let name = format!("String miss, {len} setting names");
        ask_for_strings(&name, &all[..len], &all[len..]);
    }
    real_keys();
    for len in [16, 256, 1_000, MILLION] {
        let all = keys::numbers(2 * len);
        let (present, absent) = all.split_at(len);
        numbers(&format!("u64 hit, {len} random keys"), present, present);
        numbers(&format!("u64 miss, {len} random keys"), present, absent);
    }
    for len in [16, 256, 4096] {
        let mut dense = Vec::from_iter(0..len);
        numbers(&format!("u64 hit, {len} dense keys"), &dense, &dense);
        fastrand::Rng::with_seed(len).shuffle(&mut dense);
        numbers(&format!("u64 hit, {len} dense keys, shuffled"), &dense, &dense);
    }
    strings("String hit, 1000 URLs", &keys::urls(1_000));
    for len in [8, 1_000] {
        strings(&format!("String hit, {len} short codes"), &keys::codes(len));
    }
    for len in [8, 1_000, 100_000] {
        others("UUIDs", len, |random| random.u128(..).to_le_bytes());
        others("pairs", len, |random| (random.u32(..1_000), random.u32(..1_000)));
        others("IP addresses", len, |random| match random.bool() {
            true => IpAddr::from(random.u32(..).to_le_bytes()),
            false => IpAddr::from(random.u128(..).to_le_bytes()),
        });
        others("enums with data", len, |random| match random.u8(..3) {
            0 => Subject::User(random.u64(..)),
            1 => Subject::Group(random.u32(..)),
            _ => Subject::Member(random.u32(..), random.u16(..)),
        });
    }
    statics();
    batches();
    paths();
}

#[derive(Clone, PartialEq, Eq, Hash)]
enum Subject {
    User(u64),
    Group(u32),
    Member(u32, u16),
}

fn others<K: Hash + Eq + Clone>(kind: &str, len: usize, make: impl FnMut(&mut fastrand::Rng) -> K) {
    let all = keys::distinct(2 * len, make);
    for (outcome, asked) in ["Hit", "Miss"].into_iter().zip(all.chunks(len)) {
        let asked = Vec::from_iter(keys::picks(asked, QUERIES.max(len)).cloned());
        let queries = &Vec::from_iter(&asked);
        let row = &mut Row::new(format!("{outcome}, {len} {kind}"), queries.len());
        time(row, "frostmap", numbered(&all[..len]), queries, |map: &FrozenDict<K, _>, key| {
            map.get(key)
        });
        time(row, "hashbrown", numbered(&all[..len]), queries, |map: &Hashbrown<K>, key| {
            map.get(key)
        });
    }
}

fn statics() {
    macro_rules! both {
        ($($key:tt)*) => {
            frostmap::static_dict! { static OURS: FrozenDict<&str, u64> = { $($key => 1),* }; }
            static PHF: phf::Map<&str, u64> = phf::phf_map! { $($key => 1),* };
        };
    }
    both!("accept" "accept-encoding" "accept-language" "age" "authorization" "cache-control" "connection"
        "content-encoding" "content-length" "content-type" "cookie" "date" "etag" "expires" "host" "if-match"
        "if-modified-since" "if-none-match" "last-modified" "location" "origin" "range" "referer" "retry-after"
        "server" "set-cookie" "te" "transfer-encoding" "upgrade" "user-agent" "vary" "via");
    let names = Vec::from_iter(OURS.keys().map(|name| name.to_string()));
    let queries = &Vec::from_iter(keys::picks(&names, QUERIES).map(String::as_str));
    let row = &mut Row::new("Static hit, 32 header names", QUERIES);
    time(row, "frostmap", &OURS, queries, |map, key| map.get(key));
    time(row, "phf", &PHF, queries, |map, key| map.get(key));
}

fn numbered<K: Clone, M: FromIterator<(K, u64)>>(keys: &[K]) -> M {
    keys.iter().cloned().zip(0..).collect()
}

/// Sums what `get` finds in a map that the compiler knows nothing about.
fn time<'a, M: 'a, Q: Copy>(
    row: &mut Row<'a>,
    name: &'static str,
    map: M,
    queries: &'a [Q],
    get: impl Fn(&M, Q) -> Option<&u64> + 'a,
) {
    row.add(name, move || {
        let map = black_box(&map);
        queries.iter().filter_map(|&query| get(map, query)).sum::<u64>()
    });
}

fn strings(name: &str, keys: &[String]) {
    ask_for_strings(name, keys, keys);
}

/// Each map has its own clones of the keys, so no query is a stored key in memory.
fn ask_for_strings(name: &str, keys: &[String], asked: &[String]) {
    let queries = &Vec::from_iter(keys::picks(asked, QUERIES).map(String::as_str));
    let row = &mut Row::new(name, QUERIES);
    time(row, "frostmap", numbered(keys), queries, |map: &FrozenDict<_, _>, key| map.get(key));
    time(row, "hashbrown", numbered(keys), queries, |map: &Hashbrown<_>, key| map.get(key));
    time(row, "std", numbered(keys), queries, |map: &Std<_>, key| map.get(key));
    let frozen: FzStringMap<Box<str>, u64> = FzStringMap::new(numbered(keys));
    time(row, "frozen-collections", frozen, queries, |map, key| map.get(key));
}

fn numbers(name: &str, keys: &[u64], asked: &[u64]) {
    let queries = &Vec::from_iter(keys::picks(asked, QUERIES.max(keys.len())).copied());
    let row = &mut Row::new(name, queries.len());
    time(row, "frostmap", numbered(keys), queries, |map: &FrozenDict<_, _>, key| map.get(&key));
    time(row, "hashbrown", numbered(keys), queries, |map: &Hashbrown<_>, key| map.get(&key));
    time(row, "indexmap", numbered(keys), queries, |map: &IndexMap<_>, key| map.get(&key));
    if keys.len() < MILLION {
        let frozen = FzScalarMap::new(numbered(keys));
        time(row, "frozen-collections", frozen, queries, |map, key| MapQuery::get(map, &key));
    }
}

fn batches() {
    let keys = keys::numbers(MILLION);
    let queries = &Vec::from_iter(keys::picks(&keys, MILLION).copied());
    let row = &mut Row::new("get_many, 1000000 u64 keys", MILLION);
    let dict: FrozenDict<_, _> = numbered(&keys);
    row.add("frostmap", move || black_box(&dict).get_many(queries).flatten().sum::<u64>());
    time(row, "hashbrown", numbered(&keys), queries, |map: &Hashbrown<_>, key| map.get(&key));

    let words = keys::words(100_000);
    let queries = &Vec::from_iter(keys::picks(&words, words.len()).map(String::as_str));
    let row = &mut Row::new("get_many, 100000 words", queries.len());
    let dict: FrozenDict<_, _> = numbered(&words);
    row.add("frostmap", move || {
        black_box(&dict).get_many(queries.iter().copied()).flatten().sum::<u64>()
    });
    time(row, "hashbrown", numbered(&words), queries, |map: &Hashbrown<_>, key| map.get(key));
}

/// Three levels of tables, with a different path each time.
fn paths() {
    let table = |names: &str, inner: Value| {
        Dict::from_keys(names.split_whitespace().map(Into::into), inner)
    };
    let names = ["server storage cluster telemetry", keys::SECTIONS, keys::OPTIONS];
    let settings = &table(names[0], table(names[1], table(names[2], 1.into()).into()).into());
    let mut random = fastrand::Rng::with_seed(3);
    let names = names.map(|names| Vec::from_iter(names.split_whitespace()));
    let pick = |_| names.each_ref().map(|names| *random.choice(names).unwrap());
    let steps = &Vec::from_iter((0..QUERIES).map(pick));
    let paths = &Vec::from_iter(steps.iter().map(|steps| steps.join(".")));

    let row = &mut Row::new("get_path of three keys", QUERIES);
    row.add("frostmap", || {
        paths.iter().filter_map(|path| black_box(settings).get_path(path)?.as_u64()).sum::<u64>()
    });
    row.add("three gets", || {
        let get = |[a, b, c]: &[&str; 3]| {
            black_box(settings).get(*a)?.as_dict()?.get(*b)?.as_dict()?.get(*c)?.as_u64()
        };
        steps.iter().filter_map(get).sum::<u64>()
    });
}

/// The key names, and the dotted paths, of the files in the folder that `FROSTMAP_CONFIGS` names.
fn real_keys() {
    fn walk(value: &Value, path: &str, found: &mut [indexmap::IndexSet<String>; 2]) {
        value.as_list().into_iter().flatten().for_each(|item| walk(item, path, found));
        for (key, inner) in value.as_dict().into_iter().flatten() {
            let path = if path.is_empty() { key.to_string() } else { format!("{path}.{key}") };
            walk(inner, &path, found);
            found[0].insert(key.to_string());
            found[1].insert(path);
        }
    }
    let mut found = Default::default();
    for file in support::files::named_by("FROSTMAP_CONFIGS") {
        if let Ok(settings) = Layers::new().file(file).load() {
            walk(&settings.into(), "", &mut found);
        }
    }
    for (keys, what) in found.into_iter().zip(["key names", "dotted paths"]) {
        if !keys.is_empty() {
            let name = format!("String hit, {} {what} of real files", keys.len());
            strings(&name, &Vec::from_iter(keys));
        }
    }
}
