//! A cache's misses and writes, beside other caches. Only one row's loader does any work, so the others are the bare
//! costs.

use std::convert::Infallible;
use std::hint::black_box;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

use frostmap::Memo;
use support::keys::{self, QUERIES};
use support::{Row, caches, is_figure_wanted, is_wanted, median, record, together, traces};

const CAPACITY: usize = 20_000;
const MINUTE: Duration = Duration::from_secs(60);

type Page = Arc<[u8; 32]>;

fn main() {
    loads();
    integer_loads();
    writes();
    busy_host();
    growing();
    live_values();
    for trace in traces::all() {
        replay(&trace.name, &trace.keys, trace.capacities[1]);
        replay_with_a_slow_loader(&trace.name, &trace.keys, trace.capacities[1]);
    }
}

/// Each thread's own stream of text keys, Zipf-distributed over a million. It is long enough that coming
/// round again earns no hits.
struct Streams(Vec<(String, Vec<u32>)>);

impl Streams {
    const BATCHES: usize = 16;

    fn new(threads: usize) -> Self {
        let stream = |seed| {
            let (mut text, mut ends) = (String::new(), vec![0]);
            for rank in keys::zipf(1_000_000, Self::BATCHES * QUERIES, seed) {
                text += &keys::text(rank);
                ends.push(text.len() as u32);
            }
            (text, ends)
        };
        Self((0..threads as u64).map(stream).collect())
    }

    /// The cache stays warm from one turn to the next, and each thread goes on where it stopped.
    fn time<'a, C: Sync + 'a>(
        &'a self,
        row: &mut Row<'a>,
        who: &'static str,
        threads: usize,
        cache: C,
        load: impl Fn(&C, &str) -> Page + Sync + 'a,
    ) {
        let batches = Vec::from_iter((0..threads).map(|_| AtomicUsize::new(0)));
        row.each_thread(who, threads, move |thread| {
            let (text, ends) = &self.0[thread];
            let first = batches[thread].fetch_add(1, Relaxed) % Self::BATCHES * QUERIES;
            for bounds in ends[first..=first + QUERIES].windows(2) {
                black_box(load(&cache, &text[bounds[0] as usize..bounds[1] as usize]));
            }
        });
    }
}

/// From 20 ms to an hour, so that some entries expire and others are evicted first.
fn mixed_lifetime(key: &str) -> Duration {
    let millis = [20, 200, 5_000, 3_600_000];
    Duration::from_millis(millis[usize::from(key.as_bytes()[key.len() - 9]) % millis.len()])
}

fn loads() {
    struct Mixed;
    impl moka::Expiry<String, Page> for Mixed {
        fn expire_after_create(&self, key: &String, _: &Page, _: Instant) -> Option<Duration> {
            Some(mixed_lifetime(key))
        }
    }
    let page = || Arc::new([0; 32]);
    let ours = |memo: &Memo<String, Page>, key: &str| memo.get_or_insert_with(key, page);
    let quick = |cache: &caches::Quick<String, Page>, key: &str| {
        cache.get_or_insert_with(key, || Ok::<_, Infallible>(page())).unwrap()
    };
    let moka = |cache: &caches::Moka<String, Page>, key: &str| cache.get_with_by_ref(key, page);
    let builder = || Memo::builder().capacity(CAPACITY);

    for threads in [1, 2, 8, 32] {
        let kinds = ["", " with a time to live", " with mixed lifetimes"];
        let [plain, timed, mixed] =
            kinds.map(|kind| format!("Zipf loads{kind}, {}", support::threads(threads)));
        if ![&plain, &timed, &mixed]
            .into_iter()
            .any(|name| is_wanted(name, &["quick_cache", "moka"]))
        {
            continue;
        }
        let streams = &Streams::new(threads);
        for (name, lifetime) in [(plain, Duration::MAX), (timed, MINUTE)] {
            let row = &mut Row::new(name, QUERIES);
            streams.time(row, "frostmap", threads, builder().time_to_live(lifetime).build(), ours);
            streams.time(row, "quick_cache", threads, caches::quick(CAPACITY), quick);
            if lifetime == MINUTE && threads <= 8 {
                streams.time(
                    row,
                    "moka",
                    threads,
                    caches::moka_with(CAPACITY, |builder| builder.time_to_live(MINUTE)),
                    moka,
                );
            }
        }
        if threads == 2 {
            let row = &mut Row::new(mixed, QUERIES);
            streams.time(
                row,
                "frostmap",
                threads,
                builder().expire_after(|key: &String, _| mixed_lifetime(key)).build(),
                ours,
            );
            streams.time(
                row,
                "moka",
                threads,
                caches::moka_with(CAPACITY, |builder| builder.expire_after(Mixed)),
                moka,
            );
        }
    }
}

