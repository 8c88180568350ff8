//! The speed of a cache's hits, beside other caches and concurrent maps.

use std::collections::BTreeMap;
use std::hint::black_box;
use std::sync::Arc;
use std::time::Duration;

use foldhash::fast::RandomState;
use frostmap::memo::MemoBuilder;
use frostmap::{FrozenDict, Memo};
use quick_cache::Equivalent;
use support::keys::{self, QUERIES};
use support::{Row, caches};

/// Caches get twice this capacity, so that even a sharded one keeps every key.
const ENTRIES: usize = 10_000;

const ARGUMENTS: [&str; 8] = ["user", "page", "size", "sort", "lang", "depth", "region", "format"];

const MINUTE: Duration = Duration::from_secs(60);

fn main() {
    hits();
    text_hits();
    tuples();
    functions();
    arguments();
    pinning();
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

/// `String` keys asked for by `&str`, and values in an `Arc`.
fn text_hits() {
    type Page = Arc<[u8]>;
    let keys = &Vec::from_iter((0..ENTRIES).map(keys::text));
    let fill = |insert: &dyn Fn(String, Page)| {
        keys.iter().for_each(|key| insert(key.clone(), [1; 100].into()))
    };
    let ours = |builder: MemoBuilder<String, Page>| {
        let memo = builder.capacity(2 * ENTRIES).build();
        fill(&|key, page| memo.insert(key, page));
        memo
    };
    // Every cache is filled before any row runs, since a fragmented heap would scatter the entries of a later one.
    let (plain, timed) = (&ours(Memo::builder()), &ours(Memo::builder().time_to_live(60 * MINUTE)));
    let refreshing =
        &ours(Memo::builder().expire_after(|_, _| 60 * MINUTE).refresh_after(30 * MINUTE));
    let with_extras = Memo::builder().time_to_live(60 * MINUTE).jitter(0.25).name("pages");
    let with_extras = &ours(with_extras.tags(|key: &String, _| vec![key[..7].into()]));
    let quick = &caches::quick(2 * ENTRIES);
    let moka = &caches::moka_with(2 * ENTRIES, |builder| builder.time_to_live(60 * MINUTE));
    fill(&|key, page| quick.insert(key, page));
    fill(&|key, page| moka.insert(key, page));
    moka.run_pending_tasks();

    let len = |page: Page| page.len() as u64;
    let by_quick = |keys: &[String]| sum(keys, |key| quick.get(key.as_str()).map(len));
    for threads in [1, 2, 8, 32] {
        let on = support::threads(threads);
        for (name, memo) in [("", plain), (" with a time to live", timed)] {
            let row = &mut Row::new(format!("Memo text hit{name}, {on}"), QUERIES);
            time(row, "frostmap", threads, keys, move |keys| {
                sum(keys, |key| memo.get(key.as_str()).map(len))
            });
            time(row, "quick_cache", threads, keys, by_quick);
            if !name.is_empty() && threads <= 2 {
                time(row, "moka", threads, keys, |keys| {
                    sum(keys, |key| moka.get(key.as_str()).map(len))
                });
            }
        }
    }
    let mut row = Row::new("Memo text hit, borrowed, 2 threads", QUERIES);
    time(&mut row, "frostmap", 2, keys, |keys| {
        sum(keys, |key| plain.read(key.as_str(), |page| page.len() as u64))
    });
    time(&mut row, "quick_cache", 2, keys, by_quick);
    drop(row);

    let mut row = Row::new("Memo text hit with tags, jitter and a name", QUERIES);
    for (name, memo) in [("frostmap", with_extras), ("with a time to live", timed)] {
        time(&mut row, name, 1, keys, move |keys| sum(keys, |key| memo.get(key.as_str()).map(len)));
    }
    drop(row);

    let row = &mut Row::new("Memo text hit with expire_after and refresh_after", QUERIES);
    for (name, memo) in [("frostmap", refreshing), ("with a time to live", timed)] {
        let load = move |key: &String| {
            Some(len(memo.entry(key.as_str()).or_insert_with(|| unreachable!())))
        };
        time(row, name, 1, keys, move |keys| sum(keys, load));
    }
}

fn tuples() {
    #[derive(Hash)]
    struct Lent<'a>(&'a str, u32);
    impl Equivalent<(String, u32)> for Lent<'_> {
        fn equivalent(&self, key: &(String, u32)) -> bool {
            self.0 == key.0 && self.1 == key.1
        }
    }
    let keys = &Vec::from_iter((0..ENTRIES).map(|n| (keys::text(n / 4), n as u32 % 4)));
    let (memo, quick) = (Memo::new(2 * ENTRIES), caches::quick(2 * ENTRIES));
    keys.iter().for_each(|key| memo.insert(key.clone(), 1));
    keys.iter().for_each(|key| quick.insert(key.clone(), 1));
    for threads in [1, 2] {
        let row = &mut Row::new(
            format!("Memo hit by a borrowed tuple, {}", support::threads(threads)),
            QUERIES,
        );
        time(row, "frostmap", threads, keys, |keys| {
            sum(keys, |(name, page)| Some(memo.entry((name.as_str(), page)).or_insert_with(|| 1)))
        });
        time(row, "quick_cache", threads, keys, |keys| {
            sum(keys, |(name, page)| quick.get(&Lent(name, *page)))
        });
    }
}

/// Both are bounded, and both macros have the `&str` as their one argument.
fn functions() {
    frostmap::memoize! {
        cache = Memo::new(2 * ENTRIES);
        fn ours(text: &str) -> u64 { text.len() as u64 }
    }
    #[cached::macros::cached(max_size = 20_000)]
    fn theirs(text: &str) -> u64 {
        text.len() as u64
    }
    #[cached::macros::concurrent_cached(max_size = 20_000)]
    fn sharded(text: &str) -> u64 {
        text.len() as u64
    }
    let keys = &Vec::from_iter((0..ENTRIES).map(keys::text));
    for threads in [1, 2] {
        let row = &mut Row::new(
            format!("Memoised function of a &str, {}", support::threads(threads)),
            QUERIES,
        );
        time(row, "frostmap", threads, keys, |keys| sum(keys, |key| Some(ours(key))));
        time(row, "cached", threads, keys, |keys| sum(keys, |key| Some(theirs(key))));
        time(row, "concurrent_cached", threads, keys, |keys| sum(keys, |key| Some(sharded(key))));
    }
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