/// Zipf over a million `u64` keys. The capacity is a power of two, since `HashCache` has no other.
fn integer_loads() {
    const CAPACITY: usize = 1 << 15;
    const BATCHES: usize = 32;
    type Load<'a> = &'a (dyn Fn(u64, &dyn Fn() -> u64) -> u64 + Sync);

    fn time<'a>(
        row: &mut Row<'a>,
        who: &'static str,
        streams: &'a [Vec<u64>],
        load: impl Fn(u64) -> u64 + Sync + 'a,
    ) {
        let batches = Vec::from_iter(streams.iter().map(|_| AtomicUsize::new(0)));
        row.each_thread(who, streams.len(), move |thread| {
            let first = batches[thread].fetch_add(1, Relaxed) % BATCHES * QUERIES;
            streams[thread][first..][..QUERIES].iter().for_each(|&key| _ = black_box(load(key)));
        });
    }
    fn ours(memo: &Memo<u64, u64>, key: u64, load: impl FnOnce() -> u64) -> u64 {
        memo.get_or_insert_with(&key, load)
    }
    fn quick(cache: &caches::Quick<u64>, key: u64, load: impl FnOnce() -> u64) -> u64 {
        cache.get_or_insert_with(&key, || Ok::<_, Infallible>(load())).unwrap()
    }
    /// Its loader runs under its bucket's lock.
    fn scc(cache: &caches::Scc, key: u64, load: impl FnOnce() -> u64) -> u64 {
        *cache.entry_sync(key).or_put_with(load).1.get()
    }

    if !["1 thread", "2 threads", "hit ratio"].iter().any(|end| {
        is_wanted(&format!("Zipf integer loads, {end}"), &["quick_cache", "scc::HashCache"])
    }) {
        return;
    }
    let numbers = keys::numbers(1_000_000);
    let stream = |seed| {
        Vec::from_iter(
            keys::zipf(numbers.len(), BATCHES * QUERIES, seed)
                .into_iter()
                .map(|rank| numbers[rank]),
        )
    };
    let streams = [0, 1].map(stream);
    let caches = || (Memo::new(CAPACITY), caches::quick(CAPACITY), caches::scc(CAPACITY));
    for threads in [1, 2] {
        let (caches, streams) = (caches(), &streams[..threads]);
        let row =
            &mut Row::new(format!("Zipf integer loads, {}", support::threads(threads)), QUERIES);
        time(row, "frostmap", streams, |key| ours(&caches.0, key, || key));
        time(row, "quick_cache", streams, |key| quick(&caches.1, key, || key));
        time(row, "scc::HashCache", streams, |key| scc(&caches.2, key, || key));
    }

    let hit_ratio = |load: Load<'_>| {
        let misses = AtomicUsize::new(0);
        streams[0].iter().for_each(|&key| _ = load(key, &|| misses.fetch_add(1, Relaxed) as u64));
        100.0 - 100.0 * misses.into_inner() as f64 / streams[0].len() as f64
    };
    let caches = caches();
    let ratios = [
        ("frostmap", hit_ratio(&|key, load| ours(&caches.0, key, load))),
        ("quick_cache", hit_ratio(&|key, load| quick(&caches.1, key, load))),
        ("scc::HashCache", hit_ratio(&|key, load| scc(&caches.2, key, load))),
    ];
    record("Zipf integer loads, hit ratio", "% hits", &ratios);
}

/// Zipf over twice as many `u64` keys as fit, so that writes both replace and evict.
fn writes() {
    fn work(
        stream: &[u64],
        every: usize,
        get: impl Fn(&u64) -> Option<u64>,
        insert: impl Fn(u64, u64),
    ) {
        for keys in stream.chunks(every) {
            insert(keys[0], 1);
            keys[1..].iter().for_each(|key| _ = black_box(get(key)));
        }
    }
    const STREAM: usize = 8 * QUERIES;
    let numbers = keys::numbers(2 * CAPACITY);
    let stream = |seed| {
        Vec::from_iter(
            keys::zipf(numbers.len(), STREAM, seed).into_iter().map(|rank| numbers[rank]),
        )
    };
    let streams = &Vec::from_iter((0..32).map(stream));
    for threads in [1, 2, 8, 32] {
        for (name, every) in [("a quarter", 4), ("all", 1)] {
            let (memo, quick) = (&Memo::new(CAPACITY), &caches::quick(CAPACITY));
            let row =
                &mut Row::new(format!("Writes, {name}, {}", support::threads(threads)), STREAM);
            row.each_thread("frostmap", threads, move |thread| {
                work(
                    &streams[thread],
                    every,
                    |key| memo.get(key),
                    |key, value| memo.insert(key, value),
                );
            });
            row.each_thread("quick_cache", threads, move |thread| {
                work(
                    &streams[thread],
                    every,
                    |key| quick.get(key),
                    |key, value| quick.insert(key, value),
                );
            });
        }
    }
}

/// One call in ten writes, uniformly over twice the capacity, on more threads than there are cores.
fn busy_host() {
    const CALLS: usize = 1 << 18;
    fn work(
        seed: u64,
        keys: u64,
        get: impl Fn(u64) -> Option<Arc<u64>>,
        mut insert: impl FnMut(u64),
    ) {
        let mut random = fastrand::Rng::with_seed(seed);
        for call in 0..CALLS {
            let key = random.u64(..keys);
            if call % 10 == 0 { insert(key) } else { drop(black_box(get(key))) }
        }
    }
    /// In milliseconds.
    fn longest_write(
        threads: usize,
        keys: u64,
        get: impl Fn(u64) -> Option<Arc<u64>> + Sync,
        insert: impl Fn(u64) + Sync,
    ) -> f64 {
        let longest = AtomicUsize::new(0);
        together(
            threads,
            |thread| thread as u64,
            |&mut seed| {
                let mut own = Duration::ZERO;
                work(seed, keys, &get, |key| {
                    let start = Instant::now();
                    insert(key);
                    own = own.max(start.elapsed());
                });
                longest.fetch_max(own.as_micros() as usize, Relaxed);
            },
        );
        longest.into_inner() as f64 / 1e3
    }
    for (threads, capacity) in [(8, 1_000), (64, 1_000), (64, 100_000)] {
        let name =
            format!("One call in ten writes, capacity {capacity}, {}", support::threads(threads));
        let (memo, quick, keys) =
            (Memo::new(capacity), caches::quick(capacity), 2 * capacity as u64);
        let ours = (|key| memo.get(&key), |key| memo.insert(key, Arc::new(key)));
        let theirs = (|key| quick.get(&key), |key| quick.insert(key, Arc::new(key)));
        let seeds = AtomicUsize::new(0);
        let seed = || seeds.fetch_add(1, Relaxed) as u64;
        let mut row = Row::new(&name, CALLS);
        row.each_thread("frostmap", threads, |_| work(seed(), keys, ours.0, ours.1));
        row.each_thread("quick_cache", threads, |_| work(seed(), keys, theirs.0, theirs.1));
        drop(row);
        let name = format!("{name}, the longest write");
        if is_figure_wanted(&name) {
            let both = |_| {
                (
                    longest_write(threads, keys, ours.0, ours.1),
                    longest_write(threads, keys, theirs.0, theirs.1),
                )
            };
            let (ours, theirs) = (0..3).map(both).unzip();
            record(&name, "ms", &[("frostmap", median(ours)), ("quick_cache", median(theirs))]);
        }
    }
}

fn growing() {
    const NAME: &str = "Writes, the longest while growing to two million";
    fn longest<C>(cache: C, insert: impl Fn(&C, u64, u64)) -> f64 {
        let time = |key| {
            let start = Instant::now();
            insert(&cache, key, key);
            start.elapsed()
        };
        (0..2_000_000).map(time).max().unwrap().as_secs_f64() * 1e3
    }
    if is_figure_wanted(NAME) {
        let both = |_| {
            let ours = longest(Memo::new(4_000_000), Memo::insert);
            (ours, longest(caches::quick(4_000_000), |cache, key, value| cache.insert(key, value)))
        };
        let (ours, theirs) = (0..3).map(both).unzip();
        record(NAME, "ms", &[("frostmap", median(ours)), ("quick_cache", median(theirs))]);
    }
}

/// Half of the threads read and half write. A reader that is descheduled in a look-up keeps its entry alive.
fn live_values() {
    const NAME: &str = "Writes, the most values alive in a cache of 1000, 16 threads";
    static ALIVE: AtomicUsize = AtomicUsize::new(0);
    static PEAK: AtomicUsize = AtomicUsize::new(0);
    struct Counted;
    impl Drop for Counted {
        fn drop(&mut self) {
            ALIVE.fetch_sub(1, Relaxed);
        }
    }
    fn peak(get: impl Fn(u64) + Sync, insert: impl Fn(u64, Arc<Counted>) + Sync) -> f64 {
        let start = Instant::now();
        let work = |&mut thread: &mut usize| {
            for key in (thread as u64..).step_by(7).take_while(|_| start.elapsed().as_secs() < 2) {
                if thread % 2 == 0 {
                    (0..64).for_each(|step| get((key + step) % 2_000));
                } else {
                    PEAK.fetch_max(ALIVE.fetch_add(1, Relaxed) + 1, Relaxed);
                    insert(key % 2_000, Arc::new(Counted));
                }
            }
        };
        together(16, |thread| thread, work);
        PEAK.swap(0, Relaxed) as f64
    }
    if is_figure_wanted(NAME) {
        let ours = {
            let memo = Memo::new(1_000);
            peak(|key| drop(memo.get(&key)), |key, value| memo.insert(key, value))
        };
        let quick = caches::quick(1_000);
        let theirs = peak(|key| drop(quick.get(&key)), |key, value| quick.insert(key, value));
        record(NAME, "values", &[("frostmap", ours), ("quick_cache", theirs)]);
    }
}

/// From a cold cache, on one thread, with a loader that spins for 2 µs. So the hit ratio counts too.
fn replay_with_a_slow_loader(name: &str, keys: &[u64], capacity: usize) {
    fn time(keys: &[u64], request: impl Fn(u64) -> u64) -> Duration {
        let start = Instant::now();
        keys.iter().for_each(|&key| _ = black_box(request(key)));
        start.elapsed()
    }
    fn load(key: u64) -> u64 {
        let start = Instant::now();
        while start.elapsed() < Duration::from_micros(2) {}
        key
    }
    let row =
        &mut Row::new(format!("Replay of {name} with a loader of 2 µs, 1 thread"), keys.len());
    row.timed("frostmap", || {
        let memo = Memo::new(capacity);
        time(keys, |key| memo.get_or_insert_with(&key, || load(key)))
    });
    row.timed("quick_cache", || {
        let quick = caches::quick(capacity);
        time(keys, |key| quick.get_or_insert_with(&key, || Ok::<_, Infallible>(load(key))).unwrap())
    });
}

/// From a cold cache, two threads take every other request, with one load per missing key.
fn replay(name: &str, keys: &[u64], capacity: usize) {
    fn time<C: Sync>(keys: &[u64], cache: C, request: impl Fn(&C, u64) -> u64 + Sync) -> Duration {
        let share = |thread| keys[thread..].iter().step_by(2);
        together(2, share, |keys| keys.for_each(|&key| _ = black_box(request(&cache, key))))
    }
    let row = &mut Row::new(format!("Replay of {name}, 2 threads"), keys.len() / 2);
    row.timed("frostmap", || {
        time(keys, Memo::new(capacity), |memo, key| memo.get_or_insert_with(&key, || key))
    });
    row.timed("quick_cache", || {
        time(keys, caches::quick(capacity), |quick, key| {
            quick.get_or_insert_with(&key, || Ok::<_, Infallible>(key)).unwrap()
        })
    });
}
